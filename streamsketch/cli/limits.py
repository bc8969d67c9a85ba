"""Starting the numerical libraries under a limit on address space or threads.

They reserve far more than they use: Arrow's allocator takes 1 GB, glibc 64 MB for each thread, and
each copy of OpenBLAS 40 MB for each core. If they cannot start, they hang or abort.
"""

import ctypes
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from .. import ResourceError
from ..core import available_cores, memory, start_thread

_M_ARENA_MAX = -8
#: The MB of data and of code that importing a module takes, with a margin.
_IMPORTS = {
    "numpy": (64, 64),
    "pyarrow": (48, 112),
    "llvmlite.binding": (16, 176),
    "numba": (40, 16),
    "scipy.linalg": (64, 64),
    "scipy.special": (64, 64),  # it links to OpenBLAS too
    "pandas": (40, 32),
}


class _ImportGuard:
    """A finder that finds nothing, but refuses to begin an import that there is no room for."""

    def find_spec(self, name: str, *_: Any) -> None:
        if name in _IMPORTS:
            data, code = (size * memory.MB for size in _IMPORTS[name])
            memory.require_room(data, f"to load {name}", code=code)


@contextmanager
def within_limits() -> Iterator[None]:
    """Make the libraries frugal if the process is limited, and report any lack of memory as one."""
    guard: Any = _ImportGuard()
    if "numpy" not in sys.modules:
        if memory.address_limit() is not None:
            _reserve_little()
        elif not _can_start_threads(2 * available_cores()):
            os.environ["OPENBLAS_NUM_THREADS"] = "1"
    sys.meta_path.insert(0, guard)
    try:
        yield
    except Exception as error:
        memory.raise_if_short(error)
        if "can't start new thread" in str(error) and isinstance(error, RuntimeError):
            raise ResourceError(memory.NO_THREAD) from error
        raise
    finally:
        sys.meta_path.remove(guard)


def _reserve_little() -> None:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    os.environ.setdefault("JE_ARROW_MALLOC_CONF", "background_thread:false")
    with suppress(AttributeError, OSError):  # only glibc has it
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def _can_start_threads(count: int) -> bool:
    """Try as many threads as numpy's and scipy's OpenBLAS would start."""
    release, started = threading.Event(), []
    with suppress(ResourceError):
        for _ in range(count):
            started.append(start_thread(release.wait))
    release.set()
    for thread in started:
        thread.join()
    return len(started) == count
