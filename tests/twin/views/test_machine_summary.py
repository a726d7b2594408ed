import json

import numpy as np
import pytest

from tests.support import START, TRUE_K, TRUE_X
from tests.twin.lathe import PIECE, SPEEDS, Lathe
from twin.learning.breakage import wear_left
from twin.views.machine_summary import machine_summary


def test_the_state_tells_how_many_pieces_the_edge_has_left():
    lathe = Lathe()
    lathe.wear_out(SPEEDS * 10)
    lathe.send("parts_made", part="ring", count=40)
    summary = machine_summary(lathe.state, {"finish": lathe.advice}, START)
    edge, pieces = summary["operations"]["finish"]["edge"], TRUE_K / 240**TRUE_X / (PIECE / 240)
    true = np.array(wear_left(40 / pieces, 6)) * pieces
    assert [edge["pieces_left"], *edge["pieces_left_interval"]] == pytest.approx(true, abs=0.12 * pieces)
    json.dumps(summary, allow_nan=False)
