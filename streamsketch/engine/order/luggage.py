"""The records that a checkpoint carries: those that were read, and that the run still needs."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ...core import arrow
from ...core.events.batch import Batch
from ...core.jit import Array
from ...core.labels.column import Labels

_ALIGNMENT = 8


class Luggage:
    """Numbered bags of batches. A stage's JSON state holds the numbers of its bags."""

    def __init__(self, arrays: Mapping[str, Array] | None = None) -> None:
        """`arrays` are those of a checkpoint, if this is to be unpacked."""
        self._bags: list[Iterable[Batch]] = []
        self._data = arrays["data"] if arrays else np.empty(0, np.uint8)
        self._index = json.loads(arrays["index"].tobytes()) if arrays else []

    def pack(self, batches: Iterable[Batch]) -> int:
        """Return the number of a new bag. Its batches are read only if `arrays` is called."""
        self._bags.append(batches)
        return len(self._bags) - 1

    def unpack(self, bag: int | None) -> list[Batch]:
        """Return the batches of a bag, or none for None."""
        return [
            Batch.from_columns({role: self._column(*parts) for role, parts in batch.items()})
            for batch in ([] if bag is None else self._index[bag])
        ]

    def arrays(self) -> dict[str, Array]:
        """Lay all the columns end to end, since a saved file has room to name only so many."""
        data = bytearray()

        def append(array: Array) -> list[Any]:
            data.extend(bytes(-len(data) % _ALIGNMENT))
            array = np.ascontiguousarray(array, array.dtype.newbyteorder("<"))
            place = [array.dtype.str, array.shape, len(data)]
            data.extend(array.reshape(-1).view(np.uint8).data)
            return place

        index = [
            [
                {role: list(map(append, _parts(column))) for role, column in batch.columns.items()}
                for batch in bag
                if len(batch)
            ]
            for bag in self._bags
        ]
        text = json.dumps(index).encode()
        return {"index": np.frombuffer(text, np.uint8), "data": np.frombuffer(data, np.uint8)}

    def _column(self, *places: list[Any]) -> Any:
        arrays = [np.ndarray(shape, dtype, self._data, at).copy() for dtype, shape, at in places]
        if len(arrays) == 1:
            return arrays[0]
        keys, *text = arrays
        return Labels.from_text(arrow.text_array(*text)) if len(text[0]) else Labels.of(keys)


def _parts(column: Any) -> list[Array]:
    """Return an array alone. Labels are three: integers, or else the offsets and bytes of text."""
    if not isinstance(column, Labels):
        return [column]
    none = np.empty(0, np.int64)
    if column.has_text:
        return [none, *arrow.text_buffers(column.to_text())]
    return [column.keys, none, none]
