"""Points rounded to a grid and coded as quadtrees, and the choice of that grid."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist

from ...core import parameters
from ...core.counters import check_fits
from ...core.errors import InputError, SketchFormatError
from ...core.jit import Array
from ...core.storage.format import Saved, damaged, require
from .. import randomness
from .tree_code import walk

#: Cells are counted from the median. Up to 2^48 of them, a float places a point to 1/16 of a cell.
MOST_BITS = 48
FINEST, COARSEST = 1e-200, 1e200

_KIND = "QuadSketch"
_PROBES = 32
_SHIFT_BITS = 2  # the levels above the data's own: one for the sign, and one for the random shift


@dataclass(frozen=True)
class CodedGrid:
    """All that a `QuadSketch` stores.

    Attributes:
        resolution: The side of the finest cells.
        keep: The levels that a point keeps once it is alone, or None for all.
        seed: The seed of the trees' shifts.
        size: The number of points.
        max_error: The largest distance from a point to its rounded form.
        centre: float64 (dim,), the middle of cell 0.
        levels: uint8 (blocks,), the depth of each block's tree.
        lengths: int64 (blocks,), the bytes of each block's code.
        code: uint8 (bytes,), the blocks' codes, end to end.
        counts: int64 (size,), the points' counts, or empty if all are 1.
    """

    resolution: float
    keep: int | None
    seed: int
    size: int
    max_error: float
    centre: Array
    levels: Array
    lengths: Array
    code: Array
    counts: Array

    def encoding(self, points: Array, resolution: float) -> Self:
        """Return the grid with this one's centre, blocks and seed, and these points in it."""
        levels, codes, squares = [], [], np.zeros(len(points))
        for axes, shift in self._blocks():
            places = np.ascontiguousarray((points[:, axes] - self.centre[axes]).T) / resolution
            depth = int(np.rint(np.abs(places).max())).bit_length() + _SHIFT_BITS
            offsets, length = _offsets(shift, depth), places.size + 64
            code = np.empty(0, np.uint8)
            while length > len(code):  # a second time if it takes over a byte a coordinate
                cells, code = np.rint(places).astype(np.int64) + offsets, np.empty(length, np.uint8)
                length = walk(cells, depth, self._kept, code, False)
            squares += np.square(cells - offsets - places).sum(axis=0)
            levels.append(depth)
            codes.append(code[:length].copy())
        return replace(
            self,
            resolution=resolution,
            max_error=math.sqrt(squares.max()) * resolution,
            levels=np.array(levels, np.uint8),
            lengths=np.array([len(code) for code in codes], np.int64),
            code=np.concatenate(codes),
        )

    def cells(self) -> Array:
        """Decode each point's cell, counted from the centre, in the narrowest type that fits."""
        check_fits(8.0 * self.size * len(self.centre), "decompress it on a larger machine")
        found, codes = [], np.split(self.code, np.cumsum(self.lengths)[:-1])
        for (axes, shift), depth, code in zip(self._blocks(), self.levels, codes, strict=True):
            cells = np.zeros((axes.stop - axes.start, self.size), np.int64)
            length = walk(cells, int(depth), self._kept, code, True)
            require(length == len(code), "a tree does not end where its code does")
            cells -= _offsets(shift, int(depth))
            found.append(cells.T.astype(np.min_scalar_type(-1 - int(np.abs(cells).max()))))
        return np.concatenate(found, axis=1)

    def saved(self) -> Saved:
        """Return the saved form. The format has no floats, so they go as their bits."""
        arrays = {
            "floats": np.append(self.centre, [self.resolution, self.max_error]).view(np.int64),
            "levels": self.levels,
            "lengths": self.lengths,
            "code": self.code,
            "counts": self.counts.astype(np.uint8 if (self.counts < 256).all() else np.int64),
        }
        return Saved(_KIND, {"keep": self.keep, "seed": self.seed}, self.size, arrays)

    @classmethod
    def from_saved(cls, saved: Saved) -> Self:
        """Check a saved form, and return its grid."""
        if saved.kind != _KIND:
            raise SketchFormatError(
                f"it holds a {saved.kind}, and no {_KIND}; open it with streamsketch.load"
            )
        if unknown := saved.parameters.keys() - {"keep", "seed"}:
            raise SketchFormatError(
                f"this release's {_KIND} has no parameter {min(unknown)!r}; upgrade streamsketch"
            )
        floats, code = saved.array("floats", np.int64, None), saved.array("code", np.uint8, None)
        levels = saved.array("levels", np.uint8, None)
        lengths = saved.array("lengths", np.int64, len(levels))
        is_narrow = getattr(saved.arrays.get("counts"), "dtype", None) == np.uint8
        counts = saved.array("counts", np.uint8 if is_narrow else np.int64, None).astype(np.int64)
        require(0 < len(levels) <= len(floats) - 2, "its blocks do not fit its dimension")
        require(np.isfinite(floats := floats.view(np.float64)).all(), "a number is not finite")
        require(_SHIFT_BITS <= levels.min() <= levels.max() <= 62, "a tree's depth is not valid")
        require(lengths.min() > 0 and sum(lengths.tolist()) == len(code), "its codes do not fit")
        require(len(counts) in (0, saved.events) and (counts > 0).all(), "its counts are not valid")
        try:
            keep, seed = checked(saved.parameters.get("keep"), saved.parameters.get("seed"))
            resolution = parameters.number("resolution", floats[-2], FINEST, COARSEST)
            size = parameters.integer("the number of points", saved.events, 1, 2**40)
        except InputError as error:
            raise damaged(str(error)) from None
        error_bound, centre = float(floats[-1]), floats[:-2]
        return cls(resolution, keep, seed, size, error_bound, centre, levels, lengths, code, counts)

    @property
    def _kept(self) -> int:
        return 64 if self.keep is None else self.keep

    def _blocks(self) -> Iterator[tuple[slice, Array]]:
        """Yield each block's coordinates and their shifts. Widths differ by one at most."""
        dim, count = len(self.centre), len(self.levels)
        shifts = randomness.uniform(self.seed, 0, dim)
        for block in range(count):
            axes = slice(dim * block // count, dim * (block + 1) // count)
            yield axes, shifts[axes]


def checked(keep: object, seed: object) -> tuple[int | None, int]:
    """Validate `keep` and `seed`."""
    kept = None if keep is None else parameters.integer("keep", keep, 0, 64)
    return kept, parameters.integer("seed", seed, 0, 2**64 - 1)


def natural_resolution(points: Array, seed: int) -> float:
    """Return a cell's side that moves a point by about a tenth of the way to its neighbour.

    It goes by the nearest neighbours of a few points, and so neither by an outlier, nor by the
    distances between tight clusters, as the range or the variance would.
    """
    rows = np.random.default_rng(seed).choice(len(points), min(_PROBES, len(points)), replace=False)
    gaps = []
    for part in np.array_split(rows, math.ceil(len(rows) / 8)):
        for distances in cdist(points[part], points):
            # Points that differ only in a float's last digits are copies, and no neighbours.
            is_other = distances > 2.0**-40 * np.median(distances)
            gaps += [distances[is_other].min()] if is_other.any() else []
    if not gaps:
        return float(np.ptp(points, axis=0).max()) / 16 or 1.0
    # Rounding moves a point by sqrt(dim / 12) sides. In few dimensions, neighbours nearly tie.
    return float(np.quantile(gaps, 0.25, method="lower")) / max(3 * math.sqrt(points.shape[1]), 16)


def _offsets(shift: Array, depth: int) -> Array:
    """Return where cell 0 lies in the root, as int64 (width, 1), uniformly in its middle half."""
    return np.asarray(((0.25 + shift / 2) * 2.0**depth).astype(np.int64)[:, None])
