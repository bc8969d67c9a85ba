"""A connectivity sketch that is spread over a Dask cluster by vertex."""

import pickle
import secrets
from collections.abc import Callable, Sequence
from functools import partial
from operator import attrgetter
from pathlib import Path
from typing import Any, Self

from ...core.errors import InputError, SketchFormatError
from ...core.events.columns import as_label
from ...core.jit import Array
from ...core.storage.files import PathLike, storage_errors
from ...graphs.connectivity.sketch import Connectivity
from ...graphs.edge_sketch import warn_of_negative
from ...graphs.ragged import Ragged
from ...graphs.results.components import Components
from ...graphs.sharding import replies
from ...graphs.sharding.query import ShardQuery
from ...graphs.sharding.shard import ConnectivityShard
from ..run.status import Status
from .crew import Crew, workers_of
from .folder import MANIFEST, load_shard, save_shard, shard_files, write_manifest
from .plan import Plan
from .shuffle import Job
from .spread import Spread

# Several parts to a worker let one that is slow, or that owns a hub, read fewer.
_PARTS_PER_WORKER = 4


class ShardedConnectivity:
    """A connectivity sketch partitioned by vertex across a Dask cluster.

    Use it when no single process can hold a `Connectivity` sketch. Its answers are verified in the
    same way. The workers read each part of a source once, and send each event to the shards that
    own its ends. A query runs Boruvka's algorithm in the calling process, on per-component sums
    that the shards send. A lost shard is built again from the sources or the folder that it came
    from. If those have changed, that raises `SourceError`.

    Args:
        client: The `distributed.Client` of the cluster.
        shards: The number of shards, or None for one per worker.
        seed: The seed of the hash functions.
        samplers: The number of l0 samplers in each vertex's sketch. More make a failed query less
            likely, and cost time and memory in proportion.
        exact_degree: The largest degree at which a vertex keeps an exact neighbour list instead of
            a sketch.

    Attributes:
        events: The number of events applied.
        query_bytes: The bytes exchanged with the shards by the last query that was not cached.

    Raises:
        InputError: `client` is not a Dask client, or a parameter is out of range.

    Examples:
        >>> g = ShardedConnectivity(client, shards=16)  # doctest: +SKIP
        >>> status = g.run("edges.parquet")  # doctest: +SKIP
        >>> count = g.components().count  # doctest: +SKIP

    References:
        K. J. Ahn, S. Guha and A. McGregor, "Analyzing graph structure via linear measurements",
        ACM-SIAM Symposium on Discrete Algorithms (SODA), 2012.
    """

    def __init__(
        self,
        client: Any,
        shards: int | None = None,
        *,
        seed: int = 0,
        samplers: int = 6,
        exact_degree: int = 256,
    ) -> None:
        if not hasattr(client, "submit"):
            raise InputError(f"client must be a distributed.Client, not {type(client).__name__}")
        self._client = client
        count = max(1, len(client.nthreads())) if shards is None else shards
        sizing = {"seed": seed, "samplers": samplers, "exact_degree": exact_degree}
        self._model = ConnectivityShard(0, count, **sizing)
        origins = [partial(ConnectivityShard, i, count, **sizing) for i in range(count)]
        self._spread = Spread(client, origins)
        self._components: Components | None = None
        self.events = 0
        self.query_bytes = 0

    @property
    def shard_nbytes(self) -> list[int]:
        """The memory that each shard holds, in bytes."""
        return self._on_shards(attrgetter("nbytes"))

    def run(self, source: Any, *, parts: int | None = None, **options: Any) -> Status:
        """Add a source's events to the shards. If that fails, none of them is added.

        Args:
            source: Anything that `run_parallel` can read.
            parts: How many parts to cut the source into; by default, four per worker.
            **options: Options of `Pipeline`, except `follow`, `every`, `checkpoint` and
                `reporters`. The table of a `mode` needs its records in order, so one worker holds
                it and reads them all, except under "upsert" by the keys of a topic.

        Returns:
            The numbers of events and of skipped records.

        Raises:
            InputError: A record is bad, or an option does not apply.
            SourceError: Workers keep dying, or a lost shard cannot be built again.
        """
        if options.get("prune"):
            raise InputError("`prune` does not apply to shards")
        if parts is None:
            workers = len(workers_of(self._client))
            parts = _PARTS_PER_WORKER * workers if workers > 1 else 1
        plan = Plan(source, Connectivity(), parts, options)
        job = Job(plan.parts() if plan.can_share() else [plan.pieces], plan.options, self.events)
        status, self._components = self._spread.add(self._model, job, plan.conclude), None
        self.events += status.events
        return status

    def components(self) -> Components:
        """Return the connected components, certified as `Connectivity`'s are.

        Raises:
            RecoveryError: The samplers could not certify the answer.
        """
        if self._components is None:
            self._components = self._spread.attempt(self._query)
        warn_of_negative(self._components.negative_edges)
        return self._components

    def connected(self, a: Any, b: Any) -> bool:
        """Test whether two vertices are in the same component.

        Args:
            a: The label of one vertex.
            b: The label of the other.

        Returns:
            Whether a path of edges with positive counts joins them. It is False if either vertex is
            unknown.

        Raises:
            InputError: An argument is not a valid label.
            RecoveryError: The samplers could not certify the answer.
        """
        names = self.components().labels
        first, second = names.get(as_label(a, "a")), names.get(as_label(b, "b"))
        return first is not None and first == second

    def save(self, folder: PathLike) -> None:
        """Write the shards to a folder. If that fails, any earlier save there is left intact.

        Args:
            folder: A path that this process and every worker can reach.

        Raises:
            StorageError: The folder cannot be written.
        """
        path, stem = Path(folder).absolute(), secrets.token_hex(4)
        with storage_errors("write", folder):
            path.mkdir(exist_ok=True)
        old = shard_files(path) if (path / MANIFEST).exists() else []
        files = [path / f"{stem}-{number}.shard" for number in range(self._model.shards)]
        has_text = any(self._on_shards(save_shard, [(file, self.events) for file in files]))
        write_manifest(path, [file.name for file in files], has_text=has_text)
        # Reload, so that a lost shard comes from the new files, and the scheduler can forget the
        # tasks that built it.
        self._spread = _loading(self._client, files)
        self._on_shards(len)
        for file in old:
            file.unlink(missing_ok=True)

    @classmethod
    def load(cls, client: Any, folder: PathLike) -> Self:
        """Open a folder that `save` wrote. The workers read the shards.

        Args:
            client: The `distributed.Client` of the cluster.
            folder: A path that this process and every worker can reach.

        Returns:
            The sketch, with its saved parameters and number of shards.

        Raises:
            SketchFormatError: The folder is damaged, mixes sketches or is from a newer release.
            StorageError: A file cannot be read.
        """
        spread = _loading(client, shard_files(Path(folder).absolute()))
        header = attrgetter("shard", "sizing", "saved_events")
        found = spread.attempt(lambda crew: spread.on_each(crew, header))
        _, sizing, events = found[0]
        if found != [(i, sizing | {"shards": len(found)}, events) for i in range(len(found))]:
            raise SketchFormatError(f"{folder}: the shards are not those of one sketch")
        sketch = cls(client, **sizing)
        sketch._spread, sketch.events = spread, events
        return sketch

    def __repr__(self) -> str:
        shown = (f"{name}={value}" for name, value in self._model.sizing.items())
        return f"ShardedConnectivity({', '.join(shown)})"

    def _on_shards(
        self, task: Callable[..., Any], arguments: Sequence[tuple[Any, ...]] = ()
    ) -> list[Any]:
        return self._spread.attempt(lambda crew: self._spread.on_each(crew, task, arguments))

    def _query(self, crew: Crew) -> Components:
        surveys = self._spread.on_each(crew, replies.survey)
        self.query_bytes = _size_of(surveys)

        def ask(sampler: int, wanted: list[tuple[Array, Array]]) -> list[tuple[Array, Ragged]]:
            requests = [(sampler, *own) for own in wanted]
            answers = self._spread.on_each(crew, replies.sums, requests)
            self.query_bytes += _size_of(requests) + _size_of(answers)
            return answers

        return ShardQuery(surveys, ask, self._model).components()


def sizing_of(sketch: ShardedConnectivity) -> dict[str, Any]:
    """Return the constructor's arguments, other than the client."""
    return sketch._model.sizing


def _loading(client: Any, files: list[Path]) -> Spread:
    return Spread(client, [partial(load_shard, file) for file in files])


def _size_of(message: object) -> int:
    buffers: list[pickle.PickleBuffer] = []
    head = pickle.dumps(message, 5, buffer_callback=buffers.append)
    return len(head) + sum(memoryview(buffer).nbytes for buffer in buffers)
