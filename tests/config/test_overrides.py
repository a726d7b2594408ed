import pytest

from config.cell_file import load_cell
from config.overrides import setting
from tests.support import rings
from twin.validation import InputError

STEPS = "machines.lathe.setup_steps"


def lathe(*settings):
    machine = load_cell("demo", settings).machines["lathe"]
    return machine.setup_min.mean, machine.setup_min.sd, [step.minutes.mean for step in machine.setup_steps]


@pytest.mark.parametrize(
    ("settings", "mean", "steps"),
    [
        ([f"{STEPS}.fetch-tools.kind=external"], 19, [6, 8, 6, 5]),
        ([f"{STEPS}.2.minutes=3", f"{STEPS}.first-piece.kind=removed"], 15, [6, 3, 6, 5]),
        (["machines.lathe.setup_min=12.5"], 12.5, [3, 4, 3, 2.5]),
        (["machines.lathe.setup_min=50", f"{STEPS}.1.kind=external"], 38, [12, 16, 12, 10]),
        ([f"{STEPS}.1.kind=external", "machines.lathe.setup_min=9.5"], 9.5, [6, 4, 3, 2.5]),
        (["machines.lathe.setup_min=0"], 0, [0, 0, 0, 0]),
        ([f'{STEPS}=[{{name="swap", minutes=4}}]'], 4, [4]),
        ([f"{STEPS}=[]"], 25, []),
    ],
)
def test_setup_min_stays_the_minutes_that_the_machine_stands(settings, mean, steps):
    assert lathe(*settings) == (pytest.approx(mean), pytest.approx(mean / 5), pytest.approx(steps))


def test_steps_alone_give_the_setup_and_its_scatter():
    steps = [
        {"name": "a", "minutes": {"mean": 10, "sd": 3}},
        {"name": "b", "minutes": {"mean": 20, "sd": 4}},
        {"name": "c", "minutes": 9, "kind": "external"},
    ]
    machine = setting(["machines", "lathe"], {"kind": "lathe", "hourly_rate": 50, "setup_steps": steps})
    for more, wanted in (
        ((), (30, 5)),
        (("machines.lathe.setup_min=6",), (6, 1)),
        ((f"{STEPS}.a.kind=removed",), (20, 4)),
    ):
        setup = rings(machine, *more).machines["lathe"].setup_min
        assert (setup.mean, setup.sd) == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"{STEPS}.fech-tools.kind=external", "did you mean 'fetch-tools'?"),
        (f"{STEPS}.1.kind=outside", "should be 'internal', 'external' or 'removed'"),
        (f"{STEPS}.1.minutes=-1", "setup_steps.1.minutes: should be greater than or equal to 0"),
        (f"{STEPS}.1.name=touch-off", "two setup_steps are named 'touch-off'"),
        ("machines.lathe.setup_min=soon", "setup_min: should be a number"),
        ('machines.x={kind="mill", hourly_rate=1, setup_min=9, setup_steps=[{name="a", minutes=4}]}', "take 4 min"),
    ],
)
def test_faults_in_steps_are_named(text, words):
    with pytest.raises(InputError, match=words.replace("?", r"\?")):
        lathe(text)


def test_a_step_of_a_machine_that_has_none_is_refused():
    with pytest.raises(InputError, match="lathe has no setup_steps"):
        rings(f"{STEPS}.fetch.kind=external")


@pytest.mark.parametrize("name", ['3" bar', "a.b=c", "back\\slash", " ö "])
def test_any_name_can_be_set(name):
    cell = rings(setting(["tools", name], {"edge_cost": 1}), setting(["tools", name, "change_min"], 2.5))
    assert cell.tools[name].change_min.mean == 2.5
