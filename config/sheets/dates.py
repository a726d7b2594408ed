"""Parses dates and times as people and spreadsheets write them."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, datetime, timedelta, tzinfo
from email.utils import parsedate_to_datetime
from typing import Literal

from config.sheets.text import words
from twin.tracking.events import EPOCH

Order = Literal["dmy", "mdy", "ymd"]

_MONTHS = (
    "jan|ene|gen", "feb|fev", "mar|mrz|maer", "apr|avr|abr", "may|mai|mag", "jun|juin|giu",
    "jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|out|ott", "nov", "dec|dez|dic",
)  # fmt: skip
_TIME_OF_DAY = re.compile(
    r"(?:^|(?<=\d)T|[\s,]+(?:at )?)(\d\d?)(?::(\d\d)(?::(\d\d(?:[.,]\d+)?))?|(?= ?[ap]\.?m))"
    r" ?(?:([ap])\.?m\.?)? ?(Z|UTC|GMT|(?:UTC|GMT)? ?[+-]\d\d(?::?\d\d)?)?$",
    re.IGNORECASE,
)
_NUMERIC_DATE = re.compile(r"(?:[^\W\d]+\.?,? )?(\d\d?)([-/. ]) ?(\d\d?)\2 ?(\d\d|\d{4})\.?")
_EXCEL_DAY_0 = datetime(1899, 12, 30, tzinfo=UTC)


class AmbiguousDate(ValueError):
    """A date that may begin with the day or with the month."""


def detect_date_order(texts: Iterable[str]) -> Order | None:
    """Return whether the day or the month comes first, if some date shows it and none contradicts it."""
    orders: set[Order] = set()
    for text in texts:
        if found := _NUMERIC_DATE.fullmatch(_TIME_OF_DAY.sub("", text[:60])):
            if int(found[3]) > 12:
                orders.add("mdy")
            elif int(found[1]) > 12 or found[2] == ".":
                orders.add("dmy")
    return orders.pop() if len(orders) == 1 else None


def parse_date(text: str, zone: tzinfo, order: Order | None) -> datetime | None:
    """Return a date in UTC, or None for a blank or a time of day alone. A time that names no zone is in `zone`."""
    try:
        found = _parse_datetime(text[:60], order)
        return found and (found if found.tzinfo else found.replace(tzinfo=zone)).astimezone(UTC)
    except AmbiguousDate:
        raise
    except (ValueError, OverflowError):
        raise ValueError(f"time {text!r:.40} is not a date; write it like 2026-03-02, or give --column time=") from None


def _parse_datetime(text: str, order: Order | None) -> datetime | None:
    if re.fullmatch(r"\d{5}([.,]\d+)?", text):
        since = timedelta(seconds=round(86400 * float(text.replace(",", "."))))
        return (_EXCEL_DAY_0 + since).replace(tzinfo=None)
    if re.fullmatch(r"\d{10}(\.\d+)?|\d{13}", text):
        return EPOCH + timedelta(seconds=float(text) / (1000 if float(text) > 1e11 else 1))
    with suppress(ValueError):
        return datetime.fromisoformat(text)
    clock = _TIME_OF_DAY.search(text)
    if not (day := text[: clock.start()] if clock else text):
        return None
    try:
        iso = "{:04}-{:02}-{:02}".format(*_year_month_day(day, order))
    except AmbiguousDate:
        raise
    except ValueError:
        return parsedate_to_datetime(text)
    if clock:
        hour = int(clock[1]) % 12 + 12 * (clock[4].lower() == "p") if clock[4] else int(clock[1])
        offset = clock[5] and (re.sub(r"[^\d:+-]", "", clock[5]) or "Z")
        iso += f"T{hour:02}:{clock[2] or '00'}:{clock[3] or '00'}{offset or ''}"
    return datetime.fromisoformat(iso)


def _year_month_day(text: str, order: Order | None) -> tuple[int, int, int]:
    numbers = re.findall(r"\d+", text)
    names = [n for word in words(re.sub(r"\d", " ", text)).split() for n in range(12) if re.match(_MONTHS[n], word)]
    if len(numbers) == 2 and names:  # the last name is the month: in "mar. 3 mars" the first is a weekday
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        month = str(names[-1] + 1)
    elif len(numbers) != 3 or ":" in text:
        raise ValueError
    elif len(numbers[0]) == 4 or order == "ymd":
        year, month, day = numbers
    else:
        day, month, year = numbers
        if order is None and int(day) != int(month):
            raise AmbiguousDate(f"time {text!r} may begin with the day or the month; give --dates dmy or --dates mdy")
        if order == "mdy":
            day, month = month, day
    return int(year) + (len(year) == 2) * (2000 if int(year) < 70 else 1900), int(month), int(day)
