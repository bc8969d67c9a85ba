"""Connected components under inserts and deletes."""

from typing import Any, NamedTuple

import numpy as np

from ...core.errors import InputError
from ...core.events.columns import as_label, as_labels, is_scalar
from ...core.jit import Array
from ...core.labels import Label
from ...core.results.questions import Answer
from ...core.sketch import locks_itself
from ..edge_sketch import warn_of_negative
from ..live.forest import LiveForest
from ..live.kernels import queries
from ..live.kernels.layout import NONE
from ..results.components import Components, summary_of
from ..results.graph import Graph
from .boruvka import Decoded
from .direct import SPELLED, DirectSketch
from .feed import ChangeFeed


class Component(NamedTuple):
    """One connected component.

    Attributes:
        name: Its smallest member. Integers come before text.
        size: How many vertices it has.
    """

    name: Label
    size: int


class Connectivity(DirectSketch):
    """The connected components of a graph whose edges come and go, in a few KB a vertex at most.

    An edge is live while its count is above zero. Every answer is certified: each edge of the
    spanning forest is exact or matches a fingerprint, and each component's samplers add up to zero.
    A query that cannot be certified raises `RecoveryError`, and the sketch stays usable.

    While queries are rare, events are added in bulk and a query decodes the whole graph. When they
    become frequent, the sketch keeps a spanning forest current at every event, and a query takes
    about a microsecond. It changes between the two by itself, and the components are the same.

    Args:
        seed: Chooses the hash functions. Only sketches with the same seed add up.
        samplers: The number of l0 samplers of each vertex that has them. Each one more makes a
            failed query at least 17 times less likely, and adds in proportion to the time and the
            memory of those vertices.
        exact_degree: A vertex lists its neighbours exactly until it has more than this many. At
            the default, the list is always smaller than the samplers that replace it.
        threads: How many threads a bulk update may use. None means one per core.

    Raises:
        InputError: A parameter is out of range.

    Examples:
        >>> g = Connectivity()
        >>> g.insert([1, 2, 3], [2, 3, 4])
        >>> g.component_count, g.path(1, 4)
        (1, [1, 2, 3, 4])
        >>> g.delete(2, 3)
        >>> g.connected(1, 4), g.component(4), g.members(4)
        (False, Component(name=3, size=2), [3, 4])
        >>> g.components().labels
        {1: 1, 2: 1, 3: 3, 4: 3}

    References:
        Kook Jin Ahn, Sudipto Guha and Andrew McGregor, "Analyzing graph structure via linear
        measurements", ACM-SIAM Symposium on Discrete Algorithms (SODA), 2012.
    """

    def __init__(
        self,
        *,
        seed: int = 0,
        samplers: int = 6,
        exact_degree: int = 256,
        threads: int | None = None,
    ) -> None:
        super().__init__(seed, samplers, exact_degree, threads)

    @property
    def samplers(self) -> int:
        """The number of l0 samplers of each vertex that has them."""
        return self._samplers

    @property
    def component_count(self) -> int:
        """The number of components. A vertex without live edges is one."""
        with self._lock:
            index = self._index()
            warn_of_negative(_count_query(index), depth=1)
            if isinstance(index, Decoded):
                return len(index.roots) - len(index.forest)
            return index.total("components")

    def components(self) -> Components:
        """Return all the components as they are now. This takes time in proportion to the vertices.

        Raises:
            RecoveryError: They could not be certified. The other queries raise it likewise.
        """
        index = self._index()
        warn_of_negative(negative := _count_query(index))
        labels, numbers = self._table.labels, _numbers(index)
        if isinstance(index, Decoded):
            return Components(labels, numbers, negative)
        return Components(labels[is_vertex := numbers != NONE], numbers[is_vertex], negative)

    @locks_itself
    def connected(self, a: Any, b: Any) -> Any:
        """Tell whether a path of live edges joins two vertices. An unknown vertex has no path.

        Args:
            a: A vertex, or a column of them.
            b: Likewise. One vertex beside a column stands for every row.

        Returns:
            A `bool`, or for columns, a numpy array of them.

        Raises:
            InputError: A label is not valid, or the columns differ in length.
        """
        with self._lock:
            # A loop in Python spends most of its time here, so these cases take no detour.
            if (live := self._live) is not None:
                try:
                    if type(a) is type(b) is int:
                        answer = live.integers_connected(live.address, a, b)
                    elif type(a) in SPELLED and type(b) in SPELLED:
                        answer = live.texts_connected(
                            live.address, str(a).encode(), str(b).encode()
                        )
                    else:
                        answer = queries.HAS_NEGATIVE_EDGES
                    if answer < queries.HAS_NEGATIVE_EDGES:
                        return answer == queries.CONNECTED
                except (OverflowError, UnicodeEncodeError):
                    pass
            if type(a) is type(b) is int or (is_scalar(a) and is_scalar(b)):
                labels = as_label(a, "a"), as_label(b, "b")
                warn_of_negative(_count_query(index := self._index()), depth=1)
                u, v = self._table.find(labels[0]), self._table.find(labels[1])
                numbers = _numbers(index)
                return u is not None and v is not None and bool(NONE != numbers[u] == numbers[v])
            columns = as_labels(a, "a"), as_labels(b, "b")
            if len(columns[0]) != len(columns[1]) and not (is_scalar(a) or is_scalar(b)):
                sizes = f"a has {len(columns[0])} and b has {len(columns[1])}"
                raise InputError(f"columns differ in length: {sizes}")
            warn_of_negative(_count_query(index := self._index()), depth=1)
            first, second = (_look_up(_numbers(index), self._table.look_up(c)) for c in columns)
            return (first == second) & (first != NONE)

    def component(self, vertex: Any) -> Component | None:
        """Return the name and the size of a vertex's component, or None for an unknown vertex."""
        label, index = as_label(vertex, "vertex"), self._index(makes_a_pass=True)
        warn_of_negative(_count_query(index))
        if (row := self._row(index, label)) is None:
            return None
        if isinstance(index, LiveForest):
            least, size = index.least_and_size(row)
            return Component(self._table.label_at(least), size)
        members = self._table.labels[index.roots == index.roots[row]]
        return Component(members[members.order()[:1]].to_list()[0], len(members))

    def members(self, vertex: Any) -> list[Label]:
        """Return the vertices of a vertex's component in ascending order; none if it is unknown."""
        label, index = as_label(vertex, "vertex"), self._index(makes_a_pass=True)
        warn_of_negative(_count_query(index))
        if (row := self._row(index, label)) is None:
            return []
        rows = index.roots == index.roots[row] if isinstance(index, Decoded) else index.members(row)
        members = self._table.labels[rows]
        return members[members.order()].to_list()

    def path(self, a: Any, b: Any) -> list[Label] | None:
        """Return the vertices of a path of live edges from `a` to `b`, or None if there is none.

        It is the path in the present spanning forest, so it need not be the shortest. Which path
        that is may depend on the order of the events, and on when the sketch was first queried.
        """
        labels, index = (as_label(a, "a"), as_label(b, "b")), self._index(makes_a_pass=True)
        warn_of_negative(_count_query(index))
        u, v = (self._row(index, label) for label in labels)
        if u is None or v is None or _numbers(index)[u] != _numbers(index)[v]:
            return None
        rows = _path_in(index, u, v) if isinstance(index, Decoded) else index.path(u, v)
        return self._table.labels[rows].to_list()

    def spanning_forest(self) -> Graph:
        """Return live edges that span each component, weighted by their counts.

        The forest depends only on the counts and the seed. Finding it takes a pass over the graph.
        """
        decoded = self._decode()
        warn_of_negative(len(decoded.negative))
        forest = self._canonical_forest(decoded)
        return Graph(self._table.labels, forest[:, :2], forest[:, 2])

    def watch(
        self, *, moved: bool = False, times: bool = False, limit: int = 10_000_000
    ) -> ChangeFeed:
        """Start a feed of every merge and split from now on. All of a sketch's feeds share ids.

        Args:
            moved: Add a column that lists the vertices that each change moves.
            times: Add a column with the time of the event, or of the expiry, that caused each
                change. A pipeline then reads the times that its log has.
            limit: The most unread changes to keep, at 64 bytes each. Each moved vertex counts as
                one more. Past it the oldest are dropped, and the feed's next `take` raises.

        Returns:
            The feed, which records for as long as it is open and referred to.
        """
        return ChangeFeed(self, limit, moved=moved, times=times)

    def _summary(self) -> dict[str, int]:
        with self._lock:
            index = self._index(makes_a_pass=True)
            warn_of_negative(negative := _count_query(index))
            if isinstance(index, Decoded):
                return Components(self._table.labels, index.roots, negative)._summary()
            return summary_of(*index.summary(), negative)

    def _row(self, index: LiveForest | Decoded, label: Label) -> int | None:
        row = self._table.find(label)
        return None if row is None or _numbers(index)[row] == NONE else row


def _numbers(index: LiveForest | Decoded) -> Array:
    """View a number for each row that is the same within a component, or NONE for no vertex."""
    return index.roots if isinstance(index, Decoded) else index.components()


def _path_in(decoded: Decoded, u: int, v: int) -> Array:
    from scipy.sparse import coo_array, csgraph

    src, dst, _ = decoded.forest.T
    forest = coo_array((np.ones(len(src)), (src, dst)), shape=(len(decoded.roots),) * 2)
    parents, rows = csgraph.breadth_first_order(forest, v, directed=False)[1], [u]
    while rows[-1] != v:
        rows.append(parents[rows[-1]])
    return np.array(rows)


def _look_up(numbers: Array, rows: Array) -> Array:
    found = np.full(len(rows), NONE)
    found[rows >= 0] = numbers[rows[rows >= 0]]
    return found


def _count_query(index: LiveForest | Decoded) -> int:
    """Count a query in a live forest's favour, and return the number of negative edges."""
    return len(index.negative) if isinstance(index, Decoded) else queries.count_query(index.address)


def ask_components(sketch: Connectivity) -> Answer:
    """Count the components. The table has each vertex's."""
    return Answer(sketch._summary(), lambda: sketch.components()._table())


def ask_forest(sketch: Connectivity) -> Answer:
    """List a spanning forest."""
    summary = sketch._summary()
    summary["edges"] = summary["vertices"] - summary["components"]
    return Answer(summary, lambda: sketch.spanning_forest()._table(), "forest", is_data=True)


def ask_members(sketch: Connectivity, vertex: str) -> Answer:
    """List the members of a vertex's component."""
    members = sketch.members(vertex)
    summary = {"component": members[0] if members else None, "size": len(members)}
    return Answer(
        summary, lambda: {"vertex": as_labels(members, "vertex")}, "members", is_data=True
    )


def ask_path(sketch: Connectivity, a: str, b: str) -> Answer:
    """List the vertices of a path."""
    path = sketch.path(a, b)
    summary: dict[str, Any] = {"connected": path is not None, "hops": path and len(path) - 1}
    table = {"vertex": as_labels(path or [], "vertex")}
    return (
        Answer(summary, lambda: table, "path")
        if path
        else Answer(summary | {"path": None}, lambda: table)
    )
