"""How kernels are compiled, and the array conventions that they rely on."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numpy.typing import NDArray

from . import notice, plain
from .stand_ins import interpreted_when_small as interpreted_when_small
from .stand_ins import standing_in as standing_in
from .stand_ins import stands_in_for as stands_in_for

Array: TypeAlias = NDArray[Any]
#: A machine integer inside a kernel, where numba and not the type checker knows the width.
Word: TypeAlias = Any

_Function = TypeVar("_Function", bound=Callable[..., Any])

#: The releases of numba that `dispatch.py` and `cache.py`, which extend its insides, have run on.
_TESTED = ("0.68.",)
_IS_TESTED = numba.__version__.startswith(_TESTED)

_KERNEL: Callable[..., Any]
_HELPER: Callable[..., Any]
_ROUTINE: Callable[..., Any]
if _IS_TESTED:
    from . import cache, dispatch

    _KERNEL, _HELPER, _ROUTINE = dispatch.Kernel, dispatch.Helper, dispatch.Routine
else:
    _KERNEL, _HELPER, _ROUTINE = plain.kernel, plain.helper, plain.routine


def kernel(function: _Function) -> _Function:
    """Compile `function` on first use, release the GIL while it runs, and cache it on disk."""
    return _decorate(function, _KERNEL, nogil=True)


def inlined(function: _Function) -> _Function:
    """Compile a small helper into each kernel that calls it."""
    return _decorate(function, _HELPER, forceinline=True)


def borrowing(function: _Function) -> _Function:
    """Do what `inlined` does, for a helper that neither allocates nor returns an array.

    It then counts no references to its arguments. numba cannot remove that counting from a helper
    with several exits, where it can cost ten times the helper's own work.
    """
    return _decorate(function, _HELPER, forceinline=True, _nrt=False)


def routine(function: _Function) -> _Function:
    """Compile a larger helper of kernels once, however its callers' integers are typed."""
    return _decorate(function, _ROUTINE)


def _decorate(function: _Function, kind: Callable[..., Any], **options: bool) -> _Function:
    if numba.config.DISABLE_JIT:
        return function
    shared = {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    notice.ANNOUNCED.add(dispatcher := kind(function, targetoptions=shared | options))
    return cast(_Function, dispatcher)


def cached_files() -> list[Path | None]:
    """List the file of each kernel that this process has used, or None if it was not saved.

    The list is empty if numba's own cache is in use.
    """
    return list(cache.FILES.values()) if _IS_TESTED else []


def instruction(definition: Callable[..., Any]) -> Callable[..., Any]:
    """Define a numba intrinsic, which lets kernels use an LLVM instruction that numba lacks."""
    return cast(Callable[..., Any], numba.extending.intrinsic(definition))


def emit_prefetch(builder: Any, address: Any) -> None:
    """Add to an `instruction` the hint to start loading an address into the cache."""
    address, flag = builder.bitcast(address, ir.IntType(8).as_pointer()), ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [address.type, flag, flag, flag])
    function = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=kind)
    builder.call(function, [address, flag(0), flag(3), flag(1)])  # read, keep, data


@instruction
def prefetch(_typing: Any, array: Any, _index: Any) -> Any:
    """Start loading an element of a flat array into the cache."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        emit_prefetch(builder, builder.gep(data, [arguments[1]]))

    return numba.types.void(array, numba.types.int64), generate


def frozen(array: Array) -> Array:
    """Return a contiguous, read-only view.

    numba compiles a kernel again for each layout and writability. Arrow's arrays are read-only,
    so users' columns all take that form before they reach a kernel.
    """
    view = np.require(array, requirements=["C", "A", "E"]).view()
    view.flags.writeable = False
    return view
