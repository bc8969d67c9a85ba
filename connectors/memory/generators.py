"""Seeded streams whose components are known: `generate://blocks?vertices=1000&seed=1`."""

import math
from collections.abc import Iterator
from typing import Any
from urllib.parse import parse_qsl, urlsplit

import numpy as np

from streamsketch import Batch, InputError, Partition, Reading, Source
from streamsketch.core import Array, parameters

from .iterated import IteratedPartition, numbered

_BATCH_EVENTS = 1 << 18
_MOST_EDGES = 200_000_000
_DEFAULTS = {"vertices": 1000, "components": 4, "degree": 8, "churn": 50, "seed": 0}


class GeneratedSource(Source):
    """A stream of inserts and deletes whose final graph has components chosen in advance.

    Every delete follows its insert. `churn` is the number of edges that come and go, as a
    percentage of those that stay; they join any two vertices, so the answer changes on the way.
    `answer` has the figures that `streamsketch components` must give.
    """

    def __init__(self, url: str, **file_options: Any) -> None:
        if file_options.get("where") is not None:
            raise InputError("`where` does not apply to a generator")
        parts = urlsplit(url)
        self._url, self._kind, given = url, parts.netloc, dict(parse_qsl(parts.query))
        if self._kind not in _SHAPES:
            raise InputError(f"the generators are {', '.join(_SHAPES)}, not {self._kind!r}")
        if unknown := given.keys() - _DEFAULTS.keys():
            raise InputError(f"a generator takes {', '.join(_DEFAULTS)}, not {min(unknown)!r}")
        values = _DEFAULTS | {k: int(v) if v.isdecimal() else v for k, v in given.items()}
        self._vertices = parameters.integer("vertices", values["vertices"], 2, _MOST_EDGES)
        self._count = parameters.integer("components", values["components"], 1, self._vertices // 2)
        self._degree = parameters.integer("degree", values["degree"], 2, 10**6)
        self._churn = parameters.integer("churn", values["churn"], 0, 10_000)
        self._seed = parameters.integer("seed", values["seed"], 0, 2**64 - 1)
        if self._vertices * self._degree * (100 + self._churn) > 200 * _MOST_EDGES:
            raise InputError(f"a generator makes at most {_MOST_EDGES:,} edges")
        self.answer = {
            "vertices": self._vertices,
            "components": self._count,
            "isolated": 0,
            "largest": math.ceil(self._vertices / self._count),
        }

    def __str__(self) -> str:
        return self._url

    def partitions(self) -> list[str]:
        return [self._url]

    def open(self, partition: str, reading: Reading) -> Partition:
        rng = np.random.default_rng(self._seed)
        groups = np.array_split(rng.permutation(self._vertices), self._count)
        shape = _SHAPES[self._kind]
        kept = np.concatenate([group[shape(len(group), self._degree, rng)] for group in groups])
        passing = rng.integers(self._vertices, size=(len(kept) * self._churn // 100, 2))
        edges = np.concatenate([kept, passing, passing])
        delta = np.repeat([1, -1], [len(kept) + len(passing), len(passing)])
        moments = [rng.random(len(kept)), *np.sort(rng.random((2, len(passing))), axis=0)]
        order = np.argsort(np.concatenate(moments), kind="stable")

        def batches() -> Iterator[Batch]:
            for start in range(0, len(order), _BATCH_EVENTS):
                rows = order[start : start + _BATCH_EVENTS]
                times = start + np.arange(len(rows))
                yield Batch(src=edges[rows, 0], dst=edges[rows, 1], delta=delta[rows], time=times)

        return IteratedPartition(numbered(batches(), self._url), reading, len(order))


def _random(size: int, degree: int, rng: np.random.Generator) -> Array:
    """A random tree, so that it is connected, and random edges up to the average degree."""
    children = np.arange(1, size)
    tree = np.column_stack([children, rng.integers(np.maximum(children, 1))])
    return np.concatenate([tree, rng.integers(size, size=(max(0, size * degree // 2 - size), 2))])


def _blocks(size: int, degree: int, rng: np.random.Generator, *, is_ring: bool = False) -> Array:
    """A path of dense blocks, each joined to the next by one or two edges."""
    blocks = np.array_split(np.arange(size), max(1, size // (2 * degree)))
    edges = [block[_random(len(block), degree, rng)] for block in blocks]
    for block, following in zip(blocks, blocks[1:] + blocks[:is_ring], strict=False):
        links = rng.integers(1, 3)
        edges.append(np.column_stack([rng.choice(block, links), rng.choice(following, links)]))
    return np.concatenate(edges)


def _ring(size: int, degree: int, rng: np.random.Generator) -> Array:
    """A cycle of dense blocks."""
    return _blocks(size, degree, rng, is_ring=True)


def _hubs(size: int, degree: int, rng: np.random.Generator) -> Array:
    """A path of hubs, each with about 50 x `degree` leaves."""
    hubs = max(1, size // (50 * degree))
    others = np.arange(1, size)
    return np.column_stack(
        [others, np.where(others < hubs, others - 1, rng.integers(hubs, size=size - 1))]
    )


_SHAPES = {"blocks": _blocks, "ring": _ring, "hubs": _hubs, "random": _random}
