"""The engine against a model of it, on drawn logs and configurations.

`tests/model` has the model, and draws and runs the cases. A case that differs is printed as an
argument for `model.harness.check`.
"""

import sys
import tempfile
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import closing

from hypothesis import HealthCheck, Phase, given, seed, settings
from model.drawing import LOCAL, Case, cases
from model.harness import check
from support.brokers.broker import Broker

from benchmarks.harness import Report, main

CONFIGURATIONS, ON_TOPICS = 10_000, 200


def compare(
    report: Report, place: str, kinds: Sequence[str], count: int, broker: Broker | None = None
) -> None:
    totals: Counter[str] = Counter()
    differing: list[tuple[Case, Exception]] = []

    @seed(0)
    @settings(
        max_examples=count,
        phases=[Phase.generate],
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )
    @given(cases(kinds))
    def draw(case: Case) -> None:
        totals["configurations"] += 1
        try:
            _, seen = check(case, broker)
        except Exception as error:  # a crash is a difference too
            differing.append((case, error))
        else:
            totals.update(steps=len(seen.steps), changes=len(seen.changes), resumes=seen.resumes)

    start = time.perf_counter()
    draw()
    counts = ", ".join(f"{total:,} {name}" for name, total in totals.items())
    report.figure(f"compared {place}", f"{counts}, in {time.perf_counter() - start:.0f} s")
    report.at_most(f"configurations {place} that differ from the model", len(differing), 0, "")
    for case, error in sorted(differing, key=lambda pair: len(repr(pair[0])))[:3]:
        print(f"{case!r}\n{type(error).__name__}: {error}", file=sys.stderr)


def local(report: Report) -> None:
    compare(report, "in files and memory", LOCAL, CONFIGURATIONS)


def topics(report: Report) -> None:
    with tempfile.TemporaryDirectory() as folder, closing(Broker(folder)) as broker:
        compare(report, "on topics", ["topic"], ON_TOPICS, broker)


if __name__ == "__main__":
    main({"local": local, "topics": topics})
