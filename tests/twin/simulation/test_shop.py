import math
from collections import Counter
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from scipy import integrate, stats

from tests.support import START, TRUE_K, TRUE_X, simulated_rings
from tests.twin.simulation.playing import demo, minutes_between, of, played
from twin.economics.cost import part_per_piece
from twin.simulation.shop import Shop
from twin.tracking.events import parse_event, parse_time

TRUTH = "simulation.operations.finish"
LONG_RUNS = "simulation.report_min=1e9"


@pytest.mark.parametrize(
    ("speed", "length_mm", "shape"),
    [(220, 50, 5), (300, 50, 2), (300, 1000, 3), (300, 5000, 5), (300, 20_000, 5)],
    ids=["rings", "fast", "four pieces an edge", "one piece an edge", "five edges a piece"],
)
def test_long_run_time_and_cost_agree_with_the_closed_form(speed, length_mm, shape):
    hours, life_min = 6000, TRUE_K / speed**TRUE_X
    op = "operations.finish"
    cell, truth = simulated_rings(
        f"{op}.speed_m_min={speed}", f"{op}.length_mm={length_mm}", f"{op}.life={{x={TRUE_X}, K={TRUE_K}}}",
        f"{op}.handling_min.sd=0.1", f"{TRUTH}.weibull_shape={shape}", LONG_RUNS,
    )  # fmt: skip
    events = played((cell, truth), hours)
    pieces = sum(event["count"] for event in of(events, "parts_made"))

    cutting_min = math.pi * 49 * length_mm / (1000 * speed * 0.3)
    minutes = cutting_min + 0.6 + 60 / 1000 + cutting_min / life_min * 1
    cost = minutes * 50 / 60 + cutting_min / life_min * 7.94
    assert 60 * hours / pieces == pytest.approx(minutes, rel=0.01)
    assert (50 * hours + 7.94 * len(of(events, "tool_changed"))) / pieces == pytest.approx(cost, rel=0.01)
    piece = part_per_piece(cell, "ring")
    assert (piece.minutes, piece.cost) == pytest.approx((minutes, cost))


def test_what_is_sampled_has_the_stated_distribution():
    events = played(simulated_rings(LONG_RUNS), 10_000)
    changes = of(events, "tool_changed")
    lives = stats.weibull_min(5, scale=TRUE_K / 220**TRUE_X / math.gamma(1.2))
    assert stats.kstest([change["cutting_min"] for change in changes], lives.cdf).pvalue > 0.01
    setups = zip(of(events, "setup_started"), of(events, "setup_finished"), strict=False)
    for values, mean in (
        ([minutes_between(*setup) for setup in setups], 60),
        ([event["batch_size"] for event in of(events, "setup_started")], 1000),
        ([change["duration_min"] for change in changes], 1),
    ):
        assert np.mean(values) == pytest.approx(mean, rel=0.015)
        assert np.std(values) == pytest.approx(mean / 10, rel=0.1)


def test_small_scattered_batches_keep_their_mean():
    events = played(simulated_rings("parts.ring.batch_size={mean=3, sd=3}", "machines.lathe.setup_min=0"), 1500)
    assert np.mean([event["batch_size"] for event in of(events, "setup_started")]) == pytest.approx(3, rel=0.02)


def test_wear_adds_up_across_a_change_of_speed():
    shop = Shop(*simulated_rings(f"{TRUTH}.weibull_shape=1e6"), 1, START)
    wear, lives, speeds = 0, [], set()
    for _, event in shop.events(100):
        if event["type"] == "parts_made":
            [cut] = event["cuts"]
            wear += cut["cutting_min"] / (TRUE_K / cut["speed_m_min"] ** TRUE_X)
            speeds.add(cut["speed_m_min"])
            shop.follow("finish", speed_m_min=160 if cut["speed_m_min"] > 200 else 280)
        elif event["type"] == "tool_changed":
            assert "speed_m_min" not in event
            lives.append(wear)
            wear = 0
    assert speeds == {220, 160, 280}
    assert len(lives) > 20
    assert lives == pytest.approx([1] * len(lives), abs=1.5 * 0.0114)  # the wear of a piece at 280
    assert sum(lives) == pytest.approx(len(lives), abs=0.0114)


def test_breakage_competes_with_wear_scraps_the_piece_and_stops_the_machine():
    settings = f"{TRUTH}.breaks_per_cutting_hour=1", f"{TRUTH}.breakage_stop_min=15", LONG_RUNS
    events = played(simulated_rings(*settings), 6000)
    wear = stats.weibull_min(5, scale=TRUE_K / 220**TRUE_X / math.gamma(1.2))
    share = integrate.quad(lambda t: wear.sf(t) * math.exp(-t / 60) / 60, 0, 100)[0]
    broken = of(events, "tool_changed", reason="broken")
    assert len(broken) / len(of(events, "tool_changed")) == pytest.approx(share, abs=0.02)
    for change in broken:
        made, stopped, resumed = events[change["seq"] - 4 : change["seq"] - 1]
        assert (made["scrap"], stopped["reason"]) == (1, "breakage")
        assert minutes_between(stopped, resumed) == pytest.approx(15, abs=1e-3)


def test_a_seed_gives_the_same_valid_events():
    events = played(demo(), 100)
    assert events == played(demo(), 100)
    assert [event["time"] for event in events] != [event["time"] for event in played(demo(), 100, seed=2)]
    assert all(first.time <= second.time for first, second in pairwise(map(parse_event, events)))
    assert len({(event["machine"], event["id"]) for event in events}) == len(events)


def test_a_shorter_setup_leaves_the_other_sources_of_chance_alone():
    def draws(*settings):
        events = played(simulated_rings(*settings), 300)
        sizes = [event["batch_size"] for event in of(events, "setup_started")]
        return sizes[:15], [(change["pieces"], change["duration_min"]) for change in of(events, "tool_changed")][:80]

    assert draws() == draws("machines.lathe.setup_min=9")


def test_a_run_of_pieces_is_one_event():
    events = played(simulated_rings(LONG_RUNS), 100)
    assert len(of(events, "parts_made")) <= len(of(events, "tool_changed")) + len(of(events, "setup_started"))


def test_good_pieces_follow_the_routing():
    events = played(demo("simulation.operations.shaft-turn.breaks_per_cutting_hour=2"), 300)
    good, batch = Counter(), None
    for event in events:
        if (event["machine"], event["type"]) == ("lathe", "setup_started"):
            batch = event["batch"]
        elif (event["machine"], event["type"]) == ("lathe", "parts_made"):
            good[batch] += event["count"] - event["scrap"]
        elif (event["machine"], event["type"]) == ("mill", "setup_started"):
            assert event["batch_size"] == good[event["batch"]]
    assert len(of(events, "setup_started", machine="mill")) > 20
    assert of(events, "parts_made", machine="lathe", scrap=1)


@pytest.mark.parametrize(("operators", "overlap"), [("{setter={}}", False), ("{}", True), ("{a={}, b={}}", True)])
def test_an_operator_does_one_job_at_a_time(operators, overlap):
    events = played(demo("shifts=[]", f"operators={operators}"), 200)
    jobs = [
        (parse_time(change["time"]) - timedelta(minutes=change["duration_min"]), parse_time(change["time"]))
        for change in of(events, "tool_changed")
    ]
    for machine in ("lathe", "mill"):
        ends = of(events, "setup_started", machine=machine), of(events, "setup_finished", machine=machine)
        jobs += [(parse_time(first["time"]), parse_time(last["time"])) for first, last in zip(*ends, strict=False)]
    assert any(after[0] < before[1] - timedelta(seconds=0.01) for before, after in pairwise(sorted(jobs))) == overlap
    assert bool(of(events, "machine_stopped", reason="waiting for operator")) != overlap


def test_a_full_buffer_blocks_the_machine_before_it():
    events = played(demo("shifts=[]", "orders=[]", "operations.shaft-slot.handling_min=10"), 400)
    steps = [1 if event["machine"] == "lathe" else -1 for event in of(events, "setup_started")]
    assert max(np.cumsum(steps)) in (3, 4)  # two in the buffer, one on the lathe, one the mill is about to set up
    assert of(events, "machine_stopped", machine="lathe", reason="buffer full")


def test_crossing_routings_do_not_deadlock():
    crossed = "operations.flange-turn.machine=mill", "operations.flange-face.machine=lathe"
    crossed += "operations.flange-turn.width_mm=10", "operations.flange-face.kc_n_mm2=1200"
    tight = "machines.lathe.buffer_batches=1", "machines.mill.buffer_batches=1"
    orders = 'orders=[{part="shaft", every_min=30}, {part="flange", every_min=30}]'
    events = played(demo("shifts=[]", orders, *crossed, *tight), 300)
    assert parse_time(of(events, "parts_made")[-1]["time"]) > START + timedelta(hours=299)


def test_orders_decide_what_is_made_and_when():
    events = played(simulated_rings('orders=[{part="ring", at_min=90, batch_size=7}]'), math.inf)
    assert [event["type"] for event in events[:3]] == ["machine_stopped", "machine_resumed", "setup_started"]
    assert minutes_between(events[0], events[2]) == 90
    assert sum(event["count"] for event in of(events, "parts_made")) == 7


def test_night_shifts_keep_local_time_when_the_clocks_change():
    night = 'shifts=[{start="22:00", end="06:00", days=["fri", "sat"]}]'
    events = played(simulated_rings(night, "timezone=Europe/Berlin"), 96, start=datetime(2026, 3, 27, tzinfo=UTC))
    stops, starts = of(events, "machine_stopped", reason="off shift"), of(events, "machine_resumed")
    assert [minutes_between(*shift) / 60 for shift in zip(starts, stops[1:], strict=True)] == [8, 7]
    hours = {parse_time(event["time"]).astimezone(ZoneInfo("Europe/Berlin")).hour for event in of(events, "parts_made")}
    assert hours == {22, 23, 0, 1, 2, 3, 4, 5}
