"""The time axis of a timeline. Nights and weekends, when every machine is off shift, are folded narrow."""

import math
from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

HOUR_S = 3600
LEAST_FOLD_S, FOLD_SHARE = 2 * HOUR_S, 0.02
TICK_HOURS = 1, 2, 4, 6, 12, 24, 48, 168
MOST_TICKS = 12
CHARACTER = 1.15  # per cent of the axis that a letter of a label takes, on a tablet


def _seconds(time: str) -> float:
    return datetime.fromisoformat(time).timestamp()


def _folds(machines: Mapping[str, Any], start_s: float, end_s: float) -> list[tuple[float, float]]:
    """Return the periods of two hours or more in which every machine is off shift, in seconds since 1970."""
    folds = [(start_s, end_s)]
    for machine in (machine for machine in machines.values() if machine["spans"]):
        off = [
            (_seconds(one["start"]), _seconds(one["end"])) for one in machine["spans"] if one["state"] == "off_shift"
        ]
        folds = [(max(a, c), min(b, d)) for a, b in folds for c, d in off if min(b, d) - max(a, c) >= LEAST_FOLD_S]
    return [] if folds == [(start_s, end_s)] else folds


class TimeAxis:
    def __init__(self, timeline: Mapping[str, Any], zone: ZoneInfo) -> None:
        start_s, end_s = _seconds(timeline["start"]), _seconds(timeline["end"])
        folds = _folds(timeline["machines"], start_s, end_s)
        self._zone, self._knots = zone, [start_s, *(end for fold in folds for end in fold), end_s]
        widths = np.diff(self._knots)
        self._unfolded_hours = float(widths[::2].sum()) / HOUR_S
        widths[1::2] = widths[::2].sum() * min(FOLD_SHARE, 0.2 / max(len(folds), 1))
        self._places = 100 * np.cumsum([0, *widths]) / widths.sum()

    def place(self, time: str) -> float:
        """Return how far along the axis a time lies, in per cent."""
        return self._at(_seconds(time))

    def _at(self, seconds: float) -> float:
        return round(float(np.interp(seconds, self._knots, self._places)), 3)

    def ticks(self) -> list[tuple[float, str]]:
        """Return the place and label of each tick. Where labels would overlap, days are kept before hours."""
        kept: list[tuple[float, str]] = []
        for at, label in sorted(self._candidates(), key=lambda tick: ":" in tick[1][:3]):
            end = at + CHARACTER * (len(label) + 1)
            if end < 102 and all(end <= other or at >= other + CHARACTER * (len(words) + 1) for other, words in kept):
                kept.append((at, label))
        return sorted(kept)

    def _candidates(self) -> Iterator[tuple[float, str]]:
        least = self._unfolded_hours / MOST_TICKS
        step = next((step for step in TICK_HOURS if step >= least), 168 * math.ceil(least / 168))
        day = "%b %Y" if step > 700 else "%d %b" if step > 24 else "%a %d"
        for start_s, end_s in list(pairwise(self._knots))[::2]:
            tick = datetime.fromtimestamp(start_s, self._zone)
            if start_s < end_s:
                yield self._at(start_s), tick.strftime(f"{day}, %H:%M" if tick.hour and step == 1 else day)
            tick = tick.replace(hour=0, minute=0, second=0, microsecond=0)
            while (tick := tick + timedelta(hours=step)).timestamp() < end_s:
                if tick.timestamp() > start_s:
                    yield self._at(tick.timestamp()), tick.strftime("%H:%M" if tick.hour else day)
