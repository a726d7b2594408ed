"""Intervals for any figure that is worked out from what the runs counted.

The counts are laid out in columns: their mean over the replications, that mean with each replication left out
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
    """With its 95% interval. An end that is not known is None."""

    mean: float
    low: float | None
    high: float | None

    @property
    def within_noise(self) -> bool:
        return self.low is None or self.high is None or self.low <= 0 <= self.high


def columns(replications: Sequence[Numeric], redrawn: Sequence[Numeric]) -> Numeric:
    """A row for each count."""
    runs = np.array(replications)
    return np.vstack([runs.mean(axis=0), (runs.sum(axis=0) - runs) / max(1, len(runs) - 1), *redrawn]).T


@dataclass(frozen=True)
class Estimator:
    replications: int

    def noise(self, figure: Numeric) -> float:
        """Half the interval that the replications leave."""
        count = self.replications
        if count < 2:
            return math.nan
        left_out = figure[1 : 1 + count]
        return float(stdtrit(count - 1, 0.975) * np.sqrt((count - 1) * np.var(left_out - left_out[0])))

    def doubt(self, figure: Numeric) -> float:
        """Half the interval that the inputs leave. Each draw of them ran at two seeds: what both share is no noise."""
        pairs = figure[1 + self.replications :].reshape(-1, 2)
        pairs = pairs[np.isfinite(pairs).all(axis=1)]
        if len(pairs) < 2:
            return 0.0
        return float(stdtrit(len(pairs) - 1, 0.975) * np.sqrt(max(0.0, np.cov((pairs - pairs[0]).T)[0, 1])))

    def estimate(self, figure: Numeric) -> Estimate:
        with np.errstate(invalid="ignore"):
            mean, half = float(figure[0]) + 0.0, math.hypot(self.noise(figure), self.doubt(figure))
        return Estimate(mean, mean - half, mean + half) if math.isfinite(half) else Estimate(mean, None, None)

    def estimates(self, figures: dict[str, Numeric]) -> dict[str, Estimate]:
        return {name: self.estimate(figure) for name, figure in figures.items() if np.isfinite(figure[0])}


def difference(after: Numeric, before: Numeric) -> Numeric:
    """What is only the rounding of long sums is no difference."""
    with np.errstate(invalid="ignore"):
        return np.where(np.abs(after - before) <= 1e-9 * np.abs(before), 0.0, after - before)
