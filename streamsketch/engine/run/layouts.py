"""Bringing the JSON state of an older checkpoint up to date."""

from typing import Any

from ...core.storage.format import NewerFormatError
from .recipe import parsed

#: The version of the JSON state in a checkpoint. Layout 1 had no number.
LAYOUT = 3


def migrated(state: dict[str, Any]) -> dict[str, Any]:
    """Return a checkpoint's state in today's layout."""
    layout = state.pop("layout", 1)
    if layout > LAYOUT:
        raise NewerFormatError("the checkpoint is from a newer release; upgrade streamsketch")
    for migrate in (_from_layout_1, _from_layout_2)[layout - 1 :]:
        state = migrate(state)
    return state


def _from_layout_1(state: dict[str, Any]) -> dict[str, Any]:
    choices = state.pop("choices")
    flags = {name: value for name, value in choices.items() if name.startswith("--")}
    transform = choices.get("the transform")
    count = sum(name.startswith("source ") for name in choices)
    fields = "source", "name", "cursor", "window"
    return state | {
        "recipe": {
            "options": {n[2:].replace("-", "_"): v for n, v in flags.items() if v is not None},
            "transform": None if transform is None else parsed(transform),
            "sources": [choices[f"source {number + 1}"] for number in range(count)],
            "starting_events": choices["the events in the sketches at the start"],
        },
        "rejects": dict(zip(("count", "size"), state["rejects"], strict=True)),
        "partitions": [dict(zip(fields, part, strict=True)) for part in state["partitions"]],
        "reporters": {},
    }


def _from_layout_2(state: dict[str, Any]) -> dict[str, Any]:
    """Layout 2 carried no records. Its readers went back to read those that they had held."""
    for part in state["partitions"]:
        cursor, trailer = part["cursor"], part["window"]
        latest = cursor.pop("latest", None)
        if trailer is not None and "taken" not in cursor:
            latest = trailer["latest"]
        cursor |= {
            "applied": cursor["position"],
            "suspect": None,
            "screen": {"level": None, "held": None},
            "times": {"latest": latest, "watermark": None, "last_read": latest, "undated": None},
            "waiting": None,
            "ready": None,
        }
        if trailer is not None:
            trailer |= {"start": 0, "stop": None, "ahead": None, "skipped": [], "reached": None}
        part["window"] = {"queue": None, "trailer": trailer}
    return state | {"latecomers": {"late": 0, "expired": 0, "frontier": None}, "jump": None}
