"""Searches by earth mover's distance for `benchmarks.neighbours`: their stages, and their tuning.

A pipeline ranks every distribution, may prune the candidates, and solves the finalists exactly.
All share the index's exact stage, and all are tuned by the same search.
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import ot
from scipy import sparse
from scipy.spatial.distance import cdist

from streamsketch.core import hashing
from streamsketch.points.transport.distributions import Distribution
from streamsketch.points.transport.index import EarthMoverIndex

#: Pipelines are tuned to this, so that they reach 0.9 on queries that they have not seen.
TUNED_RECALL = 0.97

Rank = Callable[[Distribution, int], np.ndarray]
Prune = Callable[[Distribution, np.ndarray, int], np.ndarray]


@dataclass(frozen=True)
class Pipeline:
    rank: Rank
    candidates: int
    pruner: str
    prune: Prune
    finalists: int

    def shortlist(self, query: Distribution) -> np.ndarray:
        return self.prune(query, self.rank(query, self.candidates), self.finalists)


class Stages:
    """The stages of Wagner's section 6.4, over the distributions of an index."""

    def __init__(self, index: EarthMoverIndex) -> None:
        self.index, self.held = index, index._held
        self.means = np.array([each.masses @ each.points for each in self.held])
        if (ground := index._ground) is not None:
            self.table = sparse.vstack([self._row(each) for each in self.held], format="csr")
            self.cells = _quadtree(ground)
            self.embedded = (self.table @ self.cells).tocsc()

    def _row(self, each: Distribution) -> sparse.csr_array:
        return sparse.csr_array((each.masses, each.rows, [0, len(each.rows)]), (1, len(each.table)))

    def quadtree(self, query: Distribution, count: int) -> np.ndarray:
        """Rank by the l1 distance between the masses of a quadtree's cells."""
        own = self._row(query) @ self.cells
        met = self.embedded[:, own.indices]
        common = np.minimum(met.data, np.repeat(own.data, np.diff(met.indptr)))
        return np.argsort(-np.bincount(met.indices, common, len(self.held)))[:count]

    def pruners(self) -> dict[str, dict[str, Prune]]:
        flowtree = {f"Flowtree x{trees}": partial(self._flowtree, trees) for trees in (8, 4, 2, 1)}
        others = {"R-WMD": partial(self._by, _relaxed, None)}
        for sharpness, turns in (30, 1), (30, 3), (60, 3), (60, 10):
            score = partial(_sinkhorn, turns)
            others[f"Sinkhorn-{turns}, eta {sharpness}"] = partial(self._by, score, sharpness)
        return {
            "Flowtree": flowtree,
            "none": {"none": lambda _, slots, n: slots[:n]},
            "other": others,
        }

    def _flowtree(self, trees: int, query: Distribution, slots: np.ndarray, n: int) -> np.ndarray:
        return self.index._prune(query, slots, n, hashing.salts(0, trees))[0]

    def _by(
        self, score: Callable, sharpness: int | None, query: Distribution, slots: np.ndarray, n: int
    ) -> np.ndarray:
        """Prune by a score of the cost matrix. One product in float32 gives all those matrices."""
        others = [self.held[slot] for slot in slots]
        if self.index._ground is None:
            points = np.concatenate([each.table for each in others], dtype=np.float32)
            places = np.arange(len(points))
        else:
            rows = np.concatenate([each.rows for each in others])
            is_used = np.bincount(rows, minlength=len(query.table)) > 0
            points, places = query.table[is_used].astype(np.float32), (is_used.cumsum() - 1)[rows]
        tables = [costs := _costs(points, query.points.astype(np.float32))]
        if sharpness:
            kernel = np.exp(costs * (-sharpness / costs.max()))
            tables = [kernel, kernel * costs]
        parts = np.split(places, np.cumsum([len(each.rows) for each in others[:-1]]))
        demand = query.masses.astype(np.float32)
        scores = [
            score(each.masses.astype(np.float32), demand, *(table[part] for table in tables))
            for each, part in zip(others, parts, strict=True)
        ]
        return slots[np.argsort(scores)[:n]]

    def nearest(self, query: Distribution) -> int:
        """Find the true nearest: solve every distribution that no lower bound rules out."""
        points = query.points
        bounds = np.linalg.norm(self.means - query.masses @ points, axis=1)
        shared = None if self.index._ground is None else cdist(query.table, points)
        given = (query.table, query.masses) if shared is None else self._row(query)
        distance, found = (part.item() for part in self.index.kneighbors(given, 1, finalists=2))
        for slot in bounds.argsort():
            if bounds[slot] >= distance:
                continue
            other = self.held[slot]
            costs = _costs(other.table, points) if shared is None else shared[other.rows]
            if _dual(other.masses, query.masses, costs) >= distance:
                continue
            cost, log = ot.emd2(other.masses, query.masses, costs, log=True)
            distance, found = min((distance, found), (cost, slot))
            if shared is not None and len(shared) < 1000:
                # The optimal potential for one distribution is a feasible one for all the others.
                potential = (shared - log["v"]).min(axis=1)
                np.maximum(bounds, self.table @ potential + query.masses @ log["v"], out=bounds)
        return int(found)

    def finish(self, pipeline: Pipeline, query: Distribution) -> float:
        return min(self.index._solve(query, self.held[s]) for s in pipeline.shortlist(query))

    def tune(
        self, rank: Rank, pruners: dict[str, Prune], queries: list[Distribution], truth: list[int]
    ) -> Pipeline:
        """Return the fastest pipeline that reaches the recall on these queries."""
        cases, size = list(zip(queries, truth, strict=True)), len(self.held)
        needed = math.ceil(TUNED_RECALL * len(cases))
        orders = [rank(query, size - 1) for query in queries]  # all but one, so that it does rank
        places = sorted(map(_place, orders, truth))
        solve = mean_seconds(lambda q, slot: self.index._solve(q, self.held[slot]), cases[:30])
        best, least = None, math.inf
        for count in sorted({min(p, size) for p in [*places[needed - 1 :: 2], places[-1]]}):
            ranked = [(q, order[:count]) for q, order in zip(queries, orders, strict=True)]
            for name, prune in pruners.items():
                # Up to 8, the order that Flowtree gives does not depend on how many are asked for.
                pruned = partial(prune, n=8 if name.startswith("Flowtree") else count)
                if (spent := mean_seconds(pruned, ranked[:5])) + solve >= least:
                    continue
                found = sorted(_place(pruned(*r), t) for r, t in zip(ranked, truth, strict=True))
                if (total := spent + found[needed - 1] * solve) < least:
                    best, least = Pipeline(rank, count, name, prune, found[needed - 1]), total
        return best


def matched(pipeline: Pipeline, cases: list[tuple[Distribution, int]], hits: int) -> Pipeline:
    """Return a pipeline without pruning, with the fewest finalists that give so many hits."""
    count = sorted(_place(pipeline.rank(query, 1500), slot) for query, slot in cases)[hits - 1]
    return replace(pipeline, candidates=count, finalists=count)


def _place(order: np.ndarray, slot: int) -> float:
    return order.tolist().index(slot) + 1 if slot in order else math.inf


def mean_seconds(work: Callable, cases: list[tuple]) -> float:
    """Return the processor time of a call, which other programs disturb less than the clock."""
    work(*cases[0])
    start = time.process_time()
    for case in cases:
        work(*case)
    return (time.process_time() - start) / len(cases)


def _quadtree(ground: np.ndarray) -> sparse.csr_array:
    """Return each point's cell at each level of a shifted quadtree, weighted by the cell's side."""
    shift = np.random.default_rng(0).random(ground.shape[1])
    places = ((ground - ground.min(axis=0)) / np.ptp(ground, axis=0).max() + shift) / 2
    levels = []
    for side in 0.5 ** np.arange(1, 8):
        cells = np.unique(places // side, axis=0, return_inverse=True)[1]
        levels.append(sparse.csr_array((np.full(len(cells), side), (np.arange(len(cells)), cells))))
    return sparse.hstack(levels, format="csr")


def _costs(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    squares = a @ (-2 * b.T)
    squares += np.einsum("ij,ij->i", a, a)[:, None]
    squares += np.einsum("ij,ij->i", b, b)
    return np.sqrt(np.maximum(squares, 0, out=squares), out=squares)


def _relaxed(supply: np.ndarray, demand: np.ndarray, costs: np.ndarray) -> float:
    return max(supply @ costs.min(axis=1), demand @ costs.min(axis=0))


def _sinkhorn(
    turns: int, supply: np.ndarray, demand: np.ndarray, kernel: np.ndarray, priced: np.ndarray
) -> float:
    v = demand
    for _ in range(turns):
        u = supply / (kernel @ v)
        v = demand / (u @ kernel)
    return u @ priced @ v


def _dual(supply: np.ndarray, demand: np.ndarray, costs: np.ndarray) -> float:
    """Return the value of a feasible dual solution, which is a lower bound."""
    u = costs.min(axis=1)
    return supply @ u + demand @ (costs - u[:, None]).min(axis=0)
