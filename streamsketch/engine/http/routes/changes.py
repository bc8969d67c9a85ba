"""The route of merges and splits: in pages, or as server-sent events."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import ExitStack
from typing import Annotated

from fastapi import FastAPI, Header, HTTPException, Query, Response
from fastapi.concurrency import run_in_threadpool

from ....core.errors import InputError
from ....graphs.connectivity.sketch import Connectivity
from ... import spelling
from .. import limits
from ..history import FellBehindError, History, Page
from ..monitor import Monitor
from .replies import Json, Slots, reply, sketch_of, spelled
from .streaming import Stream

_EVENT_STREAM = "text/event-stream"
_POLL_SECONDS = 0.05
#: Proxies close a connection that is silent for long.
_HEARTBEAT_SECONDS = 15.0
_CHANGES_PER_PIECE = 2000


def add_to(app: FastAPI, monitor: Monitor) -> None:
    """Add the route."""
    streams = Slots(limits.STREAMS, "streams")

    @app.get("/changes", tags=["Components"])
    async def changes(
        cursor: Annotated[
            str | None,
            Query(description="A reply's `cursor`, or `now`. Without it, the oldest that is kept."),
        ] = None,
        limit: Annotated[
            int, Query(ge=1, le=limits.CHANGES, description="The most changes in a page.")
        ] = 1000,
        min_size: Annotated[
            int, Query(ge=0, le=2**62, description="Only what forms or splits this many vertices.")
        ] = 2,
        newest: Annotated[bool, Query(description="Give the last page, without a cursor.")] = False,
        accept: Annotated[str, Header(include_in_schema=False)] = "",
        last_event_id: Annotated[str | None, Header(description="Overrides `cursor`.")] = None,
    ) -> Response:
        """List merges and splits in order. With `Accept: text/event-stream`, keep sending them.

        If changes after the cursor are no longer kept, a page is a 410 and a stream has a `gap`
        event. Both give the number `missed`, and the `cursor` of the oldest change that is kept.
        """
        await sketch_of(monitor, Connectivity)
        if (history := monitor.extras.history) is None:
            raise HTTPException(404, "this server keeps no history of changes")
        cursor, is_stream = last_event_id or cursor, _EVENT_STREAM in accept
        if newest and (cursor is not None or is_stream):
            raise InputError("newest gives one page, so it takes no cursor and cannot be streamed")
        if not is_stream:
            return await run_in_threadpool(page, history, cursor, limit, min_size, newest)
        cursor = history.end if cursor == "now" else cursor
        first = await run_in_threadpool(_piece, history, cursor, min_size)
        holding = ExitStack()
        holding.enter_context(streams.taken())
        pieces = _pieces(monitor, history, first, min_size)
        return Stream(pieces, holding, _EVENT_STREAM, {"X-Accel-Buffering": "no"})

    def page(
        history: History, cursor: str | None, limit: int, min_size: int, newest: bool
    ) -> Response:
        try:
            found = (
                history.newest(limit, min_size)
                if newest
                else history.after(cursor, limit, min_size)
            )
        except FellBehindError as error:
            return reply(_gap(error), 410)
        rest = spelled({"cursor": found.cursor, "has_more": found.has_more}).decode()
        body = f'{{"changes":[{",".join(_objects(found))}],{rest[1:]}'
        return Response(body, media_type="application/json")


async def _pieces(
    monitor: Monitor, history: History, first: tuple[bytes, str], min_size: int
) -> AsyncIterator[bytes]:
    """Yield events from the history. A client that reads slowly holds only its cursor."""
    piece, cursor = first
    yield piece
    sent_at, has_said_finished = time.monotonic(), False
    while (phase := monitor.phase) != "stopping":
        if cursor != history.end:
            piece, cursor = await run_in_threadpool(_piece, history, cursor, min_size)
        elif phase == "finished" and not has_said_finished:
            piece, has_said_finished = b"event: finished\ndata: {}\n\n", True
        elif time.monotonic() > sent_at + _HEARTBEAT_SECONDS:
            piece = b":\n\n"
        else:
            await asyncio.sleep(_POLL_SECONDS)
            continue
        yield piece
        sent_at = time.monotonic()
        if piece.count(b"\n\n") < _CHANGES_PER_PIECE:  # let more gather, since a piece has a cost
            await asyncio.sleep(_POLL_SECONDS)


def _piece(history: History, cursor: str | None, min_size: int) -> tuple[bytes, str]:
    """Return the next events of a stream, and the cursor after them."""
    try:
        page = history.after(cursor, _CHANGES_PER_PIECE, min_size)
    except FellBehindError as error:
        head = f"event: gap\nid: {error.cursor}\ndata: ".encode()
        return head + spelled(_gap(error)) + b"\n\n", error.cursor
    rows = zip(page.numbers.tolist(), _objects(page), strict=True)
    events = [f"id: {page.series}-{number}\ndata: {text}\n\n" for number, text in rows]
    if not len(page.numbers) or page.cursor != f"{page.series}-{page.numbers[-1]}":
        events.append(f"id: {page.cursor}\n\n")  # this moves Last-Event-ID on, and fires no event
    return "".join(events).encode(), page.cursor


def _objects(page: Page) -> list[str]:
    objects = []
    for part in page.parts:
        objects += spelling.as_json(part, lists_moved=False).to_pylist()
    return objects


def _gap(error: FellBehindError) -> Json:
    return {"detail": str(error), "missed": error.missed, "cursor": error.cursor}
