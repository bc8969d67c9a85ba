"""Kernels that multiply by a matrix of powers of differences, one coordinate at a time.

A coordinate's distinct values, in ascending order, are its levels. The vector's weights are summed
at each level, and two sweeps, up and down, carry them across the gaps between levels. Only gaps
enter, so nothing cancels however far the points are from the origin, and ties cost nothing.

The kernels share these arguments:
    source: uint32 (m,), the level of each point that has a weight.
    target: uint32 (n,), the level of each point that gets a sum.
    gaps: float64 (levels,), the distance of each level from the one below, and 0 for the first.
    weights: float64 (m,), the vector.
    sums: float64 (n,), to which the product is added.
    table: float64 (levels,), zeros on entry, and overwritten.
    below: float64 (levels,), scratch space.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir

from ....core.jit import Array, borrowing, instruction, kernel, prefetch

#: The number of vectors that `l1_vectors` multiplies at once.
LANES = 16
_AHEAD = 48


@instruction
def _combine(_typing: Any, out: Any, _i: Any, a: Any, _j: Any, _c: Any, b: Any, _k: Any) -> Any:
    """Set out[i] = a[j] + c * b[k], for C-contiguous tables with `LANES` columns.

    As a loop it would not use vector instructions, since the tables may overlap.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        row = ir.VectorType(ir.DoubleType(), LANES)

        def address(at: int) -> Any:
            data = context.make_array(signature.args[at])(context, builder, arguments[at]).data
            return builder.gep(builder.bitcast(data, row.as_pointer()), [arguments[at + 1]])

        factor = row(ir.Undefined)
        for lane in range(LANES):
            factor = builder.insert_element(factor, arguments[4], ir.IntType(32)(lane))
        term = builder.fmul(factor, builder.load(address(5), align=8))
        builder.store(builder.fadd(builder.load(address(2), align=8), term), address(0), align=8)

    index = numba.int64
    return numba.void(out, index, a, index, numba.float64, b, index), generate


@borrowing
def _scatter(source: Array, weights: Array, table: Array) -> None:
    for j in range(len(source)):
        if j + _AHEAD < len(source):
            prefetch(table, np.int64(source[np.uint64(j + _AHEAD)]))
        table[source[j]] += weights[j]


@borrowing
def _gather(target: Array, table: Array, sums: Array) -> None:
    for i in range(len(target)):
        if i + _AHEAD < len(target):
            prefetch(table, np.int64(target[np.uint64(i + _AHEAD)]))
        sums[i] += table[target[i]]


@kernel
def l1_vector(
    source: Array,
    target: Array,
    gaps: Array,
    weights: Array,
    sums: Array,
    table: Array,
    below: Array,
) -> None:
    """Add one coordinate's part of the product with the l1 distance matrix."""
    _scatter(source, weights, table)
    mass = moment = 0.0
    for level in range(len(gaps)):
        moment += gaps[level] * mass
        below[level] = moment
        mass += table[level]
    mass = moment = 0.0
    for step in range(len(gaps)):
        down = np.uint64(len(gaps) - 1 - step)
        mass += table[down]
        table[down] = below[down] + moment
        moment += gaps[down] * mass
    _gather(target, table, sums)


@kernel
def l1_vectors(
    source: Array,
    target: Array,
    gaps: Array,
    weights: Array,
    sums: Array,
    table: Array,
    below: Array,
) -> None:
    """Do what `l1_vector` does for `LANES` vectors. The last four arrays have a column for each.

    `below` has two more rows, for the running sums.
    """
    mass, moment = len(gaps), len(gaps) + 1
    for j in range(len(source)):
        _combine(table, source[j], table, source[j], 1.0, weights, j)
    for lane in range(LANES):
        below[0, lane] = below[mass, lane] = below[moment, lane] = 0.0
    for level in range(1, len(gaps)):
        _combine(below, mass, below, mass, 1.0, table, level - 1)
        _combine(below, level, below, level - 1, gaps[level], below, mass)
    for lane in range(LANES):
        below[mass, lane] = 0.0
    for level in range(len(gaps) - 1, -1, -1):
        _combine(below, mass, below, mass, 1.0, table, level)
        _combine(table, level, below, level, 1.0, below, moment)
        _combine(below, moment, below, moment, gaps[level], below, mass)
    for i in range(len(target)):
        _combine(sums, i, sums, i, 1.0, table, target[i])


@kernel
def power_vector(
    source: Array,
    target: Array,
    gaps: Array,
    weights: Array,
    sums: Array,
    table: Array,
    below: Array,
    moments: Array,
) -> None:
    """Do what `l1_vector` does for the p-th powers of lp distances.

    `moments`, float64 (p + 1,), is scratch space. Its entry t is the sum of weight * distance^t
    over the levels passed. Crossing a gap is a Taylor shift, whose coefficients are all positive.
    """
    _scatter(source, weights, table)
    p = len(moments) - 1
    for is_down in range(2):
        for t in range(p + 1):
            moments[t] = 0.0
        gap = 0.0
        for step in range(len(gaps)):
            level = len(gaps) - 1 - step if is_down else step
            gap = gap if is_down else gaps[level]
            for lowest in range(p):
                for t in range(p, lowest, -1):
                    moments[t] += gap * moments[t - 1]
            moments[0] += table[level]
            if is_down:
                table[level], gap = below[level] + moments[p], gaps[level]
            else:
                below[level] = moments[p]
    _gather(target, table, sums)


@kernel
def find_levels(values: Array, keys: Array, mask: int, levels: Array, gaps: Array) -> int:
    """Fill `levels`, uint32 (n,), and the start of `gaps`, float64 (n,), for `values`.

    `keys`, int64 (n,), lists the values' indices in its `mask` bits.

    Returns:
        The number of levels, or 0 if the keys do not put the values in ascending order.
    """
    level, last = 0, values[keys[0] & mask]
    gaps[0] = 0.0
    for at in range(len(keys)):
        if at + _AHEAD < len(keys):
            prefetch(values, keys[at + _AHEAD] & mask)
            prefetch(levels, keys[at + _AHEAD] & mask)
        value = values[keys[at] & mask]
        if value < last:
            return 0
        if value > last:
            level += 1
            gaps[level], last = value - last, value
        levels[keys[at] & mask] = level
    return level + 1
