"""Arithmetic on 1-sparse recovery cells: four 31-bit residues, added by one SIMD instruction.

A cell is the sum of count * (1, first id, second id, fingerprint) over the items that hash to it.
If exactly one item remains, the first lane is its count, dividing by the count gives its ids, and
the fingerprint confirms them. The lanes are prime fields, so every nonzero count is invertible. The
last lane has its own prime, so a count that wraps around the first prime fails the check instead of
being misread.

An array of cells is contiguous uint32 with shape (..., LANES).
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from .jit import Array, Word, inlined, instruction

PRIME = 2**31 - 1
CHECK_PRIME = 2**31 - 19
LANES = 4
MODULI = np.array([PRIME, PRIME, PRIME, CHECK_PRIME], np.uint32)

_TABULATED = 64
_INVERSES = np.array([n and pow(n, -1, PRIME) for n in range(-_TABULATED, _TABULATED + 1)])

_VECTOR = ir.VectorType(ir.IntType(32), LANES)
_CELL = types.UniTuple(types.uint32, LANES)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [arguments[1]])


def _emit_addition(builder: Any, cell: Any, residues: Any) -> None:
    term = ir.Constant(_VECTOR, None)
    for lane in range(LANES):
        value = builder.extract_value(residues, lane)
        term = builder.insert_element(term, value, ir.IntType(32)(lane))
    total = builder.add(builder.load(cell, align=4), term)
    # A total below its modulus wraps around to a larger number, so the minimum is reduced.
    reduced = builder.sub(total, ir.Constant(_VECTOR, MODULI.tolist()))
    is_reduced = builder.icmp_unsigned("<", reduced, total)
    builder.store(builder.select(is_reduced, reduced, total), cell, align=4)


@instruction
def read_cell(_typing: Any, cells: Any, _index: Any) -> Any:
    """Return a cell of a contiguous array of any shape. Cells are numbered in memory order."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = builder.load(_address(context, builder, signature, arguments), align=4)
        lanes = [builder.extract_element(vector, ir.IntType(32)(lane)) for lane in range(LANES)]
        return context.make_tuple(builder, _CELL, lanes)

    return _CELL(cells, types.int64), generate


@instruction
def add_cell(_typing: Any, cells: Any, _index: Any, _term: Any) -> Any:
    """Add a term, a tuple of LANES residues such as `read_cell` returns, to a cell in place."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        _emit_addition(builder, _address(context, builder, signature, arguments), arguments[2])

    return types.void(cells, types.int64, _CELL), generate


@instruction
def add_at_lane(_typing: Any, cells: Any, _lane: Any, _term: Any) -> Any:
    """Do what `add_cell` does, given LANES times the cell's number, which saves a shift."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        cell = builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer())
        _emit_addition(builder, cell, arguments[2])

    return types.void(cells, types.int64, _CELL), generate


@inlined
def signed_count(residue: Word) -> Word:
    """Return the count of least magnitude that has this residue."""
    return np.int64(residue) - (PRIME if residue > PRIME // 2 else 0)


@inlined
def inverse(count: Word) -> Word:
    """Invert a nonzero count modulo PRIME, by a table or else by Euclid's algorithm."""
    if abs(count) <= _TABULATED:
        return _INVERSES[np.uint64(count + _TABULATED)]
    remainder, next_remainder, factor, next_factor = PRIME, abs(count), 0, 1
    while next_remainder > 1:
        quotient = remainder // next_remainder
        remainder, next_remainder = next_remainder, remainder - quotient * next_remainder
        factor, next_factor = next_factor, factor - quotient * next_factor
    return (next_factor if count > 0 else -next_factor) % PRIME


def negated(cells: Array) -> Array:
    """Return the cells of the same items with opposite counts."""
    return np.where(cells == 0, cells, MODULI - cells)
