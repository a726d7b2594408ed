"""The models of roughness, against the published equations."""

import math

import pytest
from scipy import integrate

from config.cell_file import load_cell
from tests.published import at, model_of, printed
from twin.economics.tolerance import finish_costs
from twin.machining import ploughing

# Ståhl, Schultheiss and Hägglund


@pytest.mark.parametrize("omega", [0.89, 1, 1.2])
def test_the_ideal_roughness_and_its_band(omega):
    bar = model_of("finish-turning", f'operations.a48.roughness={{model="ideal", omega={omega}}}')
    assert at(bar, "a48").ra_um / omega == printed("1.608")
    assert at(bar, "a48", feed_mm=0.81).ra_um is None  # past 2 r sin 30°


@pytest.mark.parametrize(("f", "r", "least"), [(0.2, 0.8, 0.06), (0.1, 0.4, 0.005), (0.5, 1.6, 0.3)])
def test_the_ploughed_area_is_the_integral_of_the_chip(f, r, least):
    def chip(angle):
        return f * math.sin(angle) + r - math.sqrt(r * r - (f * math.cos(angle)) ** 2)

    area = integrate.quad(
        lambda a: chip(a) * (r - chip(a) / 2) * (0 <= chip(a) <= least), -0.5, 1.5, limit=500, points=[0]
    )
    assert ploughing.ploughed_mm2(f, r, least) == pytest.approx(area[0], rel=1e-3)


def test_the_ploughing_model_gives_no_number_where_it_does_not_hold():
    assert ploughing.ploughing_ra_um(0.1, 0.4, ploughing.MATERIALS["A48-40B"][0.4]) < 0
    assert at(model_of("finish-turning", "tools.carbide.nose_radius_mm=0.4"), "a48", feed_mm=0.1).ra_um is None
    cell = load_cell("finish-turning")
    [misprinted] = finish_costs(cell, cell.operations["aisi316l"], [2.0], [1.6])
    assert (misprinted.cost_per_piece, "does not hold" in misprinted.why) == (None, True)


# The milling case


def test_a_round_insert_leaves_its_scallops():
    block = model_of(
        "five-op-milling", "tools.face-mill.nose_radius_mm=6", "operations.face.roughness.model=round-insert"
    )
    assert at(block, "face", feed_mm=0.3).ra_um == pytest.approx(1000 * 0.0321 * 0.3**2 / 6)
