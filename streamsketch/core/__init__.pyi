from . import access, arrow, audience, export, memory, parameters
from .counters import check_fits
from .events import amounts, changes, uuids
from .events.columns import as_labels, holds_objects, is_scalar, is_whole
from .events.numbers import LARGEST_COORDINATE, RANGES, as_points, in_range
from .events.places import Locator, located, locator_of
from .jit import (
    Array,
    Word,
    cached_files,
    frozen,
    inlined,
    interpreted_when_small,
    kernel,
    stands_in_for,
)
from .labels.column import canonical, key_of
from .labels.table import MAX_LABELS
from .notes import listening_to_notes
from .results.questions import Answer, Option, options_of
from .storage.files import PathLike, replacing, storage_errors
from .storage.format import MAGIC, VERSION
from .threads import Pool, available_cores, start_thread

__all__ = [
    "LARGEST_COORDINATE",
    "MAGIC",
    "MAX_LABELS",
    "RANGES",
    "VERSION",
    "Answer",
    "Array",
    "Locator",
    "Option",
    "PathLike",
    "Pool",
    "Word",
    "access",
    "amounts",
    "arrow",
    "as_labels",
    "as_points",
    "audience",
    "available_cores",
    "cached_files",
    "canonical",
    "changes",
    "check_fits",
    "export",
    "frozen",
    "holds_objects",
    "in_range",
    "inlined",
    "interpreted_when_small",
    "is_scalar",
    "is_whole",
    "kernel",
    "key_of",
    "listening_to_notes",
    "located",
    "locator_of",
    "memory",
    "options_of",
    "parameters",
    "replacing",
    "stands_in_for",
    "start_thread",
    "storage_errors",
    "uuids",
]
