"""How soon each solver reaches the best profit rate of `five-op-milling`, on the same cost model.

python -m benchmarks.solvers
"""

import time
from collections.abc import Callable
from functools import partial
from statistics import median

import numpy as np
from scipy.optimize import NonlinearConstraint, differential_evolution

from config.cell_file import load_cell
from twin.economics.cost import CostModel
from twin.economics.optimum import Solver, best_choices, profit_per_min
from twin.economics.search import search
from twin.economics.simplex import nelder_mead
from twin.machining.kinematics import Numeric
from twin.model.operation import Choice

TARGET = 3.43625  # rounds to 3.4363
RUNS = 5


def by_operation(solver: Solver, model: CostModel, _seed: int) -> float:
    return profit_per_min(model, best_choices(model, "profit", solver)) or 0


def evolution(model: CostModel, seed: int) -> float:
    """At its best: a whole generation is priced in one call, and it is stopped the moment it reaches the target."""

    def choices(x: Numeric) -> dict[str, Choice]:
        pairs = zip(model.today.items(), x[0::2], x[1::2], strict=True)
        return {name: today._replace(speed_m_min=speed, feed_mm=feed) for (name, today), speed, feed in pairs}

    def loss(x: Numeric) -> Numeric:
        piece = model.piece(choices(x))
        return (piece.cost - model.part.price) / piece.minutes

    def margins(x: Numeric) -> Numeric:
        return np.array([m for name, one in choices(x).items() for m in model.limits[name].margins(one).values()])

    result = differential_evolution(
        loss,
        [(op.ranges.low[i], op.ranges.high[i]) for op in model.part.operations for i in (0, 1)],
        constraints=NonlinearConstraint(margins, 0, np.inf),
        callback=lambda intermediate_result: -intermediate_result.fun >= TARGET,
        vectorized=True,
        updating="deferred",
        polish=False,
        tol=0,
        maxiter=5000,
        seed=seed,
    )
    return float(-result.fun)


def main() -> None:
    model = CostModel(load_cell("five-op-milling"), "block")
    solvers: dict[str, Callable[[CostModel, int], float]] = {
        "grid and SLSQP (default)": partial(by_operation, search),
        "Nelder-Mead": partial(by_operation, nelder_mead),
        "differential evolution": evolution,
    }
    best_choices(model, "cost")  # so that no solver pays for the imports
    print(f"{'median of ' + str(RUNS):26}{'profit/min':>11}{'reached':>9}{'CPU s':>8}{'ratio':>7}")
    default_s = None
    for name, solve in solvers.items():
        profits, seconds = [], []
        for seed in range(RUNS):
            start_s = time.process_time()
            profits.append(solve(model, seed))
            seconds.append(time.process_time() - start_s)
        default_s, reached = default_s or median(seconds), sum(profit >= TARGET for profit in profits)
        print(f"{name:26}{median(profits):11.5f}{reached:9}{median(seconds):8.3f}{median(seconds) / default_s:7.1f}")


if __name__ == "__main__":
    main()
