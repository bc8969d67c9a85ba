"""A spectral sparsifier from one pass over inserts and deletes."""

from collections.abc import Callable
from typing import Annotated, Any, Self

import numpy as np

from ...core import parameters
from ...core.errors import InputError
from ...core.events.batch import Batch
from ...core.jit import Array
from ...core.results.questions import Answer, AtLeast
from ...core.storage.format import Saved
from ..edge_sketch import warn_of_negative
from ..incidence import format as incidence_format
from ..incidence.sketch import IncidenceSketch
from ..results.compare import finite, spectral_error
from ..results.graph import Graph
from .sampling.view import View
from .sparsify import sparsify
from .state import stored
from .state.levels import LevelledIncidence, Shape
from .state.weighted import HEAVIEST, LIGHTEST, MAX_DELTA, WeightedEdges


class SpectralSparsifier(IncidenceSketch[LevelledIncidence]):
    """A sketch of a weighted subgraph with nearly the cuts and spectrum of a dense graph.

    An edge weighs the sum of delta times weight over its events, where a weight is 1 unless it is
    given. For the Laplacians G of the graph and H of the result, the aim is (1 - epsilon) G <= H <=
    (1 + epsilon) G, with at most 10 n / epsilon^2 edges on n vertices. That accuracy is measured
    rather than proved, since the sketch is far smaller than the proof requires. So `recover` tests
    its result against a separate small sketch, and `spectral_error` measures it exactly.

    Args:
        epsilon: The target relative error of cuts and eigenvalues, between 0 and 1. Memory grows as
            its inverse square.
        compact: Use the compact layout, which takes about half the memory on a dense graph. Choose
            it unless the sketch must be combined with one that was made without it.
        seed: The seed of the hash functions. Only sketches with the same seed can be combined.
        exact_degree: The most neighbours that a vertex lists exactly; if unset (None), the number
            at which sketching starts to save memory.
        threads: How many threads to use, or None for one per core.

    Raises:
        InputError: A parameter is out of range.

    Examples:
        >>> from streamsketch import spectral_error
        >>> import networkx as nx, numpy as np
        >>> sketch = SpectralSparsifier(epsilon=0.5, compact=True)
        >>> sketch.insert(*np.triu_indices(600, 1))
        >>> h = sketch.recover()
        >>> len(h) <= 24_000 and spectral_error(nx.complete_graph(600), h) < 0.5
        True
        >>> sketch.insert(0, 600, weight=0.25)
        >>> sketch.recover().cut([600])
        0.25

    References:
        M. Kapralov, N. Nouri, A. Sidford and J. Tardos, "Dynamic streaming spectral sparsification
        in nearly linear time and space", arXiv:1903.12150, 2019.

        N. Nouri, "Sketches, metrics and fast algorithms", PhD thesis, EPFL, 2022, chapter 1.
    """

    _optional_roles = ("weight",)

    def __init__(
        self,
        epsilon: float = 0.3,
        *,
        compact: bool = False,
        seed: int = 0,
        exact_degree: int | None = None,
        threads: int | None = None,
    ) -> None:
        self._epsilon = parameters.fraction("epsilon", epsilon)
        if not isinstance(compact, bool | np.bool_):
            raise InputError(f"compact must be True or False, not {compact!r}")
        self._shape = Shape.of(self._epsilon, is_compact=bool(compact), is_checked=True)
        super().__init__(
            seed, self._shape.break_even if exact_degree is None else exact_degree, threads
        )
        #: The edges whose weight is not 1. The others are in `_incidence`.
        self._weighted = WeightedEdges(self.seed, self._shape, self.exact_degree)

    @property
    def epsilon(self) -> float:
        """The error that the result should be within."""
        return self._epsilon

    @property
    def compact(self) -> bool:
        """Whether the sketch has the compact layout."""
        return self._shape.is_compact

    def update(self, src: Any, dst: Any, delta: Any = 1, *, weight: Any = None) -> None:
        """Add `delta` to the count of each edge.

        Args:
            src: The label of one end of each edge: an integer or text, or a column of them.
            dst: The label of the other end of each edge.
            delta: The signed change in each edge's count. It is at most 1,000,000,000 in magnitude,
                or 500,000 beside a weight other than 1.
            weight: What each unit of the count weighs, from 0 to 1e100, or None for 1. It is
                rounded by at most 0.05%. A delete must repeat the weight of its insert.

        Raises:
            InputError: A label, a delta or a weight is invalid, or the columns differ in length.
        """
        if weight is None or src is None:
            super().update(src, dst, delta)
            return
        batch = Batch(src=src, dst=dst, delta=delta, weight=weight)
        self._check(batch)
        self._consume(batch, len(batch))

    def insert(self, src: Any, dst: Any, weight: Any = None) -> None:
        """Add 1 to the count of each edge of this weight."""
        self.update(src, dst, 1, weight=weight)

    def delete(self, src: Any, dst: Any, weight: Any = None) -> None:
        """Subtract 1 from the count of each edge of this weight."""
        self.update(src, dst, -1, weight=weight)

    def recover(self, progress: Callable[[float], None] | None = None) -> Graph:
        """Recover a sparsifier of the current graph. The sketch can take more events afterwards.

        The result is tested on the cuts and potentials that it is least sure of. Edges with
        negative counts are left out, with a `NegativeCountWarning`.

        Args:
            progress: A function that is called from time to time with the fraction of the work that
                is done, or None for no reports.

        Returns:
            A reweighted subgraph on the same vertices. Its `checked_error` is the largest error
            that the tests saw.

        Raises:
            RecoveryError: The result failed a test, the counts are too uneven for the sample, or
                too many of them are negative.
        """
        views = [View(incidence := self._flushed())]
        if not (weighted := self._weighted.flushed(self._workers)).is_zero():
            copies = self._weighted.vertices, self._weighted.levels, incidence.hashes
            views.append(View(weighted, copies))
        found = sparsify(views, self._epsilon, self.seed, self._workers, progress)
        warn_of_negative(found.negative)
        graph = Graph(self._table.labels, found.ends, found.weight)
        graph._checked_error = found.error
        return graph

    def prune(self) -> int:
        """Forget the isolated vertices, which are those whose edges all have count zero.

        Returns:
            The number of vertices removed.
        """
        state = self._flushed().state()
        is_kept = state.lists.is_filled | state.rows.is_filled
        is_kept |= self._weighted.has_edges(len(is_kept), self._workers)
        numbers, keys = np.cumsum(is_kept) - 1, self._table.keys[is_kept]
        weighted = self._weighted.pruned(numbers, keys, self._workers)
        self._keep(state, is_kept)
        self._weighted = weighted
        return int(np.count_nonzero(~is_kept))

    def copy(self) -> Self:
        """Return an independent sketch with the same content."""
        twin = super().copy()
        twin._shape, twin._weighted = self._shape, self._weighted.copy(self._workers)
        return twin

    def _new_incidence(self) -> LevelledIncidence:
        return LevelledIncidence(self.seed, self._shape, self.exact_degree)

    def _check(self, batch: Batch) -> None:
        super()._check(batch)
        if (weight := batch.weight) is None or not len(batch):
            return
        if not 0 <= weight.min() <= weight.max() <= HEAVIEST:
            odd = weight[~((weight >= 0) & (weight <= HEAVIEST))][0]
            raise InputError(f"a weight is {odd:g}, and must be from 0 to {HEAVIEST:g}")
        if (largest := np.abs(batch.delta[weight != 1]).max(initial=0)) > MAX_DELTA:
            raise InputError(
                f"a delta beside a weight must be within ±{MAX_DELTA:,}, not {largest:,}; "
                "multiply the weight by it instead"
            )

    def _append(self, batch: Batch) -> tuple[Array, Array]:
        if (weight := batch.weight) is None or (weight == 1).all():
            return super()._append(batch)
        self._forget_answers()
        ends = batch.columns["src"], batch.columns["dst"]
        _, src, dst = self._table.add(batch.vertices, *ends, threads=self._workers)
        delta, keys, is_unit = batch.delta, self._table.keys, weight == 1
        self._incidence.append((src[is_unit], dst[is_unit], delta[is_unit]), keys, self._workers)
        rows = np.flatnonzero(~is_unit & (weight >= LIGHTEST) & (src != dst))
        events = src[rows], dst[rows], delta[rows], weight[rows]
        self._weighted.append(events, keys, self._workers)
        return src, dst

    def _add(self, other: Self, sign: int) -> None:
        super()._add(other, sign)
        self._shape, numbers = self._incidence.shape, self._table.look_up(other._table.labels)
        self._weighted.add(other._weighted, numbers, sign, self._table.keys, self._workers)

    def _is_zero(self) -> bool:
        return super()._is_zero() and self._weighted.flushed(self._workers).is_zero()

    def _content_bytes(self) -> int:
        return super()._content_bytes() + self._weighted.nbytes

    def _description(self) -> dict[str, Any]:
        is_sketched = self._flushed().is_sketched()
        weighted = self._weighted.flushed(self._workers)
        is_sketched[self._weighted.vertices[weighted.is_sketched()]] = True
        return {
            "vertices": len(self._table),
            "sketched_vertices": int(is_sketched.sum()),
            "weighted": not weighted.is_zero(),
            "self_check": self._shape.check > 0,
        }

    def _arrays(self) -> dict[str, Array]:
        arrays = stored.arrays_of(self._flushed().state()) | self._weighted.arrays(self._workers)
        return incidence_format.labels_to_arrays(self._table.labels) | arrays

    def _restore(self, saved: Saved) -> None:
        table = incidence_format.table_from_arrays(saved)
        self._shape = stored.shape_of(saved, self._shape)
        self._replace(table, stored.state_of(saved, len(table), self._new_incidence()))
        self._weighted.restore(saved, table.keys)


def ask_sparsify(
    sketch: SpectralSparsifier,
    *,
    bss: Annotated[int | None, AtLeast(2)] = None,
    exact: Callable[[], Graph] | None = None,
    progress: Callable[[float], None] | None = None,
) -> Answer:
    """List the weighted edges of a spectral sparsifier.

    Args:
        sketch: The sketch to query.
        bss: Sparsify a result of up to 256 vertices further, to this many edges per vertex; if
            unset (None), leave it as it is.
        exact: A function that returns the whole graph, to measure the error against, or None to
            skip that.
        progress: A function that is called from time to time with the fraction of the work that is
            done, or None for no reports.
    """
    graph = sketch.recover(progress)
    graph = graph if bss is None else graph.bss(bss)
    summary: dict[str, Any] = {
        "epsilon": sketch.epsilon,
        "weighted_by": "weights" if sketch._description()["weighted"] else "counts",
        "checked_error": graph.checked_error,
    }
    if exact is not None:
        whole = exact()
        summary |= {"graph_edges": len(whole), "error": finite(spectral_error(whole, graph))}
    return graph._answer("sparsifier", summary)
