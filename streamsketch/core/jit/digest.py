"""A digest of everything that goes into a kernel's machine code.

numba stamps a cached kernel with its own source file, and so runs stale code once a helper or a
constant in another file has changed. This digest follows the names that the kernel uses, through
every helper and instruction. It reads the loaded bytecode and not the files, so it stays true of a
process whose files are upgraded while it runs, and it ignores paths, times and comments.
"""

import dis
import enum
import hashlib
import sys
from collections.abc import Iterator, Mapping
from functools import cache, partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

#: The cache records the versions of these, so their functions are known by name.
_VERSIONED = frozenset({"llvmlite", "numba", "numpy", *sys.stdlib_module_names})


def digest(*parts: object) -> str:
    """Hash values whose `repr` is the same in every process."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def code_digest(function: Any) -> str:
    """Hash a function, with all the functions, classes and constants that it reaches."""
    places = {definition: place for place, definition in enumerate(reached_from(function))}
    parts = map(_definition, places)
    return digest([(own, [places[used] for used in uses]) for own, uses in parts])


def reached_from(function: Any) -> list[Any]:
    """List a function, and the functions and classes that it names directly or through others."""
    reached, seen = [function], {function}
    for definition in reached:  # grows as it goes
        for used in _definition(definition)[1]:
            if used not in seen:
                seen.add(used)
                reached.append(used)
    return reached


@cache
def _definition(definition: Any) -> tuple[str, list[Any]]:
    """Return the digest of one function or class, and the others that it names."""
    if isinstance(definition, type):
        members = vars(definition).items()
        content: Any = (
            definition.__bases__,
            getattr(definition, "_fields", ()),
            {name: member for name, member in members if _is_content(name, member)},
        )
        names = {name for _, member in members for name in _names(member)}
    else:
        scope, names = definition.__globals__, _names(definition)
        content = (
            definition.__code__,
            definition.__defaults__,
            definition.__kwdefaults__,
            [cell.cell_contents for cell in definition.__closure__ or ()],
            {name: scope[name] for name in _globals(definition.__code__) if name in scope},
        )
    reader = _Reader(names)
    return digest(reader.describe(content)), reader.uses


def _is_content(name: str, member: object) -> bool:
    """Tell what a class's body defines from what Python adds to every class."""
    return isinstance(member, FunctionType) or not name.startswith("__")


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def _names(function: object) -> set[str]:
    if not isinstance(function, FunctionType):
        return set()
    return {name for code in _codes(function.__code__) for name in code.co_names}


def _globals(code: CodeType) -> list[str]:
    steps = (step for part in _codes(code) for step in dis.get_instructions(part))
    return sorted({step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")})


def _is_versioned(module: str | None) -> bool:
    return (module or "builtins").partition(".")[0] in _VERSIONED


class _Reader:
    """Turns the values that one definition names into plain data."""

    def __init__(self, attributes: set[str]) -> None:
        #: The functions and classes that were met, each of which has a digest of its own.
        self.uses: list[Any] = []
        self._attributes = sorted(attributes)
        self._open: set[int] = set()

    def describe(self, value: Any) -> Any:
        if value is None or type(value) in (bool, int, float, str, bytes):
            return value
        if id(value) in self._open:
            return "cycle"
        self._open.add(id(value))
        try:
            return self._describe(value)
        finally:
            self._open.remove(id(value))

    def _describe(self, value: Any) -> Any:
        describe, kind = self.describe, type(value)
        if isinstance(value, CodeType):
            shape = value.co_argcount, value.co_kwonlyargcount, value.co_flags
            names = value.co_names, value.co_varnames, value.co_freevars, value.co_cellvars
            handlers = getattr(value, "co_exceptiontable", b"")
            return shape, names, value.co_code, handlers, describe(value.co_consts)
        if isinstance(value, ModuleType):
            scope = {} if _is_versioned(value.__name__) else vars(value)
            return value.__name__, describe({n: scope[n] for n in self._attributes if n in scope})
        if isinstance(value, type | FunctionType):
            if not _is_versioned(value.__module__):
                self.uses.append(value)
            return value.__module__, value.__qualname__
        if isinstance(value, np.ndarray | np.generic):
            return repr(value.dtype), value.shape, hashlib.sha256(value.tobytes()).digest()
        if isinstance(value, enum.Enum):
            return describe(kind), value.name, describe(value.value)
        if isinstance(value, tuple | list):
            return describe(kind), [*map(describe, value)]
        if isinstance(value, set | frozenset):
            return [*map(describe, sorted(value, key=repr))]
        if isinstance(value, Mapping):
            return [(describe(key), describe(item)) for key, item in value.items()]
        if (inner := _wrapped(value)) is not None:
            return kind.__name__, describe(inner)
        if not _is_versioned(kind.__module__) and hasattr(value, "__dict__"):
            return describe(kind), describe(vars(value))
        # If this shows an address, the kernel is never found again, which is slow but safe.
        return kind.__name__, repr(value)


def _wrapped(value: Any) -> Any:
    """Return what is inside a dispatcher, an instruction or one of Python's wrappers."""
    if isinstance(value, MethodType):
        return value.__func__, value.__self__
    if isinstance(value, partial):
        return value.func, value.args, value.keywords
    if isinstance(value, property):
        return value.fget
    if hasattr(value, "targetoptions"):
        return value.py_func, value.targetoptions
    return getattr(value, "__wrapped__", None)
