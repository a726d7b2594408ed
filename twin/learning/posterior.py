"""What an operation's edges say about its law.

An edge that cut t_i minutes under conditions with mean lives T_i has used u = sum t_i / T_i, and u at
wear-out is Weibull. One that broke or was changed early only shows that its life was longer. For each
of a grid of Weibull shapes the posterior of the law is near normal, and is found by Newton's method.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, ndtri

from twin.learning.edge_data import EdgeArrays
from twin.learning.learned_law import CURVE, Prior
from twin.machining.kinematics import Numeric

USUAL_SHAPE, SHAPE_LOG_SD = 4.5, 0.5
SHAPES = np.geomspace(0.8, 400, 15)
LEVEL_SD = 4.0  # in ln life: it matters only for a lot in which no edge has worn out
GUMBEL_SD = math.pi / math.sqrt(6)  # of ln life, times the shape
_SCORES = ndtri((np.arange(100) + 0.5) / 100)


@dataclass(frozen=True)
class Posterior:
    """A mixture of normals over the law's coefficients followed by each lot's level, its ln mean life."""

    weights: Numeric
    shapes: Numeric
    means: Numeric
    covariances: Numeric
    curve_score: float  # how many sd the lives curve away from the law

    @property
    def mean(self) -> Numeric:
        return self.weights @ self.means

    def sd(self, direction: Numeric) -> float:
        """Of a weighted sum of the coefficients and levels."""
        centres = self.means @ direction
        spread = direction @ self.covariances @ direction + (centres - self.weights @ centres) ** 2
        return math.sqrt(self.weights @ spread)

    def interval(self, direction: Numeric) -> tuple[float, float]:
        """90%"""
        sds = np.sqrt(direction @ self.covariances @ direction)
        points = ((self.means @ direction)[:, None] + sds[:, None] * _SCORES).ravel()
        order = np.argsort(points)
        mass = np.repeat(self.weights, len(_SCORES))[order] / len(_SCORES)
        low, high = np.interp([0.05, 0.95], np.cumsum(mass) - mass / 2, points[order])
        return float(low), float(high)

    def draws(self, count: int, rng: np.random.Generator) -> Numeric:
        picks = rng.choice(len(self.weights), count, p=self.weights)
        scores = rng.standard_normal((count, self.means.shape[1], 1))
        sizes, axes = np.linalg.eigh(self.covariances)
        return self.means[picks] + ((axes * np.sqrt(np.abs(sizes))[:, None])[picks] @ scores)[..., 0]


class _Fit:
    """Newton's method for all the shapes at once: they run along the first axis of every array."""

    def __init__(self, evidence: EdgeArrays, prior: Prior, lots: Numeric, shapes: Numeric) -> None:
        self.evidence, self.prior, self.shapes, self.worn = evidence, prior, shapes, evidence.worn
        self.size = len(prior.centres)
        self.in_lot = np.eye(lots.max() + 1)[lots]
        # Counting in whole pieces adds to each edge's scatter.
        self.k = 1 / np.sqrt(1 / shapes[:, None] ** 2 + (evidence.rounding / GUMBEL_SD) ** 2)
        level = np.median(evidence.log_used(np.array(prior.centres))[self.worn])
        self.centres = np.array([*prior.centres, *[level] * self.in_lot.shape[1]])
        self.theta = np.tile(self.centres, (len(shapes), 1))

    def _z(self) -> Numeric:
        log_used = self.evidence.log_used(self.theta[:, : self.size])
        return self.k * (log_used - self.theta[:, self.size :] @ self.in_lot.T)

    def _newton(self, scores: Numeric, weights: Numeric) -> Numeric:
        """The step, given the first and second derivatives of each edge's ln likelihood in its z."""
        terms = self.evidence.mean_terms(self.theta[:, : self.size])
        lots = np.broadcast_to(-self.in_lot, (len(terms), *self.in_lot.shape))
        self.slopes = np.concatenate([terms, lots], axis=2) * self.k[..., None]
        precisions = np.full_like(self.theta, LEVEL_SD**-2)
        precisions[:, : self.size] = self.prior.precisions(self.theta[:, : self.size])
        self.pull = (scores[:, None] @ self.slopes)[:, 0]
        if self.evidence.mixed:
            self.pull[:, : self.size] += self.worn @ (self.evidence.last_terms - terms)
        self.information = (self.slopes * weights[..., None]).transpose(0, 2, 1) @ self.slopes
        self.hessian = self.information + precisions[:, None] * np.eye(len(self.centres))
        ridge = self.hessian * (1 + 1e-11 * np.eye(len(self.centres)))
        return np.linalg.solve(ridge, (self.pull - precisions * (self.theta - self.centres))[..., None])[..., 0]

    def climb(self) -> Numeric:
        """To the top, from least squares on the worn edges. Gives the ln of each shape's posterior mass."""
        for _ in range(1 + 3 * self.evidence.mixed):
            self.theta += self._newton(-self._z() * self.worn, self.worn + 0 * self.k)
        over = (self._z() / self.k)[..., None] + np.log(self.in_lot + 1e-300)
        self.theta[:, self.size :] += np.maximum(over.max(axis=1) - 2 / self.shapes[:, None], 0)

        for _ in range(25):
            z = np.minimum(self._z(), 20)
            hazard = np.exp(z)
            step = self._newton(self.worn - hazard, hazard + 1e-9)
            mass = self._log_mass(z, hazard)
            moves = (self.slopes @ step[..., None])[..., 0]
            gains = (step[:, None] @ self.hessian @ step[..., None])[:, 0, 0]
            if np.all((gains < 1e-3) | (mass + 3 * gains < mass.max() - 12)):
                break
            reach = np.maximum(z + moves - np.maximum(z, 0), -moves * self.worn / 3).max(axis=1)
            self.theta += step / np.maximum(reach / 1.5, 1)[:, None]
        return mass - np.linalg.slogdet(self.hessian)[1] / 2

    def _log_mass(self, z: Numeric, hazard: Numeric) -> Numeric:
        coefficients = self.theta[:, : self.size]
        mass = (np.log(self.k) + z) @ self.worn - hazard.sum(axis=1) + self.prior.log_density(coefficients)
        if self.evidence.mixed:  # the density of the moment of wear-out, at the rate of the last stretch
            mass += (coefficients @ self.evidence.last_terms.T - self.evidence.log_used(coefficients)) @ self.worn
        return mass - 2.5 * np.log1p((np.log(self.shapes / USUAL_SHAPE) / SHAPE_LOG_SD) ** 2 / 4)

    def curve_score(self, best: int) -> float:
        """Rao's score test for the curve's coefficient."""
        rest = np.arange(len(self.centres)) != CURVE
        cross = self.information[best, CURVE, rest]
        own = self.information[best, CURVE, CURVE] - cross @ np.linalg.pinv(self.hessian[best][rest][:, rest]) @ cross
        return float(self.pull[best, CURVE] / math.sqrt(own)) if own > 1e-3 else 0.0


def _grids(evidence: EdgeArrays, prior: Prior, lots: Numeric) -> Iterator[Numeric]:
    """Of shapes: with many lives, first a narrow one about what their scatter suggests."""
    if (count := evidence.worn.sum()) >= 10:
        centres = np.array(prior.centres)
        design = np.column_stack([evidence.mean_terms(centres)[:, :CURVE], np.eye(lots.max() + 1)[lots]])[evidence.worn]
        lives = evidence.log_used(centres)[evidence.worn]
        scatter = np.std(lives - design @ np.linalg.lstsq(design, lives)[0])
        if SHAPES[1] < (shape := GUMBEL_SD / (scatter + 1e-9)) < 30:
            yield shape * np.exp(np.linspace(-4.5, 4, 9) / math.sqrt(count))
    yield SHAPES


def posterior(evidence: EdgeArrays, prior: Prior, lots: Numeric) -> Posterior:
    """One edge at least must have worn out."""
    for shapes in _grids(evidence, prior, lots):
        fit = _Fit(evidence, prior, lots, shapes)
        mass = fit.climb()
        if max(mass[0], mass[-1]) < mass.max() - 4:
            break
    held = np.flatnonzero(mass > mass.max() - 7)
    if shapes is SHAPES and held[-1] - held[0] < 5:  # too coarse for so many edges
        low, high = SHAPES[[max(held[0] - 1, 0), min(held[-1] + 1, len(SHAPES) - 1)]]
        fit = _Fit(evidence, prior, lots, np.geomspace(low, high, 11))
        mass = fit.climb()

    weights = np.exp(mass - mass.max())
    kept = weights > 1e-6
    means, shapes = fit.theta.copy(), fit.shapes[:, None]
    # From the likeliest Weibull scale to the expected ln of the mean life.
    means[:, fit.size :] += gammaln(1 + 1 / shapes) + 1 / (2 * shapes * np.maximum(fit.worn @ fit.in_lot, 1))
    covariances = np.linalg.inv(fit.hessian[kept] * (1 + 1e-11 * np.eye(len(fit.centres))))
    score = fit.curve_score(int(np.argmax(mass)))
    return Posterior(weights[kept] / weights[kept].sum(), fit.shapes[kept], means[kept], covariances, score)
