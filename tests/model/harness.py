"""Runs a case through the engine, with its kills, and compares all that it shows with the model."""

import warnings
from contextlib import closing
from functools import cache
from itertools import zip_longest
from math import inf
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import mock

import numpy as np
from support.oracles import fed

import streamsketch as ss
from streamsketch.engine.run.checkpoint import Checkpoints
from streamsketch.graphs import take_changes

from . import reference
from .stores import PARTS, Store, spell, unspell


class KilledError(Exception):
    pass


def arguments(case):
    """Spell the model's options as those of a pipeline."""
    options = {k: v for k, v in case.options.items() if k not in ("feed", "reporter")}
    for name in options.keys() & {"window", "period", "lateness", "max_ahead"}:
        options[name] = f"{options[name] / PARTS[case.spelling]}s"
    if "period" in options:
        options["every"] = options.pop("period")
    if "until" in options:
        options["until"] = spell(options["until"], case.spelling)
    return options | ({"id": "link"} if options.get("mode") == "upsert" else {})


class Witness(ss.Reporter):
    """Writes down each step and change once, as a program that outlives crashes would."""

    def __init__(self, case, store, folder, overrides):
        self.case, self.store = case, store
        self.options = arguments(case) | {"checkpoint": folder if case.kills else None} | overrides
        self.steps, self.changes, self.saved = [], [], (0, 0)
        self.status = self.error = None
        self.resumes = 0
        self.needs_order = case.options.get("reporter", False)  # or else it would order every run

    def watch(self):
        """Run until a run ends by itself."""
        try:
            for kill in (*self.case.kills, (None, -1, 0)):
                del self.steps[self.saved[0] :], self.changes[self.saved[1] :]
                if self._run(*kill):
                    return
                self.resumes += 1
        except ss.InputError as error:
            self.error = error

    def report(self):
        if self.ending == "raise":
            raise KilledError
        if not self.case.is_feed_unread:
            self._take()

    def state(self):
        self.saved = len(self.steps), len(self.changes)
        self.saves += 1

    def _run(self, how, save_at, more):
        sketch, turns, self.saves, self.ending = ss.Connectivity(threads=1), 0, 0, None
        self.feed = sketch.watch(moved=True) if self.case.options.get("feed") else None

        def is_due(_):
            nonlocal turns
            turns += 1
            if turns == save_at + more:
                self.ending, self.store.is_down = how, how == "outage"
                if how == "stop":
                    pipeline.stop()
            return turns == save_at

        with (
            self.store.opened() as sources,
            mock.patch.object(Checkpoints, "is_due", property(is_due)),
            mock.patch("os.fsync"),
        ):
            self.names = [name for source in sources for name in source.partitions()]
            pipeline = ss.Pipeline(sources, sketch, reporters=[self], **self.options)
            try:
                with closing(iter(pipeline)) as steps:
                    for number, status in enumerate(steps):
                        # The checkpoint at the end leaves unread changes to the caller.
                        if self.ending == "abandon" and self.saves == 1:
                            return False
                        if self.ending != "stop":  # whose last step is wherever it has come to
                            self._note(status, sketch, may_repeat=number == 0)
            except (KilledError, ss.SourceError):
                if self.ending is None:
                    raise
                return False
        self._take()
        self.state()
        self.status = pipeline.status
        return self.ending != "stop"

    def _note(self, status, sketch, *, may_repeat):
        step = {name: getattr(status, name) for name in ("events", "late", "expired", "rows")}
        step |= {"time": unspell(status.time, self.case.spelling), "sketch": sketch.copy()}
        if not (may_repeat and step in self.steps[-1:]):  # a resumed run may have nothing to add
            self.steps.append(step)

    def _take(self):
        if self.feed is None or not (changes := take_changes(self.feed)).size:
            return
        offsets, moved = changes.moved_lists()
        times = [None] * changes.size if changes.time is None else changes.time.tolist()
        columns = {name: column.to_pylist() for name, column in changes.to_arrow().items()} | {
            "src": changes.src.to_list(),
            "dst": changes.dst.to_list(),
            "moved": [part.tolist() for part in np.split(_objects(moved), offsets[1:-1])],
            "time": [unspell(time, self.case.spelling) for time in times],
        }
        rows = zip(*columns.values(), strict=True)
        self.changes += [dict(zip(columns, row, strict=True)) for row in rows]


def _objects(labels):
    return np.array(labels.to_list(), object)


@cache
def _rank(label):
    return ss.Batch(key=[label]).columns["key"].keys[0]


def _as_modelled(step, expected):
    """Put a step in the model's terms. A sketch can only say whether it has the model's counts."""
    step = dict(step)
    sketch, counts = step.pop("sketch"), expected["counts"] if expected else {}
    twin = fed(ss.Connectivity(threads=1), [(*edge, count) for edge, count in counts.items()])
    assert sketch.events == step["events"]
    return step | {
        "components": set(map(frozenset, sketch.components().groups())),
        "counts": counts if sketch == twin else "other counts",
    }


def _compare(what, found, expected, *, may_end_early):
    for number, (ours, theirs) in enumerate(zip_longest(found, expected)):
        if ours is None and may_end_early:
            return
        if ours is not None and what == "step":
            ours = _as_modelled(ours, theirs)
        assert ours == theirs, f"{what} {number}:\nengine {ours}\nmodel  {theirs}"


def _ends_with_a_jump(partition, run):
    """Nothing follows such a record to tell a gap from a wrong date."""
    *times, last = [r.time for r in reference.selected(partition, run.mode)] or [-inf]
    return last > max(times, default=-inf) + run.max_ahead


def _must_be_quiet(case, run):
    records = [record for part in case.log for record in part if record.passes]
    deletes = sum(record.delta < 0 for record in records)
    return (
        run.is_by_time
        and case.is_plausible
        and not (run.max_ahead and any(_ends_with_a_jump(part, run) for part in case.log))
        and not (run.late or run.expired or run.skipped or run.fails)
        and not (deletes and run.window and run.mode == "count")
        and bool(run.changes)  # a log that comes to nothing deserves a warning
    )


def check(case, broker=None, **overrides):
    """Raise `AssertionError` at the first difference. `overrides` go to the engine alone."""
    with TemporaryDirectory() as name, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ss.StreamSketchWarning)
        warnings.simplefilter("ignore", ss.NegativeCountWarning)
        seen = Witness(case, Store(case, Path(name), broker), Path(name) / "saved", overrides)
        seen.watch()
        run = reference.Run(case.log, _rank, seen.names, **case.options)
        assert (seen.error is not None) == run.fails, f"the engine's error is {seen.error!r}"
        _compare("step", seen.steps, run.steps, may_end_early=run.fails)
    if case.is_feed_unread and seen.resumes:  # only the command shows times, and it reads them all
        for change in (*seen.changes, *run.changes):
            del change["time"]
    _compare("change", seen.changes, run.changes if run.feed else [], may_end_early=run.fails)
    if not run.fails:
        assert seen.status.skipped == run.skipped, f"{seen.status.skipped} were skipped"
    said = [str(w.message) for w in caught if issubclass(w.category, ss.StreamSketchWarning)]
    assert not (said and _must_be_quiet(case, run)), said
    return run, seen
