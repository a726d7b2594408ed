from pathlib import Path

import pytest

from config.cell_file import load_cell, load_simulation
from config.examples import CELLS
from tests.support import RINGS, rings
from twin.validation import InputError

TEXT = Path(RINGS).read_text()


def saved(content):
    Path("cell.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return "cell.toml"


@pytest.mark.parametrize("name", CELLS)
def test_examples_can_be_played_and_bear_their_name(name):
    assert load_simulation(name)[0].name == name


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("hourly_rate", "hourly_rat", "machines.lathe.hourly_rat: unknown key; did you mean 'hourly_rate'?"),
        ("feed_mm", "feed", "operations.finish.feed: unknown key; did you mean 'feed_mm'?"),
        ("hourly_rate = 50", "", "machines.lathe.hourly_rate: is missing"),
        ("hourly_rate = 50", 'hourly_rate = "50"', "machines.lathe.hourly_rate: should be a number"),
        ("hourly_rate = 50", "hourly_rate = -5", "hourly_rate: should be greater than or equal to 0, not -5"),
        ("hourly_rate = 50", "hourly_rate = nan", "should be a finite number"),
        ("hourly_rate = 50", "hourly_rate = 50,5", "line 5: .*decimal point"),
        ('"rings"', "\u201crings\u201d", "line 1: .*straight quotes"),
        ('"rings"', '"a/b"', "name: is used in MQTT topics"),
        ('"rings"', '"rings"\ntimezone = "Mars"', "timezone: 'Mars' is no time zone"),
        ('machine = "lathe"', 'machine = "lath"', "operations.finish.machine: 'lath' .* did you mean 'lathe'?"),
        ("[150, 300]", "[300, 150]", "operations.finish: speed_range_m_min runs backwards"),
        ("[150, 300]", "[150, 200]", "220 is outside speed_range_m_min"),
        ("edge_cost = 7.94", "", "tools.wiper: has no price"),
        ("edge_cost = 7.94", "edge_cost = 7.94\ninsert_price = 3", "tools.wiper: is priced twice"),
        ("[simulation.operations.finish]", "[simulation.operations.finsh]", "finsh: no such operation; did you"),
        ("[simulation.operations.finish]", "[simulaton.operations.finish]", "did you mean 'simulation'?"),
        ("weibull_shape", "weibul_shape", "simulation.operations.finish.weibul_shape: unknown key"),
        ("K = 5.2e9", "K = 5.2", "an edge would last .* check the life law"),
        ("50\n", "[" * 5000 + "\n", "nested too deeply"),
        ("50\n", "50\n" + "#" * 2**20, "over the limit of 1 MB"),
    ],
    ids=lambda value: value[:30],
)
def test_a_fault_is_named_with_its_place_and_remedy(old, new, message):
    with pytest.raises(InputError, match=f"^cell.toml: .*{message}"):
        load_simulation(saved(TEXT.replace(old, new, 1)))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_a_file_saved_on_windows_reads_the_same(encoding):
    assert load_cell(saved(TEXT.replace("\n", "\r\n").encode(encoding))).digest == rings().digest


def test_the_twin_does_not_read_the_truth():
    assert load_cell(saved(TEXT + "nonsense = 1\n")) == load_cell(saved(TEXT.partition("[simulation")[0]))


def test_an_edge_costs_its_share_of_insert_and_holder():
    prices = "insert_price = 31.25\nedges = 4\nholder_price = 125\nholder_life_edges = 1000"
    assert load_cell(saved(TEXT.replace("edge_cost = 7.94", prices))).tools["wiper"].cost_per_edge == 7.9375


def test_set_moves_a_mean_and_keeps_its_relative_scatter():
    setup = rings("machines.lathe.setup_min=9").machines["lathe"].setup_min
    assert (setup.mean, setup.sd) == pytest.approx((9, 0.9))


def test_set_reaches_operations_text_lists_and_new_keys():
    cell = rings("mode=auto", "operations.finish.speed_range_m_min=[100, 250]", "operations.finish.handling_min.sd=0.1")
    op = cell.operations["finish"]
    assert (cell.mode, op.speed_limits, op.handling_min.mean, op.handling_min.sd) == ("auto", (100, 250), 0.6, 0.1)
    assert load_cell("demo", ["orders.2.at_min=7"]).orders[1].at_min.mean == 7


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("mode", "should be path=value"),
        ("machines.lath.setup_min=9", "did you mean 'lathe'?"),
        ("operations.finsh.feed_mm=1", "did you mean 'finish'?"),
        ("name.x=1", "lies under a plain value"),
        ("machines.lathe.setup=9", "did you mean 'setup_min'?"),
    ],
)
def test_a_bad_setting_is_explained(setting, message):
    with pytest.raises(InputError, match=message):
        rings(setting)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            ["operations.finish.life.law=coldin"],
            "operations.finish.life: law 'coldin' is unknown; did you mean 'colding'",
        ),
        (
            ["operations.finish.life={law='colding', K=6, H=-3, M=1, N0=0.3, L=0}"],
            "tools.wiper.nose_radius_mm: is missing",
        ),
        (
            ["operations.finish.life={law='colding', K=6, H=-3, M=1, No=0.3, L=0}"],
            "operations.finish.life.No: unknown key",
        ),
        (["operations.finish.life={law='surface', runs=[{speed_m_min=200, life_min=9}]}"], "cannot fix a second-order"),
        (["operations.finish.max_ra_um=1"], "has a roughness limit but no model"),
        (["operations.finish.roughness={model='ploughing', material='brass'}"], "'brass' has no constants"),
        (["operations.finish.roughness.model=end-mill", "operations.finish.max_rt_um=4"], "needs a roughness surface"),
        (["operations.finish.quality.size_loss_per_mm2=9"], "add wear_limit_mm"),
        (["operations.finish.feed_range_mm=[0.1, 0.2]"], "feed_mm 0.3 is outside feed_range_mm"),
        (["machines.lathe.max_power_kw=5"], "operations.finish.kc_n_mm2: is missing"),
        (["machines.lathe.scrap_rate=5"], "machines.lathe.scrap_rate: should be less than"),
        (["machines.lathe.hourly_rate={price=9}"], "machines.lathe.hourly_rate.life_years: is missing"),
        (
            ["correlations=[{between=['machines.lathe.setup', 'tools.wiper.change_min'], rho=1}]"],
            "did you mean 'machines",
        ),
    ],
)
def test_a_model_that_lacks_a_figure_names_it(settings, message):
    with pytest.raises(InputError, match=message):
        rings(*settings)


def test_correlations_that_cannot_all_hold_are_refused():
    paths = "machines.lathe.setup_min", "tools.wiper.change_min", "parts.ring.batch_size"
    pairs = ", ".join(f"{{between=['{paths[i]}', '{paths[i - 1]}'], rho=-0.9}}" for i in range(3))
    with pytest.raises(InputError, match="contradict each other"):
        rings(f"correlations=[{pairs}]")


def test_a_cell_file_may_have_comments_but_not_names_in_a_code_page():
    text = Path(RINGS).read_text()
    Path("cell.toml").write_bytes(f"# Größe\n{text}".encode("cp1252"))
    assert load_cell("cell.toml").digest == load_cell(RINGS).digest
    Path("cell.toml").write_bytes(f'currency = "#€"\n{text}'.encode("cp1252"))
    with pytest.raises(InputError, match="line 1: is not UTF-8"):
        load_cell("cell.toml")
