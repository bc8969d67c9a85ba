"""Draws a log, and everything about how it is stored, read, killed and resumed."""

from dataclasses import dataclass, field
from itertools import pairwise
from math import inf

from hypothesis import strategies as st

from .reference import Record, screened

LOCAL = (*["memory", "memory", "csv", "jsonl"] * 3, "once", "dicts")
#: Earlier labels are drawn more often.
LABELS = [
    [0, 0, 0, 1, 1, 2, 3, 4, 5, 6, 7],
    ["a", "a", "a", "b", "b", "c", "d", "é", "f", "g h"],
    [0, "a", 0, "a", -5, "b", 2**63 - 1, "c", 1],
    [*range(14)],
]
IDS = [[0, 0, 1, 2, 3, 4], ["x", "x", "y", "z", 1, 2]]


def one_of(*values):
    return st.sampled_from(values)


#: The options of `reference.Run`. None leaves one out.
OPTIONS = {
    "mode": one_of(None, None, "count", "set", "set", "upsert", "upsert"),
    "window": one_of(None, None, 1, 2, 5, 5, 12, 40),
    "until": one_of(*[None] * 14, -3, 10, 25, 25, 40, 60, 150),  # after the epoch
    "prune": one_of(None, True),
    "feed": one_of(True, True, None),
    "reporter": one_of(None, None, None, True),
    "every": one_of(None, None, None, 1, 2, 3, 7),
    "period": one_of(*[None] * 10, 3, 5, 10, 25),
    "order": one_of(None, None, None, "time", "source"),
    "lateness": one_of(*[None] * 6, 1, 3, 8, 100),
    "max_ahead": one_of(*[None] * 3, 2, 6, 20),
    "on_error": one_of("skip", "skip", "skip", None),
}
#: Nearly any draw of all of them is an ordered run, so these are sometimes left out together.
ASKING = ("order", "lateness", "max_ahead", "period")
LEFT_OUT = one_of(
    *[()] * 5,
    ASKING,
    (*ASKING, "window", "until"),
    (*ASKING, "mode", "feed", "reporter", "every"),
)


@dataclass(frozen=True)
class Case:
    """One configuration. Its `repr` can be given to `harness.check`."""

    #: (kind, partitions) for each source. A "once" source cannot be read a second time.
    sources: list
    options: dict = field(default_factory=dict)
    #: How times are written: as "integers", as "halves" or "tenths" of them, or as "dates".
    spelling: str = "integers"
    #: The sizes of batches, which are used in turn.
    sizes: tuple = (1000,)
    #: (how, turns of the run loop until a checkpoint, further turns until the end) for each run.
    kills: tuple = ()
    #: Whether changes wait in the feed, and so in the checkpoints, until the run ends.
    is_feed_unread: bool = False
    #: Whether no record is dated far ahead of those around it.
    is_plausible: bool = True

    @property
    def log(self):
        return [partition for _, partitions in self.sources for partition in partitions]


@st.composite
def logs(draw, epoch, partitions, jumps):
    """Return some partitions' records, and whether none of them has jumped ahead."""
    labels, ids = st.sampled_from(draw(one_of(*LABELS))), st.sampled_from(draw(one_of(*IDS)))
    disorder, jump = draw(one_of(0, 0, 1, 3, 8, 30)), draw(one_of(*jumps))
    fields = st.tuples(
        one_of(0, 0, 1, 1, 1, 1, 2, 3, 5, 17),  # the gap before it
        one_of(0, 0, 0, -disorder, -disorder // 2, -disorder // 3, 0, 0, 0, jump),
        labels,
        labels,
        one_of(*draw(one_of("+", "+++u", "++u-"))),  # "u" undoes an earlier record
        ids,
        one_of(*draw(one_of([True], [True], [True, True, True, False]))),
        st.integers(0, 11),
    )
    least = draw(one_of(0, 6, 12, 12, 18, 18, 24))
    rows = draw(st.lists(fields, min_size=least, max_size=least + 12))
    deal = draw(one_of("freely", "in turn", "in blocks"))
    log, records, time = [[] for _ in range(partitions)], [], epoch
    for number, (gap, shift, src, dst, op, row, passes, lot) in enumerate(rows):
        if op == "u" and records:
            _, src, dst, _, row, _ = records[-1 - lot % len(records)]
        time += gap
        records.append(Record(time + shift, src, dst, 1 if op == "+" else -1, row, passes))
        place = {"freely": lot, "in turn": number, "in blocks": number * partitions // len(rows)}
        log[place[deal] % partitions].append(records[-1])
    return log, all(row[1] <= 0 for row in rows)


def without_times_of_removals(records):
    """Leave the times that a partition starts with, since a removal has then none to take."""
    first = next((n for n, r in enumerate(records) if r.passes and r.delta > 0), len(records))
    later = [r._replace(time=-inf) if r.delta < 0 else r for r in records[first:]]
    return records[:first] + later


def is_sorted(log, max_ahead):
    parts = (screened([r for r in part if r.passes], max_ahead) for part in log)
    return all(a.time <= b.time for part in parts for a, b in pairwise(part))


@st.composite
def cases(draw, kinds=LOCAL):
    left_out = draw(LEFT_OUT)
    drawn = {name: draw(values) for name, values in OPTIONS.items() if name not in left_out}
    options = {name: value for name, value in drawn.items() if value is not None}
    epoch = draw(one_of(0, 0, -20, 1_000_003, 1_600_000_001))
    if "until" in options:
        options["until"] += epoch
    layout = draw(st.lists(st.tuples(one_of(*kinds), one_of(1, 1, 2, 3)), min_size=1, max_size=3))
    layout = [(kind, 1 if kind == "dicts" else count) for kind, count in layout]
    jumps = (25, 70) if "period" in options else (25, 70, 30_000_000)  # it steps through a jump
    jumps = (0,) * (1 if "max_ahead" in options else 5) + jumps
    log, is_plausible = draw(logs(epoch, sum(count for _, count in layout), jumps))

    has_table = options.get("mode") in ("set", "upsert")
    if has_table and "max_ahead" not in options and draw(one_of(False, False, True)):
        log = list(map(without_times_of_removals, log))
    if "period" in options:
        options.pop("every", None)
        if options.get("order") == "source":
            del options["order"]
        # Such a timeline would sort each batch, so its answer would depend on their sizes.
        if not has_table and not is_sorted(log, options.get("max_ahead")):
            options.setdefault("lateness", draw(one_of(1, 8, 30)))

    kills, parts = (), iter(log)
    if not {"once", "dicts"} & {kind for kind, _ in layout}:
        how = one_of("raise", "abandon", "stop", "outage")
        kill = st.tuples(how, one_of(1, 2, 2, 3, 3, 4, 5, 7, 10, 16), one_of(0, 0, 1, 3))
        kills = tuple(draw(kill) for _ in range(draw(one_of(0, 1, 1, 2, 3))))
    return Case(
        [(kind, [next(parts) for _ in range(count)]) for kind, count in layout],
        options,
        draw(one_of("integers", "integers", "halves", "tenths", "dates")),
        tuple(draw(st.lists(one_of(1000, 1, 2, 2, 3, 5, 9), min_size=1, max_size=3))),
        kills,
        draw(one_of(False, False, True)),
        is_plausible,
    )
