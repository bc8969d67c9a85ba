"""Toy runs that reach every kernel, with each type of argument that a real run gives it.

A new kernel needs a few lines here, and `tests/cli/test_compile.py` fails until it has them.
"""

import warnings
from collections.abc import Callable
from importlib import import_module
from typing import NamedTuple

from ... import StreamSketchWarning


class Family(NamedTuple):
    """Some kernels that are used together."""

    #: The file here that has a function of the family's name.
    module: str
    #: The commands that use it, each of which can stand for its name.
    commands: tuple[str, ...] = ()
    #: The families that those commands use too.
    needs: tuple[str, ...] = ("readers",)


_ON_CONNECTIVITY = ("readers", "connectivity")
FAMILIES = {
    "readers": Family("sources", ("info", "publish", "generate"), ()),
    "modes": Family("sources"),
    "connectivity": Family(
        "graphs", ("components", "forest", "members", "path", "diff", "bipartite", "mst")
    ),
    "live": Family("graphs", ("watch", "serve"), _ON_CONNECTIVITY),
    "cuts": Family("graphs", ("mincut",), _ON_CONNECTIVITY),
    "shards": Family("graphs", (), _ON_CONNECTIVITY),
    "sparsifier": Family("graphs", ("sparsify",), _ON_CONNECTIVITY),
    "spanners": Family("graphs", ("spanner",), (*_ON_CONNECTIVITY, "sparsifier")),
    "protocols": Family(
        "graphs", ("simulate",), (*_ON_CONNECTIVITY, "cuts", "sparsifier", "spanners")
    ),
    "heavy": Family("keys", ("top",)),
    "keys": Family("keys", ("sample", "distinct", "recover")),
    "density": Family("points"),
    "distances": Family("points"),
    "transport": Family("points", ("drift",)),
    "matrices": Family("points", (), ("sparsifier",)),
    "neighbours": Family("points", (), ()),
}


def rehearse(name: str) -> None:
    """Compile or load the kernels of one family."""
    run: Callable[[], None] = getattr(import_module(f".{FAMILIES[name].module}", __name__), name)
    with warnings.catch_warnings(action="ignore", category=StreamSketchWarning):
        run()
