"""Saying that kernels are being compiled, since that can take a minute."""

import logging
import time
from typing import Any
from weakref import WeakSet

from numba.core import event

#: Our own dispatchers. A program may use numba for other things too.
ANNOUNCED: WeakSet[Any] = WeakSet()

#: The seconds between two notes about one long compilation.
_NOTE_INTERVAL = 10.0


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Logs when a kernel is compiled rather than loaded, and again if that goes on for long."""

    def __init__(self) -> None:
        self._depth = 0
        self._started = 0.0
        #: The seconds spent compiling since the last note, or None before the first.
        self._silent: float | None = None

    def on_start(self, event: Any) -> None:
        dispatcher = event.data["dispatcher"]
        if dispatcher not in ANNOUNCED:
            return
        log, now = logging.getLogger("streamsketch"), time.monotonic()
        if self._silent is None:
            log.info("compiling kernels; later runs reuse them")
            self._silent = 0.0
        elif self._depth:
            self._silent += now - self._started
        if self._silent >= _NOTE_INTERVAL:
            log.info("still compiling, now in %s", dispatcher.py_func.__module__)
            self._silent = 0.0
        self._depth, self._started = self._depth + 1, now

    def on_end(self, event: Any) -> None:
        if event.data["dispatcher"] in ANNOUNCED and self._silent is not None:
            now = time.monotonic()
            self._silent += now - self._started
            self._depth, self._started = self._depth - 1, now


event.register("numba:compile", _CompileNotice())
