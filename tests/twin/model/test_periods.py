from datetime import UTC, datetime

import pytest

from tests.support import START, rings
from twin.model.periods import parse_moment, period_after, period_at, recent_shifts
from twin.validation import InputError

NIGHTS = 'shifts=[{ days = ["mon", "fri"], start = "22:00", end = "06:00" }]'


def at(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC)


def test_a_day_follows_the_cells_zone_through_a_change_of_the_clocks():
    cell = rings("timezone=Europe/Berlin")
    day = period_at(cell, "day", at("2026-03-29T12:00"))
    assert day == (at("2026-03-28T23:00"), at("2026-03-29T22:00"))
    assert period_at(cell, "week", day.start) == (at("2026-03-22T23:00"), day.end)
    assert parse_moment(cell, "--to", "2026-03-29", to_its_end=True) == day.end
    assert parse_moment(cell, "--to", "2026-03-29 14:00", to_its_end=True) == at("2026-03-29T12:00")
    with pytest.raises(InputError, match="--to: '29/03/2026' is no date"):
        parse_moment(cell, "--to", "29/03/2026")


def test_shifts_run_past_midnight_and_skip_days():
    cell = rings(NIGHTS)
    monday = period_at(cell, "shift", at("2026-03-04T12:00"))
    assert monday == (at("2026-03-02T22:00"), at("2026-03-03T06:00"))
    assert period_after(cell, "shift", monday).start == at("2026-03-06T22:00")
    assert recent_shifts(cell, at("2026-03-03T07:30")) == (at("2026-02-23T22:00"), at("2026-03-03T08:00"))
    assert recent_shifts(rings(), START) == (at("2026-03-01T14:00"), at("2026-03-02T14:00"))
