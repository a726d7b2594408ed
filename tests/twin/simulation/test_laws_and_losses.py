"""The simulator plays every life law and loss that the cost model knows."""

import numpy as np
import pytest

from tests.support import RINGS
from tests.twin.watching import BELIEVE_TRUTH, BREAKS, LATHE, LOSSES, of, watched
from twin.economics.cost import part_per_piece
from twin.economics.limits import Limits


@pytest.mark.parametrize(
    ("source", "name", "hours"),
    [("hard-turning", "finish", 300), ("finish-turning", "ti6al4v", 200), ("five-op-milling", "slot1", 200)],
)
def test_the_simulator_plays_any_law(source, name, hours):
    cell, _, events = watched(source, hours)
    lives = [change["cutting_min"] for change in of(events, "tool_changed") if change["operation"] == name]
    op = cell.operations[name]
    assert len(lives) > 150
    assert np.mean(lives) == pytest.approx(Limits(cell, op).life_min(op.today), rel=0.04)


def test_the_closed_form_has_the_simulators_losses_and_breakage():
    hours, settings = 4000, (BELIEVE_TRUTH, *LOSSES, *BREAKS, f"{LATHE}.rate_loss=0.1", "parts.ring.material_cost=2")
    cell, _, events = watched(RINGS, hours, *settings, "simulation.report_min=1e9", believed=settings)
    started, scrap = (sum(made[key] for made in of(events, "parts_made")) for key in ("count", "scrap"))
    spent = 50 * hours + 7.94 * len(of(events, "tool_changed")) + 2 * started
    piece = part_per_piece(cell, "ring")
    assert (spent / (started - scrap), 60 * hours / (started - scrap)) == pytest.approx(
        (piece.cost, piece.minutes), rel=0.015
    )
