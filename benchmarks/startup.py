"""The first run against later ones: `python -m benchmarks.startup [first] [limit]`."""

import os
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from .harness import COMMAND, Report, command, main, peak_megabytes, race

FLIGHTS = Path(__file__).parents[1] / "replay_data" / "flights.csv"


def small_files(folder: Path) -> dict[str, Path]:
    """Write files that take different ways through the readers and the sketch."""
    rng = np.random.default_rng(0)
    edges = rng.integers(20_000, size=(50_000, 2)).tolist()
    # Two dense components, whose vertices have samplers that the query must read.
    dense = (
        rng.integers(400, size=(200_000, 2)) + 400 * rng.integers(2, size=(200_000, 1))
    ).tolist()
    texts = {
        "integers.txt": "".join(f"{a} {b}\n" for a, b in edges),
        "events.jsonl": "".join(f'{{"op":"+","src":"u{a}","dst":"u{b}"}}\n' for a, b in edges),
        "quoted.csv": "src,dst\n" + "".join(f'"Dr {a}","Dr {b}"\n' for a, b in edges),
        "dense.txt": "".join(f"{a} {b}\n" for a, b in dense),
    }
    for name, text in texts.items():
        (folder / name).write_text(text)
    return {FLIGHTS.name: FLIGHTS} | {name: folder / name for name in texts}


def cold(path: Path) -> None:
    """Run `components` with an empty cache of kernels."""
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        words = [*COMMAND, "components", str(path)]
        subprocess.run(words, check=True, capture_output=True, env=environment)


def first(report: Report) -> None:
    command("compile", "components")
    with tempfile.TemporaryDirectory() as folder:
        for name, path in small_files(Path(folder)).items():
            runs = {"cold": partial(cold, path), "warm": partial(command, "components", path)}
            times = race(runs, rounds=3)
            report.at_most(f"`components {name}`, warm", times["warm"], 1.5, " s")
            report.at_most("with an empty cache", times["cold"], 8, " s")
            report.at_most("empty cache against warm", times["cold"] / times["warm"], 6)
    report.at_most("`--help`", race({"help": partial(command, "--help")})["help"], 0.4, " s")


def limit(report: Report) -> None:
    """Measure the peak of runs that `--max-memory` stops, with the checkpoint that they write."""
    command("compile", "components")
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "edges.parquet")
        command("generate", "--vertices", 2_000_000, "--degree", 4, "--churn", 0, "-o", log)
        for megabytes in 400, 700:
            flags = "--checkpoint", Path(folder, str(megabytes)), "--max-memory", f"{megabytes}MB"
            try:
                peak_megabytes("components", log, *flags)
            except subprocess.CalledProcessError as stop:
                peak = int(stop.stderr.split()[-1]) * 1024 / 1e6
                report.at_most(f"peak under `--max-memory {megabytes}MB`", peak, megabytes, " MB")
            else:
                report.figure(f"`--max-memory {megabytes}MB`", "did not stop")


if __name__ == "__main__":
    main({"first": first, "limit": limit})
