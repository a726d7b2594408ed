"""Figures observed in a simulated cell take the place of those in its file."""

import pytest

from tests.support import RINGS, rings
from tests.twin.watching import BELIEVE_TRUTH, BREAKS, FINISH, LATHE, LOSSES, of, watched
from twin.economics.cost import part_per_piece
from twin.learning.calibration import calibrate
from twin.tracking.events import parse_event
from twin.tracking.machine_state import MachineState


def test_observed_figures_take_the_place_of_the_files_once_there_are_enough():
    real = f"{LATHE}.setup_min=25", "tools.wiper.change_min=4", "parts.ring.batch_size=300", *LOSSES, *BREAKS
    cell, states, _ = watched(RINGS, 1, *real)
    assert {key for _, _, key in calibrate(cell, states).figures} <= {"life", "breaks_per_cutting_hour"}

    cell, states, _ = watched(RINGS, 700, *real)
    seen = calibrate(cell, states).cell
    lathe, op = seen.machines["lathe"], seen.operations["finish"]
    times = lathe.setup_min, seen.tools["wiper"].change_min, seen.parts["ring"].batch_size, op.breakage_stop_min
    assert [one.mean for one in times] == pytest.approx([25, 4, 300, 12], rel=0.06)
    assert (lathe.scrap_rate, lathe.downtime_rate, lathe.lost_min_per_piece) == pytest.approx(
        (0.08, 0.15, 0.2), rel=0.15
    )
    assert op.breaks_per_cutting_hour == pytest.approx(1, rel=0.3)
    assert part_per_piece(seen, "ring").cost == pytest.approx(
        part_per_piece(rings(BELIEVE_TRUTH, *real), "ring").cost, rel=0.03
    )


def test_the_quality_constants_are_refitted_to_the_measurements():
    stated = (
        f"{FINISH}.wear_limit_mm=0.3",
        f"{FINISH}.quality={{size_loss_per_mm2=1}}",
        f"{FINISH}.roughness.model=ideal",
    )
    stated += ("tools.wiper.nose_radius_mm=0.8",)
    true = {"size_per_wear": 0.5, "size_sd_mm": 0.01, "ra_growth_um": 8, "ra_exponent": 1.5, "ra_sd_um": 0.05}
    hidden = [f"simulation.operations.finish.quality.{key}={figure}" for key, figure in true.items()]
    cell, states, events = watched(RINGS, 100, *stated, *hidden, believed=stated)
    assert all({"ra_um", "size_error_mm", "flank_wear_mm"} <= set(one) for one in of(events, "measured"))
    states["lathe"].apply(
        parse_event(of(events, "measured")[-1] | {"time": events[-1]["time"], "ra_um": 45, "size_error_mm": 9})
    )
    quality = calibrate(cell, states).cell.operations["finish"].quality
    assert {key: getattr(quality, key) for key in true} == pytest.approx(true, rel=0.2)


@pytest.mark.parametrize("reported_as", ["machine_stopped", None])
def test_setups_that_a_machine_does_not_report_are_not_charged_twice(reported_as):
    cell, _, events = watched(RINGS, 300, believed=[BELIEVE_TRUTH])
    state, kinds = MachineState(cell, "lathe"), {"setup_started": reported_as, "setup_finished": "machine_resumed"}
    for fields in events:
        if kind := kinds.get(fields["type"], fields["type"]):
            state.apply(parse_event(fields | {"type": kind, "seq": None}))
    seen = calibrate(cell, {"lathe": state}).cell
    assert part_per_piece(seen, "ring").minutes == pytest.approx(part_per_piece(cell, "ring").minutes, rel=0.01)
