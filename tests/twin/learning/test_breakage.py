"""The hazard of breakage, and the life that an edge has left."""

import math

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from tests.support import TRUE_K, TRUE_X
from tests.twin.lathe import FINISH, PIECE, Lathe
from twin.learning.breakage import wear_left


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
