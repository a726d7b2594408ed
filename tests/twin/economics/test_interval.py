import pytest
from scipy import optimize

from tests.support import TRUE_K, TRUE_X, rings
from twin.economics.cost import CostModel
from twin.economics.interval import efficiency_interval
from twin.machining.kinematics import Conditions
from twin.machining.taylor import Taylor

TRUTH = Taylor(x=TRUE_X, K=TRUE_K)


def at(speed, feed=0.3):
    return Conditions(speed, feed, 0.225)


def cost(speed, cell):
    return CostModel(cell.with_operation(op := cell.operations["finish"].but(life=TRUTH)), "ring").cut(
        op, op.today._replace(speed_m_min=speed)
    )


def test_the_interval_ends_where_cost_and_time_are_least():
    cell = rings()
    interval = efficiency_interval(TRUTH, at(220), 50 / 60, 7.94, 1)
    for speed, figure in ((interval.min_cost, "cost"), (interval.max_production, "minutes")):
        found = optimize.minimize_scalar(lambda v, figure=figure: getattr(cost(v, cell), figure), bounds=(50, 900))
        assert speed == pytest.approx(found.x, rel=1e-4)
    assert efficiency_interval(TRUTH, at(220), 50 / 60, 7.94, 0).max_production is None
    assert efficiency_interval(Taylor(x=1, K=1e4), at(220), 1, 1, 1) is None
