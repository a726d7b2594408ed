"""What an operation's edges say about Taylor's law.

An edge that cut t_i minutes at speeds v_i has used u = sum t_i (v_i / v0)^x minutes of life at a
reference speed v0, and u at wear-out is Weibull. An edge that broke or was changed early only
shows that its life was longer. The Weibull scale integrates out, leaving a grid over x and shape.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import digamma, gammaln

from twin.edges import Edge
from twin.machining.taylor import Taylor

Array = NDArray[np.float64]

# Priors: heavy-tailed on the log scale, so that a few edges overrule a wrong belief.
USUAL_X, X_LOG_SD = 3.5, 0.4
USUAL_SHAPE, SHAPE_LOG_SD = 5.0, 0.6
X_LIMITS, SHAPE_LIMITS = (0.2, 15.0), (0.7, 500.0)
X_POINTS, SHAPE_POINTS = 41, 17


@dataclass(frozen=True)
class Posterior:
    law: Taylor  # the present estimate
    x_interval: tuple[float, float]  # 90%
    draw: Taylor  # one law drawn at random from those the edges allow


def _log_prior(log_values: Array, usual: float, log_sd: float) -> Array:
    """Student's t with 4 degrees of freedom."""
    return -2.5 * np.log1p(((log_values - math.log(usual)) / log_sd) ** 2 / 4)


def _span_of_mass(grid: Array, mass: Array) -> Array:
    held = np.flatnonzero(mass > 1e-5 * mass.max())
    return grid[[max(held[0] - 1, 0), min(held[-1] + 1, len(grid) - 1)]]


def posterior(edges: Sequence[Edge], belief: Taylor | None, seed: int) -> Posterior:
    """Every edge needs a life, and one must have worn out. Feed and depth count as `belief` says."""
    a, b = (belief.feed_exponent, belief.depth_exponent) if belief else (0.0, 0.0)
    usual_x = min(max(belief.x, 1.2), 10) if belief else USUAL_X
    speeds, feeds, depths, minutes = np.log([(*at, t) for edge in edges for at, t in edge.stretches]).T
    sizes = np.array([len(edge.stretches) for edge in edges])
    lasts = np.cumsum(sizes) - 1
    worn = np.array([edge.reason == "worn" for edge in edges])
    n = int(worn.sum())
    log_v0 = speeds[lasts[worn]].mean()

    x_span, shape_span = np.log(X_LIMITS), np.log(SHAPE_LIMITS)
    for _ in range(4):  # a coarse grid, then finer ones where the mass is
        log_x = np.linspace(x_span[0], x_span[1], X_POINTS)
        log_shape = np.linspace(shape_span[0], shape_span[1], SHAPE_POINTS)
        x, shape = np.exp(log_x), np.exp(log_shape)
        log_rate = np.outer(x, speeds - log_v0) + a * feeds + b * depths
        log_u = np.logaddexp.reduceat(log_rate + minutes, lasts - sizes + 1, axis=1)
        longest = log_u.max(axis=1, keepdims=True)
        log_sum = np.log([np.exp(k * (log_u - longest)).sum(axis=1) for k in shape]).T + longest * shape
        log_density = (
            (n - 1) * log_shape
            + np.outer(log_u[:, worn].sum(axis=1), shape - 1)
            + log_rate[:, lasts[worn]].sum(axis=1, keepdims=True)
            - n * log_sum
            + _log_prior(log_x, usual_x, X_LOG_SD)[:, None]
            + _log_prior(log_shape, USUAL_SHAPE, SHAPE_LOG_SD)
        )
        mass = np.exp(log_density - log_density.max())
        mass /= mass.sum()
        x_span, shape_span = _span_of_mass(log_x, mass.sum(axis=1)), _span_of_mass(log_shape, mass.sum(axis=0))
        if np.ptp(x_span) > np.ptp(log_x) / 2 and np.ptp(shape_span) > np.ptp(log_shape) / 2:
            break

    def log_mean_life(log_gamma_draw: float) -> Array:
        """Given x and shape, scale^-shape is a Gamma(n) draw over the sum of u^shape."""
        return np.asarray((log_sum - log_gamma_draw) / shape + gammaln(1 + 1 / shape))

    def law(x: float, log_life: float) -> Taylor:
        constant = math.exp(min(max(log_life + x * log_v0, -200), 300))
        return Taylor(x=float(x), K=constant, feed_exponent=a, depth_exponent=b)

    x_mass = mass.sum(axis=1)
    low, median, high = np.exp(np.interp([0.05, 0.5, 0.95], np.cumsum(x_mass) - x_mass / 2, log_x))
    rng = np.random.default_rng(seed)
    row, column = divmod(int(rng.choice(mass.size, p=mass.ravel())), len(shape))
    return Posterior(
        law=law(median, (mass * log_mean_life(digamma(n))).sum()),
        x_interval=(float(low), float(high)),
        draw=law(x[row], log_mean_life(math.log(rng.gamma(n)))[row, column]),
    )
