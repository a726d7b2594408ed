"""The best choice for one operation: a grid finds the valleys, and SLSQP follows each to its floor."""

import math
import warnings
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from twin.economics.cost import ChangeCounting
from twin.machining.kinematics import Numeric
from twin.model.operation import Bounds, Choice

GRID_SIDES = {1: 513, 2: 33, 3: 17, 4: 11}  # by the number of ranges
MOST_STARTS = 5
PENALTY = 3  # on a broken limit, when the valleys are picked
STEP = 1e-6  # for slopes
CLEARANCE = 1e-8  # kept to each limit, so that rounding breaks none


class Problem(NamedTuple):
    """`score` gives what is to be least, and the edges used in a batch. `margins` must not be negative."""

    score: Callable[[Choice, ChangeCounting | None], tuple[Numeric, Numeric]]
    margins: Callable[[Choice], dict[str, Numeric]]
    box: Bounds
    today: Choice
    stepped: bool = False  # whether changes are counted whole


class Evaluation(NamedTuple):
    score: Numeric
    margins: Numeric  # a row for each limit
    batch_edges: Numeric

    @property
    def breach(self) -> Numeric:
        return np.maximum(-self.margins, 0).sum(axis=0)

    @property
    def best(self) -> int:
        """The point with the least score among those that keep the limits, else that which breaks them least."""
        return int(np.lexsort((self.score, self.breach))[0])


class UnitCube:
    """The ranges of a problem, each from 0 to 1 on a log scale. Points are rows."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._low, self._high = problem.box
        self._free = [i for i in range(len(self._low)) if self._low[i] < self._high[i]]
        self.size = len(self._free)
        today = problem.box.clip(problem.today)
        self.today = np.array([math.log(today[i] / self._low[i], self._high[i] / self._low[i]) for i in self._free])
        self._today = today

    def choices(self, points: Numeric) -> Choice:
        figures = list(self._low)
        for i, column in zip(self._free, points.T, strict=True):
            figures[i] = self._low[i] * (self._high[i] / self._low[i]) ** column
        return Choice(*figures)

    def choice(self, point: Numeric) -> Choice:
        """Exactly today's figure, or the end of a range, where it is that but for rounding."""
        figures = zip(self.choices(point), self._today, self._low, self._high, strict=True)
        return Choice(
            *(next((a for a in marks if math.isclose(f, a, rel_tol=1e-12)), float(f)) for f, *marks in figures)
        )

    def judge(self, points: Numeric, counting: ChangeCounting | None = None) -> Evaluation:
        choices, blank = self.choices(points), np.zeros(len(points))
        score, batch_edges = self.problem.score(choices, counting)
        margins = [margin + blank for margin in self.problem.margins(choices).values()]
        return Evaluation(score + blank, np.reshape(margins, (-1, len(points))), batch_edges + blank)

    def settle(self, found: Numeric) -> Choice:
        """The best of these points. A condition that makes no difference stays as it is today."""
        point = found[self.judge(found).best if len(found) > 1 else 0]
        for _ in range(self.size):
            points = np.vstack([point, np.where(np.eye(self.size), self.today, point)])
            score, breach = (verdict := self.judge(points)).score, verdict.breach
            harmless = (
                (breach <= breach[0]) & (score - score[0] <= 1e-12 * abs(score[0])) & (points != point).any(axis=1)
            )
            if not harmless.any():
                break
            point = points[np.argmax(harmless)]
        return self.choice(point)


@lru_cache
def grid(size: int, side: int) -> Numeric:
    return np.stack(np.meshgrid(*[np.linspace(0, 1, side)] * size, indexing="ij"), axis=-1).reshape(-1, size)


def search(problem: Problem) -> Choice:
    """If no choice keeps the limits, the one that comes nearest."""
    cube = UnitCube(problem)
    if not cube.size:
        return problem.box.low
    points = np.vstack([grid(cube.size, GRID_SIDES[cube.size]), cube.today])
    verdict = cube.judge(points)
    found = [points[verdict.best]]
    if cube.size == 1:
        found = [_zoom(cube, found[0])]
        if not problem.stepped:
            return cube.settle(np.array(found))

    scale = float(np.median(np.abs(verdict.score))) or 1.0
    smooth = cube.judge(points, _between_steps) if problem.stepped else verdict
    merit = smooth.score / scale + PENALTY * smooth.breach
    starts = dict.fromkeys([smooth.best, *_valleys(merit[:-1], cube.size)[:MOST_STARTS]])
    for start in _apart(points[list(starts)], 1.5 / (GRID_SIDES[cube.size] - 1)):
        floor = _descend(cube, start, scale, _between_steps if problem.stepped else None)
        if not any(np.abs(floor - other).max() < 1e-4 for other in found[1:]) and problem.stepped:
            # The smooth count touches the staircase at each step's edge, so the best step is one of those beside it.
            edges = cube.judge(floor[None]).batch_edges[0]
            found += [_along_step(cube, floor, scale, whole) for whole in {math.floor(edges), math.ceil(edges)} - {0}]
        found.append(floor)
    if problem.stepped:
        found.append(_along_step(cube, found[0], scale, math.ceil(cube.judge(found[0][None]).batch_edges[0])))
    return cube.settle(np.array(found))


def grid_search(problem: Problem) -> Choice:
    """The best point of the grid alone, if one keeps the limits."""
    if not (cube := UnitCube(problem)).size:
        return problem.box.low
    verdict = cube.judge(points := grid(cube.size, GRID_SIDES[cube.size]))
    return search(problem) if verdict.breach.all() else cube.choice(points[verdict.best])


def _between_steps(edges: Numeric, batch: Numeric) -> Numeric:
    return np.maximum(0, edges - 1 / batch)


def _zoom(cube: UnitCube, point: Numeric) -> Numeric:
    """Finer and finer grids about a point of a line."""
    reach = 1 / (GRID_SIDES[1] - 1)
    for _ in range(2):
        points = np.clip(point + reach * (2 * grid(1, 129) - 1), 0, 1)
        point, reach = points[cube.judge(points).best], reach / 64
    return point


def _valleys(merit: Numeric, size: int) -> list[int]:
    """The points of the grid that no neighbour undercuts, the lowest first."""
    from scipy.ndimage import minimum_filter

    table = merit.reshape([GRID_SIDES[size]] * size)
    lows = np.flatnonzero(table == minimum_filter(table, size=3, mode="nearest"))
    _, firsts = np.unique(merit[lows], return_index=True)  # one point stands for a level floor
    return [int(i) for i in lows[firsts]]


def _apart(points: Numeric, distance: float) -> list[Numeric]:
    return [point for i, point in enumerate(points) if not i or np.abs(points[:i] - point).max(axis=1).min() > distance]


def _along_step(cube: UnitCube, start: Numeric, scale: float, batch_edges: int) -> Numeric:
    return _descend(cube, start, scale, lambda edges, batch: (batch_edges - 1) / batch, batch_edges)


def _descend(
    cube: UnitCube, start: Numeric, scale: float, counting: ChangeCounting | None, most_edges: int = 0
) -> Numeric:
    from scipy.optimize import minimize

    stencil = STEP * np.vstack([np.zeros(cube.size), np.eye(cube.size), -np.eye(cube.size)])

    @lru_cache(maxsize=1)
    def at(point: tuple[float, ...]) -> tuple[Numeric, Numeric]:
        """The score and then the margins, and their slopes, from one pass over the stencil."""
        verdict = cube.judge(stencil + point, counting)
        step = [np.log(most_edges / verdict.batch_edges)] if most_edges else []
        rows = np.vstack([verdict.score / scale, verdict.margins, *step])
        return rows[:, 0] - CLEARANCE, (rows[:, 1 : cube.size + 1] - rows[:, cube.size + 1 :]) / (2 * STEP)

    limits = {"type": "ineq", "fun": lambda p: at(tuple(p))[0][1:], "jac": lambda p: at(tuple(p))[1][1:]}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        result = minimize(
            lambda p: at(tuple(p))[0][0],
            start,
            jac=lambda p: at(tuple(p))[1][0].copy(),
            bounds=[(0, 1)] * cube.size,
            constraints=[limits] if len(at(tuple(start))[0]) > 1 else [],
            method="SLSQP",
            options={"ftol": 1e-11, "maxiter": 60},
        )
    end = np.clip(np.nan_to_num(result.x), 0, 1)
    for _ in range(4):  # SLSQP may stop a hair outside a limit
        values, slopes = at(tuple(end))
        if values[1:].min(initial=0) >= -CLEARANCE / 2:
            break
        near, movable = 1 + np.flatnonzero(values[1:] < 1e-6), (end > 0) & (end < 1)
        end = np.clip(end + np.linalg.lstsq(slopes[near] * movable, np.maximum(-values[near], 0))[0], 0, 1)
    return end
