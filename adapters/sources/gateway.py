"""Reads plain JSON, as a PLC gateway, Node-RED or a unified namespace publishes it."""

import json
from collections.abc import Iterator
from datetime import datetime, timedelta, tzinfo
from typing import Any

from adapters.sources.observations import Item, Observation, timestamp, value_text
from twin.model.sources import Source
from twin.signals.name_map import as_number
from twin.tracking.events import EPOCH
from twin.tracking.intake import MAX_NESTING
from twin.validation import InputError

USUAL_TIMES = "time", "timestamp", "ts", "timestamp_ms", "Timestamp", "Time"

_MISSING = object()


def _value_at(node: Any, path: str, levels: int = MAX_NESTING) -> Any:
    """Return the value at a dotted path, or _MISSING. Keys may hold dots; list entries go by id, name or index."""
    if not path:
        return node
    entries: list[tuple[Any, Any]] = list(node.items()) if isinstance(node, dict) else []
    if isinstance(node, list):
        entries = [(entry.get("id", entry.get("name")), entry) for entry in node if isinstance(entry, dict)]
        entries += enumerate(node)
    for key, inner in entries if levels else ():
        on_the_way = f"{path}.".startswith(f"{key}.")
        if on_the_way and (found := _value_at(inner, path[len(str(key)) + 1 :], levels - 1)) is not _MISSING:
            return found
    return _MISSING


def _parse_time(given: Any, zone: tzinfo) -> datetime | None:
    figure = as_number(str(given)) if "-" not in str(given) else None
    if figure is None:
        return timestamp(given, zone)
    seconds = figure / 1000 if figure > 1e11 else figure
    return EPOCH + timedelta(seconds=seconds) if 1e8 < seconds < 1e11 else None


def read_fields(source: Source, zone: tzinfo, topic: str, payload: bytes, now: datetime) -> Iterator[Observation]:
    """Yield an observation for each of the source's items that a message holds.

    An item is `FIELD`, or `TOPIC:FIELD` for a field on topics that end so. A bare value goes by its topic.
    """
    document: Any = payload.decode("utf-8-sig", errors="replace").strip()
    try:
        document = json.loads(document)
    except (ValueError, RecursionError):
        if document.startswith(("{", "[")):  # anything else is a bare value
            raise InputError("is not JSON") from None

    found: dict[str, str | None] = {}
    for name in filter(None, [*source.items.values(), *source.life_counters]):
        readings = [("", name), name.rpartition(":")[::2]] if isinstance(document, dict | list) else [(name, "")]
        for end, path in readings:
            if not end or f"/{topic}".endswith(f"/{end}"):
                value = _value_at(document, path)
                if value is not _MISSING and not isinstance(value, dict | list):
                    found.setdefault(name, value_text(value))
    if not found:
        return
    stamps = (_parse_time(_value_at(document, path), zone) for path in ([source.time] if source.time else USUAL_TIMES))
    time = next(filter(None, stamps), None)
    if source.time and not time and isinstance(document, dict | list):
        raise InputError(f"has no time in {source.time!r}, as RFC 3339 or epoch seconds or milliseconds")
    # Pieces belong to the edge and the program that were there before this message.
    counts = source.items.get("part_count"), source.items.get("pieces")
    for name in sorted(found, key=lambda name: name not in counts):
        yield Observation(time or now, Item(name, type="field"), found[name])
