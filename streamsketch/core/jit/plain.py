"""Compiling by `numba.njit`, under a release of numba whose insides we have not tested."""

import hashlib
from functools import cache
from pathlib import Path
from typing import Any

import numba


def widened(kind: Any) -> Any:
    """Return the type as which a `routine` takes an argument."""
    kind, types = numba.types.unliteral(kind), numba.types
    return types.int64 if isinstance(kind, types.Integer) and kind != types.uint64 else kind


def kernel(function: Any, targetoptions: dict[str, Any]) -> Any:
    """Return a dispatcher that uses numba's own cache."""
    # numba notices a change only in the kernel's own file, but it names files by this.
    function.__qualname__ += f"_{_sources_digest()}"
    try:
        return numba.jit(cache=True, **targetoptions)(function)
    except RuntimeError:  # numba found no writable folder for its cache
        return helper(function, targetoptions)


def helper(function: Any, targetoptions: dict[str, Any]) -> Any:
    """Return a dispatcher without a cache."""
    return numba.jit(**targetoptions)(function)


def routine(function: Any, targetoptions: dict[str, Any]) -> Any:
    """Return a dispatcher that widens its integers."""
    dispatcher = helper(function, targetoptions | {"no_cpython_wrapper": True})
    template_for = dispatcher.get_call_template
    dispatcher.get_call_template = lambda kinds, named: template_for([*map(widened, kinds)], named)
    return dispatcher


@cache
def _sources_digest() -> str:
    sources = sorted(Path(__file__).parents[2].rglob("*.py"))
    return hashlib.sha256(b"".join(map(Path.read_bytes, sources))).hexdigest()[:12]
