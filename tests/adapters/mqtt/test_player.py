from datetime import timedelta
from unittest import mock

import pytest

from adapters.mqtt.player import Pace
from tests.support import START


@pytest.mark.parametrize(("speedup", "waits_s"), [(1, [50, 170]), (4, [5, 35]), (60, [0, 0]), (0, [0, 0])])
def test_play_keeps_to_its_pace_without_drifting(speedup, waits_s):
    with mock.patch("time.monotonic", side_effect=[0, 10, 10]):
        pace = Pace(START, speedup)
        assert [pace.wait_s(START + timedelta(minutes=minute)) for minute in (1, 3)] == waits_s
