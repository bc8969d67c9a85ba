"""The "checkpoint" stage. A checkpoint is one file: sketches, and the positions they reflect."""

import json
import math
import time
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import filelock
import numpy as np

from ...core import access
from ...core.errors import CheckpointError, SketchFormatError, StreamSketchWarning
from ...core.jit import Array
from ...core.sketch import Sketch
from ...core.storage import format as saved_format
from ...core.storage.files import PathLike, replacing, storage_errors
from ...core.storage.format import NewerFormatError, Saved
from ...graphs.spectral.exact import ExactGraph
from ..loading import build
from ..modes.table import Table
from ..order.luggage import Luggage
from .layouts import LAYOUT, migrated

_KIND = "Checkpoint"
_PATTERN = "checkpoint-" + "[0-9]" * 10


class Contents(NamedTuple):
    """What a checkpoint holds."""

    state: dict[str, Any]
    sketches: list[Sketch]
    #: The arrays of each sketch's change feed, which are not part of its linear content.
    histories: list[dict[str, Array]]
    #: The arrays of the table of the `set` or `upsert` mode.
    table: dict[str, Array]
    luggage: Luggage


class Checkpoints:
    """Keeps the newest two checkpoints, and keeps other processes out while it is open."""

    def __init__(self, folder: PathLike, interval: float) -> None:
        self.folder, self._interval = Path(folder), interval
        #: When the sketches were last known to be on disk, in seconds since the epoch.
        self.saved_at: float | None = None
        self._saved_state: dict[str, Any] | None = None
        self._due = math.inf
        # The system releases this kind of lock when its process dies, however that happens.
        self._lock = filelock.FileLock(self.folder / "lock", thread_local=False)

    @property
    def is_due(self) -> bool:
        """Whether the interval has passed since the last checkpoint."""
        return time.monotonic() >= self._due

    def newest_bytes(self) -> int:
        """Return the size of the newest checkpoint, or 0. `open` reports any fault."""
        with suppress(OSError):
            return sum(path.stat().st_size for path in self._files()[-1:])
        return 0

    def open(self) -> Contents | None:
        """Lock the folder, and return the state and sketches of its newest sound checkpoint."""
        self._due = time.monotonic() + self._interval
        with storage_errors("use as a checkpoint folder", self.folder):
            self.folder.mkdir(parents=True, exist_ok=True)
            try:
                self._lock.acquire(blocking=False)
            except filelock.Timeout:
                raise CheckpointError(
                    f"{self.folder}: another process is using this folder"
                ) from None
            for draft in self.folder.glob(".checkpoint-*.tmp"):
                draft.unlink()
            faults = {}
            for path in reversed(self._files()):
                try:
                    found = _read(path)
                except NewerFormatError as error:
                    raise CheckpointError(f"{path}: {error}") from None
                except SketchFormatError as error:
                    faults[path] = f"{path}: {error}"
                    continue
                for damaged, fault in faults.items():
                    warnings.warn(
                        f"{fault}; resuming from {path.name}", StreamSketchWarning, stacklevel=1
                    )
                    damaged.replace(damaged.with_suffix(".damaged"))
                return found
        if faults:
            raise CheckpointError(f"{'; '.join(faults.values())}; empty the folder to start again")
        return None

    def save(
        self,
        state: dict[str, Any],
        sketches: Sequence[Sketch],
        table: Table | None,
        luggage: Luggage,
    ) -> bool:
        """Write a checkpoint unless the state is that of the last. Tell whether it was written."""
        if is_new := state != self._saved_state:
            self._write(state, sketches, table, luggage)
        self._saved_state, self.saved_at = state, time.time()
        self._due = time.monotonic() + self._interval
        return is_new

    def close(self) -> None:
        """Let other processes in."""
        self._lock.release()

    def _write(
        self,
        state: dict[str, Any],
        sketches: Sequence[Sketch],
        table: Table | None,
        luggage: Luggage,
    ) -> None:
        """Write a checkpoint. The others are untouched until it is whole and on disk."""
        parts = list(map(access.to_saved, sketches))
        state = state | {"layout": LAYOUT}
        state["sketches"] = [vars(replace(part, arrays={})) for part in parts]
        arrays = {
            f"{i}/{name}": a for i, part in enumerate(parts) for name, a in part.arrays.items()
        }
        for number, sketch in enumerate(sketches):
            history = access.history(sketch, with_unread=state["has_unread"])
            arrays |= {f"history {number}/{name}": array for name, array in history.items()}
        if table is not None:
            arrays |= {f"table/{name}": array for name, array in table.arrays().items()}
        arrays |= {f"records/{name}": array for name, array in luggage.arrays().items()}
        arrays["state"] = np.frombuffer(json.dumps(state).encode(), np.uint8)
        with storage_errors("write", self.folder):
            old = self._files()
            number = int(old[-1].name.rpartition("-")[2]) + 1 if old else 1
            with replacing(self.folder / f"checkpoint-{number:010}") as file:
                saved_format.write(Saved(_KIND, {}, 0, arrays), file)
            for path in old[:-1]:
                path.unlink()

    def _files(self) -> list[Path]:
        return sorted(self.folder.glob(_PATTERN))


def _sketch(saved: Saved) -> Sketch:
    # What `read_graph` feeds is no sketch that a user can load, but its checkpoints hold it.
    return access.from_saved(ExactGraph, saved) if saved.kind == "ExactGraph" else build(saved)


def _read(path: Path) -> Contents:
    with path.open("rb") as file:
        saved = saved_format.read(file)
    saved_format.require(saved.kind == _KIND, "it is not a checkpoint")
    state = json.loads(saved.array("state", np.uint8, None).tobytes())
    parts = list(enumerate(state.pop("sketches")))
    return Contents(
        migrated(state),
        [
            _sketch(Saved(**fields | {"arrays": saved.under(f"{number}").arrays}))
            for number, fields in parts
        ],
        [saved.under(f"history {number}").arrays for number, _ in parts],
        saved.under("table").arrays,
        Luggage(saved.under("records").arrays),
    )
