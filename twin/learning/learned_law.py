"""The law that the twin learns."""

from typing import NamedTuple

import numpy as np

from twin.machining.kinematics import Conditions, Geometry, Numeric
from twin.machining.life_law import LifeLaw
from twin.machining.taylor import Taylor
from twin.model.operation import Operation

SPEED, FEED, DEPTH, BELIEF, CURVE = range(5)  # the terms

USUAL_EXPONENTS = 3.6, 1.2, 0.5
USUAL_SDS = 1.2, 0.9, 0.6


class Prior(NamedTuple):
    """A Student's t for each coefficient, so that a few edges overrule a wrong belief."""

    centres: tuple[float, ...]
    sds: tuple[float, ...]

    def precisions(self, coefficients: Numeric) -> Numeric:
        """Those of the normal priors that pull as hard, at these coefficients."""
        return 1 / (np.square(self.sds) + (coefficients - self.centres) ** 2 / 4)

    def log_density(self, coefficients: Numeric) -> Numeric:
        return -2 * np.log1p(((coefficients - self.centres) / self.sds) ** 2 / 4).sum(axis=-1)


class LearnedLaw(LifeLaw):
    """ln T = level - x ln v - a ln f - b ln d + w bend - c (ln v)², with conditions as ratios to `origin`.

    It is Taylor's law but for two terms. `bend` is what a believed law of another kind adds to its own
    tangent, and w is how far the edges bear that out. c is 0 unless the lives plainly curve.
    """

    origin: Conditions
    level: Numeric = 0.0
    coefficients: tuple[Numeric, ...] = (0, 0, 0, 0, 0)
    belief: LifeLaw | None = None
    tangent: Taylor | None = None  # of a belief that bends
    speeds: tuple[float, float] = (1, 1)  # those tried: beyond them the curve runs on straight

    def terms(self, at: Conditions, geometry: Geometry) -> list[Numeric]:
        logs = [np.log(figure / origin) for figure, origin in zip(at, self.origin, strict=True)]
        bend = (
            self.tangent.log_life(at, geometry) - self.belief.log_life(at, geometry)
            if self.tangent and self.belief
            else 0
        )
        inside = np.log(
            np.minimum(np.maximum(at.speed_m_min, self.speeds[0]), self.speeds[1]) / self.origin.speed_m_min
        )
        return [*logs, bend, inside * (2 * logs[SPEED] - inside)]

    def log_life(self, at: Conditions, geometry: Geometry) -> Numeric:
        return self.level - sum(c * term for c, term in zip(self.coefficients, self.terms(at, geometry), strict=True))

    def holds(self, at: Conditions, geometry: Geometry) -> Numeric | None:
        return self.belief.holds(at, geometry) if self.belief else None


def believed_tangent(op: Operation, geometry: Geometry) -> Taylor | None:
    if op.life is None or isinstance(op.life, Taylor):
        return op.life
    return taylor_through(
        float(op.life.life_min(op.conditions, geometry)), op.conditions, op.life.exponents(op.conditions, geometry)
    )


def taylor_through(life_min: float, at: Conditions, exponents: tuple[float, ...]) -> Taylor:
    """The Taylor law with these exponents that gives this life at these conditions."""
    x, a, b = (float(exponent) for exponent in np.clip(exponents, -20, 20))
    constant = np.exp(np.clip(np.log(life_min) + np.log(at) @ (x, a, b), -200, 300))
    return Taylor(x=x, K=float(constant), feed_exponent=a, depth_exponent=b)


def believed_prior(tangent: Taylor | None, bends: bool) -> Prior:
    """An exponent that the cell file leaves at 0 is unknown, not absent."""
    stated = (tangent.x, tangent.feed_exponent, tangent.depth_exponent) if tangent else (0, 0, 0)
    centres = [figure or usual for figure, usual in zip(stated, USUAL_EXPONENTS, strict=True)]
    sds = [0.3 + 0.25 * abs(figure) if figure else usual for figure, usual in zip(stated, USUAL_SDS, strict=True)]
    if not bends:
        centres[SPEED] = min(max(centres[SPEED], 1.2), 10)
    sds[SPEED] = max(1.0, centres[SPEED] / 3)
    return Prior((*centres, 1.0, 0.0), (*sds, 0.3, 1e-6))
