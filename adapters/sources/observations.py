"""The observations that sources report, and which signal of a machine each item carries."""

import re
import unicodedata
from datetime import UTC, datetime, tzinfo
from functools import lru_cache
from typing import NamedTuple

from twin.model.sources import Signal
from twin.signals.magazine import Cutter


class Item(NamedTuple):
    id: str
    name: str = ""
    type: str = ""  # blank if neither the source nor a Devices file gives it
    subtype: str = ""


class Observation(NamedTuple):
    time: datetime
    item: Item
    value: str | Cutter | None  # None if unavailable
    sequence: int | None = None
    instance: str = ""  # changes when the agent restarts
    device: tuple[str, ...] = ()  # its name and uuid, as far as they are given


# The signal of each type and subtype, the best first. An actual or commanded speed includes the override.
_SPINDLE: dict[str, Signal] = {
    "actual": "spindle_rpm",
    "": "spindle_rpm",
    "commanded": "spindle_rpm",
    "programmed": "programmed_rpm",
    "override": "spindle_override",
}
_COUNTS = "all", "", "complete", "good"
_BY_TYPE: dict[str, dict[str, Signal]] = {
    "execution": {"": "execution"},
    "availability": {"": "availability"},
    "partcount": dict.fromkeys(_COUNTS, "part_count"),
    "partcountdiscrete": dict.fromkeys(_COUNTS, "pieces"),
    "program": dict.fromkeys(("main", "", "active"), "program"),
    "toolnumber": {"": "tool"},
    "toolid": {"": "tool"},
    "toolassetid": {"": "tool"},
    "rotaryvelocity": _SPINDLE,
    "spindlespeed": _SPINDLE,
    "rotaryvelocityoverride": dict.fromkeys(("", "programmed", "actual"), "spindle_override"),
    "pathfeedrate": dict.fromkeys(("actual", ""), "feed_rate"),
}
_RANKED = [(kind, subtype) for kind, subtypes in _BY_TYPE.items() for subtype in subtypes]

# What adapters usually call their items, for a recording that comes without its Devices file.
_USUAL_NAMES = {
    "execution": "exec|programstatus",
    "availability": "avail",
    "partcount": "partcountact|partscount",
    "program": "programname|programnamerunning",
    "toolnumber": "tool|currenttool|toolnum",
    "rotaryvelocity": "s1?rpm|s1?speed",
    "rotaryvelocityoverride": "s1?ovr|s1?speedovr|spindleoverride",
    "pathfeedrate": "fact|feedrate",
}


def _normalised(name: str) -> str:
    """Return a name without case, spaces or underscores: `PART_COUNT` in a Devices file is `PartCount` in a stream."""
    return re.sub(r"[\s_]", "", name).casefold()


@lru_cache(maxsize=4096)
def signal_of(item: Item) -> tuple[Signal, int] | None:
    """Return the signal that a data item carries and its rank, or None. Of several items, the lowest rank is best."""
    kind, subtype = _normalised(item.type), _normalised(item.subtype)
    if not kind:
        name = _normalised(item.name or item.id)
        kind = next((kind for kind, names in _USUAL_NAMES.items() if re.fullmatch(names, name)), name)
    signal = _BY_TYPE.get(kind, {}).get(subtype)
    return (signal, _RANKED.index((kind, subtype))) if signal else None


def timestamp(text: object, zone: tzinfo = UTC) -> datetime | None:
    """Parse an ISO time into UTC, or return None. Some adapters leave out the Z, so a bare time is in `zone`."""
    if not isinstance(text, str) or len(text) < 16:
        return None
    try:
        time = datetime.fromisoformat(text.upper())
        time = (time if time.tzinfo else time.replace(tzinfo=zone)).astimezone(UTC)
    except (ValueError, OverflowError):
        return None
    return time if 1970 <= time.year < 8000 else None


def value_text(value: object) -> str | None:
    """Return a reported value as clean text, or None if it is unavailable."""
    text = "" if isinstance(value, dict | list) else str(value).strip()[:1000]
    if value is None or text.upper() == "UNAVAILABLE":
        return None
    return text if text.isascii() else unicodedata.normalize("NFC", text.encode(errors="replace").decode())
