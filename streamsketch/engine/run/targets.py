"""The "apply" stage: the sketches that a run feeds, and the form in which each takes events."""

from collections.abc import Callable, Set
from typing import Any

from ...core import access
from ...core.errors import InputError
from ...core.events.batch import Batch
from ...core.events.numbers import as_points
from ...core.jit import Array
from ...core.sketch import Sketch
from ...keys.edge_keys import CONVERSIONS
from ..sources.interface import Reading


class Targets:
    """Gives batches to several sketches: as they are, as keys, or as transformed points."""

    def __init__(
        self, sketches: Any, by: str | None, transform: Callable[[Array], Any] | None
    ) -> None:
        sketches = sketches if isinstance(sketches, list | tuple) else [sketches]
        if not sketches or not all(isinstance(sketch, Sketch) for sketch in sketches):
            raise InputError("give a sketch to feed, or a list of sketches")
        if by is not None and by not in CONVERSIONS:
            raise InputError(f"`by` must be vertex or edge, not {by!r}")
        self.sketches: list[Sketch] = list(sketches)
        self._needs = list(map(access.needs, sketches))
        if transform is not None and not (callable(transform) and self._needs[0].dim):
            raise InputError("a transform is a function of points, for sketches of points")
        self._by, self._transform = by, transform

    def reading(self, *, is_timed: bool, follow: bool, resumable: bool) -> Reading:
        """Return what to ask of the sources."""
        roles = {role for needs in self._needs for role in needs.roles}
        if self._by is not None:
            roles = roles - {"key"} | {"src", "dst"}
        elif {"key", "src"} <= roles:
            raise InputError("key sketches beside graph sketches need `by='vertex'` or `by='edge'`")
        if "point" in roles and len(roles) > 1:
            raise InputError("sketches of points cannot share a read with those of edges or keys")
        dim, bounds = self._needs[0].dim, self._needs[0].bounds
        if self._transform is not None:
            dim, bounds = getattr(self._transform, "dim", None), None
        places = {needs.decimals for needs in self._needs}
        if len({count or 0 for count in places}) > 1:
            raise InputError("sketches that differ in `decimals` cannot share a read")
        return Reading(
            decimals=None if None in places else places.pop(),
            dim=dim,
            bounds=bounds,
            roles=frozenset(roles | ({"time"} if is_timed else set())),
            optional=self.optional(roles),
            follow=follow,
            resumable=resumable,
            max_delta=min(needs.max_delta for needs in self._needs),
            max_key_bytes=min(needs.max_key_bytes for needs in self._needs),
        )

    def optional(self, roles: Set[str]) -> frozenset[str]:
        """Return the columns, besides some, that the sketches would now use if they were there."""
        wanted = (role for sketch in self.sketches for role in access.needs(sketch).optional)
        return frozenset(wanted) - roles

    @property
    def need_order(self) -> bool:
        """Whether any sketch has a change feed, for which the order of events matters."""
        return any(map(access.is_watched, self.sketches))

    def apply(self, batch: Batch, events: int) -> None:
        """Add a batch to every sketch, and count it as so many events of the stream."""
        if self._transform is not None and len(batch):
            images = as_points(self._transform(batch.columns["point"]), self._needs[0].dim)
            if len(images) != len(batch):
                raise InputError("a transform must give one point for each that it is given")
            batch = batch.replace(point=images)
        keyed = CONVERSIONS[self._by](batch) if self._by and "src" in batch.columns else batch
        batches = [keyed if "key" in needs.roles else batch for needs in self._needs]
        access.consume(self.sketches, batches, events)
