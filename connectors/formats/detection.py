"""Choosing a file's reader, and cutting the file into pieces to parse.

A new format is an entry in `_TEXT` (a `TextFormat`, fed with whole lines), in `_DOCUMENTS` (a
parser of the whole file) or in `_BINARY` (a function that yields the pieces itself), and a way to
recognise it in `recognition.py`.
"""

import re
import zlib
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import pyarrow as pa

from streamsketch import Batch, InputError, StreamSketchError
from streamsketch.core import memory

from ..records.context import Context, Span
from ..text.chunks import CHUNK_SIZE, RewrittenError, TextStream
from ..text.fields import BLANKS, lines_of
from ..text.streams import ByteStream, DamagedError
from . import arrays, binary, recognition
from .avro import container
from .base import Piece, TextFormat
from .delimited import layout
from .delimited.reader import Delimited
from .documents import document, gml, markup, matrix_layout, multiline, node_link, pajek
from .documents.decoding import decoded
from .documents.gexf import Gexf
from .documents.graphml import GraphMl
from .graphs import adjacency, edge_lists
from .graphs.dimacs import Dimacs
from .graphs.metis import Metis
from .json_lines import JsonLines
from .tables import flink, hive, neo4j, workbooks, zeek

_BINARY = {
    "parquet": binary.parquet,
    "arrow": binary.arrow_ipc,
    "avro": container.pieces,
    "graphzeppelin": binary.graphzeppelin,
    "npy": arrays.npy,
    "json-array": arrays.json_array,
}
_TEXT: dict[str, Callable[[bytes, Context], TextFormat]] = {
    "jsonl": JsonLines,
    "konect": edge_lists.Konect,
    "mtx": edge_lists.MatrixMarket,
    "seq": edge_lists.Sequence,
    "metis": Metis,
    "dimacs": Dimacs,
    "sif": adjacency.Sif,
    "adjlist": adjacency.AdjacencyList,
    "zeek": zeek.Zeek,
    "flink": flink.Flink,
    "neo4j": neo4j.reader,
}
_parse_xml = partial(markup.parse, {"graphml": GraphMl, "gexf": Gexf})
_DOCUMENTS: dict[str, document.Parser] = {
    "graphml": _parse_xml,
    "gexf": _parse_xml,
    "node-link": node_link.parse,
    "gml": gml.parse,
    "pajek": pajek.parse,
}
#: These are often written as one line, of any length.
_NOT_IN_LINES = ("graphml", "gexf", "node-link")
#: The delimited formats, and the delimiter of each unless it is to be detected.
_DELIMITED = {"text": None, "csv": None, "tsv": "\t", "snap": BLANKS, "edgelist": BLANKS}
_ALIASES = {
    "json": "jsonl",
    "ndjson": "jsonl",
    "feather": "arrow",
    "ipc": "arrow",
    "matrixmarket": "mtx",
    "matrix-market": "mtx",
    "dyngraphlab": "seq",
    "net": "pajek",
    "nodelink": "node-link",
    "node_link": "node-link",
    "adjacency": "adjlist",
    "bro": "zeek",
    "excel": "xlsx",
}
_START: dict[str, Any] = {"bytes": 0, "lines": 0, "records": 0}
_MOST_HEAD = 16 * CHUNK_SIZE


class Lull(Piece):
    """An empty piece, which says that a followed file has nothing more for now."""


#: A piece, or at the end a check to call once all the pieces are parsed.
Step: TypeAlias = Piece | Callable[[], None]


def format_name(given: str | None) -> str | None:
    """Return the format that the `format` option names, or None if it is to be detected."""
    name = given and _ALIASES.get(given.lower(), given.lower())
    names = [*_DELIMITED, *_TEXT, *_DOCUMENTS, "matrix", "xlsx", *_BINARY]
    if name and name not in names:
        raise InputError(f"`format` must be one of {', '.join(names)}, not {given!r}")
    return name


def pieces(stream: ByteStream, context: Context) -> Generator[Step, None, None]:
    """Yield a file's pieces in order, and then perhaps a check to call once all are parsed."""
    try:
        yield from _pieces(stream, context)
    except StreamSketchError:
        raise
    except (pa.ArrowException, OSError, UnicodeError, KeyError) as error:
        memory.raise_if_short(error)
        if getattr(error, "errno", None):
            raise
        cause = str(error).partition("\n")[0]
        raise InputError(f"{context.name}: it is truncated or damaged ({cause})") from None


def _pieces(stream: ByteStream, context: Context) -> Iterator[Step]:
    name = recognition.by_start(stream, format_name(context.options.format), context)
    if name != "parquet":
        hive.warn_of_lost_operation(stream.path, context)
    if name in (*_NOT_IN_LINES, *_BINARY, "xlsx"):
        context.describe(format=name)
    if name == "xlsx":
        return _sheet_pieces(stream, context)
    if name is not None and name in _NOT_IN_LINES:
        _check_whole(name, context)
        return document.pieces(_DOCUMENTS[name], decoded(stream, context), context)
    if name is None or name not in _BINARY:
        return _text_pieces(stream, name, context)
    _check_whole(name, context)
    position = context.reading.position
    found = _BINARY[name](stream, context)
    if not context.reading.resumable:
        return found
    checksum = 0  # of the whole file, since these formats are not appended to
    with open(stream.path, "rb") as file:
        while block := file.read(CHUNK_SIZE):
            checksum = zlib.crc32(block, checksum)
    if position and position.get("checksum") != checksum:
        raise _rewritten(context)
    return (replace(piece, position=piece.position | {"checksum": checksum}) for piece in found)


def _check_whole(name: str, context: Context) -> None:
    """Check that a format that is never appended to can be read as the engine asks."""
    if context.reading.position and "rows" not in context.reading.position:
        raise _rewritten(context)
    if context.reading.follow:
        raise InputError(f"{context.name}: `follow` needs a log in text, and this is {name}")


def _rewritten(context: Context) -> RewrittenError:
    return RewrittenError(f"{context.name}: the file was rewritten since the checkpoint")


def _sheet_pieces(stream: ByteStream, context: Context) -> Iterator[Step]:
    if context.reading.follow:
        raise InputError(f"{context.name}: `follow` needs a log in text, and this is xlsx")
    with workbooks.opened(stream, context) as sheet:
        if sheet.vertices and not context.reading.position:
            yield Piece(partial(Batch, vertices=sheet.vertices), _START, None)
        yield from _text_pieces(sheet.text, None, sheet.context)


def _text_pieces(stream: ByteStream, name: str | None, context: Context) -> Iterator[Step]:
    options = context.options
    text = TextStream(
        stream, context.name, context.reading, encoding=options.encoding, max_line=options.max_line
    )
    span = context.span or Span(None, None)
    resumed = context.reading.position or span.start or _START

    def piece(parse: Callable[[], Batch] | None, position: dict[str, Any]) -> Piece:
        """With nothing to parse, the piece says that nothing has arrived."""
        kind = Lull if parse is None and stream.may_grow else Piece
        can_split = reader is not None and reader.can_split and text.is_verbatim
        return kind(parse or Batch, position, stream.progress, can_split)

    reader = None
    while reader is None:
        has_more = text.read_head()
        if len(head := text.head()) > _MOST_HEAD:
            raise InputError(f"{context.name}: found no record in the first {_MOST_HEAD:,} bytes")
        if text.is_ended or _has_record(head, context):
            found = name or recognition.by_head(head, stream.inner_name, context)
            context.describe(format=found)
            if (parser := _parser(head, found, context)) is not None:
                if resumed == _START:  # a workbook's vertices were read, and nothing since
                    context = replace(context, reading=replace(context.reading, position=None))
                _check_whole(found, context)
                chunks = text.chunks(lambda lines, _limit: len(lines))
                yield from document.pieces(parser, chunks, context)
                return
            if "bytes" not in resumed:
                raise _rewritten(context)
            reader = _reader(head, found, context)
        if reader is None and resumed.get("bytes") and not has_more:
            raise RewrittenError(f"{context.name}: the file was emptied since it was read")
        if reader is None and text.is_ended:
            context.notices.remark(context.name, "there are no records")
            return
        if reader is None and not has_more:
            yield piece(None, resumed)
    del head  # which is large, if a thousand files each keep one

    if not resumed["bytes"]:
        for batch in reader.declared():
            yield piece(partial(Batch.from_columns, {}, batch.vertices), resumed)
    if span.start is not None:
        text.jump_to(span.start["bytes"], span.start["lines"], span.start.get("checksum"))
    if span.stop is not None:
        text.end_at(span.stop)
    text.skip_to(resumed["bytes"] or reader.start, resumed.get("checksum"))
    line, records = text.lines, resumed["records"]
    for chunk in text.chunks(reader.whole_records):
        parse = partial(reader.parse, chunk, line, records)
        line, records = text.lines, records + (reader.count_records(chunk) if chunk else 0)
        position = {"bytes": text.offset, "lines": line, "records": records}
        position |= {} if text.checksum is None else {"checksum": text.checksum}
        yield piece(parse if chunk else None, position)

    def check_total() -> None:
        if span.stop is None and (fault := reader.shortfall(records)):
            raise DamagedError(fault)

    yield check_total


def _has_record(head: bytes, context: Context) -> bool:
    marks = re.escape(
        b"#%" if context.options.comment is None else context.options.comment.encode()
    )
    rest = head[sum(map(len, lines_of(head, context.options.skip_rows))) :]
    return re.search(rb"(?:^|[\r\n])[ \t]*[^\s%s]" % marks, rest) is not None


def _parser(head: bytes, name: str, context: Context) -> document.Parser | None:
    """Return the parser of a text format that must be read whole, or None for any other."""
    if name == "adjlist" and multiline.is_multiline(adjacency.sample_lines(head)):
        return multiline.parse
    if name != "matrix":
        return _DOCUMENTS.get(name)
    if (matrix := matrix_layout.find(head, context, is_stated=True)) is None:
        raise InputError(f"{context.at(0)}: a matrix has at least two rows, all of one length")
    return matrix.parse


def _reader(head: bytes, name: str, context: Context) -> TextFormat | None:
    if name == "jsonl" and zeek.is_json(head) and not context.options.columns:
        context = replace(context, options=replace(context.options, columns=zeek.HOSTS))
    if name in _TEXT:
        return _TEXT[name](head, context)
    found = layout.detect(head, context, context.options.delimiter or _DELIMITED[name])
    if found is None and re.search(rb"(?m)^#[^\s#]", head):
        context.notices.warn(
            context.name, "every line is a comment; to read those with #, pass `comment='none'`"
        )
    return None if found is None else Delimited(found, context)
