"""What every reader is given: the name of its input, the user's options and the engine's needs."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from streamsketch import Batch, InputError, Reading
from streamsketch.core import Locator, audience, located

from .notices import Notices
from .options import Options
from .roles import Columns


class Span(NamedTuple):
    """The part of a file that one worker of a cluster reads."""

    #: The position of its first record, or None for the start of the file.
    start: dict[str, Any] | None
    #: The byte (of text) or the row (of Parquet) that it ends before, or None for the file's end.
    stop: int | None


@dataclass(frozen=True)
class Context:
    """One partition that is being read, such as a file or a table, and how to read it."""

    #: What messages call the partition.
    name: str
    #: What the user passed to `open_source`.
    options: Options
    #: What the engine asks for: the columns that the sketches use, and where to resume.
    reading: Reading
    #: Where notes and warnings go.
    notices: Notices
    #: The part to read, if it is not the whole.
    span: Span | None = None
    #: Whether events get their times after they are parsed, as from the timestamps of a topic.
    is_stamped: bool = False

    def __post_init__(self) -> None:
        if self.options.strict:
            self.notices.is_strict = True

    def at(self, line: int) -> str:
        """Name a line for a message. `line` counts from 0, and the name counts from 1."""
        return f"{self.name}, line {line + 1}"

    def placed(self, batch: Batch, locator: Locator) -> Batch:
        """Give a batch its locator if it has times, for only then is it worth the text it holds."""
        return located(batch, locator if self.is_stamped or batch.time is not None else None)

    def error(self, error: Exception, line: int | None = None) -> InputError:
        """Return an error that starts with the partition's name, and perhaps a line."""
        if isinstance(error, InputError) and str(error).startswith(self.name):
            return error
        return InputError(f"{self.name if line is None else self.at(line)}: {error}")

    def warn(self, message: str, otherwise: str | None = None, line: int | None = None) -> None:
        """Warn that the partition may have been misread.

        `otherwise` spells the option that accepts the reading. Only `strict` makes that necessary.
        """
        if otherwise is not None and self.options.strict:
            message += f"; or to accept it as it is, pass {otherwise}"
        self.notices.warn(self.name if line is None else self.at(line), message)

    def describe(self, **facts: Any) -> None:
        """Report how the partition is read, such as its `format`, as JSON data."""
        audience.report_facts({"source": self.name, **facts})

    def ignore_weights(self) -> None:
        """Say that the partition has weights which are not read. It warns if a sketch asks."""
        columns = Columns(self.options.columns)
        is_meant = columns.by_name.get("weight") == "_" or (
            columns.by_position and "weight" not in columns.by_position
        )
        if "unweighted" in self.reading.optional and not is_meant:
            self.warn(
                "its weights are ignored, since this query counts edges; to say that is meant, "
                f"pass {columns.advice({'weight': None})}"
            )

    def refuse_row_options(self, kind: str) -> None:
        """Refuse the options that need columns, in a kind of source that has none."""
        for name in ("where", "null", "float_ids"):
            if getattr(self.options, name) is not None:
                raise InputError(f"{self.name}: `{name}` does not apply to {kind}")
