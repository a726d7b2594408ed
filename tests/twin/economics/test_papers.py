"""The published values, reached through the example cells. docs/cost-model.md sets them side by side."""

import math

import pytest

from config.cell_file import load_cell
from tests.published import at, model_of, printed
from twin.economics.optimum import best_choices, profit_per_min
from twin.economics.part_study import piece_figures, study_part
from twin.economics.simplex import nelder_mead
from twin.economics.tolerance import finish_costs
from twin.economics.uncertainty import Uncertainty

FINISH = "operations.finish"


# Campos et al.


def test_the_gear_has_campos_lives_and_interval():
    gear = model_of("pcbn-gear")
    tried = [at(gear, "finish", speed_m_min=speed) for speed in (230, 276)]
    assert [figure for one in tried for figure in (one.pieces_per_edge, one.cutting_min)] == printed(
        "731 0.2975 485 0.2479"
    )
    assert [at(gear, "finish", speed_m_min=speed).pieces_per_edge for speed in (217, 669)] == printed("833 66")
    best = study_part(gear, "cost").operations["finish"]
    assert [best.speed_m_min, *vars(best.mei).values()] == printed("215.4 215.4 217.1 669.4")
    quickest = study_part(gear, "time").operations["finish"]
    assert (quickest.speed_m_min, quickest.binding) == (303, ["speed_range_m_min"])
    wide = model_of("pcbn-gear", f"{FINISH}.speed_range_m_min=[100, 900]")
    assert best_choices(wide, "time")["finish"].speed_m_min == printed("669.4")


def test_with_x_of_one_or_less_there_is_no_interval_and_a_limit_decides():
    best = study_part(model_of("pcbn-gear", f"{FINISH}.life={{x=0.9, K=3e4}}"), "cost").operations["finish"]
    assert (best.speed_m_min, best.mei) == (303, None)


def test_the_hourly_rate_adds_up_from_its_breakdown():
    breakdown = (
        "{price=200000, life_years=10, age_years=4, interest_rate=0.1, maintenance_per_year=6000,"
        " floor_m2=20, floor_cost_per_m2_year=100, hours_per_year=2000, labour_per_hour=40}"
    )
    cell = load_cell("pcbn-gear", [f"machines.lathe.hourly_rate={breakdown}"])
    assert cell.machines["lathe"].hourly_rate.mean == pytest.approx((12_000 + 20_000 + 6000 + 2000) / 2000 + 40)


# Torres et al.


@pytest.fixture(scope="module")
def surest():
    return study_part(model_of("hard-turning"), "chance")


def test_the_surfaces_are_those_of_torres():
    op = load_cell("hard-turning").operations["finish"]
    life = op.life.surface
    assert list(life.coefficients) == printed("4.963 -0.861 -3.055 -1.440 1.115 1.456 0.756 1.060 0.918 1.435")
    assert life.adjusted_r2 == pytest.approx(0.9974, abs=5e-5)
    assert [op.roughness.ra(op.conditions), op.roughness.rt(op.conditions)] == printed("0.260 1.733")


def test_the_centre_costs_what_torres_found(surest):
    ring = model_of("hard-turning")
    check = Uncertainty(ring).monte_carlo(ring.today)
    assert [surest.current.cost_per_piece, surest.current.cost_sd] == printed("0.8529 0.0695")
    assert [check.mean, check.sd] == printed("0.853 0.070")


def test_the_best_chance(surest):
    cut = surest.operations["finish"]
    assert cut.speed_m_min == pytest.approx(240.9, abs=1)
    assert [cut.feed_mm, cut.depth_mm, cut.life_min] == printed("0.421 0.264 5.9")
    assert [surest.cost_per_piece, surest.cost_sd] == printed("0.7250 0.0635")
    assert (surest.chance, cut.changes_per_batch) == (pytest.approx(0.9971, abs=5e-5), 12)
    assert "life_law" in cut.binding


def test_smed_at_the_best_chance(surest):
    quick = model_of("hard-turning", "machines.lathe.setup_min=9", "tools.wiper.change_min=0.5")
    cost = quick.piece(surest.choices(quick)).cost
    assert [cost, 100 * (cost / surest.cost_per_piece - 1)] == printed("0.6775 -6.55")


def test_the_inputs_rank_as_torres_ranks_them(surest):
    ranked = {one.inputs[0].rpartition(".")[2]: one.cost for one in surest.impacts[:5]}
    assert list(ranked) == ["hourly_rate", "insert_price", "setup_min", "batch_size", "change_min"]
    assert list(ranked.values()) == printed("0.187 0.030 0.015 -0.011 0.003")
    slow = model_of("hard-turning", "machines.lathe.setup_min=90")
    assert slow.piece(surest.choices(slow)).cost - surest.cost_per_piece == printed("0.025")
    pairs = {frozenset(path.rpartition(".")[2] for path in one.inputs): one.cost for one in surest.interactions[:3]}
    assert set().union(*pairs) == {"hourly_rate", "setup_min", "batch_size"}
    # 3 sd of the minute rate, times 3 sd of the setup, times the mean of 1 / batch
    assert pairs[frozenset({"hourly_rate", "setup_min"})] == pytest.approx(0.25 * 18 * (1 / 700 + 1 / 1300) / 2)


def test_the_longest_life():
    study = study_part(model_of("hard-turning"), "life")
    cut = study.operations["finish"]
    assert [cut.speed_m_min, cut.feed_mm, cut.depth_mm, cut.life_min] == printed("206.4 0.167 0.167 17.18")
    assert [study.cost_per_piece, study.cost_sd, study.chance] == printed("0.849 0.0756 0.75")


def test_a_surface_gives_no_figure_outside_its_sphere():
    corner = at(model_of("hard-turning"), "finish", speed_m_min=253, feed_mm=0.46)
    assert (corner.life_min, corner.ra_um, corner.rt_um) == (None, None, None)


# Maheshwari

LOSS = (
    f"{FINISH}.quality={{size_loss_per_mm2=20, size_sd_mm=0.01, ra_loss_per_um2=0.2, ra_sd_um=0.05, ra_growth_um=30}}"
)


def test_the_quality_loss_per_piece_leaves_the_speed_alone():
    study = study_part(model_of("pcbn-gear", LOSS), "cost")
    assert [study.split["quality_loss"], study.operations["finish"].speed_m_min] == printed("0.12545 215.4")


def test_the_quality_loss_per_cutting_minute_raises_it():
    cut = study_part(model_of("pcbn-gear", LOSS, f"{FINISH}.quality.per=cutting_min"), "cost").operations["finish"]
    assert [cut.speed_m_min, cut.mei.min_cost] == printed("223.4 223.4")


def test_changing_earlier_buys_quality_with_edges():
    settings = "quality={size_loss_per_mm2=200}", "wear_limit_range_mm=[0.02, 0.3]", "speed_range_m_min=[230, 230]"
    gear = model_of("pcbn-gear", *(f"{FINISH}.{setting}" for setting in settings))
    assert best_choices(gear, "cost")["finish"].wear_limit_mm == printed("0.0542")


# Ståhl, Schultheiss and Hägglund

MATERIALS = {
    "a48": ("1.817", "596.4 459.8 366.3 302.4", "0.2115 447.0 0.2575 0.2743 386.9 0.2294"),
    "aisi4140": ("0.857", "447.9 364.5 314.2 279.7", "0.2759 324.5 0.2719 0.3322 301.8 0.2428"),
    "aisi316l": ("1.678", "386.6 350.8 270.5 206.8", "0.2201 334.2 0.3310 0.2814 284.5 0.3041"),
    "ti6al4v": ("2.721", "78.5 51.8 38.2 30.0", "0.1395 65.4 2.6664 0.2305 46.8 2.2569"),
}


@pytest.mark.parametrize("name", MATERIALS)
def test_what_a_finish_costs(name):
    ra, speeds, finishes = MATERIALS[name]
    bar, op = model_of("finish-turning", part=name), f"operations.{name}"
    assert at(bar, name, feed_mm=0.2).ra_um == printed(ra)

    def cheapest_speed(feed):
        settings = f"{op}.feed_mm={feed}", f"{op}.feed_range_mm=[{feed}, {feed}]", f"{op}.max_ra_um=99"
        return best_choices(model_of("finish-turning", *settings, part=name), "cost")[name].speed_m_min

    assert [cheapest_speed(feed) for feed in (0.1, 0.2, 0.3, 0.4)] == printed(speeds)
    costs = finish_costs(bar.cell, bar.operations[name], [2.0, 3.2])
    assert [figure for one in costs for figure in (one.feed_mm, one.speed_m_min, one.cost_per_piece)] == printed(
        finishes
    )
    assert costs[0].binding == ["max_ra_um", "min_life_min"]
    assert costs[0].cost_per_cm2 == pytest.approx(costs[0].cost_per_piece / (math.pi * 5 * 10))


def test_the_losses_are_those_of_eq_12():
    scrap, down, slow, used, setup_min, batch, material = 0.05, 0.2, 0.1, 0.8, 90, 200, 3
    machine = {"scrap_rate": scrap, "downtime_rate": down, "rate_loss": slow, "utilisation": used}
    machine |= {"setup_min": setup_min, "standing_hourly_rate": 75}
    settings = [f"machines.lathe.{key}={value}" for key, value in machine.items()]
    bar = model_of(
        "finish-turning", *settings, f"parts.a48.material_cost={material}", "operations.a48.handling_min=0.5"
    )
    cut = at(bar, "a48")
    running = (cut.cutting_min + 0.5) * batch / ((1 - scrap) * (1 - slow))
    batch_min = setup_min + running / (1 - down)
    standing = running * down / (1 - down) + setup_min + (1 - used) / used * batch_min
    edges = 2 * batch / (1 - scrap) / cut.pieces_per_edge
    eq_12 = (
        edges + material * batch / (1 - scrap) + (60 * running + 50 * standing + 25 * (running + standing)) / 60
    ) / batch
    piece = piece_figures(bar, bar.today)
    assert (piece.cost_per_piece, piece.minutes_per_piece) == pytest.approx((eq_12, batch_min / batch))
    assert all(piece.split[name] > 0 for name in ("scrap", "downtime", "rate_loss", "idle", "setups", "material"))


# The milling case


@pytest.fixture(scope="module")
def milled():
    return study_part(model_of("five-op-milling"), "profit")


def test_the_published_milling_conditions_lose_money(milled):
    today = [cut.current for cut in milled.operations.values()]
    assert [cut.cutting_min for cut in today] == printed("1.041 0.018 0.170 0.018 0.021")
    assert [cut.power_kw for cut in today] == printed("3.68 8.50 8.49 8.48 8.49")
    assert [cut.force_n / 1000 for cut in today] == printed("8.42 9.64 10.4 13.96 13.61")
    assert [milled.current.profit_per_min, milled.split["tool_switches"]] == printed("-5.26 2.85")


def test_the_true_milling_optimum(milled):
    assert milled.profit_per_min == pytest.approx(3.4363, abs=5e-5)
    assert [milled.cost_per_piece, milled.minutes_per_piece] == printed("9.910 4.391")
    cuts = milled.operations.values()
    assert [cut.speed_m_min for cut in cuts] == printed("360.56 42.45 51.54 55.56 46.19")
    assert [cut.feed_mm for cut in cuts] == printed("0.0782 0.475 0.2375 0.1986 0.3885")
    held_by = [["max_ra_um", "max_power_kw"], *[["max_force_n"]] * 3, ["max_ra_um"]]
    assert [cut.binding for cut in cuts] == held_by


def test_nelder_mead_finds_it_too():
    block = model_of("five-op-milling")
    choices = best_choices(block, "profit", nelder_mead)
    assert profit_per_min(block, choices) == pytest.approx(3.4363, abs=5e-4)
    assert not any(block.limits[name].broken(choice) for name, choice in choices.items())
