import pytest

from tests.support import START, event
from tests.twin.tracking.timelines import drawn
from twin.tracking.timeline import MOST_SPANS


def spans(timeline):
    found = sorted(timeline.spans, key=lambda span: span.start)
    return [(span.state, span.note, round((span.end - START).total_seconds() / 60)) for span in found]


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
