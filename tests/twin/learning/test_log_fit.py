import json
import math
import re
from dataclasses import asdict

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

from twin.learning.log_fit import LoggedEdge, Prices, fit_log
from twin.machining.kinematics import Conditions


def edge(speed, life_min, reason="worn", feed=1):
    return LoggedEdge(Conditions(speed, feed, 1), reason, 1, life_min)


def scattered(seed, count=30):
    rng = np.random.default_rng(seed)
    speeds = np.resize([180.0, 220.0, 260.0], count)
    return speeds, 5e9 / speeds**3.6 * rng.weibull(4, count) / math.gamma(1.25)


@pytest.mark.parametrize("distribution", ["weibull", "lognormal"])
def test_censored_fits_match_a_plain_search_on_scipy_distributions(distribution):
    speeds, lives = scattered(1)
    worn, lives = lives < 30, np.minimum(lives, 30)

    def life(p, speed):
        family = stats.weibull_min if distribution == "weibull" else stats.lognorm
        return family(np.exp(p[2]), scale=np.exp(p[0]) * (speed / 220) ** -p[1])

    def loss(p):
        return -np.where(worn, life(p, speeds).logpdf(lives), life(p, speeds).logsf(lives)).sum()

    best = optimize.minimize(loss, [3, 3, 0.1], method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-10}).x
    fit = fit_log(list(map(edge, speeds, lives, np.where(worn, "worn", "planned"))), distribution)
    assert fit.censored > 5
    assert (fit.x, fit.shape) == pytest.approx((best[1], math.exp(best[2])), rel=1e-4)
    assert fit.K / 220**fit.x == pytest.approx(life(best, 220).mean(), rel=1e-4)


def test_the_lognormal_interval_is_that_of_least_squares():
    speeds, lives = scattered(2, 9)
    line = stats.linregress(np.log(speeds), np.log(lives))
    expected = stats.t.interval(0.9, 7, -line.slope, line.stderr)
    assert fit_log(list(map(edge, speeds, lives)), "lognormal").x_interval == pytest.approx(expected, rel=1e-5)


def test_weibull_intervals_hold_the_truth_and_false_alarms_are_rare():
    fits = [fit_log(list(map(edge, *scattered(seed, 12)))) for seed in range(400)]
    assert 0.85 < np.mean([fit.x_interval[0] < 3.6 < fit.x_interval[1] for fit in fits]) < 0.95
    assert np.mean(["fits these lives badly" in " ".join(fit.warnings) for fit in fits]) < 0.05


def test_a_feed_that_barely_moves_stays_out_of_the_law():
    fit = fit_log(
        [edge(200, 21, feed=0.2), edge(250, 9.5, feed=0.2), edge(225, 14, feed=0.2), edge(225, 11, feed=0.203)]
    )
    assert (fit.feed_exponent, fit.x) == (None, pytest.approx(3.55, abs=0.1))


def test_pieces_alone_give_x_but_not_k():
    fit = fit_log([LoggedEdge(Conditions(v, 1, 1), "worn", z, None) for v, z in ((230, 731), (276, 485))])
    assert (fit.x, fit.K) == (pytest.approx(3.2502, abs=1e-4), None)
    assert "cut_min_per_piece" in fit.warnings[0]


def test_cutting_times_of_different_parts_are_taken_as_given():
    fit = fit_log([LoggedEdge(Conditions(v, 1, 1), "worn", z, t) for v, z, t in ((100, 80, 1.0), (200, 5, 2.0))])
    assert (fit.x, fit.K) == pytest.approx((3, 8e7))


@pytest.mark.parametrize(
    ("edges", "warning", "has_x"),
    [
        ([edge(200, 9), edge(200, 11), edge(240, 2, "broken")], "one speed only, 200 m/min", False),
        ([edge(200, 9, "planned")], "No edge wore out", False),
        ([edge(200, 90), edge(201, 9)], "no believable law", False),
        ([edge(200, 9), edge(240, 11)], "no efficiency interval", True),
        ([edge(200, 20, feed=0.2), edge(240, 9, feed=0.3)], "The feed varies, but not apart", True),
        ([edge(200, 200), edge(240, 100)], "The cheapest speed, .* is more than 10% outside", True),
    ],
)
def test_warnings_are_plain(edges, warning, has_x):
    fit = fit_log(edges, prices=Prices(60, 8, 1))
    assert any(re.search(warning, line) for line in fit.warnings)
    assert (fit.x is not None) == has_x


ROWS = st.builds(
    edge,
    st.sampled_from([1e-6, 200, 200.5, 220, 260, 1e9]),
    st.sampled_from([1e-6, 1, 5, 5.00001, 20, 1e9]),
    st.sampled_from(["worn", "worn", "planned"]),
    st.sampled_from([0.2, 0.2, 0.3]),
)


@settings(max_examples=300)
@given(st.lists(ROWS, min_size=1, max_size=10), st.sampled_from(["weibull", "lognormal"]))
def test_any_log_gives_finite_figures_or_a_warning(edges, distribution):
    fit = fit_log(edges, distribution, Prices(60, 8, 1))
    json.dumps(asdict(fit), allow_nan=False)
    assert fit.x_interval or fit.warnings
