from datetime import UTC, datetime

from config.cell_file import load_cell
from twin.whatif.forecast import on_the_calendar


def test_working_minutes_skip_nights_and_weekends():
    friday = datetime(2026, 3, 6, 21, tzinfo=UTC)
    assert on_the_calendar(load_cell("demo"), friday, 60 * 10) == datetime(2026, 3, 9, 15, tzinfo=UTC)
