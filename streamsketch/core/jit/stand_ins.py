"""Doing a kernel's work without compiling it, while there is too little to repay the compiler.

A stand-in is a Python function that takes a kernel's arguments, and has exactly its results and its
effects on them. One is used only inside `standing_in`, only if the kernel is neither loaded nor
cached, and only until it has done a set amount of work. After that the kernel is compiled, so a
large input loses a fraction of a second, and a compiled kernel loses nothing.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from types import FunctionType
from typing import Any, ClassVar, TypeVar

_Function = TypeVar("_Function", bound=Callable[..., Any])


@dataclass(eq=False)
class StandIn:
    """A function that can replace a kernel."""

    function: Callable[..., Any]
    #: The most work that it does in all, and how much a call's arguments ask for.
    allowance: int
    work: Callable[..., int]

    #: The work that each has done, or None outside `standing_in`.
    spent: ClassVar["dict[StandIn, int] | None"] = None

    def accepts(self, arguments: tuple[Any, ...]) -> bool:
        """Tell whether to take a call, and count its work."""
        if (spent := StandIn.spent) is None:
            return False
        # A call of numpy costs something however small it is, so many calls use the allowance up.
        spent[self] = spent.get(self, 0) + max(self.work(*arguments), self.allowance // 4000)
        return spent[self] <= self.allowance


@contextmanager
def standing_in() -> Iterator[None]:
    """Allow stand-ins on every thread. It suits a run that ends, and can afford a later pause."""
    before, StandIn.spent = StandIn.spent, {}
    try:
        yield
    finally:
        StandIn.spent = before


def _first_length(first: Any, *_: Any) -> int:
    return len(first)


def stands_in_for(
    kernel: Any, allowance: int, work: Callable[..., int] = _first_length
) -> Callable[[_Function], _Function]:
    """Register a kernel's stand-in. Work is the first argument's length, unless `work` says."""

    def register(function: _Function) -> _Function:
        kernel.stand_in = StandIn(function, allowance, work)
        return function

    return register


def interpreted_when_small(
    allowance: int, work: Callable[..., int] = _first_length
) -> Callable[[_Function], _Function]:
    """Make a kernel's own source its stand-in. Its arithmetic must never wrap around."""

    def register(kernel: _Function) -> _Function:
        stands_in_for(kernel, allowance, work)(lambda *values: _interpreted(kernel)(*values))
        return kernel

    return register


@cache
def _interpreted(dispatcher: Any) -> Callable[..., Any]:
    """Copy a kernel's or a helper's Python function, so that it calls such copies in turn."""
    source = dispatcher.py_func
    scope = dict(source.__globals__)
    for name in source.__code__.co_names:
        if name == "prefetch":
            scope[name] = lambda *_: None
        elif hasattr(scope.get(name), "py_func"):
            scope[name] = _interpreted(scope[name])
    return FunctionType(source.__code__, scope, source.__name__, source.__defaults__)
