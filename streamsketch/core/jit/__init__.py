"""How kernels are compiled, and the array conventions that they rely on."""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numpy.typing import NDArray

from .cache import cached_files as cached_files
from .dispatch import Helper, Kernel, Routine
from .stand_ins import interpreted_when_small as interpreted_when_small
from .stand_ins import standing_in as standing_in
from .stand_ins import stands_in_for as stands_in_for

Array: TypeAlias = NDArray[Any]
#: A machine integer inside a kernel, where numba and not the type checker knows the width.
Word: TypeAlias = Any

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile `function` on first use, release the GIL while it runs, and cache it on disk."""
    return _decorate(function, Kernel, nogil=True)


def inlined(function: _Function) -> _Function:
    """Compile a small helper into each kernel that calls it."""
    return _decorate(function, Helper, forceinline=True)


def borrowing(function: _Function) -> _Function:
    """Do what `inlined` does, for a helper that neither allocates nor returns an array.

    It then counts no references to its arguments. numba cannot remove that counting from a helper
    with several exits, where it can cost ten times the helper's own work.
    """
    return _decorate(function, Helper, forceinline=True, _nrt=False)


def routine(function: _Function) -> _Function:
    """Compile a larger helper of kernels once, however its callers' integers are typed."""
    return _decorate(function, Routine)


def _decorate(function: _Function, kind: type, **options: bool) -> _Function:
    if numba.config.DISABLE_JIT:
        return function
    shared = {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    return cast(_Function, kind(function, targetoptions=shared | options))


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
