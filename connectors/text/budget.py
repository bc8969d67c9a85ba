"""Dividing the memory for reading ahead among the files that a run has open."""

from streamsketch import Reading
from streamsketch.engine import IN_PROGRESS

_TOTAL = 16 << 20
# With smaller pieces, the fixed cost of a batch would outweigh that of its records.
_SMALLEST_PIECE = 32 << 10


def piece_bytes(reading: Reading, most: int) -> int:
    """Return how much to read at a time, so that one piece can be used while another is parsed."""
    return min(most, max(_SMALLEST_PIECE, _share(reading) // 2))


def piece_rows(reading: Reading, most: int, row_bytes: int = 32) -> int:
    """Return the same for a table, in rows."""
    return piece_bytes(reading, most * row_bytes) // row_bytes


def pieces_ahead(reading: Reading, size: int, most: int) -> int:
    """Return how many pieces of a size may wait, besides the one that is in use."""
    return min(most, max(1, _share(reading) // size - 1))


def _share(reading: Reading) -> int:
    users: int = reading.shared.get(IN_PROGRESS, reading.open_at_once)
    return _TOTAL // max(1, users)
