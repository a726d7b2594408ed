"""From the JSON that arrives to events for the log, and rejects with their reasons."""

import json
from collections.abc import Iterator
from typing import Any, NamedTuple

from pydantic import TypeAdapter, ValidationError

from twin.events import Event, parse_event
from twin.validation import InputError, Name, faults

MAX_MESSAGE_BYTES = 4 * 2**20
MAX_EVENTS_A_MESSAGE = 20_000
MAX_NESTING = 32
KEPT_OF_A_REJECT = 64 * 2**10

_NAME = TypeAdapter(Name)


class Entry(NamedTuple):
    cell: str
    machine: str
    event: Event
    body: str  # the event's JSON, unknown fields included


class Reject(NamedTuple):
    topic: str
    reason: str
    payload: bytes


def checked_name(field: str, name: Any) -> str:
    if name is None:
        raise InputError(f"{field}: is missing; add it")
    try:
        return _NAME.validate_python(str(name) if type(name) is int else name)
    except ValidationError as error:
        raise InputError(f"{field}: {next(faults(error))[1]}") from None


def decode(message: bytes | str) -> list[Any]:
    """The one object of a message, or the items of its array."""
    if len(message) > MAX_MESSAGE_BYTES:
        raise InputError(f"is over the limit of {MAX_MESSAGE_BYTES // 2**20} MB; send smaller messages")
    try:
        document = json.loads(message)
    except UnicodeDecodeError:
        raise InputError("is not UTF-8; send JSON as UTF-8") from None
    except RecursionError:
        raise InputError(f"is nested over {MAX_NESTING} deep; flatten it") from None
    except ValueError as error:
        raise InputError(f"is not JSON ({error}); write one object, or an array of them") from None
    items = document if isinstance(document, list) else [document]
    if len(items) > MAX_EVENTS_A_MESSAGE:
        raise InputError(f"holds over {MAX_EVENTS_A_MESSAGE} events; send smaller arrays")
    return items


def _too_deep(value: Any, levels: int = MAX_NESTING) -> bool:
    if not isinstance(value, dict | list):
        return False
    inside = value.values() if isinstance(value, dict) else value
    return levels == 0 or any(_too_deep(item, levels - 1) for item in inside)


def entry(cell: str, machine: str, fields: Any) -> Entry:
    if not isinstance(fields, dict):
        raise InputError("an event should be a JSON object with id, time and type")
    if _too_deep(fields):
        raise InputError(f"is nested over {MAX_NESTING} deep; flatten it")
    event = parse_event(fields)
    try:
        return Entry(cell, machine, event, json.dumps(fields, allow_nan=False, separators=(",", ":")))
    except ValueError:
        raise InputError("holds NaN or Infinity, which JSON does not have; send null") from None


def take_in(cell: str, machine: str, topic: str, payload: bytes) -> Iterator[Entry | Reject]:
    """A bad event in an array costs only itself."""
    try:
        checked_name("machine", machine)
        items = decode(payload)
    except InputError as error:
        yield Reject(topic.replace("\0", "\\0"), f"message: {error}", payload[:KEPT_OF_A_REJECT])
        return
    for fields in items:
        try:
            yield entry(cell, machine, fields)
        except InputError as error:
            kept = payload if len(items) == 1 or _too_deep(fields) else json.dumps(fields).encode()
            yield Reject(topic, str(error), kept[:KEPT_OF_A_REJECT])
