"""Loading whichever kind of sketch a file holds."""

import io
from typing import Any

from ..core import access
from ..core.errors import SketchFormatError
from ..core.sketch import Sketch
from ..core.storage import format as saved_format
from ..core.storage.files import PathLike, storage_errors
from .catalog import SKETCHES


def load(path: PathLike) -> Any:
    """Read the sketch that `save` wrote to a file. Nothing in the file is ever executed.

    Args:
        path: A file from this release or any earlier one.

    Returns:
        A sketch of the class that was saved, equal to it and ready for more events.

    Raises:
        SketchFormatError: The file is damaged, is not a sketch, or is from a later release.
        StorageError: The file cannot be read.
    """
    try:
        with storage_errors("read", path), open(path, "rb") as file:
            return build(saved_format.read(file if file.seekable() else io.BytesIO(file.read())))
    except SketchFormatError as error:
        raise SketchFormatError(f"{path}: {error}") from None


def from_bytes(data: bytes | bytearray | memoryview) -> Any:
    """Do what `load` does, for the result of a sketch's `to_bytes`.

    Args:
        data: The saved form.

    Returns:
        A sketch of the class that was saved.

    Raises:
        SketchFormatError: The bytes are damaged, are not a sketch, or are from a later release.

    Examples:
        >>> from streamsketch import DistinctCount
        >>> from_bytes(DistinctCount().to_bytes()) == DistinctCount()
        True
    """
    if not isinstance(data, bytes | bytearray | memoryview):
        raise SketchFormatError(f"a saved sketch is bytes, not {type(data).__name__}")
    return build(saved_format.read(io.BytesIO(data)))


def build(saved: saved_format.Saved) -> Sketch:
    """Return the sketch that has this content."""
    if saved.kind == "QuadSketch":
        raise SketchFormatError(
            "it holds compressed points, and no sketch of a stream; open it in Python with "
            "streamsketch.QuadSketch.load"
        )
    if saved.kind not in SKETCHES:
        raise SketchFormatError(f"this release has no {saved.kind!r} sketch; upgrade streamsketch")
    return access.from_saved(SKETCHES[saved.kind].kind, saved)
