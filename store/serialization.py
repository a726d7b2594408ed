"""Packs the domain's plain values as compressed JSON. Unpacking sets fields, and calls nothing that the data names."""

import dataclasses
import json
import sys
import zlib
from collections import Counter, deque
from collections.abc import Callable
from datetime import date, datetime, timedelta
from functools import cache
from typing import Any

from pydantic import BaseModel

_JSON_SCALARS = frozenset({str, int, float, bool, type(None)})
_BUILT_IN: dict[str, Callable[[Any], Any]] = {
    "tuple": tuple,
    "set": set,
    "frozenset": frozenset,
    "deque": lambda given: deque(*given),
    "dict": dict,
    "Counter": lambda pairs: Counter(dict(pairs)),
    "datetime": datetime.fromisoformat,
    "date": date.fromisoformat,
    "timedelta": lambda parts: timedelta(*parts),
}


def pack(value: Any) -> bytes:
    """Return a value as compressed JSON. Raise TypeError if it holds anything but plain values and domain records."""
    return zlib.compress(json.dumps(_tagged(value), separators=(",", ":")).encode(), 1)


def unpack(packed: bytes) -> Any:
    """Return the value that `pack` packed. Raise ValueError for bytes that it did not write."""
    try:
        return json.loads(zlib.decompress(packed), object_hook=_untagged)
    except (zlib.error, TypeError, KeyError, AttributeError, RecursionError) as error:
        raise ValueError(f"cannot be unpacked: {error!r}") from None


def _tagged_list(values: Any) -> list[Any]:
    return [value if type(value) in _JSON_SCALARS else _tagged(value) for value in values]


def _tagged(value: Any) -> Any:
    """Return a value in a form that JSON can hold, where every object has one key: the type of its content."""
    kind: Any = type(value)
    if kind.__module__.startswith("twin."):
        names = _fields(kind)
        return {f"{kind.__module__}:{kind.__name__}": _tagged_list([getattr(value, name) for name in names])}
    if kind in (tuple, set, frozenset):
        return {kind.__name__: _tagged_list(value)}
    if kind in (dict, Counter):
        return {kind.__name__: [_tagged_list(pair) for pair in value.items()]}
    if kind in (datetime, date):
        return {kind.__name__: value.isoformat()}
    if kind is timedelta:
        return {"timedelta": [value.days, value.seconds, value.microseconds]}
    if kind is deque:
        return {"deque": [_tagged_list(value), value.maxlen]}
    if kind is list:
        return _tagged_list(value)
    if kind in _JSON_SCALARS or isinstance(value, float):
        return value
    raise TypeError(f"{kind} is no plain value")


def _untagged(tagged: dict[str, Any]) -> Any:
    [(tag, content)] = tagged.items()
    if tag in _BUILT_IN:
        return _BUILT_IN[tag](content)
    kind = _domain_class(tag)
    if issubclass(kind, tuple):
        return tuple.__new__(kind, content)
    fields = dict(zip(_fields(kind), content, strict=True))
    if issubclass(kind, BaseModel):
        return kind.model_construct(**fields)
    made = object.__new__(kind)
    for name, value in fields.items():
        object.__setattr__(made, name, value)
    return made


@cache
def _domain_class(tag: str) -> Any:
    module, _, name = tag.partition(":")
    kind = vars(sys.modules[module])[name]
    if not (isinstance(kind, type) and kind.__module__.startswith("twin.") and _fields(kind)):
        raise TypeError(f"{tag} is not of the domain")
    return kind


@cache
def _fields(kind: Any) -> tuple[str, ...]:
    if dataclasses.is_dataclass(kind):
        return tuple(field.name for field in dataclasses.fields(kind))
    if issubclass(kind, BaseModel):
        return tuple(kind.model_fields)
    if issubclass(kind, tuple) and hasattr(kind, "_fields"):
        return tuple(kind._fields)
    raise TypeError(f"{kind} is no plain value")
