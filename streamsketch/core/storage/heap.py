"""Returning freed memory to the operating system."""

import ctypes
import sys
from collections.abc import Callable
from functools import cache

# Trimming walks the whole process's heap, which is not worth it for less.
_WORTH_TRIMMING = 1 << 22


def give_back(freed: int) -> None:
    """Release the heap's free pages, after about `freed` bytes of arrays were dropped.

    glibc keeps the holes that arrays of under 32 MB leave, so they would stay resident.
    """
    if freed >= _WORTH_TRIMMING and (trim := _trim()) is not None:
        trim(ctypes.c_size_t(0))


@cache
def _trim() -> Callable[[ctypes.c_size_t], int] | None:
    return getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None
