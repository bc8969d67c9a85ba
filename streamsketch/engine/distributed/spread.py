"""Keeping shards on a cluster: placing them, and building again those that are lost.

Dask could recompute a lost shard from its tasks, but it would read the whole source ahead of the
one shard that needs it. So the driver does that, with the same shuffle as built the shard.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from operator import call
from typing import Any, TypeVar

from ...core.errors import SourceError, StreamSketchError
from ...graphs.sharding.shard import ConnectivityShard
from .crew import KILLED, Crew, LostError, workers_of
from .reading import Report
from .shuffle import Held, Job, Shuffle, Tally, tally_of

_Result = TypeVar("_Result")

_ATTEMPTS = 4  # as many as Dask gives a task
# After a loss: how long to wait for the dead to be restarted, and then for any worker at all.
_RESTART_SECONDS, _WORKER_SECONDS = 10, 30


class Spread:
    """The shards of one sketch, and all that is needed to build any of them again."""

    def __init__(self, client: Any, origins: Sequence[Callable[[], ConnectivityShard]]) -> None:
        """Each of `origins` makes or loads a shard. A worker calls it when that is first needed."""
        self._client, self._origins = client, origins
        self._jobs: list[tuple[ConnectivityShard, Job]] = []
        self._held: dict[int, Held] = {}
        #: What each shard must come to if it is built again.
        self._tallies: dict[int, Tally] = {}
        self._workers: list[str] = []

    def attempt(self, work: Callable[[Crew], _Result]) -> _Result:
        """Do some work with every shard in place, and start it over if a worker is lost."""
        for turn in range(_ATTEMPTS):
            with suppress(LostError):
                self._muster(is_after_loss=turn > 0)
                needed = (shard.future for shard in self._held.values())
                with closing(Crew(self._client, self._workers, needed)) as crew:
                    return work(crew)
        raise SourceError(KILLED)

    def on_each(
        self, crew: Crew, task: Callable[..., Any], arguments: Sequence[tuple[Any, ...]] = ()
    ) -> list[Any]:
        """Within an attempt, return what a task makes of each shard and of its own arguments."""
        shards = (self._held[number] for number in range(len(self._origins)))
        calls = zip(shards, arguments or [()] * len(self._origins), strict=True)
        return crew.gather([crew.submit(s.worker, task, s.future, *more) for s, more in calls])

    def add(
        self, model: ConnectivityShard, job: Job, conclude: Callable[[list[Report]], _Result]
    ) -> _Result:
        """Add a job's events, unless `conclude` raises when it is given the parts' reports."""

        def shuffle(crew: Crew) -> tuple[dict[int, Held], list[Report]]:
            homes = self._homes()
            shards = {n: shard._replace(worker=homes[n]) for n, shard in self._held.items()}
            return Shuffle(crew, model, shards, job).run()

        shards, reports = self.attempt(shuffle)
        result = conclude(reports)
        self._jobs.append((model, job))
        self._keep(shards)
        return result

    def _keep(self, shards: dict[int, Held]) -> None:
        self._held |= shards
        self._tallies |= {number: shard.tally for number, shard in shards.items()}

    def _muster(self, *, is_after_loss: bool) -> None:
        """Find where each shard is now, since Dask moves those of a worker that retires."""
        workers = workers_of(self._client)
        places = self._client.who_has([shard.future for shard in self._held.values()])
        self._held = {
            number: shard if shard.worker in holders else shard._replace(worker=holders[0])
            for number, shard in self._held.items()
            if (holders := [w for w in places.get(shard.future.key, ()) if w in workers])
        }
        if is_after_loss or len(self._held) < len(self._tallies) or not workers:
            workers = self._awaited_workers()
        self._workers = workers
        if missing := sorted(set(range(len(self._origins))) - self._held.keys()):
            try:
                with closing(Crew(self._client, workers)) as crew:
                    self._keep(self._built(crew, missing))
            except StreamSketchError as error:
                if not self._tallies:
                    raise
                raise SourceError(f"a shard was lost and cannot be built again: {error}") from None

    def _awaited_workers(self) -> list[str]:
        """Give dead workers time to come back, or their shards would crowd the others."""
        client = self._client
        if self._workers:
            with suppress(TimeoutError):
                client.wait_for_workers(len(self._workers), timeout=_RESTART_SECONDS)
        if workers := workers_of(client):
            return workers
        # An adaptive cluster starts a worker only when there is a task for it.
        try:
            client.submit(int, pure=False).result(_WORKER_SECONDS if self._workers else None)
        except TimeoutError:
            raise SourceError("the Dask cluster has no workers left") from None
        if not (workers := workers_of(client)):
            raise LostError
        return workers

    def _built(self, crew: Crew, numbers: list[int]) -> dict[int, Held]:
        """Build some shards from their origins and from all the jobs since."""
        shards = self._begun(crew, numbers)
        for model, job in self._jobs:
            shards, reports = Shuffle(crew, model, shards, job).run()
            if reports and reports[-1].error is not None:
                raise reports[-1].error
        for number, (_, _, found) in shards.items():
            known = self._tallies.get(number, found)
            if (found.vertices, found.checksum) != (known.vertices, known.checksum):
                raise SourceError("a source has changed since it was read")
        return shards

    def _begun(self, crew: Crew, numbers: list[int]) -> dict[int, Held]:
        homes = self._homes()
        futures = {n: crew.submit(homes[n], call, self._origins[n]) for n in numbers}
        tallies = crew.gather([crew.submit(homes[n], tally_of, futures[n]) for n in numbers])
        return {n: Held(futures[n], homes[n], t) for n, t in zip(numbers, tallies, strict=True)}

    def _homes(self) -> dict[int, str]:
        """Share the shards evenly among the workers, and move as few as possible."""
        count, loads = len(self._origins), Counter(dict.fromkeys(self._workers, 0))
        homes = {}
        for number, shard in self._held.items():
            if shard.worker in loads and loads[shard.worker] * len(loads) < count:
                homes[number] = shard.worker
                loads[shard.worker] += 1
        for number in range(count):
            if number not in homes:
                homes[number] = min(loads, key=loads.__getitem__)
                loads[homes[number]] += 1
        return homes
