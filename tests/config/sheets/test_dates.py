from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from config.sheets.dates import AmbiguousDate, detect_date_order, parse_date


@pytest.mark.parametrize(
    "text",
    [
        "2026-03-14T13:05:00Z",
        "2026-03-14 14:05",
        "2026/3/14 14:05:00 +01:00",
        "14.03.2026 14:05",
        "14/3/26 14:05",
        "3/14/2026 2:05 PM",
        "14-Mar-26 14:05",
        "Saturday, March 14th, 2026 at 2:05pm",
        "14. März 2026, 14:05",
        "Sat, 14 Mar 2026 13:05:00 GMT",
        "46095.586805556",
        "1773493500",
    ],
)
def test_dates_are_read_as_people_write_them(text):
    assert parse_date(text, ZoneInfo("Europe/Berlin"), detect_date_order([text])) == datetime(
        2026, 3, 14, 13, 5, tzinfo=UTC
    )


def test_day_and_month_are_never_guessed():
    with pytest.raises(AmbiguousDate, match="--dates dmy or --dates mdy"):
        parse_date("01/02/2026", UTC, detect_date_order(["01/02/2026", "03/04/2026"]))
    assert parse_date("01/02/2026", UTC, detect_date_order(["01/02/2026", "03/24/2026"])).month == 1
