"""Short cuts by which a few events reach a live forest, since making a `Batch` takes 0.1 ms."""

from typing import Any

import numpy as np

from ...core.jit import Array
from ...core.threads import uninterrupted
from ..incidence.sketch import IncidenceSketch
from ..live.forest import AbandonedError, LiveForest
from .tracking import TrackedSketch

#: The types whose `str` is a valid label, and the same label.
SPELLED = frozenset({str, np.str_, np.int64, np.int32, np.uint64, np.uint32})

_MOST = TrackedSketch._max_delta
#: So few events are applied by one call of a kernel, which Ctrl-C cannot come in the middle of.
_BRIEF = 1024
_INTEGERS = tuple(map(np.dtype, (np.int64, np.int32, np.int8)))


class DirectSketch(TrackedSketch):
    """While live, hands plainly valid events straight to the kernels. Others take the usual way."""

    def update(self, src: Any, dst: Any, delta: Any = 1) -> None:
        if self._live is not None:
            with self._lock:
                # A loop in Python spends most of its time here, so one event takes no detour.
                if (live := self._live) is None:
                    pass
                elif type(src) is np.ndarray:
                    if self._update_by_arrays(live, src, dst, delta):
                        return
                elif type(delta) is int and -_MOST <= delta <= _MOST:
                    try:
                        if type(src) is type(dst) is int:
                            is_staged = live.stage_integers(
                                live.address, src, dst, delta, self._events
                            )
                        else:
                            is_staged = (
                                type(src) in SPELLED
                                and type(dst) in SPELLED
                                and live.stage_texts(
                                    live.address,
                                    str(src).encode(),
                                    str(dst).encode(),
                                    delta,
                                    self._events,
                                )
                            )
                    except (OverflowError, UnicodeEncodeError):
                        is_staged = False
                    if is_staged:
                        if status := live.run(live.address):
                            self._finish_event(live, status, (src, dst, delta))
                        else:
                            self._events += 1
                        return
        if not self._enqueue(src, dst, delta):
            self._update(src, dst, delta)

    update.__doc__ = IncidenceSketch.update.__doc__

    def _hold(self, event: tuple[Any, ...]) -> bool:
        if (live := self._live) is None:
            return TrackedSketch._hold(self, event)  # super() would add a tenth to an insert
        src, dst, delta = event
        spelled = str(src).encode(), str(dst).encode()
        if not live.stage_texts(live.address, *spelled, delta, self._events):
            return False
        self._finish_event(live, live.run(live.address), event)
        return True

    def _tear(self) -> None:
        super()._tear()
        self._live = self._decoded = None  # so that the quick paths give way to those that refuse

    def _finish_event(self, live: LiveForest, status: int, event: tuple[Any, ...]) -> None:
        try:
            if status:
                with uninterrupted():
                    live.finish(status)
        except MemoryError:
            self._tear()
            raise
        except AbandonedError as stop:
            self._abandon(self._events + 1)
            if not stop.applied:
                self._update(*event)
                return
        self._events += 1

    def _update_by_arrays(self, live: LiveForest, src: Array, dst: Any, delta: Any) -> bool:
        """Apply numpy arrays of integers without making a `Batch`, if they are plainly valid."""
        if type(dst) is not np.ndarray:
            return False
        if type(delta) is int and abs(delta) <= _MOST:
            delta = np.array((delta,))
        elif type(delta) is not np.ndarray or delta.shape != src.shape:
            return False
        if not (
            src.ndim == 1
            and src.shape == dst.shape
            and src.dtype in _INTEGERS
            and dst.dtype in _INTEGERS
            and delta.dtype in _INTEGERS
            and not (self._table.has_text or self._prunes or self._is_bulk(live, len(src)))
        ):
            return False
        if len(src) > _BRIEF:
            with uninterrupted():
                return self._apply_arrays(live, src, dst, delta)
        return self._apply_arrays(live, src, dst, delta)

    def _apply_arrays(self, live: LiveForest, src: Array, dst: Array, delta: Array) -> bool:
        try:
            if not live.apply_integers(src, dst, delta, self._events, self._max_delta):
                return False
            self._events += len(src)
        except MemoryError:
            self._tear()
            raise
        except AbandonedError as stop:
            self._events += (done := stop.applied)
            self._abandon(self._events)
            self._update(src[done:], dst[done:], np.broadcast_to(delta, src.shape)[done:])
        return True
