"""The base class of all sketches: linearity, merging, saving and thread safety."""

import inspect
import io
import pkgutil
import sys
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import wraps
from typing import Any, ClassVar, Self, SupportsIndex, TypeVar

import numpy as np

from . import parameters
from .errors import IncompatibleSketchError, InputError, LabelCollisionError, ResourceError
from .events.batch import Batch
from .events.columns import check_deltas
from .jit import Array
from .labels.column import Label
from .storage import format as saved_format
from .storage.files import PathLike, replacing
from .storage.format import Saved
from .threads import available_cores

_Method = TypeVar("_Method", bound=Callable[..., Any])

_QUEUE_LENGTH = 4096
_MAX_QUEUED_DELTA = 1_000_000  # within every sketch's limit
_UNWRAP: dict[type, type] = {np.dtype(code).type: int for code in np.typecodes["AllInteger"]}
_UNWRAP[np.str_] = str


def _locked(method: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(method)
    def locked(self: "Sketch", /, *arguments: Any, **options: Any) -> Any:
        with self._lock:
            return method(self, *arguments, **options)

    return locked


def locks_itself(method: _Method) -> _Method:
    """Mark a query that takes the sketch's lock itself, because a wrapper would double its time."""
    method.locks_itself = True  # type: ignore[attr-defined]
    return method


class _PublicName:
    """A function of the package, which is pickled by its public name."""

    def __init__(self, name: str) -> None:
        self._path = f"streamsketch:{name}"

    def __call__(self, *arguments: Any) -> Any:
        return pkgutil.resolve_name(self._path)(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return pkgutil.resolve_name, (self._path,)


class Sketch(ABC):
    """The base class of all sketches, each a linear function of a stream of signed events.

    Linearity means that the order of events does not matter, that a delete undoes an insert, and
    that sketches with the same parameters add and subtract as their streams do. `a + b`, `a - b`,
    `+=`, `-=` and `sum()` all work, and raise `IncompatibleSketchError` if the classes or the
    parameters differ. `a == b` tests whether both summarise the same counts. Sketches can be copied
    and pickled. Any thread may call any method, and no call sees part of a batch.

    Args:
        seed: The seed of the hash functions, from 0 to 2^64 - 1. Only sketches with the same seed
            can be combined.
        threads: How many threads an update may use, or None for one per core.

    Raises:
        InputError: A parameter is out of range.

    Examples:
        >>> from streamsketch import Connectivity, from_bytes
        >>> monday, tuesday = Connectivity(), Connectivity()
        >>> monday.insert(["a", "b"], ["b", "c"])
        >>> tuesday.delete("b", "c")
        >>> both = monday + tuesday
        >>> both.connected("a", "b"), both.connected("a", "c")
        (True, False)
        >>> from_bytes(both.to_bytes()) == both
        True
    """

    #: The names of an event's labels, as `Batch` takes them.
    _roles: ClassVar[tuple[str, ...]]
    #: Further columns that it uses if a source has them.
    _optional_roles: tuple[str, ...] = ()
    _max_delta: ClassVar[int]
    _max_key_bytes = sys.maxsize
    #: For a sketch of amounts: each delta that it is given counts units of 10^-decimals.
    _decimals: int | None = None
    #: For a sketch of points: their number of coordinates, and the range of each.
    _dim: int | None = None
    _bounds: tuple[float, float] | None = None
    #: Parameters that change how the content is held, but not the content.
    _tuning: ClassVar[tuple[str, ...]] = ()
    #: A file that was saved before a parameter existed gets that parameter's default. If the
    #: default does not behave as the class did then, the value that does is listed here.
    _parameters_when_absent: ClassVar[Mapping[str, Any]] = {}
    #: The attributes that stay when the sketch takes over another's content.
    _not_content: ClassVar[tuple[str, ...]] = ("_lock", "_threads", "_workers")
    #: The name in saved files. It is the class's own, unless the class has been renamed.
    _kind: ClassVar[str]
    #: Whether memory ran out during a change, so that the content may have only a part of it.
    _is_torn = False

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls._kind = vars(cls).get("_kind", cls.__name__)
        # Kernels check no bounds, so a query during an update could crash. Every public method
        # therefore takes the lock, except the updates, which take it after validating their input.
        for name, member in list(vars(cls).items()):
            is_query = not name.startswith("_") and name not in ("update", "insert", "delete")
            if is_query and inspect.isfunction(member) and not hasattr(member, "locks_itself"):
                setattr(cls, name, _locked(member))

    def __init__(self, seed: int, threads: int | None) -> None:
        self._lock = threading.RLock()
        self._seed = parameters.integer("seed", seed, 0, 2**64 - 1)
        self.threads = threads
        self._events = 0
        #: Single events buffered to be applied as one batch. Each is its labels and then its delta.
        self._queue: list[tuple[Label, ...]] = []

    @property
    def seed(self) -> int:
        """The seed of all the sketch's hash functions."""
        return self._seed

    @property
    def threads(self) -> int | None:
        """How many threads an update may use; None means one per core. It is not saved."""
        return self._threads

    @threads.setter
    def threads(self, count: int | None) -> None:
        self._threads = None if count is None else parameters.integer("threads", count, 1, 1024)
        self._workers = self._threads or available_cores()

    @property
    def events(self) -> int:
        """The number of events applied. It is added and subtracted along with the sketch."""
        return self._events + len(self._queue)

    @property
    def nbytes(self) -> int:
        """The memory that the sketch holds, in bytes, including its buffers and caches."""
        with self._lock:
            queued = sum(sum(map(sys.getsizeof, (event, *event))) for event in self._queue)
            return self._content_bytes() + sys.getsizeof(self._queue) + queued

    def merge(self, other: Self) -> Self:
        """Add another sketch to this one in place, as if this one had also seen its stream.

        Args:
            other: A sketch of the same class and parameters. It is not changed.

        Returns:
            This sketch.

        Raises:
            IncompatibleSketchError: The sketches differ in class or in a parameter.
        """
        return self._combine(other, 1)

    def copy(self) -> Self:
        """Return an independent sketch with the same content."""
        return self._empty_twin().merge(self)

    def save(self, path: PathLike) -> None:
        """Write the sketch to a file, which `streamsketch.load` reads.

        The write is atomic: if it fails, any earlier file at `path` is left intact.

        Args:
            path: The file to create or replace.

        Raises:
            StorageError: The file cannot be written.
        """
        with self._lock, replacing(path) as file:
            saved_format.write(self._saved(), file)

    def to_bytes(self) -> bytes:
        """Return the bytes that `save` would write, which `streamsketch.from_bytes` reads."""
        file = io.BytesIO()
        with self._lock:
            saved_format.write(self._saved(), file)
        return file.getvalue()

    def __add__(self, other: Self) -> Self:
        self._check_compatible(other)
        return self.copy()._combine(other, 1)

    def __radd__(self, zero: int) -> Self:
        return self.copy() if zero == 0 else NotImplemented  # so that sum(shards) works

    def __sub__(self, other: Self) -> Self:
        self._check_compatible(other)
        return self.copy()._combine(other, -1)

    def __iadd__(self, other: Self) -> Self:
        return self._combine(other, 1)

    def __isub__(self, other: Self) -> Self:
        return self._combine(other, -1)

    def __eq__(self, other: object) -> bool:
        """Tell whether both have the same parameters and the same count on every edge or key."""
        if not isinstance(other, type(self)):
            return NotImplemented
        self._drain()
        other._drain()
        try:
            difference = self - other
        except (IncompatibleSketchError, LabelCollisionError):
            return False
        return difference._is_zero()

    def __repr__(self) -> str:
        shown = ", ".join(f"{name}={value!r}" for name, value in self._parameters().items())
        return f"{type(self).__name__}({shown})"

    def __copy__(self) -> Self:
        return self.copy()

    def __deepcopy__(self, memo: object) -> Self:
        return self.copy()

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        # A pickle of an exported class names no module of ours, so that the modules can move.
        if getattr(sys.modules["streamsketch"], type(self).__name__, None) is type(self):
            return _PublicName("from_bytes"), (self.to_bytes(),)
        return super().__reduce_ex__(protocol)

    def __getstate__(self) -> bytes:
        return self.to_bytes()

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(vars(self._from_saved(saved_format.read(io.BytesIO(state)))))

    @abstractmethod
    def _apply(self, batch: Batch) -> None:
        """Add a batch whose deltas are within the limit, or raise and change nothing."""

    @abstractmethod
    def _add(self, other: Self, sign: int) -> None:
        """Add or subtract a compatible sketch, which may be this one."""

    @abstractmethod
    def _is_zero(self) -> bool:
        """Tell whether every count is zero."""

    @abstractmethod
    def _content_bytes(self) -> int:
        """Count the memory that the subclass holds."""

    @abstractmethod
    def _arrays(self) -> dict[str, Array]:
        """Return the content to save."""

    @abstractmethod
    def _restore(self, saved: Saved) -> None:
        """Check saved content and put it into this new sketch."""

    def _description(self) -> dict[str, Any]:
        """Return figures about the content, for `streamsketch info`."""
        return {}

    def _set_pruning(self, is_on: bool) -> None:  # noqa: B027
        """Start or stop forgetting vertices that have no edges, if the sketch has vertices."""

    def _is_watched(self) -> bool:
        """Tell whether the sketch has a change feed."""
        return False

    def _show_times_with(self, show: Callable[[Array], Array]) -> None:  # noqa: B027
        """Have the change feeds pass the times of coming events through a function."""

    def _history(self, *, with_unread: bool) -> dict[str, Array]:
        """Return the state of the change feeds, for a checkpoint."""
        return {}

    def _restore_history(self, arrays: dict[str, Array]) -> None:  # noqa: B027
        """Go on from what `_history` gave, just after `_become`."""

    @classmethod
    def _parameter_names(cls) -> list[str]:
        return [name for name in inspect.signature(cls).parameters if name != "threads"]

    def _parameters(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._parameter_names()}

    def _empty_twin(self) -> Self:
        return type(self)(**self._parameters(), threads=self._threads)

    def _become(self, other: Self) -> None:
        """Take over the content of a sketch that is not used again."""
        kept = {name: getattr(self, name) for name in self._not_content}
        vars(self).update(vars(other) | kept)

    def _saved(self) -> Saved:
        self._drain()
        return Saved(self._kind, self._parameters(), self._events, self._arrays())

    @classmethod
    def _from_saved(cls, saved: Saved) -> Self:
        if unknown := saved.parameters.keys() - cls._parameter_names():
            raise saved_format.NewerFormatError(
                f"its parameters are not those of {cls.__name__} in this release, which has no "
                f"{min(unknown)!r}; upgrade streamsketch"
            )
        given = {**cls._parameters_when_absent, **saved.parameters}
        for name, parameter in inspect.signature(cls).parameters.items():
            is_known = name in given or parameter.default is not parameter.empty
            saved_format.require(is_known, f"its parameter {name!r} is missing")
        try:
            sketch = cls(**given)
            sketch._restore(saved)
        except InputError as error:
            raise saved_format.damaged(str(error)) from None
        sketch._events = saved.events
        return sketch

    def _check_compatible(self, other: object) -> None:
        if not isinstance(other, type(self)):
            raise IncompatibleSketchError(
                f"cannot combine sketches of different kinds: {type(self).__name__} and "
                f"{type(other).__name__}"
            )
        for name, ours in self._parameters().items():
            if name not in self._tuning and ours != (theirs := getattr(other, name)):
                raise IncompatibleSketchError(
                    f"cannot combine sketches that differ in {name}: {ours!r} and {theirs!r}"
                )

    def _combine(self, other: Self, sign: int) -> Self:
        self._check_compatible(other)
        with holding(self, other):
            self._drain()
            other._drain()
            self._change(self._add, other, sign)
            self._events += sign * other._events
        return self

    def _check(self, batch: Batch) -> None:
        """Refuse a batch that this sketch cannot take."""
        if len(batch) and not all(role in batch.columns for role in self._roles):
            found = ", ".join(role for role in batch.columns if role not in ("delta", "time"))
            raise InputError(
                f"{type(self).__name__} needs events with {', '.join(self._roles)}, not {found}"
            )
        check_deltas(batch.columns["delta"], self._max_delta)

    def _consume(self, batch: Batch, events: int) -> None:
        """Take a checked batch that stands for this many events."""
        with self._lock:
            self._drain()
            self._change(self._apply, batch)
            self._events += events

    def _change(self, change: Callable[..., None], *arguments: Any) -> None:
        try:
            change(*arguments)
        except MemoryError:
            self._tear()
            raise

    def _tear(self) -> None:
        """Note that memory ran out during a change. From now on, `_drain` raises."""
        self._is_torn = True

    def _update(self, *columns: Any) -> None:
        """Take a user's columns: one for each role, and then the deltas."""
        if columns[0] is None:
            raise InputError(f"{self._roles[0]} is null")
        batch = Batch(**dict(zip((*self._roles, "delta"), columns, strict=True)))
        self._check(batch)
        self._consume(batch, len(batch))

    def _enqueue(self, *event: Any) -> bool:
        """Buffer one event if it is clearly valid, or return False so that `_update` checks it."""
        for value in event:
            if type(value) is int:
                if not -(2**63) <= value < 2**64:
                    return False
            elif type(value) is str:
                if not (value.isascii() or value.isprintable()):  # surrogates are not printable
                    return False
            elif type(value) in _UNWRAP:
                return self._enqueue(
                    *[_UNWRAP[type(v)](v) if type(v) in _UNWRAP else v for v in event]
                )
            else:
                return False
        if type(event[-1]) is not int or abs(event[-1]) > _MAX_QUEUED_DELTA:
            return False
        with self._lock:
            return self._hold(event)

    def _hold(self, event: tuple[Label, ...]) -> bool:
        """Under the lock, take one plainly valid event, or return False to have it made a batch."""
        if len(self._queue) >= _QUEUE_LENGTH:
            self._drain()
        self._queue.append(event)
        return True

    def _drain(self) -> None:
        """Apply the queued events. Everything that reads the content calls this first."""
        with self._lock:
            if self._is_torn:
                raise ResourceError(
                    "memory ran out in the middle of an update, so this sketch is no longer that "
                    "of any stream; start a new one from its last checkpoint or saved copy"
                )
            events, self._queue = self._queue, []
            try:
                if events:
                    self._update(*zip(*events, strict=True))
            except InputError:
                self._update_each(events)
            except MemoryError:
                self._tear()
                raise

    def _update_each(self, events: list[tuple[Label, ...]]) -> None:
        # Label collisions and overflow are detected only when the buffer is applied. Retrying one
        # event at a time ensures that only the offending events are lost.
        errors = []
        for event in events:
            try:
                self._update(*event)
            except InputError as error:
                errors.append(error)
        if errors:
            raise errors[0]


@contextmanager
def holding(*sketches: Sketch) -> Iterator[None]:
    """Hold the locks of several sketches. Taking them in a fixed order prevents deadlock."""
    with ExitStack() as stack:
        for sketch in sorted(sketches, key=id):
            stack.enter_context(sketch._lock)
        yield
