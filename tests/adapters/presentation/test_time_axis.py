from itertools import pairwise

import pytest

from adapters.presentation.time_axis import TimeAxis
from tests.support import START, event, rings
from tests.twin.tracking.timelines import drawn, minute


def test_a_night_is_folded_and_labels_keep_apart():
    events = [event(480, "machine_stopped", reason="off shift"), event(1440, "machine_resumed")]
    machines = {"lathe": drawn(events, 1920).summary()}
    axis = TimeAxis({"start": START.isoformat(), "end": minute(1920).isoformat(), "machines": machines}, rings().zone)
    assert [axis.place(one["time"]) for one in events] == pytest.approx([49, 51], abs=0.1)
    assert (axis.place(events[1]["time"]), "Tue 03") in axis.ticks()
    assert all(later - earlier > 6 for (earlier, _), (later, _) in pairwise(axis.ticks()))
