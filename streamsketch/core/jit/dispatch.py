"""numba's dispatchers, made to do less work for the same machine code.

numba treats each function as one that Python and C may call: it builds two wrappers, optimises them
and generates machine code. For a helper, whose callers take only its LLVM module, that is most of
the cost.
"""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any

from numba import typeof
from numba.core import caching, codegen, compiler, errors, event, registry, types
from numba.core.compiler_lock import global_compiler_lock

from .. import memory
from .cache import KernelCache
from .plain import widened
from .stand_ins import StandIn

#: LLVM aborts the process if an allocation fails, so this much must be free before it runs.
_LLVM_ROOM = 64 * memory.MB


class _Library(codegen.JITCodeLibrary):  # type: ignore[misc]
    """Builds no pass manager for a function that is only declared."""

    def _optimize_functions(self, module: Any) -> None:
        memory.require_room(_LLVM_ROOM, "to compile a kernel")
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)


class _LinkedLibrary(_Library):
    """Is optimised as usual, but becomes machine code only as a part of its callers."""

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class _KernelCompiler(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class _HelperCompiler(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Any) -> Any:
        flags = self.state.flags
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        self.state.library = _LinkedLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class _Dispatcher(registry.CPUDispatcher):  # type: ignore[misc]
    def get_call_template(self, kinds: Any, named: Any) -> Any:
        """Type a call from a kernel. numba would compile again for each constant that is passed."""
        general = [*map(self._generalise, kinds)]
        try:
            return super().get_call_template(general, named)
        except (errors.TypingError, errors.ForceLiteralArg):
            if general == [*kinds]:
                raise
        # The function needs the constant itself, for instance as an index into a mixed tuple.
        return super().get_call_template(kinds, named)

    @staticmethod
    def _generalise(kind: Any) -> Any:
        return kind.literal_type if isinstance(kind, types.IntegerLiteral) else kind


class Kernel(_Dispatcher):
    """A function that Python calls, and whose machine code is kept on disk."""

    stand_in: StandIn | None = None

    def __init__(self, function: Any, locals: Any = None, targetoptions: Any = None) -> None:
        super().__init__(function, locals or {}, targetoptions, _KernelCompiler)
        self._cache = KernelCache(function, targetoptions)

    def compile(self, signature: Any) -> Any:
        builtins = event.install_listener("numba:compile", _Builtins())
        with global_compiler_lock, builtins, _collector_paused():
            return super().compile(signature)

    def add_overload(self, result: Any) -> None:
        super().add_overload(result)
        if result.referenced_envs is None:  # it is new, so its helpers have no environments yet
            for environment in result._find_referenced_environments():
                result.codegen.set_env(environment.env_name, environment)

    def _compile_for_args(self, *arguments: Any) -> Any:
        """Return what numba is to call, for arguments of types that it has no code for."""
        if (
            self.stand_in is not None
            and self.stand_in.accepts(arguments)
            and not self._cache.has(tuple(map(typeof, arguments)), self.targetctx)
        ):
            return self.stand_in.function
        return super()._compile_for_args(*arguments)


class Helper(_Dispatcher):
    """A function that kernels call. A call from Python goes to a kernel made for the purpose."""

    def __init__(self, function: Any, locals: Any = None, targetoptions: Any = None) -> None:
        super().__init__(function, locals or {}, targetoptions, _HelperCompiler)

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self._for_python(*arguments, **named)

    @cached_property
    def _for_python(self) -> Kernel:
        return Kernel(self.py_func, targetoptions=self.targetoptions)

    def add_overload(self, result: Any) -> None:
        _add_for_linking(self, result)


class Routine(Helper):
    """A helper that takes every integer but `uint64` as an `int64`."""

    _generalise = staticmethod(widened)


def _add_for_linking(dispatcher: Any, result: Any) -> None:
    # numba finds a callee's module by its entry point, for which any unique object will do.
    result = result._replace(entry_point=object())
    dispatcher.targetctx.insert_user_function(result.entry_point, result.fndesc, [result.library])
    dispatcher.overloads[tuple(result.signature.args)] = result


class _Builtins(event.Listener):  # type: ignore[misc]
    """Treats as helpers the parts of numba, such as `min` and `np.empty`, that a kernel calls.

    numba makes a dispatcher for each use with other types or options, which Python cannot call.
    """

    def on_start(self, event: Any) -> None:
        dispatcher = event.data["dispatcher"]
        if (
            dispatcher.targetoptions.get("no_cpython_wrapper")
            and dispatcher._compiler.pipeline_class is compiler.Compiler
            and (dispatcher.py_func.__module__ or "").startswith("numba.")
            and isinstance(dispatcher._cache, caching.NullCache)
        ):
            dispatcher._compiler.pipeline_class = _HelperCompiler
            dispatcher.add_overload = partial(_add_for_linking, dispatcher)

    def on_end(self, event: Any) -> None:
        pass


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Put off the collection of cycles. The compiler's many objects would trigger it in vain."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
