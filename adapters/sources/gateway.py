"""Plain JSON, as a PLC gateway, Node-RED or a unified namespace publishes it."""

import json
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, timedelta, tzinfo
from typing import Any

from adapters.sources.observations import Item, Observation, reported, timestamp
from twin.model.sources import Source
from twin.signals.name_map import as_number
from twin.tracking.events import EPOCH
from twin.tracking.intake import MAX_NESTING
from twin.validation import InputError

USUAL_TIMES = "time", "timestamp", "ts", "timestamp_ms", "Timestamp", "Time"

_MISSING = object()


def _pick(node: Any, path: str, levels: int = MAX_NESTING) -> Any:
    """Keys may hold dots. An entry of a list goes by its id or name, or by its number from 0."""
    if not path:
        return node
    entries: list[tuple[Any, Any]] = list(node.items()) if isinstance(node, dict) else []
    if isinstance(node, list):
        entries = [(entry.get("id", entry.get("name")), entry) for entry in node if isinstance(entry, dict)]
        entries += enumerate(node)
    for key, inner in entries if levels else ():
        on_the_way = f"{path}.".startswith(f"{key}.")
        if on_the_way and (found := _pick(inner, path[len(str(key)) + 1 :], levels - 1)) is not _MISSING:
            return found
    return _MISSING


def _time(given: Any, zone: tzinfo) -> datetime | None:
    figure = as_number(str(given)) if "-" not in str(given) else None
    if figure is None:
        return timestamp(given, zone)
    seconds = figure / 1000 if figure > 1e11 else figure
    return EPOCH + timedelta(seconds=seconds) if 1e8 < seconds < 1e11 else None


def fields_in(source: Source, zone: tzinfo, topic: str, payload: bytes, now: datetime) -> Iterator[Observation]:
    """An item is `FIELD`, or `TOPIC:FIELD` for one on topics that end so. A bare value goes by its topic."""
    document: Any = payload.decode("utf-8-sig", errors="replace").strip()
    if document.startswith(("{", "[")):
        try:
            document = json.loads(document)
        except (ValueError, RecursionError):
            raise InputError("is not JSON") from None
    else:
        with suppress(ValueError):
            document = json.loads(document)

    found: dict[str, str | None] = {}
    for name in filter(None, [*source.items.values(), *source.life_counters]):
        readings = [("", name), name.rpartition(":")[::2]] if isinstance(document, dict | list) else [(name, "")]
        for end, path in readings:
            if not end or f"/{topic}".endswith(f"/{end}"):
                value = _pick(document, path)
                if value is not _MISSING and not isinstance(value, dict | list):
                    found.setdefault(name, reported(value))
    if not found:
        return
    stamps = (_time(_pick(document, path), zone) for path in ([source.time] if source.time else USUAL_TIMES))
    time = next(filter(None, stamps), None)
    if source.time and not time and isinstance(document, dict | list):
        raise InputError(f"has no time in {source.time!r}, as RFC 3339 or epoch seconds or milliseconds")
    # Pieces belong to the edge and the program that were there before this message.
    counts = source.items.get("part_count"), source.items.get("pieces")
    for name in sorted(found, key=lambda name: name not in counts):
        yield Observation(time or now, Item(name, type="field"), found[name])
