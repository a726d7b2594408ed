import math
from datetime import timedelta

import numpy as np

from tests.support import START, TRUE_K, TRUE_X, rings, true_cost
from twin.learning.life_fit import fit_life
from twin.tracking.edges import Edge
from twin.views.realised_saving import realised_saving


def test_the_interval_of_a_realised_saving_holds_the_truth_nine_times_in_ten():
    cell, rng, held = rings(), np.random.default_rng(1), 0
    op = cell.operations["finish"]
    first, then = (op.conditions._replace(speed_m_min=speed) for speed in (280, 200))
    for _ in range(150):
        edges = [
            Edge(START + timedelta(hours=n), "worn", ((at, TRUE_K / at.speed_m_min**TRUE_X * scatter),), at)
            for n, (at, scatter) in enumerate(
                zip([first] * 10 + [then] * 20, rng.weibull(5, 30) / math.gamma(1.2), strict=True)
            )
        ]
        low, high = realised_saving(cell, op, fit_life(op, cell.geometry(op), edges), first, edges, [])["interval"]
        held += low < true_cost(280) - true_cost(200) < high
    assert 0.82 < held / 150 < 0.97
