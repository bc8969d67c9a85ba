"""Rehearsals of the sketches of keys."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ... import (
    DistinctCount,
    Divergence,
    HeavyHitters,
    L0Sampler,
    Moments,
    Sketch,
    SparseRecovery,
    run,
)
from ...engine import AbridgedHeavyHitters
from .toys import ask_all, edges, feed, spellings


def _filled(kind: type[Sketch], **parameters: Any) -> Iterator[Any]:
    """Yield sketches of small and large batches, whose counts fit in 32 bits and do not."""
    for size in 20, 2000:
        for keys in spellings(np.arange(size) % 10):
            for delta in 1, 10**9:
                feed(sketch := kind(**parameters), key=keys, delta=np.full(size, delta))
                yield sketch
    for a, b in zip(*map(spellings, edges(4)), strict=True):
        for by in "vertex", "edge":
            run({"src": a, "dst": b}, sketch := kind(**parameters), by=by)
            yield sketch


def heavy() -> None:
    for sketch in _filled(HeavyHitters, threshold=0.1):
        ask_all(sketch)
        sketch.estimate([1, "a"])
    for sketch in _filled(AbridgedHeavyHitters, threshold=0.1):
        sketch.top()


def keys() -> None:
    for kind in L0Sampler, DistinctCount, SparseRecovery:
        for sketch in _filled(kind):
            ask_all(sketch)
    for sketch in _filled(Moments):
        sketch.norm()
    for labels in spellings(np.arange(4)):
        (sketch := Divergence()).insert(labels, np.zeros(4), np.ones(4))
        sketch.divergence(sketch)
