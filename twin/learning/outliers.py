"""Sorts edges before they are fitted: absurd lives are set aside, and a lasting shift in life starts a new lot."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from twin.learning.edge_data import EdgeArrays
from twin.learning.learned_law import SPEED, Prior
from twin.machining.kinematics import Numeric
from twin.model.operation import Bounds
from twin.tracking.edges import Edge

# ln of the density of a slip, in ln life. One in a hundred is mistyped, anywhere within a factor of 50;
# about as many are two or three times too long, because a change went unreported.
TOO_SHORT, TOO_LONG = np.float32(-6.7), np.float32(-4.4)
NEW_LOT = 8.2  # what a shift in life must gain in ln likelihood; one edge alone can gain 8.0 at most
FAR_OUTSIDE, FAR_INSIDE = 2.2, 4  # factors from the nearest other edge, outside the ranges and inside them
FAR_OUT_OF_RANGE = 3  # the factor from the speed range

SHAPES = np.array([1.5, 2.5, 4, 6.5, 10])
X_STEPS = np.linspace(-2.4, 3.2, 15)  # in sd of the prior
STEP, LEVELS, REACH = 0.07, 49, 120  # of ln life: a lot lies within a factor of 5 of the median


def _log_likelihoods() -> Numeric:
    """By whether the edge wore out, its ln life in steps, the Weibull shape and the lot's level."""
    z = SHAPES[:, None] * STEP * np.arange(-REACH - LEVELS // 2, REACH + LEVELS // 2 + 1)
    survival = -np.exp(np.minimum(z, 10))
    table = np.maximum([survival, np.log(SHAPES[:, None]) + z + survival], np.where(z > 0, TOO_LONG, TOO_SHORT)).astype(
        np.float32
    )
    return np.ascontiguousarray(sliding_window_view(table, LEVELS, axis=2).transpose(0, 2, 1, 3))


_TABLE = _log_likelihoods()


class EdgeClasses(NamedTuple):
    outliers: Numeric  # a flag for each edge
    lots: Numeric  # each edge's lot, counted from 0


def is_far_out_of_range(speed_m_min: float, ranges: Bounds) -> bool:
    """Mistyped, even if later events have taken it over."""
    return not ranges.low.speed_m_min / FAR_OUT_OF_RANGE < speed_m_min < ranges.high.speed_m_min * FAR_OUT_OF_RANGE


def isolated_conditions(edges: Sequence[Edge], ranges: Bounds) -> Numeric:
    """Flags a speed, feed or depth that no other edge comes near. Mistyped, it would bend the law to itself unseen."""
    logs = np.log([edge.stretches[-1][0] for edge in edges])
    order = np.argsort(logs, axis=0)
    gaps = np.diff(np.take_along_axis(logs, order, axis=0), axis=0, prepend=-np.inf, append=np.inf)
    apart = np.empty_like(logs)
    np.put_along_axis(apart, order, np.minimum(gaps[:-1], gaps[1:]), axis=0)
    low, high = np.log([ranges.low.conditions, ranges.high.conditions])
    outside = np.maximum(low - logs, logs - high)
    far = (np.minimum(apart, outside) > np.log(FAR_OUTSIDE)) | ((apart > np.log(FAR_INSIDE)) & (len(edges) > 2))
    return far.any(axis=1) | [is_far_out_of_range(edge.last_speed_m_min, ranges) for edge in edges]


def _rough_law(evidence: EdgeArrays, prior: Prior) -> Numeric:
    """From the differences between neighbouring edges, which a new lot leaves alone, with wild ones damped."""
    centres = coefficients = np.array(prior.centres)
    slopes = np.diff(evidence.mean_terms(centres)[evidence.worn], axis=0)
    gaps = np.diff(evidence.log_used(centres)[evidence.worn])
    for _ in range(6 if slopes[:, SPEED + 1 : -1].any() else 0):
        weights = 1 / (0.1 + (gaps + slopes @ (coefficients - centres)) ** 2)
        normal = (slopes.T * weights) @ slopes + np.diag(prior.precisions(coefficients))
        coefficients = centres - np.linalg.solve(normal, (slopes.T * weights) @ gaps)
    return coefficients


def classify_edges(evidence: EdgeArrays, prior: Prior, believed_level: float | None) -> EdgeClasses:
    """The likeliest run of levels (Viterbi's algorithm), under the likeliest of a grid of x and shapes."""
    laws = np.tile(_rough_law(evidence, prior), (len(X_STEPS), 1))
    laws[:, SPEED] = prior.centres[SPEED] + max(prior.sds[SPEED], 0.5) * X_STEPS
    log_used, worn = evidence.log_used(laws), evidence.worn
    lives = log_used[:, worn]
    if lives.shape[1] % 2 == 0:  # of two that contradict each other, believe the cell file's side, else the first
        lives = np.column_stack([lives, lives[:, 0] if believed_level is None else np.full(len(laws), believed_level)])
    middle = np.sort(lives)[:, lives.shape[1] // 2]
    steps = np.clip(np.rint((log_used - middle[:, None]) / STEP).astype(int), -REACH, REACH) + REACH
    likelihoods = _TABLE[worn.astype(int)[:, None], steps.T]  # by edge, x, shape and level

    totals = likelihoods.copy()
    for i in range(1, len(totals)):
        before = totals[i - 1]
        totals[i] += np.maximum(before, before.max(axis=2, keepdims=True) - np.float32(NEW_LOT))
    usual_shape = -(np.log(SHAPES / 4) ** 2) * 2
    x, shape = np.unravel_index(
        np.argmax(totals[-1].max(axis=2) + prior.log_density(laws)[:, None] + usual_shape), totals.shape[1:3]
    )

    totals, likelihoods = totals[:, x, shape], likelihoods[:, x, shape]
    outliers, lots, end = np.zeros(len(worn), bool), np.zeros(len(worn), int), len(worn)
    while end:
        level = np.argmax(totals[end - 1] - 1e-4 * np.abs(np.arange(LEVELS) - LEVELS // 2))
        shifts = np.flatnonzero(totals[: end - 1, level] < totals[: end - 1].max(axis=1) - NEW_LOT)
        start = int(shifts[-1]) + 1 if len(shifts) else 0
        outliers[start:end] = np.isin(likelihoods[start:end, level], (TOO_SHORT, TOO_LONG))
        lots[start:] += bool(start)
        end = start
    return EdgeClasses(outliers, lots)
