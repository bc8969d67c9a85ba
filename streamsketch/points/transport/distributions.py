"""Reading the distributions that users give to an index."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ...core.errors import InputError
from ...core.events.numbers import LARGEST_COORDINATE
from ...core.jit import Array, frozen
from ..histograms import as_histograms
from ..point_set import as_point_set
from ..sample import PointSample


class Distribution(NamedTuple):
    """Positive masses, with a sum of 1, on some rows of a table of points. All are read-only.

    Attributes:
        table: float64 (n, dim): the ground points, or the distribution's own.
        rows: int64 (m,), distinct.
        masses: float64 (m,).
    """

    table: Array
    rows: Array
    masses: Array

    @property
    def points(self) -> Array:
        """The points that have mass, float64 (m, dim)."""
        return frozen(self.table[self.rows])


def on_ground(values: Any, name: str, ground: Array) -> list[Distribution]:
    """Read one histogram over the ground points, or a table with one in each row."""
    table, _ = as_histograms(values, name, dim=len(ground))
    parts = (np.split(part, table.indptr[1:-1]) for part in (table.indices, table.data))
    return [
        Distribution(ground, frozen(rows.astype(np.int64)), frozen(masses.copy()))
        for rows, masses in zip(*parts, strict=True)
    ]


def of_points(values: Any, name: str, dim: int | None) -> list[Distribution]:
    """Read one set of points, or a sequence of them, all of one dimension."""
    shape = getattr(values, "shape", None)
    if isinstance(values, PointSample) or _is_pair(values) or (shape and len(shape) == 2):
        return [_weighted(values, name, dim)]
    if isinstance(values, Mapping | str | bytes) or not isinstance(values, Iterable) or shape == ():
        raise InputError(
            f"`{name}` must be a table of points or a list of them, not {type(values).__name__}"
        )
    values = list(values)
    first = values[0] if values else None
    if not isinstance(first, PointSample) and _depth(first) < 2:
        if hasattr(first, "shape") and _depth(first) == 1:
            raise InputError(
                f"`{name}` is a list of flat arrays; stack them if they are the points of one "
                "distribution, or reshape each to (-1, 1) if it is a distribution on a line"
            )
        return [_weighted(values, name, dim)]
    found = []
    for at, value in enumerate(values):
        found.append(_weighted(value, f"{name}[{at}]", dim))
        dim = found[0].table.shape[1]
    return found


def _is_pair(values: Any) -> bool:
    is_two = isinstance(values, tuple) and len(values) == 2
    return is_two and _depth(values[0]) == 2 and _depth(values[1]) == 1


def _depth(values: Any) -> int:
    try:
        return int(np.ndim(values))
    except ValueError:  # ragged, as a pair of points and masses is
        return 3


def _weighted(value: Any, name: str, dim: int | None) -> Distribution:
    if _is_pair(value):
        points, masses = as_point_set(value[0], name, dim=dim).points, _masses(value[1], name)
        if len(masses) != len(points):
            raise InputError(f"`{name}` has {len(points):,} points, but {len(masses):,} masses")
    else:
        points, masses = as_point_set(value, name, dim=dim)
    masses = masses / masses.sum(dtype=np.float64)
    points, masses = points[masses > 0], masses[masses > 0]
    return Distribution(frozen(points), frozen(np.arange(len(points))), frozen(masses))


def _masses(values: Any, name: str) -> Array:
    if (masses := np.asarray(values)).dtype.kind not in "biuf" or np.ma.is_masked(values):
        raise InputError(f"the masses of `{name}` must be numbers")
    masses = masses.astype(np.float64)
    if not (is_good := (masses >= 0) & (masses <= LARGEST_COORDINATE)).all():
        raise InputError(
            f"row {is_good.argmin()} of `{name}` has the mass {masses[is_good.argmin()]:g}; a mass "
            "must be finite, and not negative"
        )
    if not masses.any():
        raise InputError(f"the masses of `{name}` are all zero, so it is no distribution")
    return masses
