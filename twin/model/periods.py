"""Shifts, days and weeks, on the cell's clock."""

from datetime import UTC, date, datetime, time, timedelta
from itertools import takewhile
from typing import Literal, NamedTuple

from twin.model.cell import Cell
from twin.model.shifts import Shift, working_periods
from twin.validation import InputError

Kind = Literal["shift", "day", "week"]

INSTANT = timedelta(microseconds=1)
USUAL_SHIFTS = tuple(Shift(start=time(hour), end=time((hour + 8) % 24)) for hour in (6, 14, 22))


class Period(NamedTuple):
    """In UTC. The end is no part of it."""

    start: datetime
    end: datetime


def days(cell: Cell, first: date, count: int = 1) -> Period:
    return Period(*(datetime.combine(first + timedelta(days=n), time(), cell.zone).astimezone(UTC) for n in (0, count)))


def _shifts_about(cell: Cell, moment: datetime) -> list[Period]:
    near = timedelta(days=8)
    shifts = working_periods(cell.shifts or USUAL_SHIFTS, cell.zone, moment - near)
    return [Period(*shift) for shift in takewhile(lambda shift: shift[0] < moment + near, shifts)]


def period_at(cell: Cell, kind: Kind, moment: datetime) -> Period:
    """The latest that has begun by that moment. A week begins on Monday."""
    if kind == "shift":
        return max(shift for shift in _shifts_about(cell, moment) if shift.start <= moment)
    day = moment.astimezone(cell.zone).date()
    return days(cell, day) if kind == "day" else days(cell, day - timedelta(days=day.weekday()), 7)


def recent_shifts(cell: Cell, moment: datetime, count: int = 3) -> Period:
    """The latest that have begun by that moment, and any overtime up to its hour's end."""
    start, end = period_at(cell, "shift", moment)
    for _ in range(count - 1):
        start = period_at(cell, "shift", start - INSTANT).start
    return Period(
        start, end if end >= moment else moment.replace(minute=0, second=0, microsecond=0) + timedelta(hours=1)
    )


def period_after(cell: Cell, kind: Kind, period: Period) -> Period:
    if kind == "shift":
        return min(shift for shift in _shifts_about(cell, period.start) if shift.start > period.start)
    return period_at(cell, kind, period.end)


def parse_moment(cell: Cell, place: str, text: str, to_its_end: bool = False) -> datetime:
    """A date or a time as a person types it, in the cell's zone unless it names one."""
    text = text.strip()
    try:
        moment = datetime.fromisoformat(text.upper())
        if not 1970 <= moment.year < 9000:
            raise ValueError
    except ValueError:
        raise InputError(f"{place}: {text!r:.40} is no date; write 2026-03-02 or 2026-03-02T14:00") from None
    if to_its_end and len(text) <= len("2026-03-02"):
        moment += timedelta(days=1)
    return moment.replace(tzinfo=moment.tzinfo or cell.zone).astimezone(UTC)


def period_between(start: datetime, end: datetime) -> Period:
    if end <= start:
        raise InputError("the period ends before it starts; give an earlier start or a later end")
    return Period(start, end)
