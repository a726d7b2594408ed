from datetime import UTC, datetime, timedelta
from itertools import pairwise

import pytest

from adapters.presentation.time_axis import TimeAxis
from tests.support import START, event, rings
from twin.model.periods import Period, parse_moment, period_after, period_at, recent_shifts
from twin.tracking.events import parse_event
from twin.tracking.machine_state import MachineState
from twin.tracking.timeline import MOST_SPANS, Timeline
from twin.validation import InputError

NIGHTS = 'shifts=[{ days = ["mon", "fri"], start = "22:00", end = "06:00" }]'


def at(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC)


def minute(count):
    return START + timedelta(minutes=count)


def drawn(events, minutes, now=None):
    timeline = Timeline(MachineState(rings(), "lathe"), Period(START, minute(minutes)))
    for fields in events:
        timeline.add(parse_event(fields))
    if now:
        timeline.run_on(minute(now))
    return timeline


def spans(timeline):
    found = sorted(timeline.spans, key=lambda span: span.start)
    return [(span.state, span.note, round((span.end - START).total_seconds() / 60)) for span in found]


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


def test_spans_losses_and_oee_of_a_shift_worked_out_by_hand():
    timeline = drawn(
        [
            event(0, "setup_started", part="ring"),
            event(20, "setup_finished", part="ring"),
            event(60, "parts_made", part="ring", count=50, scrap=5),
            event(62, "tool_changed", operation="finish", reason="broken", duration_min=2),
            event(63, "machine_stopped", minute=62.0001, reason="jam"),
            event(70, "machine_stopped", reason="no work"),
            event(130, "machine_resumed"),  # after the period
        ],
        minutes=100,
    )
    assert spans(timeline)[:3] == [("setup", "ring", 20), ("running", "ring", 60), ("change", "finish", 62)]
    assert spans(timeline)[-2:] == [("stopped", "jam", 70), ("waiting", "no work", 100)]
    cycle_min, summary = 0.6 + 3.14159 * 49 * 50 / (1000 * 220 * 0.3), timeline.summary()
    lost = {"setup": 20, "change": 2, "stopped": 8, "waiting": 30, "speed": 40 - 50 * cycle_min, "scrap": 5 * cycle_min}
    assert summary["losses_min"] == pytest.approx(lost | {"good": 45 * cycle_min}, abs=1e-3)
    assert summary["indicators"]["oee"] == pytest.approx(45 * cycle_min / 100, rel=1e-4)
    assert summary["breaks"] == [{"time": "2026-03-02T07:02:00.000Z", "operation": "finish"}]


def test_a_stop_runs_on_and_a_silence_is_unknown():
    made = event(0, "parts_made", part="ring")
    assert spans(drawn([made, event(1, "machine_stopped")], 480, now=200))[-1] == ("stopped", None, 200)
    assert spans(drawn([made, event(1, "machine_stopped")], 480, now=9000))[-1] == ("unknown", None, 480)
    assert spans(drawn([made], 480, now=30)) == [("running", "ring", 30)]
    assert spans(drawn([made], 480, now=200)) == [("unknown", None, 200)]


def test_too_many_spans_are_drawn_coarsely_and_still_counted():
    kinds = "machine_resumed", "machine_stopped"
    summary = drawn([event(n, kinds[n % 2], minute=n // 2 * 4 + n % 2 * 3) for n in range(2001)], 4000).summary()
    assert summary["minutes"]["stopped"] == pytest.approx(1000)
    assert len(summary["spans"]) <= MOST_SPANS
    assert {span["state"] for span in summary["spans"]} == {"running"}


def test_a_night_is_folded_and_labels_keep_apart():
    events = [event(480, "machine_stopped", reason="off shift"), event(1440, "machine_resumed")]
    machines = {"lathe": drawn(events, 1920).summary()}
    ruler = TimeAxis({"start": START.isoformat(), "end": minute(1920).isoformat(), "machines": machines}, rings().zone)
    assert [ruler.place(one["time"]) for one in events] == pytest.approx([49, 51], abs=0.1)
    assert (ruler.place(events[1]["time"]), "Tue 03") in ruler.ticks()
    assert all(later - earlier > 6 for (earlier, _), (later, _) in pairwise(ruler.ticks()))
