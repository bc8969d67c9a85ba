"""Checking rows of probabilities, which stay sparse if they come so."""

from typing import Any

import numpy as np
from scipy import sparse

from ..core.errors import InputError
from ..core.events.numbers import LARGEST_COORDINATE
from ..core.jit import Array
from .point_set import as_distributions


def as_histograms(
    values: Any, name: str, *, dim: int | None = None, allow_vector: bool = True
) -> tuple[Any, Array]:
    """Do what `as_distributions` does, but never make a sparse table dense.

    Returns:
        A new float64 CSR array with no stored zero, whose rows each sum to 1, and the rows' counts.
    """
    if not sparse.issparse(values):
        rows, counts = as_distributions(values, name, dim=dim, allow_vector=allow_vector)
        return sparse.csr_array(rows), counts
    if values.dtype.kind not in "biuf" or values.ndim > 2:
        raise InputError(f"`{name}` must be a table of real numbers")
    table = values.astype(np.float64)  # a copy, and repeated entries cannot overflow in it
    table = sparse.csr_array(table if table.ndim == 2 else table.reshape(1, -1))
    if not table.shape[0]:
        raise InputError(f"`{name}` is empty: it needs at least one distribution")
    if dim is not None and table.shape[1] != dim:
        raise InputError(f"`{name}` has dimension {table.shape[1]:,}, and must have {dim:,}")
    table.sum_duplicates()
    table.eliminate_zeros()
    if not (is_good := (table.data > 0) & (table.data <= LARGEST_COORDINATE)).all():
        at = is_good.argmin()
        cause = "negative" if table.data[at] < 0 else "not a number below 1e100"
        raise InputError(
            f"row {table.indptr.searchsorted(at, 'right') - 1} of `{name}` has the probability "
            f"{table.data[at]:g} in column {table.indices[at]}, which is {cause}"
        )
    if not (lengths := np.diff(table.indptr)).all():
        raise InputError(f"row {lengths.argmin()} of `{name}` is all zeros, so is no distribution")
    table.data /= np.repeat(np.add.reduceat(table.data, table.indptr[:-1]), lengths)
    table.eliminate_zeros()  # what the division took below the smallest float
    return table, np.ones(len(lengths), np.int64)
