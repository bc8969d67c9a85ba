"""A column of labels: the names of vertices and keys."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

import mmh3
import numpy as np
import pyarrow as pa

from .. import arrow
from ..jit import Array, frozen
from . import kernels

Label: TypeAlias = int | str

SIGNED_RANGE = range(-(2**63), 2**63)
INTEGER_RANGE = range(-(2**63), 2**64)

_CANONICAL_DECIMAL = re.compile(r"0|-?[1-9][0-9]{0,19}")
_NO_SPANS = frozen(np.empty((0, 2), np.int64))
_NO_DATA = frozen(np.empty(0, np.uint8))
#: Text that is spread over no more than this for each label is quicker to copy with its gaps.
_LOOSE_BYTES = 64


def canonical(label: Label) -> Label:
    """Return the integer that `label` spells, if it spells one, or else `label`."""
    if isinstance(label, str) and _CANONICAL_DECIMAL.fullmatch(label):
        return number if (number := int(label)) in INTEGER_RANGE else label
    return label


def key_of(label: Label) -> int:
    """Return the 64-bit key of one canonical label."""
    if isinstance(label, int) and label in SIGNED_RANGE:
        return label
    return mmh3.hash64(str(label).encode())[0]


@dataclass(frozen=True, slots=True, eq=False)
class Labels:
    """A column of vertex or key labels, in the form that sketches read.

    A label is an integer or text, and text that spells an integer in canonical form, such as `"7"`
    but not `"007"`, is that integer. A signed 64-bit integer is its own key. Any other label is
    stored as UTF-8, and its key is the hash of those bytes. That includes unsigned integers from
    2^63 up, which would otherwise share keys with the negative ones.

    `Batch` converts columns itself. A source needs this class only to use `Batch.from_columns`, and
    should then build it with `of` or `from_text`. Indexing with a slice, a mask or an array of row
    numbers gives another `Labels`.

    Attributes:
        keys: Each label's key, as int64 (labels,), or as int32 if the input was.
        spans: The (start, size) of each label in `data`, as int64 (labels, 2). The size is -1 for a
            label that is its own key, and the array may be empty if all are.
        data: The UTF-8 text, as uint8 (bytes,).

    Examples:
        >>> import pyarrow as pa
        >>> labels = Labels.from_text(pa.array(["ada", "7", "007"]))
        >>> labels.to_list()
        ['ada', 7, '007']
        >>> labels[labels.order()].to_list()
        [7, '007', 'ada']
    """

    keys: Array
    spans: Array
    data: Array

    @classmethod
    def of(cls, keys: Array, spans: Array = _NO_SPANS, data: Array = _NO_DATA) -> Self:
        """Wrap arrays that are already in this form, without checking them.

        Args:
            keys: The keys. For integer labels, this int64 or int32 array is all that is needed.
            spans: The (start, size) of each label in `data`, if any label is text.
            data: The UTF-8 text, if any label is text.

        Returns:
            The labels, which share memory with contiguous arguments.
        """
        if len(spans):
            return cls(frozen(keys), frozen(spans), frozen(data))
        return cls(frozen(keys), _NO_SPANS, _NO_DATA)

    @classmethod
    def from_text(cls, column: Any) -> Self:
        """Return the labels in an Arrow string array, which must have no nulls."""
        if not len(column):
            return cls.of(np.empty(0, np.int64))
        offsets, data = arrow.text_buffers(column)
        return cls.of(*kernels.key_text(offsets, data), data)

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        """Join columns end to end."""
        keys = np.concatenate([part.keys for part in parts])
        if not any(part.has_text for part in parts):
            return cls.of(keys)
        spans, texts, row, size = np.empty((len(keys), 2), np.int64), [], 0, 0
        for part in parts:
            own, row = spans[row : row + len(part)], row + len(part)
            if part.has_text:
                texts.append(part._copy_spans(own, size))
                size += len(texts[-1])
            else:
                own[:] = size, kernels.NO_TEXT
        return cls.of(keys.astype(np.int64, copy=False), spans, np.concatenate(texts))

    def __len__(self) -> int:
        return len(self.keys)

    def __getitem__(self, rows: slice | Array) -> Self:
        if not self.has_text:
            if isinstance(rows, slice) and rows.step is None:  # a view is frozen already
                return type(self)(self.keys[rows], _NO_SPANS, _NO_DATA)
            return self.of(self.keys[rows])
        if (
            isinstance(rows, np.ndarray) and rows.dtype.kind == "i"
        ):  # `take` is several times faster
            return self.of(self.keys[rows], self.spans.take(rows, axis=0), self.data)
        return self.of(self.keys[rows], self.spans[rows], self.data)

    @property
    def has_text(self) -> bool:
        """Whether any label may be stored as text. If not, `keys` holds the labels themselves."""
        return len(self.spans) > 0

    @property
    def arrays(self) -> tuple[Array, Array, Array]:
        """The tuple (keys, spans, data), as kernels take it."""
        return self.keys, self.spans, self.data

    def to_text(self) -> Any:
        """Return an Arrow string array, from which `from_text` gives the same labels back."""
        digits = arrow.from_numpy(self.keys).cast(pa.large_string())
        if not self.has_text:
            return digits
        import pyarrow.compute as pc

        is_integer = arrow.from_numpy(self.spans[:, 1] == kernels.NO_TEXT)
        return pc.if_else(is_integer, digits, self._stored_text())

    def to_arrow(self) -> Any:
        """Return an Arrow array: of int64 if that holds every label, or else of text."""
        return self.to_text() if self._kinds().any() else arrow.from_numpy(self.to_numpy())

    def to_numpy(self) -> Array:
        """Return an array: of int64 if that holds every label, or else of `int` and `str`."""
        kinds = self._kinds()
        if not kinds.any():
            return self.keys.astype(np.int64)
        values = self.keys.astype(object)
        is_text, is_unsigned = kinds == kernels.TEXT, (kinds > 0) & (kinds < kernels.TEXT)
        values[is_text] = self[is_text]._stored_text().to_pylist()
        values[is_unsigned] = self[is_unsigned]._stored_text().cast(pa.uint64()).to_pylist()
        return values

    def to_list(self) -> list[Label]:
        """Return the labels as Python objects."""
        labels: list[Label] = self.to_numpy().tolist()
        return labels

    def order(self) -> Array:
        """Return the indices that sort the labels: integers by value, then text by code point."""
        if not self.has_text:
            return np.argsort(self.keys)
        import pyarrow.compute as pc

        kinds = self._kinds()
        values = np.where(kinds == kernels.SIGNED, self.keys, 0)
        table = pa.Table.from_arrays(
            [arrow.from_numpy(kinds), arrow.from_numpy(values), self._stored_text()],
            ["kind", "value", "text"],
        )
        rows = pc.sort_indices(table, [(name, "ascending") for name in table.column_names])
        return arrow.to_numpy(rows).astype(np.int64)

    def _copy_spans(self, spans: Array, offset: int) -> Array:
        """Return bytes that hold the text, and write its spans as if those began at an offset."""
        starts, sizes = self.spans.T
        spans[:, 1] = sizes
        low, high = starts.min(), starts.max() + max(0, sizes.max())
        if low >= 0 and high - low <= _LOOSE_BYTES * len(self):
            np.add(starts, offset - low, out=spans[:, 0])
            return self.data[low:high]
        offsets, text = kernels.pack_text(self.spans, self.data)
        np.add(offsets[:-1], offset, out=spans[:, 0])
        return text

    def _kinds(self) -> Array:
        if self.has_text:
            return kernels.classify(self.spans, self.data)
        return np.zeros(len(self), np.int8)

    def _stored_text(self) -> Any:
        return arrow.text_array(*kernels.pack_text(self.spans, self.data))
