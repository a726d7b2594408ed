"""The quality constants, refitted to what was measured."""

from collections.abc import Sequence

import numpy as np

from twin.machining.kinematics import Conditions, Geometry, Numeric
from twin.machining.quality import Quality
from twin.model.operation import Operation
from twin.tracking.edges import Reading

FEWEST = 10
EXPONENTS = np.linspace(0.5, 4, 15)


def _line(columns: Numeric, measured: Numeric) -> tuple[Numeric, float, Numeric]:
    """Least squares without the slips of the hand: the coefficients, the sd left, and the rows that were kept."""
    kept = np.ones(len(measured), bool)
    for _ in range(3):
        line = np.linalg.lstsq(columns[kept], measured[kept])[0]
        misses = np.abs(measured - columns @ line)
        kept = misses <= 7 * np.median(misses) + 1e-12
    return line, float(np.sqrt(np.sum(misses[kept] ** 2) / max(kept.sum() - len(line), 1))), kept


def _ra_growth(wear_mm: Numeric, ra_um: Numeric, exponent: float) -> dict[str, float]:
    """Ra = c + k wear^s, with the s that follows the readings most closely."""

    def line(exponent: float) -> tuple[Numeric, float, Numeric]:
        return _line(np.column_stack([np.ones(len(wear_mm)), wear_mm**exponent]), ra_um)

    kept = line(exponent)[2]
    powers = wear_mm[kept] ** EXPONENTS[:, None]
    powers -= powers.mean(axis=1, keepdims=True)
    exponent = float(EXPONENTS[np.argmax(powers @ ra_um[kept] / (np.linalg.norm(powers, axis=1) + 1e-30))])
    (_, growth_um), sd_um, _ = line(exponent)
    return {"ra_growth_um": max(0.0, float(growth_um)), "ra_exponent": exponent, "ra_sd_um": sd_um}


def fit_quality(op: Operation, geometry: Geometry, readings: Sequence[Reading]) -> Quality | None:
    """`op` has the learned life, which tells the wear where that was not measured."""
    quality = op.quality
    if not quality or not op.life or len(readings) < FEWEST:
        return quality
    table = np.array([(*one.at, *one[1:]) for one in readings], dtype=float)
    at, (cutting_min, wear_mm, size_mm, ra_um) = Conditions(*table.T[:3]), table.T[3:]
    limit_mm = op.today.wear_limit_mm
    wear_mm = np.where(np.isnan(wear_mm), limit_mm * cutting_min / op.life.life_min(at, geometry), wear_mm)
    sound = wear_mm <= 2 * limit_mm

    if (rows := sound & ~np.isnan(size_mm)).sum() >= FEWEST and wear_mm[rows].max() > limit_mm / 4:
        line, sd_mm, _ = _line(wear_mm[rows, None], size_mm[rows])
        quality = quality.but(size_per_wear=abs(float(line[0])), size_sd_mm=sd_mm)
    if (rows := sound & ~np.isnan(ra_um)).sum() >= FEWEST and np.ptp(wear_mm[rows]) > limit_mm / 4:
        added_um = (ra_um - (op.roughness.ra_um(at, geometry) if op.roughness else 0))[rows]
        quality = quality.but(**_ra_growth(wear_mm[rows], added_um, quality.ra_exponent))
    return quality
