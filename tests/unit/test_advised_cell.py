"""The simulator and the advisor in one process: limits, observed figures and the whole cell."""

import math

import numpy as np
import pytest

from config.cell_file import load_simulation
from tests.cells import random_cell
from tests.support import RINGS, START, TRUE_BEST, advised, event, rings, worn_edge
from twin.advice.advisor import Advisor
from twin.advice.recommendation import recommend
from twin.economics.cost import CostModel, part_per_piece
from twin.economics.limits import Limits
from twin.economics.optimum import best_choices
from twin.learning.calibration import bottleneck, calibrate
from twin.machining.kinematics import Conditions
from twin.simulation.shop import Shop
from twin.tracking.edges import Edge
from twin.tracking.events import parse_event
from twin.tracking.machine_state import MachineState

FINISH, LATHE = "operations.finish", "machines.lathe"
LOSSES = f"{LATHE}.scrap_rate=0.08", f"{LATHE}.downtime_rate=0.15", f"{LATHE}.lost_min_per_piece=0.2"
BREAKS = f"{FINISH}.breaks_per_cutting_hour=1", f"{FINISH}.breakage_stop_min=12"
BELIEVE_TRUTH = f"{FINISH}.life={{x=3.6, K=5.2e9}}"


def watched(source, hours, *settings, believed=(), follow=False):
    """Play the cell under `settings` to a twin whose file has `believed`: that cell, its states, and the events."""
    shop, (cell, _) = Shop(*load_simulation(source, settings), 1, START), load_simulation(source, believed)
    states, events = {name: MachineState(cell, name) for name in cell.machines}, []
    for _, fields in shop.events(hours):
        events.append(fields)
        states[fields["machine"]].apply(parse_event(fields))
        if follow and fields["type"] == "tool_changed":
            advice = Advisor(cell, cell.operations[fields["operation"]], states).advise()
            conditions = {key: getattr(advice, key) for key in Conditions._fields}
            shop.follow(advice.operation, advice.change_after_pieces, **conditions)
    return cell, states, events


def advice_for(cell, states, name):
    return Advisor(cell, cell.operations[name], states).advise()


def of(events, kind):
    return [one for one in events if one["type"] == kind]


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


def test_the_advisor_minimises_the_cost_that_optimize_does_with_the_change_time_it_sees():
    slow = "tools.wiper.change_min=20"
    cell, states, _ = watched(RINGS, 400, slow, believed=["mode=auto"], follow=True)
    true, learned = (CostModel(one, "ring") for one in (rings(BELIEVE_TRUTH, slow), calibrate(cell, states).cell))
    best = advice_for(cell, states, "finish").best_speed_m_min
    assert best == pytest.approx(best_choices(learned, "cost")["finish"].speed_m_min, rel=0.003)
    assert best == pytest.approx(best_choices(true, "cost")["finish"].speed_m_min, rel=0.04)
    assert best < 160  # at the file's change time it would be 200


def test_slow_loading_is_no_reason_to_cut_faster():
    cell, states, _ = watched(RINGS, 250, f"{FINISH}.handling_min=3", believed=["mode=auto"], follow=True)
    assert calibrate(cell, states).cell.machines["lathe"].lost_min_per_piece == pytest.approx(2.4, rel=0.01)
    assert advice_for(cell, states, "finish").best_speed_m_min == pytest.approx(200.6, rel=0.06)


@pytest.mark.parametrize(
    ("reason", "downtime", "faster"),
    [
        ("no_work", False, False),
        ("Waiting for material", False, False),
        ("lunch", True, False),
        (None, True, False),
        ("Alarm 1042", True, True),
    ],
)
def test_only_faults_are_a_reason_to_cut_faster(reason, downtime, faster):
    cell, minute = rings("advice.trials=false"), 0
    state = MachineState(cell, "lathe")
    for number, speed in enumerate([180, 220] * 6):
        steps = [(70, event(0, "parts_made", part="ring", count=100)), (0, worn_edge(0, speed))]
        for minutes, fields in [
            *steps,
            (0, event(0, "machine_stopped", reason=reason)),
            (45, event(0, "machine_resumed")),
        ]:
            minute += minutes
            state.apply(parse_event(fields | {key: event(number, "", minute)[key] for key in ("id", "time")}))
    assert (calibrate(cell, {"lathe": state}).cell.machines["lathe"].downtime_rate > 0.3) == downtime
    best = advice_for(cell, {"lathe": state}, "finish").best_speed_m_min
    assert best > 1.1 * TRUE_BEST if faster else best == pytest.approx(TRUE_BEST, rel=0.003)


def test_advice_on_a_response_surface_moves_speed_feed_and_depth_toward_its_optimum():
    cell, states, _ = watched("hard-turning", 28, believed=["mode=auto", "changes=average"], follow=True)
    advice, model = advice_for(cell, states, "finish"), CostModel(cell, "ring")
    choice = model.today["finish"]._replace(**{key: getattr(advice, key) for key in Conditions._fields})
    assert model.limits["finish"].broken(choice) == []
    assert model.piece({"finish": choice}).cost < 0.75  # from 0.853, where 0.725 is the best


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


@pytest.fixture(scope="module")
def demo():
    return watched("demo", 200, follow=True)


def test_power_roughness_and_quality_each_shape_the_demos_advice(demo):
    cell, states, _ = demo
    shaft, flange, face = (advice_for(cell, states, name) for name in ("shaft-turn", "flange-turn", "flange-face"))
    assert (shaft.best_speed_m_min, shaft.binding) == (
        pytest.approx(5.5 * 0.85 * 60_000 / 1200, abs=0.1),
        ("max_power_kw",),
    )
    assert shaft.mei.min_cost > 1.05 * shaft.best_speed_m_min
    assert (flange.feed_mm, flange.binding) == (0.227, ("max_ra_um",))
    assert face.wear_limit_mm < 0.2
    assert face.saving_per_piece < 0.1  # 0.26 against edges run to their end, which they no longer are
    assert any(edge.reason == "planned" for edge in states["mill"].trackers["flange-face"].edges)


@pytest.mark.parametrize(("slow", "busiest"), [("shaft-turn", "lathe"), ("shaft-slot", "mill")])
def test_for_profit_the_bottleneck_runs_fast_and_the_other_machine_cheap(slow, busiest):
    shop = (
        "shifts=[]",
        "orders=[]",
        f"operations.{slow}.handling_min=6",
        f"{LATHE}.max_power_kw=50",
        "parts.shaft.price=60",
    )
    cell, states, _ = watched("demo", 150, *shop, believed=[*shop, "objective=profit"], follow=True)
    assert bottleneck(states) == busiest
    for name in ("shaft-turn", "shaft-slot"):
        advice = advice_for(cell, states, name)
        assert advice.bottleneck == (name == slow)
        fast_end = min(advice.mei.max_production, cell.operations[name].speed_limits[1])
        if advice.bottleneck:
            assert 1.15 * advice.mei.min_cost < advice.best_speed_m_min <= fast_end
        else:
            assert advice.best_speed_m_min == pytest.approx(advice.mei.min_cost, rel=0.002)


@pytest.mark.parametrize("seed", range(40))
def test_advice_breaks_no_limit_of_a_random_cell_whatever_the_data(seed):
    rng = np.random.default_rng(seed)
    cell = random_cell(seed, objective=["cost", "time", "profit", "chance", "life"][seed % 5], mode="auto")
    op, edges = cell.operations["first"], []
    for _ in range(rng.integers(1, 12)):
        wild = rng.choice([0.1, 0.1, 2])
        at = Conditions(*(float(f) for f in op.conditions * np.exp(rng.normal(0, wild, 3) * (rng.random(3) < 0.7))))
        reason = rng.choice(["worn", "worn", "worn", "planned", "broken"])
        edges.append(Edge(START, reason, ((at, math.exp(rng.normal(3, 3 * wild))),), at))
    advice = advised(cell, edges, "first")
    asked = {key: getattr(advice, key) or today for key, today in op.today._asdict().items()}
    stated = Limits(cell, op.but(min_life_min=None))  # whether a life is long enough only the data can say
    choice = op.today._replace(**asked)
    assert op.ranges.clip(choice) == choice
    assert stated.broken(choice) == [] or advice.broken_limits
    assert not (advice.broken_limits and stated.broken(op.today) == [])


def test_limits_that_contradict_each_other_are_never_approved():
    cell, states, _ = watched(RINGS, 5, believed=["mode=auto", f"{LATHE}.max_rpm=100"])
    advice = recommend(cell, cell.operations["finish"], states, None, START)
    assert (advice.status, advice.broken_limits, advice.speed_m_min) == ("rejected", ("max_rpm",), 150)


def test_a_feed_that_breaks_a_limit_is_advised_back_to_the_files():
    finish = "tools.wiper.nose_radius_mm=0.8", f"{FINISH}.roughness.model=ideal", f"{FINISH}.max_ra_um=4"
    cell, states, _ = watched(RINGS, 20, f"{FINISH}.feed_mm=0.4", believed=finish)
    assert advice_for(cell, states, "finish").feed_mm == 0.3


def test_the_minimum_life_is_judged_by_the_learned_law():
    cell, states, _ = watched(RINGS, 300, believed=["mode=auto", f"{FINISH}.min_life_min=45"], follow=True)
    assert advice_for(cell, states, "finish").speed_m_min == pytest.approx((5.2e9 / 45) ** (1 / 3.6), rel=0.025)


@pytest.mark.parametrize("reported_as", ["machine_stopped", None])
def test_setups_that_a_machine_does_not_report_are_not_charged_twice(reported_as):
    cell, _, events = watched(RINGS, 300, believed=[BELIEVE_TRUTH])
    state, kinds = MachineState(cell, "lathe"), {"setup_started": reported_as, "setup_finished": "machine_resumed"}
    for fields in events:
        if kind := kinds.get(fields["type"], fields["type"]):
            state.apply(parse_event(fields | {"type": kind, "seq": None}))
    seen = calibrate(cell, {"lathe": state}).cell
    assert part_per_piece(seen, "ring").minutes == pytest.approx(part_per_piece(cell, "ring").minutes, rel=0.01)
