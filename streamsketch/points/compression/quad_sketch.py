"""Points compressed as quadtrees, which can be saved and searched."""

import io
import math
from functools import cached_property
from typing import Any, Self

import numpy as np

from ...core import parameters
from ...core.errors import InputError, SketchFormatError
from ...core.jit import Array, frozen
from ...core.storage import format as saved_format
from ...core.storage.files import PathLike, replacing, storage_errors
from ..point_set import as_point_set
from . import scan
from .grid import COARSEST, FINEST, MOST_BITS, CodedGrid, checked, natural_resolution

_WIDTH = 8  # coordinates in a block, unless the blocks are given
_ATTEMPTS = 24
_CLOSE_ENOUGH = 0.98


class QuadSketch:
    """A fixed set of points, compressed to a few bits a coordinate, with nearest-neighbour search.

    The coordinates are split into blocks, and each block is stored as a randomly shifted quadtree
    under an arithmetic coder. Points that are close in a block share their leading bits. Nothing
    is trained. Unless `keep` is given, every coordinate comes back within half of `resolution`. In
    any case every point comes back within `max_error`, so a distance from a query is right to
    within that.

    This is not a linear sketch: to add or remove points, compress them again.

    Args:
        points: A table with one point in each row, a `PointSample` that holds all its points, or
            the result of `PointSample.sample`.
        bits: The most bits a coordinate that the saved form may take. Finding the `resolution` for
            it compresses the points several times.
        resolution: The side of the finest cells, in the units of the coordinates. With neither this
            nor `bits`, a point moves by about a tenth of a typical nearest-neighbour distance.
        blocks: The number of blocks, or None for one to every eight coordinates. It need not divide
            the dimension. It changes the size and, without `keep`, never the error.
        keep: The number of levels that a point keeps once it is alone in its cell, or None for all.
            With it, isolated points are stored more coarsely than crowded ones.
        seed: The seed of the shifts.

    Raises:
        InputError: If the points are empty or not finite, a parameter is out of range, no grid fits
            in `bits`, or a point is more than 2^48 cells from the median.
        RecoveryError: If a `PointSample` is too small to recover all its points.

    Examples:
        >>> points = np.random.default_rng(0).normal(size=(2000, 16))
        >>> sketch = QuadSketch(points, bits=4)
        >>> 3.9 < sketch.bits_per_coordinate <= 4
        True
        >>> bool(np.abs(sketch.decompress() - points).max() <= sketch.resolution / 2)
        True
        >>> distances, rows = sketch.kneighbors(points[[7, 70]] + 0.01, n_neighbors=1)
        >>> rows.tolist()
        [[7], [70]]

    References:
        Indyk, Razenshteyn and Wagner, "Practical data-dependent metric compression with provable
        guarantees", NeurIPS 2017.
    """

    def __init__(
        self,
        points: Any,
        *,
        bits: float | None = None,
        resolution: float | None = None,
        blocks: int | None = None,
        keep: int | None = None,
        seed: int = 0,
    ) -> None:
        if bits is not None and resolution is not None:
            raise InputError("pass `bits` or `resolution`, but not both")
        keep, seed = checked(keep, seed)
        table, counts = as_point_set(points)
        size, dim = table.shape
        blocks = math.ceil(dim / _WIDTH) if blocks is None else blocks
        none = np.zeros(parameters.integer("blocks", blocks, 1, dim), np.uint8)
        # A value that occurs, so that a constant column, or the zeros of a sparse one, stay exact.
        centre = np.quantile(table, 0.5, axis=0, method="lower")
        counts = counts if counts.max() > 1 else counts[:0]
        empty = CodedGrid(1.0, keep, seed, size, 0.0, centre, none, none, none, counts)
        reaches = np.maximum(table.max(axis=0) - centre, centre - table.min(axis=0))
        reach = float(reaches.max())
        finest = max(reach * 2.0**-MOST_BITS, FINEST)

        if resolution is None:
            side = max(natural_resolution(table, seed), FINEST)
        else:
            side = parameters.number("resolution", resolution, FINEST, COARSEST)
        if side < finest:
            axis = reaches.argmax()
            row = np.abs(table[:, axis] - centre[axis]).argmax()
            raise InputError(
                f"row {row} of `points` has {table[row, axis]:g} in column {axis}, which is more "
                f"than 2^{MOST_BITS} cells of side {side:.3g} from the median; remove the outlier, "
                f"or pass a `resolution` above {finest * 1.01:.3g}"
            )
        if bits is None:
            self._grid = empty.encoding(table, side)
        else:
            budget = parameters.number("bits", bits, 1e-6, 1e6)
            self._grid = _within(budget, empty, table, side, (finest, max(4 * reach, side)))

    @property
    def shape(self) -> tuple[int, int]:
        """The number of points, and their dimension."""
        return self._grid.size, len(self._grid.centre)

    @property
    def resolution(self) -> float:
        """The side of the finest cells."""
        return self._grid.resolution

    @property
    def blocks(self) -> int:
        """The number of blocks."""
        return len(self._grid.levels)

    @property
    def keep(self) -> int | None:
        """The number of levels that a point keeps once it is alone, or None for all."""
        return self._grid.keep

    @property
    def seed(self) -> int:
        """The seed of the shifts."""
        return self._grid.seed

    @property
    def counts(self) -> Array:
        """Each point's count, which is 1 unless the points came with counts."""
        return frozen(self._grid.counts if len(self._grid.counts) else np.ones(len(self), np.int64))

    @property
    def max_error(self) -> float:
        """The largest Euclidean distance from a point to its decompressed form, as measured."""
        return self._grid.max_error

    @property
    def bits_per_coordinate(self) -> float:
        """The size of the saved file in bits, header and counts included, for each coordinate."""
        return _bits(self._grid)

    @property
    def nbytes(self) -> int:
        """The memory held. From the first search on, that includes an integer a coordinate."""
        held = [*vars(self._grid).values(), *vars(self).values()]
        return sum(array.nbytes for array in held if isinstance(array, np.ndarray))

    def decompress(self, rows: Any = None) -> Array:
        """Return the points as they are stored, in their first order.

        Args:
            rows: Row numbers, a mask or a slice, as numpy takes them, or None for all the points.

        Returns:
            A float64 array with one point in each row.

        Raises:
            InputError: If `rows` does not select among the points.
        """
        if rows is None:
            cells = self._cells if "_cells" in vars(self) else self._grid.cells()
        else:
            try:
                cells = self._cells[rows, :]
            except IndexError as error:
                raise InputError(f"`rows` must select among the points: {error}") from None
        return np.asarray(cells * self.resolution + self._grid.centre)

    def kneighbors(
        self, queries: Any = None, n_neighbors: int = 5, return_distance: bool = True
    ) -> Any:
        """Find the stored points that are nearest to each query, by scanning them all.

        The search is exact for the decompressed points, and the queries are not rounded. A point is
        one neighbour whatever its count.

        Args:
            queries: A point, a table of points or a `PointSample`. With None, each stored point is
                a query, and is not its own neighbour.
            n_neighbors: The number of neighbours of each query.
            return_distance: Whether to return the distances as well as the rows.

        Returns:
            The Euclidean distances and the row numbers, each of shape (queries, `n_neighbors`),
            nearest first. Without `return_distance`, only the row numbers.

        Raises:
            InputError: If a query is not finite or has another dimension, or there are fewer than
                `n_neighbors` points.
        """
        k, others = parameters.integer("n_neighbors", n_neighbors, 1, 2**62), len(self)
        if k > (others := others - (queries is None)):
            raise InputError(f"`n_neighbors` is {k:,}, but there are only {others:,} to find")
        if queries is None:
            distances, rows = scan.nearest(self._cells, self._cells.astype(float, order="C"), k + 1)
            is_other = rows != np.arange(len(self))[:, None]
            is_other[is_other.all(axis=1), -1] = False  # its own copies filled the list
            distances, rows = distances[is_other].reshape(-1, k), rows[is_other].reshape(-1, k)
        else:
            asked = as_point_set(queries, "queries", dim=self.shape[1], allow_vector=True).points
            if np.abs(asked := asked - self._grid.centre).max() > 1e140 * self.resolution:
                raise InputError("a query is too far from the points for a float to rank them")
            distances, rows = scan.nearest(self._cells, asked / self.resolution, k)
        return (distances * self.resolution, rows) if return_distance else rows

    def save(self, path: PathLike) -> None:
        """Write the compressed points to a file, atomically, for `QuadSketch.load`.

        Args:
            path: The file, which is replaced if it exists.

        Raises:
            StorageError: If the file cannot be written.
        """
        with replacing(path) as file:
            saved_format.write(self._grid.saved(), file)

    def to_bytes(self) -> bytes:
        """Return what `save` would write, for `QuadSketch.from_bytes`."""
        return _bytes(self._grid)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read what `save` wrote. Nothing in the file is ever executed.

        Args:
            path: The file.

        Returns:
            The same compressed points.

        Raises:
            SketchFormatError: If the file is damaged, or holds something else.
            StorageError: If the file cannot be read.
        """
        try:
            with storage_errors("read", path), open(path, "rb") as file:
                return cls.from_bytes(file.read())
        except SketchFormatError as error:
            raise SketchFormatError(f"{path}: {error}") from None

    @classmethod
    def from_bytes(cls, data: bytes | bytearray | memoryview) -> Self:
        """Do what `load` does, for the result of `to_bytes`.

        Args:
            data: The saved form.

        Returns:
            The same compressed points.

        Raises:
            SketchFormatError: If the bytes are damaged, or hold something else.
        """
        if not isinstance(data, bytes | bytearray | memoryview):
            raise SketchFormatError(f"a saved QuadSketch is bytes, not {type(data).__name__}")
        sketch = cls.__new__(cls)
        sketch.__setstate__(bytes(data))
        return sketch

    def __len__(self) -> int:
        return self._grid.size

    def __repr__(self) -> str:
        return (
            f"<QuadSketch of {len(self):,} x {self.shape[1]:,}, resolution={self.resolution:.3g}, "
            f"blocks={self.blocks}, keep={self.keep}, seed={self.seed}>"
        )

    def __getstate__(self) -> bytes:
        return self.to_bytes()

    def __setstate__(self, state: bytes) -> None:
        self._grid = CodedGrid.from_saved(saved_format.read(io.BytesIO(state)))

    @cached_property
    def _cells(self) -> Array:
        return self._grid.cells()


def _bytes(grid: CodedGrid) -> bytes:
    saved_format.write(grid.saved(), file := io.BytesIO())
    return file.getvalue()


def _bits(grid: CodedGrid) -> float:
    return 8 * len(_bytes(grid)) / (grid.size * len(grid.centre))


def _within(
    budget: float, empty: CodedGrid, points: Array, side: float, sides: tuple[float, float]
) -> CodedGrid:
    """Return about the finest grid that fits the budget, searching `sides` from `side`."""
    # The search is over the side's logarithm, against which the size is nearly a straight line.
    (low, high), at = map(math.log2, sides), math.log2(side)
    best, before, slope = None, None, 0.7
    for _ in range(_ATTEMPTS):
        grid = empty.encoding(points, 2.0**at)
        if (bits := _bits(grid)) <= budget:
            best, high = grid, at
            if bits >= _CLOSE_ENOUGH * budget or not grid.max_error:
                break
        else:
            low = at
        if high - low < 0.01:
            break
        if before is not None:
            slope = max((bits - before[1]) / (before[0] - at), slope / 4)
        before, at = (at, bits), at + (bits - budget * (1 + _CLOSE_ENOUGH) / 2) / slope
        at = at if low < at < high else (low + high) / 2
    if best is None or (best.max_error and not (best.levels > 2).any()):
        raise InputError(
            f"{budget:g} bits a coordinate cannot tell any of these points apart, since the header "
            f"and the counts take {_bits(empty.encoding(points, sides[1])):.3g}; raise `bits`"
        )
    return best
