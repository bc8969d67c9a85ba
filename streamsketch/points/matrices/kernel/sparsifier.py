"""A sparsifier of a kernel's graph, by sampling pairs without replacement.

Each pair has an exponential clock. Its rate is its weight times the sum of its ends' inverse
degrees, which stands for its effective resistance, plus a constant. The first pairs to arrive are
kept, and each weight is divided by the pair's chance of arriving before the first that is not kept.
The rates are known exactly, so the weights are unbiased however rough the degrees are.
"""

import numpy as np

from ....core.jit import Array
from ..entries import blocks
from .kernel_rows import KernelRows

# The error and confidence of the degrees, which only steer the sampling.
_ROUGH = 0.4, 0.7
# For each arrival by weight, this many come from all pairs alike. They measure the weak cuts
# between clusters, which the points' own strong edges would crowd out.
_UNIFORM = 1 / 7
# When to look whether enough pairs have arrived, in units of the time that `edges` arrivals take.
# Under a narrow bandwidth, the same heavy pairs arrive again and again.
_HORIZONS = (1.15, 2.0, 8.0, 32.0)


class _Race:
    """The first `edges` pairs to arrive among n points, and `deadline`, when the next one did."""

    def __init__(self, n: int, edges: int, deadline: float) -> None:
        self._n, self._edges, self.deadline = n, edges, deadline
        self._parts: list[tuple[Array, Array, Array]] = []
        self._waiting = 0

    def add(self, ends: Array, times: Array, logs: Array) -> None:
        """Take arrivals: pairs (e, 2), their times, and the logarithms of their kernel values."""
        is_kept = (times < self.deadline) & (np.exp(logs) > 0)
        i, j = ends[is_kept].T
        keys = np.minimum(i, j) * self._n + np.maximum(i, j)
        self._parts.append((keys, times[is_kept], logs[is_kept]))
        self._waiting += len(keys)
        if self._waiting > 2 * self._edges:
            self.leaders()

    def leaders(self) -> tuple[Array, Array]:
        """Drop repeated and late arrivals. Return the pairs that are left, and their logarithms."""
        keys, times, logs = map(np.concatenate, zip(*self._parts, strict=True))
        order = np.argsort(keys)
        starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
        kept, times = order[starts], np.minimum.reduceat(times[order], starts)
        if len(kept) > self._edges:
            self.deadline = float(np.partition(times, self._edges)[self._edges])
            kept, times = kept[times < self.deadline], times[times < self.deadline]
        self._parts, self._waiting = [(keys[kept], times, logs[kept])], 0
        return np.column_stack(np.divmod(keys[kept], self._n)), logs[kept]


def sparsifier(rows: KernelRows, edges: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return at most `edges` pairs (e, 2), with weights that are unbiased for the graph's own."""
    n, counts = len(rows), rows.counts
    if edges >= n * (n - 1) // 2:
        return _whole_graph(rows)
    # Each row sends one arrival by weight in a unit of time.
    horizons = np.array(_HORIZONS) * edges / (n * (1 + _UNIFORM))
    race = _Race(n, edges, horizons[-1])
    if rows.is_sampling_quick(*_ROUGH, rng):
        log_sums = _run_sampled(race, rows, horizons, rng)
    else:
        log_sums = _run_in_full(race, rows, rng)
    ends, logs = race.leaders()
    i, j = ends.T
    with np.errstate(over="ignore"):
        rates = counts[j] * np.exp(logs - log_sums[i]) + counts[i] * np.exp(logs - log_sums[j])
        chances = -np.expm1(-race.deadline * (rates + 2 * _UNIFORM / (n - 1)))
    return ends, counts[i] * counts[j] * np.exp(logs) / chances


def _run_sampled(race: _Race, rows: KernelRows, horizons: Array, rng: np.random.Generator) -> Array:
    """Run the clocks without looking at the pairs that do not arrive. Return the rows' log sums."""
    n, log_sums, now = len(rows), rows.log_sums(*_ROUGH, rng), 0.0
    for horizon in horizons:
        duration = horizon - now
        src = rng.integers(n, size=rng.poisson(_UNIFORM * n * duration))
        ends = np.column_stack([src, (src + rng.integers(1, n, size=len(src))) % n])
        race.add(ends, now + duration * rng.random(len(ends)), rows.pair_logs(ends))
        for ends, times, logs in rows.arrivals(log_sums, duration, rng):
            race.add(ends, now + times, logs)
        race.leaders()
        if race.deadline <= (now := horizon):
            break
    return log_sums


def _run_in_full(race: _Race, rows: KernelRows, rng: np.random.Generator) -> Array:
    """Run the same clocks in one pass over all the entries. Return the rows' log sums."""
    log_sums = np.empty(len(rows))
    for block in blocks(np.arange(len(rows)), len(rows)):
        logs, rates, log_sums[block] = rows.in_full(block)
        rates += _UNIFORM / (len(rows) - 1)
        times = rng.standard_exponential(rates.shape) / rates
        i, j = np.nonzero(times < race.deadline)
        race.add(np.column_stack([block[i], j]), times[i, j], logs[i, j])
    return log_sums


def _whole_graph(rows: KernelRows) -> tuple[Array, Array]:
    ends, weights = [], []
    for block in blocks(np.arange(len(rows)), len(rows)):
        values = np.triu(rows.entries(block, slice(block[0], None)), 1)
        i, j = np.nonzero(values)
        ends.append(np.column_stack([i, j]) + block[0])
        weights.append(values[i, j] * rows.counts[ends[-1]].prod(axis=1))
    return np.concatenate(ends), np.concatenate(weights)
