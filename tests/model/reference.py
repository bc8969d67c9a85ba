"""What a pipeline means, written once more in plain Python: sort, filter, replace rows, expire."""

from itertools import accumulate
from math import inf
from typing import Any, NamedTuple

import networkx as nx
from support import feeds, oracles

VOTERS = 256


class Record(NamedTuple):
    time: float  # a whole number, or -inf for a removal that has no time
    src: Any
    dst: Any
    delta: int = 1
    id: Any = 0
    passes: bool = True  # the test of `where`


def is_too_far_ahead(time, latest, later, most):
    """Let the next records vote on whether the log comes back from a jump, or goes on from it."""
    votes = [-1 if r.time >= time - most else r.time >= latest - most for r in later[:VOTERS]]
    is_outvoted = 2 in accumulate(votes) or (len(later) < VOTERS and sum(votes) >= 1)
    return time > latest + most and is_outvoted


def selected(records, mode):
    """Apply `where`. Under `upsert`, a record that fails it removes its row."""
    marked = [record if record.passes else record._replace(delta=-1) for record in records]
    return [record for record in marked if record.passes or mode == "upsert"]


def screened(records, most):
    latest = -inf
    for place, record in enumerate(records, 1):
        if most is None or not is_too_far_ahead(record.time, latest, records[place:], most):
            latest = max(latest, record.time)
            yield record


class Run:
    """Works out a run's `steps`, its `changes`, how many it `skipped`, and whether it `fails`.

    The log is a list of partitions, in the order of their sources. `every` is a number of events,
    and `period` a duration. Under `set`, an expiry names an edge's ends in the order of `rank`.
    Unless partitions are merged by time, their `names` order the expiries that have the same time.
    """

    mode, on_error, feed, reporter, prune = "count", "fail", False, False, False
    window = until = every = period = order = lateness = max_ahead = None

    def __init__(self, log, rank=oracles.label_order, names=(), **options):
        assert all(hasattr(Run, name) for name in options), options
        vars(self).update(options, rank=rank, graph=feeds.Model(prunes=options.get("prune")))
        needs_times = (self.window, self.until, self.period) != (None, None, None)
        is_seen = self.feed or self.reporter or self.every or self.period or self.mode != "count"
        is_asked = self.order == "time" or (self.lateness, self.max_ahead) != (None, None)
        self.is_ordered = bool(is_asked or (needs_times and is_seen))
        self.is_by_time = self.is_ordered and self.order != "source"
        self.names = names if names and not self.is_by_time else [""] * len(log)
        self.has_times = needs_times or self.is_ordered
        self.steps, self.changes, self.live = [], [], {}
        self.now, self.late, self.expired, self.skipped = -inf, 0, 0, 0
        queue = [entry for part in enumerate(log) for entry in self._read(*part)]
        self.fails = self.skipped > 0 and self.on_error == "fail"
        self._play(sorted(queue, key=lambda e: e[:2] if self.is_by_time else (e[1][0], *e[:2])))

    def _read(self, number, records):
        """Yield (due, place, record) for each record of a partition that is an event."""
        records, seen, latest = selected(records, self.mode), -inf, -inf
        kept = list(screened(records, self.max_ahead))
        self.skipped += len(records) - len(kept)
        for position, record in enumerate(kept):
            seen, is_removal = max(seen, record.time), self.mode != "count" and record.delta < 0
            if record.time == -inf or (is_removal and self.period and not self.lateness):
                record = record._replace(time=seen)
            if self.until is None or record.time <= self.until:
                latest = max(latest, record.time)
                due = max(record.time, latest - (self.lateness or 0))
                yield due if self.has_times else 0, (number, position), record

    def _play(self, queue):
        self.tick = -(-queue[0][0] // self.period) * self.period if self.period and queue else inf
        for due, place, record in queue:
            self._tick_through(due - 1)
            if self.period and self.steps and record.time <= self.steps[-1]["time"]:
                self.fails |= self.lateness is None
            self._advance(due)
            self._apply(place, record)
            if self.every and self.graph.events % self.every == 0:
                self._step()
        if self.until is not None:
            self._tick_through(self.until)
            self._advance(self.until)
        self._step()

    def _tick_through(self, time):
        while self.tick <= time:
            self._advance(self.tick)
            self._step()
            self.tick += self.period

    def _advance(self, time):
        self.now = max(self.now, time)
        for _, key in sorted(((r.time, turn), key) for key, (turn, r) in self.live.items()):
            if (row := self.live[key][1]).time <= self.now - (self.window or inf):
                del self.live[key]
                ends = sorted(row[1:3], key=self.rank) if self.mode == "set" else row[1:3]
                self._count(*ends, -row.delta, row.time + self.window)

    def _apply(self, place, record):
        self.graph.events += 1
        time, src, dst, delta = record[:4]
        is_put, is_old = self.mode == "count" or delta > 0, time <= self.now - (self.window or inf)
        self.late += self.is_ordered and time < self.now
        self.expired += self.is_ordered and is_put and is_old
        key = {"count": place, "set": frozenset((src, dst)), "upsert": record.id}[self.mode]
        old = self.live.get(key, (None, None))[1]
        if self.mode == "set" and old and is_put and time < old.time:
            return  # an edge lasts from its latest time
        self.live.pop(key, None)
        is_same = old and is_put and not is_old and (self.mode == "set" or old[1:3] == (src, dst))
        if is_put and not is_same:  # the new edge comes before the old one goes
            self._count(src, dst, 0 if is_old else delta, time)
        if is_put and not is_old:
            turn = (self.names[place[0]], place) if self.mode == "count" else self.graph.events
            self.live[key] = turn, record
        if old and not is_same:
            self._count(*(record if self.mode == "set" else old)[1:3], -1, time)

    def _count(self, src, dst, delta, time):
        for change in self.graph.apply(src, dst, delta, is_event=False):
            self.changes.append(change | {"time": time if self.has_times else None})

    def _step(self):
        step = {
            "events": self.graph.events,
            "time": self.now if self.has_times and self.now > -inf else None,
            "late": self.late,
            "expired": self.expired,
            "rows": None if self.mode == "count" else len(self.live),
            "components": set(map(frozenset, nx.connected_components(self.graph.graph))),
            "counts": dict(self.graph.counts),
        }
        if step not in self.steps[-1:]:
            self.steps.append(step)
