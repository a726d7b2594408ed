"""Gives intervals for any figure that is worked out from what the runs counted.

Each count is an array of columns: its mean over the replications, that mean with each replication left out
in turn, and the runs with redrawn inputs. Arithmetic carries the columns along, so a difference between two
cases is paired, and the jackknife gives its standard error even where it is a ratio of counts.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from twin.machining.kinematics import Numeric


@dataclass(frozen=True)
class Estimate:
    """A figure of a study: its `mean`, and the `low` and `high` ends of its 95% interval, in the figure's own unit.

    The interval covers the scatter between replications and, in a study of stored events, the uncertainty of the
    observed inputs. An end is None if it is not known, as after a single replication.
    """

    mean: float
    low: float | None
    high: float | None

    @property
    def within_noise(self) -> bool:
        """Return whether the interval includes 0 or is not known, so that a change may be due to chance alone."""
        return self.low is None or self.high is None or self.low <= 0 <= self.high


def columns(replications: Sequence[Numeric], redrawn: Sequence[Numeric]) -> Numeric:
    """Return an array with a row for each count, and the columns that this module describes."""
    runs = np.array(replications)
    return np.vstack([runs.mean(axis=0), (runs.sum(axis=0) - runs) / max(1, len(runs) - 1), *redrawn]).T


@dataclass(frozen=True)
class Estimator:
    """Turns a figure's columns into an estimate."""

    replications: int

    def noise(self, figure: Numeric) -> float:
        """Return the half-width of the interval that is due to scatter between the replications."""
        count = self.replications
        if count < 2:
            return math.nan
        left_out = figure[1 : 1 + count]
        return float(stdtrit(count - 1, 0.975) * np.sqrt((count - 1) * np.var(left_out - left_out[0])))

    def input_uncertainty(self, figure: Numeric) -> float:
        """Return the half-width due to uncertain inputs. Each draw ran at two seeds: what both share is not noise."""
        pairs = figure[1 + self.replications :].reshape(-1, 2)
        pairs = pairs[np.isfinite(pairs).all(axis=1)]
        if len(pairs) < 2:
            return 0.0
        return float(stdtrit(len(pairs) - 1, 0.975) * np.sqrt(max(0.0, np.cov((pairs - pairs[0]).T)[0, 1])))

    def estimate(self, figure: Numeric) -> Estimate:
        with np.errstate(invalid="ignore"):
            mean, half = float(figure[0]) + 0.0, math.hypot(self.noise(figure), self.input_uncertainty(figure))
        return Estimate(mean, mean - half, mean + half) if math.isfinite(half) else Estimate(mean, None, None)

    def estimates(self, figures: dict[str, Numeric]) -> dict[str, Estimate]:
        return {name: self.estimate(figure) for name, figure in figures.items() if np.isfinite(figure[0])}


def difference(after: Numeric, before: Numeric) -> Numeric:
    """Return after - before, or 0 where they differ only by the rounding of long sums."""
    with np.errstate(invalid="ignore"):
        return np.where(np.abs(after - before) <= 1e-9 * np.abs(before), 0.0, after - before)
