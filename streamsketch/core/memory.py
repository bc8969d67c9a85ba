"""Noticing a lack of memory while there is still enough to say so.

numpy raises `MemoryError`, but LLVM aborts, OpenBLAS retries without end, and a thread that cannot
finish starting leaves its parent waiting. So room is checked before any of those is called. This
module imports no numerical library, since it also guards their import.
"""

import errno
import mmap
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from numbers import Real

from .errors import InputError, ResourceError

MB = 10**6
NO_THREAD = (
    "the system refused to start a thread; raise the limit on processes (ulimit -u, or a "
    "container's pids limit) or on memory, or lower `threads`"
)

_SIZE = re.compile(r"(\d+\.?\d*|\.\d+) ?(?:([kmgt])(i?))?b?", re.IGNORECASE | re.ASCII)
#: How the C++ runtime, the loader and the compression libraries report a failed allocation.
_SYMPTOMS = re.compile(
    "std::bad_alloc|failed to map segment|cannot map zero-fill|Cannot allocate memory"
    "|not enough memory|Allocation error|Error -4 while|Failed to launch worker thread"
)


def parse_size(name: str, value: object) -> int:
    """Return the bytes in a number, or in text such as "2GB" (powers of 1000) or "512Mi" (1024).

    >>> parse_size("limit", "1.5GB"), parse_size("limit", "2Ki"), parse_size("limit", 4e9)
    (1500000000, 2048, 4000000000)
    """
    size = 0
    if isinstance(value, str) and (found := _SIZE.fullmatch(value.strip())):
        power = " kmgt".index((found[2] or " ").lower())
        size = int(Fraction(found[1]) * (1024 if found[3] else 1000) ** power)
    elif isinstance(value, Real) and not isinstance(value, bool) and 0 < float(value) < 2**63:
        size = int(float(value))
    if size <= 0:
        raise InputError(f"`{name}` must be a size such as 2GB or 512MiB, not {value!r}")
    return size


def spell(size: float) -> str:
    """Spell a number of bytes for a person."""
    return f"{size / MB:,.0f} MB" if size >= MB else f"{size:,.0f} bytes"


def address_limit() -> int | None:
    """Return the lower of the limits that `ulimit -v` and `ulimit -d` set, if there is one."""
    try:
        import resource
    except ImportError:  # Windows
        return None
    limits = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return min((limit for limit in limits if limit != resource.RLIM_INFINITY), default=None)


def require_room(size: int, purpose: str, *, code: int = 0) -> None:
    """Raise `ResourceError` unless a limited address space has room for so much data and code."""
    if address_limit() is None:
        return
    try:
        # No page is touched, so this costs two system calls. Only data counts against `ulimit -d`.
        with mmap.mmap(-1, size, mmap.MAP_PRIVATE):
            if code:
                mmap.mmap(-1, code, mmap.MAP_PRIVATE, mmap.PROT_READ).close()
    except OSError:
        raise ResourceError(shortage(f"there is no room {purpose}")) from None


def shortage(detail: str = "") -> str:
    """Describe a lack of memory, and the limit that it may be due to."""
    message = f"out of memory: {detail}" if detail else "out of memory"
    if (limit := address_limit()) is not None:
        message += f"; ulimit allows this process {spell(limit)} of address space"
    return message


def raise_if_short(error: BaseException) -> None:
    """Raise `ResourceError` if an error is a lack of memory, or was caused by one.

    That keeps it from passing for bad input, which a run may skip and go on from.
    """
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, ResourceError):
            raise cause
        if _is_shortage(cause):
            raise ResourceError(shortage(str(cause).partition("\n")[0])) from error
        cause = cause.__cause__


def _is_shortage(error: BaseException) -> bool:
    if isinstance(error, OSError) and error.errno is not None:
        return error.errno == errno.ENOMEM
    # Other classes of error may quote the user's data, which may be about memory.
    is_vague = isinstance(error, ImportError | OSError | zlib.error)
    if is_vague or type(error).__name__ == "ArrowException":
        return bool(_SYMPTOMS.search(str(error)))
    return isinstance(error, MemoryError)


@contextmanager
def suppress(*kinds: type[Exception]) -> Iterator[None]:
    """Ignore some errors, but never a lack of memory, which is one of Arrow's errors too."""
    try:
        yield
    except kinds as error:
        raise_if_short(error)
