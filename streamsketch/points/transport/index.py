"""A search for the nearest distributions by earth mover's distance."""

from collections import Counter
from collections.abc import Iterable, Iterator
from numbers import Integral
from typing import Any

import numpy as np

from ...core import hashing, parameters
from ...core.errors import InputError
from ...core.jit import Array
from ...core.threads import uninterrupted
from ..point_set import as_point_set
from . import exact as exactly
from . import query_trees
from .distributions import Distribution, of_points, on_ground
from .ranking import Overlaps, Slices

_FEW_DIMENSIONS = 3  # up to here, slices alone rank nearly as well as Flowtree does
_FEWEST_KEPT = 16  # by a tree; so few cost less than one exact distance
_MOST = 2**62


class EarthMoverIndex:
    """Finds the distributions that are nearest to a query by earth mover's distance.

    A search has three stages. Every distribution is ranked by a cheap summary, Flowtree prunes the
    best `candidates` to a few `finalists`, and POT solves those exactly. So the distances that it
    returns are exact, but a true neighbour can be missed: how often is measured and not proved.
    With as many finalists as distributions, none is missed. The ground distance is Euclidean, and
    each distribution's mass is normalised to 1. Rounding errors are in proportion to the extent of
    the two distributions, outliers included.

    Without `ground`, a distribution is a table of points, a tuple of such a table and the points'
    masses, or a `PointSample`, whose counts are the masses. With `ground`, it is a histogram with
    one mass for each ground point, and a dense or sparse table, or a `PointSample`, has one
    histogram in each row.

    This is not a sketch: it holds the distributions. They can be added and removed at any time and
    lie anywhere, since nothing is fitted to them.

    Args:
        ground: The table of points that all the distributions share, such as pixels' positions or
            words' vectors, or None if each has points of its own. Give it if there is one, for it
            makes the index smaller, faster and more accurate.
        seed: The seed of the summaries and the trees.

    Raises:
        InputError: If `ground` is empty or not finite, or `seed` is out of range.

    Examples:
        >>> index = EarthMoverIndex()
        >>> square = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
        >>> index.add([square, square + [3, 4], 9 * square], keys=["home", "moved", "grown"])
        ['home', 'moved', 'grown']
        >>> index.remove("home")
        >>> distances, keys = index.kneighbors(square, n_neighbors=1)
        >>> distances.round(9).tolist(), keys.tolist()
        ([[5.0]], [['moved']])

    References:
        Backurs, Dong, Indyk, Razenshteyn and Wagner, "Scalable nearest neighbor search for optimal
        transport", ICML 2020.
    """

    def __init__(self, ground: Any = None, *, seed: int = 0) -> None:
        self._seed = parameters.integer("seed", seed, 0, 2**64 - 1)
        self._ground = None if ground is None else as_point_set(ground, "ground").points
        self._dim = None if self._ground is None else self._ground.shape[1]
        self._slices: Slices | None = None  # until the dimension is known
        self._overlaps = Overlaps() if (self._dim or 0) > _FEW_DIMENSIONS else None
        # A distribution has the same slot in each of these, and in the rankings.
        self._held: list[Distribution] = []
        self._keys: list[int | str] = []
        self._slots: dict[int | str, int] = {}
        self._next_key, self._has_text = 0, False

    @property
    def nbytes(self) -> int:
        """The memory of the arrays that are held."""
        own = (each.table for each in self._held) if self._ground is None else [self._ground]
        parts = [*own, self._slices, self._overlaps]
        masses = sum(each.rows.nbytes + each.masses.nbytes for each in self._held)
        return masses + sum(part.nbytes for part in parts if part is not None)

    def add(self, distributions: Any, keys: Any = None) -> list[int | str]:
        """Add distributions. If any is refused, none is added.

        Args:
            distributions: One distribution or a list of them. With `ground`, one histogram or a
                table of them.
            keys: An integer or a string for each distribution. With None they are numbered on from
                the highest integer key so far, or from 0, and so by row in a new index.

        Returns:
            The keys.

        Raises:
            InputError: If a distribution is empty, is not finite, has a negative mass or has
                another dimension, or a key is repeated or is in the index already.
            RecoveryError: If a `PointSample` is too small to recover all its points.
        """
        added = self._read(distributions, "distributions")
        names = _as_keys(
            range(self._next_key, self._next_key + len(added)) if keys is None else keys
        )
        if len(names) != len(added):
            raise InputError(f"there are {len(added):,} distributions, but {len(names):,} `keys`")
        if taken := [key for key in names if key in self._slots]:
            raise InputError(f"the key {taken[0]!r} is in the index already; remove it first")
        dim = added[0].table.shape[1]
        slices = self._slices or Slices(dim, self._seed)
        with uninterrupted():
            slices.extend(added)
            if self._overlaps:
                self._overlaps.extend(added)
            self._slices, self._dim = slices, dim
            self._slots.update((key, slot) for slot, key in enumerate(names, len(self)))
            self._held += added
            self._keys += names
            numbers = [key + 1 for key in names if isinstance(key, int)]
            self._next_key = max([self._next_key, *numbers])
            self._has_text |= len(numbers) < len(names)
        return names

    def remove(self, keys: Any) -> None:
        """Remove distributions. If any key is refused, none is removed.

        Args:
            keys: One key, or several.

        Raises:
            InputError: If a key is repeated, or is not in the index.
        """
        names = _as_keys(keys)
        if unknown := [key for key in names if key not in self._slots]:
            raise InputError(f"the key {unknown[0]!r} is not in the index")
        with uninterrupted():
            for key in names:
                slot = self._slots[self._keys[-1]] = self._slots[key]
                self._held[slot], self._keys[slot] = self._held[-1], self._keys[-1]
                del self._held[-1], self._keys[-1], self._slots[key]
                for ranking in self._slices, self._overlaps:
                    if ranking:
                        ranking.remove(slot)

    def kneighbors(
        self,
        queries: Any,
        n_neighbors: int = 5,
        return_distance: bool = True,
        *,
        candidates: int | None = None,
        finalists: int | None = None,
        trees: int = 6,
        exact: bool = True,
    ) -> Any:
        """Find the nearest distributions to each query.

        Args:
            queries: One distribution or several, in the forms that `add` takes.
            n_neighbors: The number of neighbours of each query.
            return_distance: Whether to return the distances as well as the keys.
            candidates: The number that the cheap ranking passes to Flowtree, or None for 40 times
                `finalists`. Raise it first if neighbours are missed.
            finalists: The number that are solved exactly, or None for twice `n_neighbors` and 4.
            trees: The number of Flowtree's trees. Each drops the worse half of the candidates. With
                0, the cheap ranking picks the finalists.
            exact: Whether to solve the finalists exactly. If not, POT is not needed, and each
                distance is the cost of Flowtree's plan, which is never below the true one.

        Returns:
            The distances and the keys, each of shape (queries, `n_neighbors`), nearest first.
            Without `return_distance`, only the keys. They are int64, or objects if text was ever
            a key.

        Raises:
            InputError: If a query would be refused by `add`, a parameter is out of range, or the
                index has fewer than `n_neighbors` distributions.
            ImportError: If `exact` is true and POT, from the extra `transport`, is missing.
        """
        k = parameters.integer("n_neighbors", n_neighbors, 1, _MOST)
        if k > len(self):
            raise InputError(f"`n_neighbors` is {k:,}, but the index has {len(self):,} to find")
        if candidates is not None:
            candidates = parameters.integer("candidates", candidates, k, _MOST)
        if finalists is None:
            finalists = min(2 * k + 4, candidates or _MOST)
        finalists = parameters.integer("finalists", finalists, k, candidates or _MOST)
        trees = parameters.integer("trees", trees, 0 if exact else 1, 1000)
        salts = hashing.salts(self._seed, trees)
        if exact:
            exactly.solver()

        asked = self._read(queries, "queries")
        distances = np.empty((len(asked), k))
        keys = np.empty((len(asked), k), object if self._has_text else np.int64)
        for at, query in enumerate(asked):
            slots = self._rank(query, (candidates or 40 * finalists) if trees else finalists)
            if len(slots) > finalists or not exact:
                slots, costs = self._prune(query, slots, finalists, salts)
            if exact:
                costs = np.array([self._solve(query, self._held[slot]) for slot in slots])
            best = np.lexsort((slots, costs))[:k]
            distances[at], keys[at] = costs[best], [self._keys[slot] for slot in slots[best]]
        return (distances, keys) if return_distance else keys

    def __len__(self) -> int:
        return len(self._held)

    def __contains__(self, key: object) -> bool:
        return key in self._slots

    def __iter__(self) -> Iterator[int | str]:
        return iter(list(self._slots))

    def __repr__(self) -> str:
        ground = "" if self._ground is None else f" on {len(self._ground):,} ground points"
        return f"<EarthMoverIndex of {len(self):,} distributions{ground}, seed={self._seed}>"

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Unpickled arrays are writable, and the kernels would be compiled again for them.
        vars(self).update(state)
        for array in {id(array): array for each in self._held for array in each}.values():
            array.flags.writeable = False

    def _read(self, values: Any, name: str) -> list[Distribution]:
        if self._ground is None:
            return of_points(values, name, self._dim)
        return on_ground(values, name, self._ground)

    def _rank(self, query: Distribution, count: int) -> Array:
        """Return the slots of the best `count` by the cheap rankings, which take turns."""
        assert self._slices is not None
        if count >= len(self):
            return np.arange(len(self))
        best = _lowest(self._slices.scores(query), count)
        if self._overlaps:
            scores = self._overlaps.scores(query, self._held)
            sharing = _lowest(scores, count)
            sharing = np.where(scores[sharing] < 0, sharing, best)
            both = np.column_stack([sharing, best]).ravel()
            best = both[np.sort(np.unique(both, return_index=True)[1])[:count]]
        return best

    def _prune(
        self, query: Distribution, slots: Array, count: int, salts: Array
    ) -> tuple[Array, Array]:
        """Return the best `count` of the slots by Flowtree, with the cheapest plan's cost."""
        points, costs = query.points, np.full(len(slots), np.inf)
        for salt in salts:
            tree = query_trees.grow(points, salt)
            leaves = np.zeros(0 if self._ground is None else len(self._ground), np.int32)
            fixed = points, query.masses, *tree, leaves
            found = [query_trees.flow_cost(*fixed, *self._held[slot]) for slot in slots.tolist()]
            costs = np.minimum(costs, found)
            kept = _lowest(costs, max(len(slots) // 2, 2 * count, _FEWEST_KEPT))
            slots, costs = slots[kept], costs[kept]
        return slots[:count], costs[:count]

    def _solve(self, query: Distribution, other: Distribution) -> float:
        if self._ground is None:
            return exactly.distance(query.table, query.masses, other.table, other.masses)
        # Mass that both have in one place stays there, which leaves a smaller problem.
        rows, places = np.unique(np.concatenate([query.rows, other.rows]), return_inverse=True)
        excess = np.bincount(places, np.concatenate([query.masses, -other.masses]))
        points, gives, takes = self._ground[rows], excess > 0, excess < 0
        return exactly.distance(points[gives], excess[gives], points[takes], -excess[takes])


def _lowest(scores: Array, count: int) -> Array:
    """Return the places of the `count` lowest scores, lowest first."""
    places = np.argpartition(scores, min(count, len(scores)) - 1)[:count]
    return places[np.lexsort((places, scores[places]))]


def _as_keys(keys: Any) -> list[int | str]:
    if hasattr(keys, "to_pylist"):
        keys = keys.to_pylist()
    elif isinstance(keys, np.ndarray):
        keys = keys.ravel()  # such as what a search returned
    is_one = isinstance(keys, str | bytes) or not isinstance(keys, Iterable)
    names = [_as_key(key) for key in ([keys] if is_one else keys)]
    if len(set(names)) < len(names):
        raise InputError(f"the key {Counter(names).most_common(1)[0][0]!r} is repeated in `keys`")
    return names


def _as_key(key: object) -> int | str:
    if isinstance(key, str):
        return str(key)
    if isinstance(key, Integral) and not isinstance(key, bool) and -(2**63) <= int(key) < 2**63:
        return int(key)
    raise InputError(f"a key must be a 64-bit integer or a string, not {key!r}")
