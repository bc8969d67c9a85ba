"""The routes for operators: health, status and metrics."""

from typing import Annotated, Any

from fastapi import FastAPI, Query, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST

from ..metrics import Metrics
from ..monitor import Monitor
from .replies import Json, position_of, reply

_TAGS: list[Any] = ["Operation"]


def add_to(app: FastAPI, monitor: Monitor, metrics: Metrics) -> None:
    """Add the routes."""

    def verdict(details: Json) -> Response:
        health = monitor.health
        return reply({"status": health} | details, 200 if health == "ok" else 503)

    def description() -> Json:
        status = monitor.status
        found = {"state": monitor.state, "lag": status.lag, "progress": status.progress}
        causes = {"stall": status.stall, "cause": monitor.cause}
        return found | {key: text for key, text in causes.items() if text} | position_of(status)

    @app.get("/health", tags=_TAGS)
    async def health(request: Request) -> Response:
        """Answer with 200, or with 503 and the cause while the answers are not current.

        It waits for the server to start. A client without the server's token gets only `status`.
        """
        await monitor.started()
        await monitor.refresh()
        return verdict(description() if request.scope["is_authorized"] else {})

    @app.get("/health/live", tags=_TAGS)
    async def live() -> Response:
        """Answer with 200 unless the run has died. A restart would not mend a stalled source."""
        has_died = monitor.phase == "failed"
        return reply({"status": "failed" if has_died else "ok"}, 503 if has_died else 200)

    @app.get("/health/ready", tags=_TAGS)
    async def ready() -> Response:
        """Answer with 200, or with 503 while starting, stalled, failed or stopping."""
        await monitor.refresh()
        return verdict({})

    @app.get("/status", tags=_TAGS)
    async def status(
        after: Annotated[float, Query(description="Only the samples whose `at` is later.")] = 0,
    ) -> Response:
        """Describe the run, with two samples of its figures for each second of the last 900."""
        now, extras = await monitor.refresh(), monitor.extras
        run = {
            "started_at": monitor.started_at,
            "sketches": list(monitor.sketches),
            "history": 0 if extras.history is None else extras.history.size,
            "by": extras.by,
            "speed": extras.speed,
            "lag_unit": extras.lag_unit,
            "skipped": now.skipped,
            "late": now.late,
            "expired": now.expired,
            "waiting": now.waiting,
            "rows": now.rows,
            "table_bytes": now.table_bytes,
            "quiet_seconds": monitor.quiet_seconds,
            "samples": [sample for sample in monitor.samples.copy() if sample["at"] > after],
        }
        return reply(description() | run)

    @app.get("/metrics", response_class=Response, tags=_TAGS)
    async def scrape() -> Response:
        """Give Prometheus's metrics."""
        await monitor.refresh(metrics.measure_memory)
        return Response(metrics.as_text(), media_type=CONTENT_TYPE_LATEST)
