"""What the benchmarks share: timing, child processes and the table of targets."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

COMMAND = [sys.executable, "-m", "streamsketch"]
_TARGETS = ("Measure", "Result", "Target", "")

# ru_maxrss would count what the parent held when it forked, so the child reports for itself.
_REPORT_PEAK = """
import atexit, re, sys
from streamsketch.cli import main
peak = lambda: re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
atexit.register(lambda: print(peak(), file=sys.stderr))
main()
"""


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def race(contenders: Mapping[str, Callable[[], object]], rounds: int = 5) -> dict[str, float]:
    """Return each one's median time. They take turns, so that a noisy spell hits all of them."""
    times = [{name: seconds(work) for name, work in contenders.items()} for _ in range(rounds)]
    return {name: statistics.median(turn[name] for turn in times) for name in contenders}


def bare_loops() -> dict[str, Callable[[], object]]:
    """Two contenders that do the same arithmetic, on one core and on two.

    Their ratio is what the host's second core is worth during a race.
    """
    values = np.linspace(0, 1, 20_000)

    def loop(turns: int) -> None:
        for _ in range(turns):
            np.convolve(values, values[:200])

    def on_two() -> None:
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(loop, (150, 150)))

    return {"bare one": partial(loop, 300), "bare two": on_two}


def command(*arguments: object) -> str:
    """Run the command line, and return what it prints."""
    words = [*COMMAND, *map(str, arguments)]
    return subprocess.run(words, check=True, capture_output=True, text=True).stdout


def peak_megabytes(*arguments: object) -> float:
    """Run the command line, and return its peak resident memory. Linux only."""
    words = [sys.executable, "-c", _REPORT_PEAK, *map(str, arguments)]
    done = subprocess.run(words, check=True, capture_output=True, text=True)
    return int(done.stderr.split()[-1]) * 1024 / 1e6


class Report:
    """Prints a Markdown table of figures against their targets."""

    def __init__(self) -> None:
        print(f"Python {sys.version.split()[0]}, {os.cpu_count()} cores")
        self._names: Sequence[str] = ()

    def table(self, names: Sequence[str]) -> None:
        if names == self._names:
            return
        self._names = names
        print()
        self.row(*names)
        self.row(*["---"] * len(names))

    def row(self, *cells: object) -> None:
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)

    def figure(self, name: str, result: str) -> None:
        self.table(_TARGETS)
        self.row(name, result, "", "")

    def at_least(self, name: str, value: float, target: float, unit: str = "x") -> None:
        self._judge(name, value, f"at least {target:,g}{unit}", unit, is_met=value >= target)

    def at_most(self, name: str, value: float, target: float, unit: str = "x") -> None:
        self._judge(name, value, f"at most {target:,g}{unit}", unit, is_met=value <= target)

    def _judge(self, name: str, value: float, target: str, unit: str, *, is_met: bool) -> None:
        shown = f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
        self.table(_TARGETS)
        self.row(name, shown + unit, target, "met" if is_met else "MISSED")


def main(parts: Mapping[str, Callable[[Report], None]]) -> None:
    """Run the parts that the arguments name, or all of them."""
    if unknown := set(sys.argv[1:]) - parts.keys():
        sys.exit(f"no part is called {min(unknown)}; the parts are {', '.join(parts)}")
    report = Report()
    for name in sys.argv[1:] or parts:
        parts[name](report)
