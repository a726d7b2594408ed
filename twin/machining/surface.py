"""Second-order response surfaces, fitted to the runs of an experiment."""

from collections.abc import Sequence
from itertools import combinations
from typing import Annotated

import numpy as np
from pydantic import Field

from twin.machining.kinematics import Conditions, Numeric
from twin.validation import Depth, Feed, Positive, Speed, Table

MOST_RUNS = 10_000


class Run(Table):
    speed_m_min: Speed
    feed_mm: Feed | None = None
    depth_mm: Depth | None = None
    life_min: Positive | None = None
    ra_um: Positive | None = None
    rt_um: Positive | None = None


Runs = Annotated[tuple[Run, ...], Field(max_length=MOST_RUNS)]


class Surface:
    """A least-squares fit of one response on 1, v, f, d, v², f², d², vf, vd, fd, for the conditions that vary.

    Each condition is coded as (value - centre) / step, where the centre is the middle of its span in the runs.
    The surface is valid inside the ellipsoid that just spans them: the sphere of a central composite design.
    """

    def __init__(self, runs: Sequence[Run], response: str, step: Sequence[float] | None = None) -> None:
        runs = [run for run in runs if getattr(run, response) is not None]
        if not runs:
            raise ValueError(f"no run has {response}; give runs, or a log, with it")
        table = np.array([[getattr(run, key) or np.nan for key in Conditions._fields] for run in runs])
        for key, column in zip(Conditions._fields, np.isnan(table).T, strict=True):
            if column.any() and not column.all():
                raise ValueError(f"only some runs have {key}; give it in all or none")
        low, high = table.min(axis=0), table.max(axis=0)
        self.centre, self._half_span = (low + high) / 2, (high - low) / 2
        self._varied = [i for i in range(3) if high[i] > low[i]]
        self._constant = [i for i in range(3) if high[i] == low[i]]
        self._step = self._half_span if step is None else np.array(step)

        design = np.column_stack(np.broadcast_arrays(*self._terms(Conditions(*table.T))))
        measured = np.array([getattr(run, response) for run in runs])
        count, terms = design.shape
        if not self._varied or np.linalg.matrix_rank(design, tol=1e-6) < terms:
            raise ValueError(
                f"{count} runs with {response} cannot fix a second-order surface; "
                f"give {max(terms, 3)} or more, with each condition that varies at three levels, changed apart"
            )
        self.coefficients = np.linalg.lstsq(design, measured)[0]
        residual_squares = np.sum((measured - design @ self.coefficients) ** 2)
        self.adjusted_r2: float | None = None
        if count > terms and np.ptp(measured):
            self.adjusted_r2 = float(1 - residual_squares / (count - terms) / measured.var(ddof=1))

    def _terms(self, at: Conditions) -> list[Numeric]:
        coded = [(at[i] - self.centre[i]) / self._step[i] for i in self._varied]
        return [1.0, *coded, *(c * c for c in coded), *(first * second for first, second in combinations(coded, 2))]

    def __call__(self, at: Conditions) -> Numeric:
        return sum(weight * term for weight, term in zip(self.coefficients, self._terms(at), strict=True))

    def _radius2(self, at: Conditions) -> Numeric:
        return sum(((at[i] - self.centre[i]) / self._half_span[i]) ** 2 for i in self._varied)

    def holds(self, at: Conditions) -> Numeric:
        """Return a margin that is negative outside the runs, or over 2% from a feed or depth that they all share."""
        margin = 1 - self._radius2(at)
        for i in self._constant:
            margin = np.minimum(margin, 1 - ((at[i] / self.centre[i] - 1) / 0.02) ** 2)
        return margin

    def nearest(self, at: Conditions) -> Conditions:
        """Return these conditions, moved towards the centre if they lie beyond the corners of the design."""
        shrink = 1 / np.sqrt(np.maximum(self._radius2(at) / 1.1, 1))
        moved = (c + (at[i] - c) * shrink if i in self._varied else at[i] for i, c in enumerate(self.centre))
        return Conditions(*moved)
