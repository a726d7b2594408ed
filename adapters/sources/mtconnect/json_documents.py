"""Reads observations and cutting tools from JSON: versions 1 and 2 of the documents, and flat messages."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any, cast

from adapters.sources.observations import Item, Observation, timestamp, value_text
from twin.signals.magazine import Cutter, Life, LifeUnit
from twin.signals.name_map import as_number
from twin.tracking.intake import MAX_NESTING

LIFE_UNITS = {"MINUTES": "minutes", "PART_COUNT": "pieces", "WEAR": "wear"}

Fields = dict[str, Any]


def lower_keys(fields: Fields) -> Fields:
    """Return the fields with their keys in lower case, since agents differ in that."""
    return {key.lower(): value for key, value in fields.items()}


def text_of(fields: Fields, key: str) -> str:
    return (value_text(fields[key]) or "")[:200] if key in fields else ""


def json_observations(node: Any) -> list[Observation]:
    """Return a document's observations in the order they were made, although it groups them by item."""
    found = list(_walk(node, "", "", (), MAX_NESTING))
    if all(seen.sequence is not None for seen in found):
        return sorted(found, key=lambda seen: seen.sequence or 0)
    return sorted(found, key=lambda seen: seen.time)


def _walk(node: Any, kind: str, instance: str, device: tuple[str, ...], levels: int) -> Iterator[Observation]:
    if isinstance(node, list) and levels:
        for entry in node:
            yield from _walk(entry, kind, instance, device, levels - 1)
    if not isinstance(node, dict) or not levels or kind.lower() in ("condition", "conditions"):
        return
    fields = lower_keys(node)
    if "dataitemid" in fields or "assetid" in fields:
        if seen := observation(fields, kind, instance, device) if "dataitemid" in fields else asset(fields):
            yield seen
        return
    if isinstance(header := fields.get("header"), dict):
        instance = text_of(lower_keys(header), "instanceid")
    if {"componentstream", "componentstreams"} & fields.keys():
        device = text_of(fields, "name"), text_of(fields, "uuid")
    for key, inner in node.items():
        yield from _walk(inner, key, instance, device, levels - 1)


def observation(fields: Fields, kind: str, instance: str, device: tuple[str, ...]) -> Observation | None:
    """Return an element's observation, or None for a condition or with no time. Its name `kind` is the default type."""
    if not (time := timestamp(fields.get("timestamp"))) or text_of(fields, "category").upper() == "CONDITION":
        return None
    kind = text_of(fields, "type") or kind
    if text_of(fields, "representation").upper() == "DISCRETE":
        kind += "Discrete"
    item = Item(text_of(fields, "dataitemid"), text_of(fields, "name"), kind, text_of(fields, "subtype"))
    sequence, value = as_number(text_of(fields, "sequence")), value_text(fields.get("result", fields.get("value", "")))
    device = device or tuple(filter(None, [text_of(fields, "deviceuuid")]))
    instance = instance or text_of(fields, "instanceid")
    return Observation(time, item, value, None if sequence is None else int(sequence), instance, device)


def asset(fields: Fields, time: datetime | None = None) -> Observation | None:
    """Return an asset as an observation, or None unless it is a cutting tool with a time and a life cycle."""
    time = time or timestamp(fields.get("timestamp"))
    if not time or not (cycles := _tables_under(fields, "cuttingtoollifecycle")):
        return None
    cycle, name = cycles[0], text_of(fields, "assetid")
    numbers = *_values(cycle.get("programtoolnumber")), text_of(fields, "toolid"), name
    statuses = tuple(status.upper() for status in _values(cycle.get("cutterstatus")))[:20]
    removed = text_of(fields, "removed").lower() == "true"
    cutter = Cutter(time, name, tuple(filter(None, numbers))[:5], statuses, lives_in(cycle), removed)
    return Observation(time, Item(f"asset {name}"), cutter, device=tuple(filter(None, [text_of(fields, "deviceuuid")])))


def lives_in(cycle: Fields) -> dict[LifeUnit, Life]:
    """Return a tool's own life counters by unit, or else those of its first insert."""
    lives: dict[LifeUnit, Life] = {}
    for life in _tables_under(cycle, "toollife") or _tables_under(cycle, "itemlife"):
        value, initial, limit = (as_number(text_of(life, key)) for key in ("value", "initial", "limit"))
        down = text_of(life, "countdirection").upper() == "DOWN"
        if (unit := LIFE_UNITS.get(text_of(life, "type").upper())) and value is not None:
            lives.setdefault(cast(LifeUnit, unit), Life(value, down, initial, limit))
    return lives


def _tables_under(node: Any, key: str, levels: int = 8) -> list[Fields]:
    """Return the tables under this key, however deeply they are wrapped in lists and tables."""
    if isinstance(node, list) and levels:
        return [found for entry in node for found in _tables_under(entry, key, levels - 1)]
    if not isinstance(node, dict) or not levels:
        return []
    if key not in (fields := lower_keys(node)):
        return _tables_under(list(fields.values()), key, levels)
    tables = fields[key] if isinstance(fields[key], list) else [fields[key]]
    return [lower_keys(table) for table in tables if isinstance(table, dict)]


def _values(node: Any, levels: int = 8) -> list[str]:
    if isinstance(node, dict | list):
        inner = node.values() if isinstance(node, dict) else node
        return [value for entry in inner for value in _values(entry, levels - 1)] if levels else []
    return [value] if (value := value_text(node)) else []
