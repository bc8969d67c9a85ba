"""Kernels that sum and sample rows of a kernel matrix, by sampling under each row's frontier.

Points are numbered in the order of the tree's leaves. Row i weighs point j by its count times the
kernel, and leaves out i itself. Each kernel also returns the number of evaluations that it made.
"""

import math

import numpy as np

from ....core.jit import Array, kernel
from .frontier import (
    KNOWN,
    NODES,
    SCAN_SHARE,
    SPENT,
    Frontier,
    Tree,
    begin,
    log_kernel,
    pick,
    point_in,
    refine,
    scan,
    weigh,
)

_FIRST_BATCH = 16
# Refining is worth going on with while each step narrows the gap to this fraction.
_NARROWED = 0.7
# Even when it is not, it gets one evaluation for this many that sampling takes.
_PATIENCE = 4


@kernel
def row_sums(
    tree: Tree,
    frontier: Frontier,
    rows: Array,
    epsilon: float,
    exponent: float,
    limit: int,
    rng: np.random.Generator,
) -> tuple[Array, Array, int]:
    """Estimate the sums of `rows`, int64 (r,), each until it is within `epsilon` or costs `limit`.

    Each sample gives an unbiased estimate, whatever the frontier. They are averaged with weights
    chosen beforehand, so the empirical Bernstein bound of Waudby-Smith and Ramdas holds at every
    stopping time at once, except with probability 2 exp(-`exponent`).

    Returns:
        The logarithms of the sums, float64 (r,), and whether each met `epsilon`, bool (r,).
    """
    logs, is_met, spent = np.empty(len(rows)), np.zeros(len(rows), np.bool_), 0
    for at in range(len(rows)):
        i = rows[at]
        begin(tree, frontier, i)
        unit, base, gap = weigh(tree, frontier)
        weight = total = penalty = 0.0
        estimate, variance, drawn, batch = base + gap / 2, 0.1, 0, _FIRST_BATCH
        budget = frontier.sizes[SPENT] // 2
        while True:
            old_unit, old_gap = unit, gap
            refine(tree, frontier, i, budget)
            unit, base, gap = weigh(tree, frontier)
            if gap <= 0.01 * epsilon * base:
                estimate, is_met[at] = base + gap / 2, True
                break
            shrink = math.exp(unit - old_unit)
            weight *= shrink
            guess = min(max(estimate / max(shrink, 1e-300), base), base + gap)
            centre, wanted = (guess - base) / gap, epsilon * guess / gap
            bet = min(0.9, max(0.01, wanted / (wanted + variance + 1e-300)))
            first = second = 0.0
            for _ in range(batch):
                node = frontier.heap[pick(frontier.gaps, frontier.sizes[NODES], rng.random())]
                value = log_kernel(tree, i, point_in(tree, node, rng.random()))
                upper, lower = frontier.upper[node], frontier.lower[node]
                width = max(-math.expm1(lower - upper), 1e-300)
                x = min(max(1 + math.expm1(value - upper) / width, 0.0), 1.0)
                first += x
                second += (x - centre) ** 2
            drawn += batch
            variance = (variance + max(second / batch - (first / batch - centre) ** 2, 0.0)) / 2
            weight += batch * bet / gap
            total += bet * (batch * base / gap + first)
            penalty -= second * (math.log1p(-bet) + bet)
            mean, radius = total / weight, (exponent + penalty) / weight
            estimate = min(max(mean, base), base + gap)
            least, most = max(base, mean - radius), min(base + gap, mean + radius)
            is_met[at] = (1 - epsilon) * most <= estimate <= (1 + epsilon) * least
            if is_met[at] or drawn + frontier.sizes[SPENT] >= limit:
                break
            batch = max(_FIRST_BATCH, drawn // 3)
            is_narrowing = gap * shrink < _NARROWED * old_gap
            budget = frontier.sizes[SPENT] // 2 if is_narrowing else batch // _PATIENCE
        logs[at] = unit + np.log(estimate)
        spent += drawn + frontier.sizes[SPENT]
    return logs, is_met, spent


@kernel
def neighbours(
    tree: Tree, frontier: Frontier, rows: Array, rng: np.random.Generator
) -> tuple[Array, int]:
    """Draw a neighbour for each of `rows`, int64 (r,), in which equal rows are adjacent.

    A point is proposed by its upper bound, and accepted with its share of that bound. So each draw
    is exact, however far the frontier has been refined.
    """
    found, spent, rejected = np.empty(len(rows), np.int64), 0, 0
    sizes = frontier.sizes
    sizes[SPENT] = 0
    for at in range(len(rows)):
        i = rows[at]
        if not at or i != rows[at - 1]:
            spent += sizes[SPENT]
            begin(tree, frontier, i)
            weigh(tree, frontier)
            rejected = 0
        while True:
            place = pick(frontier.totals, sizes[NODES] + sizes[KNOWN], rng.random())
            if place >= sizes[NODES]:
                found[at] = frontier.known[place - sizes[NODES]]
                break
            node = frontier.heap[place]
            found[at] = point_in(tree, node, rng.random())
            bar = rng.standard_exponential()
            if frontier.upper[node] - frontier.lower[node] <= bar:
                break
            spent += 1
            if frontier.upper[node] - log_kernel(tree, i, found[at]) <= bar:
                break
            rejected += 1
            if rejected > sizes[SPENT] // 2:
                is_hopeless = sizes[SPENT] > SCAN_SHARE * len(tree.points)
                refine(tree, frontier, i, len(tree.points) if is_hopeless else sizes[SPENT] // 2)
                weigh(tree, frontier)
                rejected = 0
    return found, spent + sizes[SPENT]


@kernel
def arrivals(
    tree: Tree,
    frontier: Frontier,
    first: int,
    log_sums: Array,
    duration: float,
    ends: Array,
    values: Array,
    rng: np.random.Generator,
) -> tuple[int, int, int]:
    """Run a Poisson process for each pair (i, j), at the rate of j's weight over i's `log_sums`.

    It lists every pair that arrives within `duration`, with its first arrival and perhaps later
    ones. It starts at row `first`, and stops before a row that might not fit.

    Args:
        ends: int64 (room, 2), filled with the pairs. A row needs 2n + 256 places.
        values: float64 (room, 2), filled with the time and the logarithm of the kernel.

    Returns:
        The next row, the number of arrivals, and the number of evaluations.
    """
    sizes, n, count, spent = frontier.sizes, len(tree.points), 0, 0
    for i in range(first, n):
        if count + 2 * n + 256 > len(ends):
            return i, count, spent
        begin(tree, frontier, i)
        before, budget = np.inf, sizes[SPENT] // 2
        while True:
            unit, _, gap = weigh(tree, frontier)
            wasted = duration * math.exp(min(unit - log_sums[i], 300.0)) * gap if gap else 0.0
            if wasted <= _PATIENCE * sizes[SPENT] and min(wasted, before - wasted) <= budget:
                break
            before, budget = wasted, sizes[SPENT] // 2
            refine(tree, frontier, i, budget)
        for place in range(sizes[NODES]):
            node = frontier.heap[place]
            rate = tree.masses[node] * math.exp(frontier.upper[node] - log_sums[i])
            if rate * duration >= tree.spans[node, 1] - tree.spans[node, 0]:
                scan(tree, frontier, i, node)
                continue
            time = rng.standard_exponential() / rate
            while time < duration and count + n < len(ends):
                j = point_in(tree, node, rng.random())
                value = log_kernel(tree, i, j)
                spent += 1
                if frontier.upper[node] - value <= rng.standard_exponential():
                    ends[count, 0], ends[count, 1] = i, j
                    values[count, 0], values[count, 1] = time, value
                    count += 1
                time += rng.standard_exponential() / rate
        for place in range(sizes[KNOWN]):
            j, value = frontier.known[place], frontier.logs[place]
            time = rng.standard_exponential() / (tree.counts[j] * math.exp(value - log_sums[i]))
            if time < duration:
                ends[count, 0], ends[count, 1] = i, j
                values[count, 0], values[count, 1] = time, value
                count += 1
        spent += sizes[SPENT]
    return n, count, spent


@kernel
def pair_logs(tree: Tree, ends: Array) -> Array:
    """Return the logarithm of the kernel, float64 (e,), for each pair of `ends`, int64 (e, 2)."""
    logs = np.empty(len(ends))
    for at in range(len(ends)):
        logs[at] = log_kernel(tree, ends[at, 0], ends[at, 1])
    return logs
