"""The advisor on the data of a real shop. Events go in as a machine would send them."""

import json
import math
from datetime import timedelta

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from benchmarks.lathes import Shop
from benchmarks.learner import play
from tests.support import START, TRUE_BEST, TRUE_K, TRUE_X, event, rings
from twin.advice.recommendation import recommend
from twin.learning.breakage import wear_left
from twin.tracking.edges import MOST_EDGES, MOST_STRETCHES
from twin.tracking.events import parse_event
from twin.tracking.machine_state import MachineState
from twin.views.machine_summary import machine_summary

FINISH = "operations.finish"
PIECE = math.pi * 49 * 50 / (1000 * 0.3)  # its cutting minutes, times the speed


class Lathe:
    """The rings lathe, with Weibull lives about its truth."""

    def __init__(self, *settings, shape=6, seed=0):
        self.cell, self.shape, self.rng = rings(*settings), shape, np.random.default_rng(seed)
        self.state, self.advice = MachineState(self.cell, "lathe"), None

    def send(self, kind, **fields):
        self.state.apply(parse_event(event(self.state.events + 1, kind, **fields)))

    def life(self, speed):
        return TRUE_K / speed**TRUE_X * self.rng.weibull(self.shape) / math.gamma(1 + 1 / self.shape)

    def change(self, speed, minutes, reason="worn", **fields):
        self.send("tool_changed", operation="finish", reason=reason, speed_m_min=speed, cutting_min=minutes, **fields)

    def wear_out(self, speeds, factor=1.0, **fields):
        for speed in speeds:
            self.change(speed, factor * self.life(speed), **fields)
        return self.advise()

    def advise(self):
        self.advice = recommend(self.cell, self.cell.operations["finish"], {"lathe": self.state}, self.advice, START)
        return self.advice

    def decide(self, status):
        self.advice = self.advice.model_copy(update={"status": status})


SPEEDS = [180, 200, 220, 240]


@pytest.mark.parametrize("factor", [10, 0.02, 2.2, 600], ids=["extra zero", "too short", "missed change", "seconds"])
@pytest.mark.parametrize("place", [0, 9, 20])
def test_one_absurd_life_is_flagged_and_does_not_swing_the_advice(factor, place):
    clean, slipped = Lathe(), Lathe()
    before = clean.wear_out(SPEEDS * 5)
    if place:
        slipped.wear_out((SPEEDS * 5)[:place])
    slipped.change(240, factor * TRUE_K / 240**TRUE_X)
    after = slipped.wear_out((SPEEDS * 5)[place:])
    assert after.absurd_edges == (START + timedelta(minutes=place + 1),)
    assert (after.best_speed_m_min, after.x) == pytest.approx((before.best_speed_m_min, before.x), rel=0.002)
    assert after.drift is None
    assert any("left out" in warning for warning in after.warnings) == (place > 0)


def test_a_mistyped_speed_neither_bends_the_law_nor_counts_as_tried():
    lathe = Lathe()
    before = lathe.wear_out([260, 290] * 6)
    lathe.change(26, lathe.life(260))
    after = lathe.advise()
    assert len(after.absurd_edges) == 1
    assert (after.speed_m_min, after.x) == (234, pytest.approx(before.x, rel=0.01))


def test_of_two_edges_that_contradict_each_other_neither_is_built_on():
    lathe = Lathe()
    lathe.wear_out([220])
    advice = lathe.wear_out([260], factor=30)
    assert (advice.x, len(advice.absurd_edges), advice.trial) == (None, 1, True)


def test_changing_at_a_fixed_count_biases_nothing():
    def learned(seed):
        lathe = Lathe(shape=4, seed=seed)
        for speed in SPEEDS * 35:
            life, due = lathe.life(speed), 150 * PIECE / speed
            lathe.change(speed, min(life, due), "worn" if life < due else "planned")
        assert sum(edge.reason == "planned" for edge in lathe.state.trackers["finish"].edges) > 50
        return lathe.advise().x, lathe.advice.best_speed_m_min

    x, best = np.mean([learned(seed) for seed in range(12)], axis=0)
    assert (x, best) == (pytest.approx(TRUE_X, abs=0.2), pytest.approx(TRUE_BEST, rel=0.015))


def test_the_posterior_is_near_that_of_brute_force_even_with_nine_lives():
    lathe, speeds = Lathe(f"{FINISH}.life.x=3.6"), np.array(SPEEDS * 3)
    lives, worn = np.array([lathe.life(speed) for speed in speeds]), np.arange(12) % 5 > 0
    for speed, life, ended in zip(speeds, lives, worn, strict=True):
        lathe.change(int(speed), life, "worn" if ended else "planned")
    x, log_shape, log_scale = np.meshgrid(
        np.linspace(0, 8, 161), np.linspace(0, 3.5, 40), np.linspace(2.4, 4, 120), indexing="ij"
    )
    law = stats.weibull_min(
        np.exp(log_shape)[..., None], scale=np.exp(log_scale[..., None]) * (speeds / 210) ** -x[..., None]
    )
    log_mass = np.where(worn, law.logpdf(lives), law.logsf(lives)).sum(axis=-1)
    mass = (np.exp(log_mass) * stats.t.pdf(x, 4, 3.6, 1.2) * stats.t.pdf(log_shape, 4, math.log(4.5), 0.5)).sum(
        axis=(1, 2)
    )
    low, middle, high = np.interp([0.05, 0.5, 0.95], (np.cumsum(mass) - mass / 2) / mass.sum(), x[:, 0, 0])
    advice = lathe.advise()
    assert (*advice.x_interval, advice.x) == pytest.approx((low, high, middle), abs=0.1 * (high - low))


def test_lives_of_a_few_whole_pieces_claim_no_more_than_they_show():
    lathe = Lathe(f"{FINISH}.length_mm=2500")
    for speed, pieces in [(200, 4), (240, 3)] * 3:
        lathe.send("tool_changed", operation="finish", reason="worn", speed_m_min=speed, pieces=pieces)
    low, high = lathe.advise().x_interval
    assert low < 1 + math.log(4 / 3) / math.log(1.2) < high
    assert high - low > 0.8


def test_feed_and_depth_exponents_are_learned_when_those_vary():
    lathe = Lathe(shape=10)
    assert (lathe.wear_out(SPEEDS).feed_exponent, lathe.advice.depth_exponent) == (None, None)
    for feed, depth in [(0.2, 0.225), (0.45, 0.225), (0.3, 0.1), (0.3, 0.5), (0.3, 0.225)] * 3:
        advice = lathe.wear_out(SPEEDS, (0.3 / feed) ** 2.2 * (0.225 / depth) ** 0.9, feed_mm=feed, depth_mm=depth)
    assert (advice.x, advice.feed_exponent, advice.depth_exponent) == pytest.approx((TRUE_X, 2.2, 0.9), abs=0.2)
    assert (advice.best_speed_m_min, advice.drift) == (pytest.approx(TRUE_BEST, rel=0.03), None)


def test_lives_that_curve_are_warned_of_and_fitted_near_the_best_speed():
    def life(speed):
        return TRUE_K / speed**TRUE_X * math.exp(-4 * math.log(speed / 200) ** 2)

    straight, curved = Lathe(shape=12), Lathe(shape=12)
    for speed in [150, 175, 200, 235, 270, 300] * 5:
        advice = curved.wear_out([speed], life(speed) / (TRUE_K / speed**TRUE_X))
    best = optimize.minimize_scalar(lambda v: (50 / 60 + (50 / 60 + 7.94) / life(v)) / v, bounds=(150, 300)).x
    assert "does not fit" in advice.warnings[0]
    assert advice.best_speed_m_min == pytest.approx(best, rel=0.02)
    assert straight.wear_out([150, 175, 200, 235, 270, 300] * 5).warnings == ()


@pytest.mark.parametrize("factor", [0.5, 1.8])
def test_a_new_lot_raises_an_alert_and_keeps_the_exponent(factor):
    lathe = Lathe()
    before = lathe.wear_out(SPEEDS * 8)
    after = lathe.wear_out([200] * 8, factor)
    assert before.drift is None
    assert (after.drift.edges, after.drift.life_factor) == (pytest.approx(8, abs=1), pytest.approx(factor, rel=0.2))
    assert "new lot" in after.warnings[0]
    assert after.x == pytest.approx(before.x, rel=0.03)
    assert after.best_speed_m_min == pytest.approx(TRUE_BEST * factor ** (1 / TRUE_X), rel=0.06)
    lathe.wear_out([200] * 8, factor)
    back = lathe.wear_out([200] * 8)
    assert (back.drift.life_factor, back.best_speed_m_min) == pytest.approx((1 / factor, TRUE_BEST), rel=0.2)


def test_years_at_one_speed_neither_fill_the_memory_nor_wear_x_away():
    lathe = Lathe("advice.trials=false")
    early = lathe.wear_out(SPEEDS * 10)
    late = lathe.wear_out([200] * 1000)
    assert len(lathe.state.trackers["finish"].edges) < MOST_EDGES
    assert (late.edges, late.x) == (1040, pytest.approx(early.x, abs=0.1))
    assert np.ptp(late.x_interval) == pytest.approx(np.ptp(early.x_interval), rel=0.25)


@pytest.mark.parametrize("before", [50, 97, 100, 500])
def test_one_change_of_speed_long_ago_is_not_forgotten(before):
    advice = Lathe().wear_out([180] * before + [240] * 400)
    assert advice.x == pytest.approx(TRUE_X, abs=0.5)
    assert np.ptp(advice.x_interval) < 1


def test_a_speed_that_jitters_in_every_report_is_one_speed():
    lathe = Lathe()
    for _ in range(3):
        for speed in lathe.rng.normal(220, 2, 200):
            lathe.send(
                "parts_made", part="ring", cuts=[{"operation": "finish", "cutting_min": 0.1, "speed_m_min": speed}]
            )
        lathe.send("tool_changed", operation="finish", reason="worn")
    last = lathe.state.trackers["finish"].edges[-1]
    assert (len(last.stretches), last.cutting_min) == (MOST_STRETCHES, pytest.approx(20))
    assert lathe.advise().x is None


@pytest.mark.parametrize("limit_from", ["the cell file", "worn edges"])
def test_an_early_change_is_projected_to_the_wear_limit(limit_from):
    lathe = Lathe(*[f"{FINISH}.wear_limit_mm=0.2"] * (limit_from == "the cell file"), shape=10)
    if limit_from == "worn edges":
        lathe.send("measured", operation="finish", flank_wear_mm=0.2)
        lathe.wear_out([220])
    for speed in SPEEDS * 6:
        life = lathe.life(speed)
        lathe.send("measured", operation="finish", flank_wear_mm=0.2 * 6 / life)
        lathe.change(speed, 6, "planned")
    advice = lathe.advise()
    assert (advice.x, advice.best_speed_m_min) == (pytest.approx(TRUE_X, abs=0.4), pytest.approx(TRUE_BEST, rel=0.04))


def breaking(growth, *settings):
    """One edge in four or so breaks, at a hazard that grows with the wear to this power, less one."""
    lathe = Lathe(*settings, "advice.trials=false")
    for speed in [190, 210] * 70:
        life, mean = lathe.life(speed), TRUE_K / speed**TRUE_X
        breaks_at = mean * (lathe.rng.exponential() / (0.01 * mean)) ** (1 / growth)
        lathe.change(speed, min(life, breaks_at), "worn" if life < breaks_at else "broken")
    return lathe.advise()


def test_breakage_has_its_own_hazard_and_an_accident_is_not_worth_an_early_change():
    advice = breaking(1, f"{FINISH}.breakage_cost=100")
    assert advice.breaks_per_cutting_hour == pytest.approx(0.6, rel=0.3)
    assert advice.change_after_pieces is None
    assert advice.x_interval[0] < TRUE_X < advice.x_interval[1]


def test_where_worn_edges_break_dearly_the_change_point_is_near_the_cheapest():
    advice = breaking(4, f"{FINISH}.breakage_cost=100")
    mean, wear = TRUE_K / advice.speed_m_min**TRUE_X, stats.weibull_min(6, scale=1 / math.gamma(1 + 1 / 6))

    def cost(until):
        def whole(w):
            return wear.sf(w) * math.exp(-0.01 * mean * w**4)

        breaks = integrate.quad(lambda w: whole(w) * 0.04 * mean * w**3, 0, until)[0]
        return (8.77 + 100.6 * breaks) / integrate.quad(whole, 0, until)[0]

    least = optimize.minimize_scalar(cost, bounds=(0.1, 2)).fun
    assert cost(advice.change_after_pieces * PIECE / advice.speed_m_min / mean) < 1.05 * least < 0.7 * cost(3)
    assert "before it breaks" in advice.reason
    assert breaking(4).change_after_pieces is None  # a break that costs little is not worth forestalling


@pytest.mark.parametrize("used", [0, 0.6, 1.3])
def test_the_wear_left_is_that_of_the_edges_that_lasted_so_long(used):
    lives = np.random.default_rng(0).weibull(5, 400_000) / math.gamma(1.2)
    assert wear_left(used, 5) == pytest.approx(np.percentile(lives[lives > used] - used, [50, 5, 95]), abs=0.005)


def test_the_state_tells_how_many_pieces_the_edge_has_left():
    lathe = Lathe()
    lathe.wear_out(SPEEDS * 10)
    lathe.send("parts_made", part="ring", count=40)
    summary = machine_summary(lathe.state, {"finish": lathe.advice}, START)
    edge, pieces = summary["operations"]["finish"]["edge"], TRUE_K / 240**TRUE_X / (PIECE / 240)
    true = np.array(wear_left(40 / pieces, 6)) * pieces
    assert [edge["pieces_left"], *edge["pieces_left_interval"]] == pytest.approx(true, abs=0.12 * pieces)
    json.dumps(summary, allow_nan=False)


def test_a_person_is_not_asked_the_same_thing_twice():
    lathe = Lathe()
    first = lathe.wear_out([230, 260] * 6)
    lathe.decide("rejected")
    again = [lathe.wear_out([260]) for _ in range(8)]
    assert first.status == "proposed"
    assert {(one.status, one.speed_m_min) for one in again} == {("rejected", first.speed_m_min)}
    assert len({one.id for one in again}) == 8


def test_once_it_has_settled_advise_mode_seldom_asks():
    lathe, speed, asked = Lathe(), 280, []
    for _ in range(90):
        advice = lathe.wear_out([speed])
        asked.append(advice.status == "proposed")
        lathe.decide("approved")
        speed = advice.speed_m_min
    assert sum(asked[40:]) <= 6
    assert speed == pytest.approx(TRUE_BEST, rel=0.05)


def test_no_trial_goes_over_a_tenth_beyond_the_speeds_tried_but_the_first():
    lathe, tried = Lathe("mode=auto", f"{FINISH}.speed_range_m_min=[60, 500]", shape=3), [400]
    for _ in range(30):
        advice, beyond = lathe.wear_out(tried[-1:]), 0.2 if len(tried) == 1 else 0.1
        assert min(tried) * (1 - beyond) - 1e-6 <= advice.speed_m_min <= max(tried) * (1 + beyond) + 1e-6
        tried.append(advice.speed_m_min)
    quiet = Lathe("mode=auto", "advice.trials=false", shape=3)
    assert not any(quiet.wear_out([speed]).trial for speed in SPEEDS * 3)


def test_on_messy_hidden_lathes_the_advisor_beats_the_two_speed_method():
    twin, campos = (
        [play(name, Shop(messy=True), 30, seed) for seed in range(12)] for name in ("cell-twin", "two speeds")
    )
    regrets = [np.median([one.best_regrets[-1] for one in outcomes]) for outcomes in (twin, campos)]
    assert regrets[0] < 0.003 < 0.01 < regrets[1]
    assert not any(one.outside for one in twin)


def test_a_trial_keeps_the_early_change_that_the_finish_needs():
    finish = "roughness.model=ideal", "max_ra_um=4.5", "wear_limit_mm=0.3", "wear_limit_range_mm=[0.1, 0.3]"
    lathe = Lathe(
        "mode=auto",
        "tools.wiper.nose_radius_mm=0.8",
        *(f"{FINISH}.{one}" for one in (*finish, "quality.ra_growth_um=30")),
    )
    advice = [lathe.wear_out([220])]
    advice += [lathe.wear_out([advice[-1].speed_m_min]) for _ in range(8)]
    assert any(one.trial for one in advice)
    assert all(one.wear_limit_mm < 0.18 and one.change_after_pieces for one in advice)


def test_a_first_trial_that_breaks_edges_is_given_up():
    lathe = Lathe("mode=auto")
    assert lathe.wear_out([220] * 20, 4).speed_m_min == 264
    for _ in range(2):
        lathe.change(264, 3, "broken")
    assert lathe.advise().speed_m_min == 176


def test_advice_stays_under_a_speed_above_which_edges_break():
    lathe, speed = Lathe("mode=auto"), 200
    for number in range(60):
        breaks = speed > 240 and number % 2
        lathe.change(speed, 4 * lathe.life(speed) * (0.3 if breaks else 1), "broken" if breaks else "worn")
        speed = lathe.advise().speed_m_min
        if number < 20:
            speed = [200, 220, 240, 260][number // 2 % 4]
    assert 220 <= speed <= 260
    assert "broke" in lathe.advice.warnings[0]


@pytest.mark.parametrize("slip", [22, 2200])
def test_a_mistyped_speed_is_not_taken_for_the_one_being_run_even_if_it_sticks(slip):
    lathe = Lathe("mode=auto", "advice.trials=false")
    lathe.wear_out([220] * 20)
    lathe.change(slip, 19)
    assert lathe.advise().speed_m_min == 220
    for _ in range(5):
        lathe.send("tool_changed", operation="finish", reason="worn", cutting_min=19)
    assert (lathe.advise().speed_m_min, lathe.advice.drift) == (220, None)


def test_an_edge_taken_out_at_once_has_not_tried_its_speed():
    lathe = Lathe("mode=auto", f"{FINISH}.speed_range_m_min=[150, 600]")
    lathe.wear_out([200, 220] * 5, 30)
    lathe.change(400, 0.1, "planned")
    assert lathe.advise().speed_m_min == 242


def test_edges_changed_by_a_counter_do_not_drive_the_speed_up():
    lathe, speed = Lathe("mode=auto"), 220
    for _ in range(10):
        lathe.send("tool_changed", operation="finish", reason="worn", speed_m_min=speed, pieces=100)
        speed = lathe.advise().speed_m_min
    assert (speed < 250, lathe.advice.x) == (True, None)
    assert "counter" in lathe.advice.reason


def test_lives_that_cannot_fall_below_one_piece_do_not_drive_the_speed_up():
    lathe, speed = Lathe("mode=auto", f"{FINISH}.length_mm=9000"), 200
    for _ in range(30):
        pieces = max(1, int(lathe.life(speed) / (180 * PIECE / speed)))
        lathe.send("tool_changed", operation="finish", reason="worn", speed_m_min=speed, pieces=pieces)
        speed = lathe.advise().speed_m_min
    assert speed < 250
    assert "one piece" in lathe.advice.warnings[0]


def test_counts_that_come_once_a_shift_are_not_given_to_one_edge():
    lathe = Lathe()
    for _ in range(4):
        lathe.send("parts_made", part="ring", count=500)
        for _ in range(3):
            lathe.send("tool_changed", operation="finish", reason="worn")
    assert [bool(edge.stretches) for edge in lathe.state.trackers["finish"].edges] == [True] + [False] * 11


def test_a_person_who_rejects_everything_is_seldom_asked():
    lathe, asked = Lathe(shape=4), 0
    lathe.wear_out([200, 240])
    for _ in range(100):
        advice = lathe.wear_out([220])
        if advice.status == "proposed" and advice.change:
            asked += 1
            lathe.decide("rejected")
    assert 1 <= asked <= 5


def test_with_no_life_known_the_reason_names_what_is_wrong():
    lathe = Lathe("machines.lathe.max_rpm=1200")
    for _ in range(4):
        lathe.change(220, 3, "broken")
    assert "184.7 m/min to keep within the spindle's top speed" in lathe.advise().reason
    assert "4 of 4 broke" in lathe.advice.reason
