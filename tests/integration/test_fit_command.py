"""The published values."""

import json
from pathlib import Path

import pytest

from tests.support import shared_data, twin


def fit(*arguments):
    [only] = json.loads(twin("fit", *arguments, "--json").stdout)["fits"]
    return only


def test_campos():
    law = fit("campos", "--hourly-rate", 60, "--edge-cost", 116.59, "--change-min", 3)
    assert law["x"] == pytest.approx(3.2502, abs=5e-5)
    assert law["K"] == pytest.approx(1.0317e10, rel=1e-3)
    assert law["C"] == pytest.approx(230 * (731 * 0.2975) ** law["n"], rel=1e-4)
    assert (law["x_interval"], law["shape"]) == (None, None)
    assert law["mei"] == pytest.approx({"min_cost": 215.4, "min_cost_limit": 217.1, "max_production": 669.4}, abs=0.05)
    pieces = [law["K"] / speed ** law["x"] / (0.2975 * 230 / speed) for speed in (217, 669)]
    assert pieces == pytest.approx([833, 66], abs=0.5)
    assert "669.4 m/min, is more than 10% outside" in law["warnings"][-1]


def test_torres_fits_badly_and_says_so():
    law = fit("torres", "--distribution", "lognormal")
    standard_error = (law["x_interval"][1] - law["x"]) / 1.753  # t at 15 degrees of freedom
    assert (law["x"], standard_error) == pytest.approx((0.94, 0.67), abs=0.005)
    text = twin("fit", "torres").stdout
    assert "fits these lives badly" in text
    assert "no efficiency interval" in text


def test_deloziers_lathe():
    rows = [map(float, line.split()) for line in shared_data("lathe1.txt").read_text().splitlines()[1:]]
    lines = [f"{(900 + 300 * v) * 0.3048},{(13 + 6 * f) * 0.0254},{life}\n" for f, v, life in rows]
    Path("lathe.csv").write_text("speed_m_min,feed_mm,life_min\n" + "".join(lines))

    law = fit("lathe.csv")
    life_min = law["K"] / 274.32 ** law["x"] / 0.3302 ** law["feed_exponent"]
    assert (law["x"], law["feed_exponent"]) == pytest.approx((4.2895, 1.5738), abs=5e-5)
    assert (law["shape"], life_min) == pytest.approx((3.505, 3.973), abs=5e-4)
    law = fit("lathe.csv", "--distribution", "lognormal")
    assert (law["x"], law["feed_exponent"], law["shape"]) == pytest.approx((4.5412, 1.5958, 0.2858), abs=5e-5)


def test_modarres_censored_lives():
    text = shared_data("alt_load2.csv").read_text()
    Path("load.csv").write_text(text.replace(",1\n", ",worn\n").replace(",0\n", ",planned\n"))
    columns = "--column", "speed_m_min=stress", "--column", "life_min=time"
    law = fit("load.csv", *columns, "--column", "reason=failed")
    assert (law["edges"], law["censored"]) == (18, 5)
    assert (law["x"], law["shape"]) == (pytest.approx(1.4173, abs=5e-5), pytest.approx(3.017, abs=5e-4))
    uncensored = fit("load.csv", *columns)
    assert uncensored["x"] == pytest.approx(1.158, abs=5e-4)
    assert '"failed" was not read' in uncensored["warnings"][-1]
