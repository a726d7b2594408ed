"""Setup steps that are done while the machine runs."""

from itertools import pairwise

import pytest

from tests.support import simulated_rings
from tests.twin.simulation.playing import demo, minutes_between, of, played

STEPS = "machines.lathe.setup_steps"


@pytest.mark.parametrize("operators", ["{}", "{setter={}}"])
@pytest.mark.parametrize(("external_min", "cycle_min"), [(5, None), (100, 110)])
def test_external_steps_hold_the_machine_up_only_when_they_outlast_the_batch(operators, external_min, cycle_min):
    steps = f'{STEPS}=[{{name="in", minutes=10}}, {{name="out", minutes={external_min}, kind="external"}}]'
    steady = "machines.lathe.setup_min.sd=0", "parts.ring.batch_size={mean=20}", "tools.wiper.change_min=0"
    events = played(simulated_rings(steps, f"operators={operators}", *steady), 30)
    cycles = [minutes_between(*pair) for pair in pairwise(of(events, "setup_started"))]
    assert cycles == pytest.approx([cycle_min or 10 + 20 * 0.7166] * len(cycles), abs=0.01)


def test_external_steps_are_put_aside_for_a_machine_that_stands():
    alone = 'orders=[{part="flange", every_min=600}]', "operations.flange-face.machine=lathe", "shifts=[]"
    alone += "operations.flange-face.kc_n_mm2=1", f"{STEPS}.1.kind=external", f"{STEPS}.1.minutes=60"
    events = played(demo(*alone), 100)
    assert len(of(events, "tool_changed")) > 100
    assert not of(events, "machine_stopped", reason="waiting for operator")
