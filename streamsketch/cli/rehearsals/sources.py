"""Rehearsals of the readers, and of the tables of the `set` and `upsert` modes."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from ... import Batch, DistinctCount, Reading, open_source, run
from ...engine import batches
from .toys import edges, spellings

_FILES = {
    "plain.csv": "src,dst\n1,2\n",
    "quoted.csv": 'src,dst\n"a b",c\n',
    "words.net": '*Vertices 2\n1 "a"\n2 "b"\n*Edges\n1 2\n',
}


def readers() -> None:
    with TemporaryDirectory() as folder:
        for name, text in _FILES.items():
            (path := Path(folder, name)).write_text(text)
            for _ in batches(open_source(path), Reading(roles=frozenset({"src", "dst"}))):
                pass
    Batch(key=["a", 1]).columns["key"].to_list()


def modes() -> None:
    src, dst = edges()
    for ids, a, b in zip(*map(spellings, (np.arange(len(src)), src, dst)), strict=True):
        rows = {"id": ids, "src": a, "dst": b, "time": np.arange(len(src))}
        for window in None, 100:
            run(rows, DistinctCount(), by="edge", mode="set", window=window)
            for id in "id", ["id", "src"]:
                run(rows, DistinctCount(), by="edge", mode="upsert", id=id, window=window)
