"""The roughness of a turned surface, after Ståhl, Schultheiss and Hägglund (2014)."""

from typing import NamedTuple

import numpy as np

from twin.machining.kinematics import Numeric


class Constants(NamedTuple):
    """The constants of the ploughing model for one material and nose radius."""

    least_chip_um: float  # h1min,0
    knee_um: float  # h1,0
    g1: float
    g2: float
    offset_um: float  # R0
    left_percent: float  # chi: how much of what is ploughed stays on the surface


# Their Table 2, by nose radius in mm. The row of AISI 316L at 1.6 mm is left out: its g2 of 1.81 looks misprinted.
MATERIALS = {
    "A48-40B": {
        0.4: Constants(0.7, 41, 0.58, 1.26, -1.18, 1.68),
        0.8: Constants(9, 51, 0.57, 1.21, -0.14, 0.30),
        1.2: Constants(4, 28, 0.63, 1.36, -3.05, 2.82),
        1.6: Constants(6, 47, 0.57, 1.23, -0.94, 0.99),
    },
    "AISI 4140": {
        0.4: Constants(0.4, 4, 0.58, 1.34, 2.94, -6.10),
        0.8: Constants(0.3, 3, 0.56, 1.31, 1.74, -2.91),
        1.2: Constants(4, 46, 0.54, 1.21, -0.06, 0.96),
        1.6: Constants(1, 18, 0.56, 1.27, -2.41, 5.71),
    },
    "AISI 316L": {
        0.4: Constants(2, 23, 0.54, 1.27, -1.32, 5.62),
        0.8: Constants(5, 59, 0.52, 1.17, -0.32, 1.33),
        1.2: Constants(4, 49, 0.54, 1.20, -0.31, -1.11),
    },
    "Ti6Al4V": {
        0.4: Constants(3, 29, 0.55, 1.27, -2.31, 5.81),
        0.8: Constants(1, 11, 0.60, 1.35, 2.42, -2.48),
        1.2: Constants(2, 17, 0.59, 1.32, 0.24, -0.04),
        1.6: Constants(4, 43, 0.56, 1.25, 0.02, 0.30),
    },
}


def ideal_ra_um(feed_mm: Numeric, radius_mm: float) -> Numeric:
    """Return the Ra in µm that the nose's shape leaves: 0.77 (r - (r²/f) asin(f/2r) - (r/2) sqrt(1 - f²/4r²))."""
    half = np.minimum(feed_mm / (2 * radius_mm), 1)
    return 770 * radius_mm * (1 - np.arcsin(half) / (2 * half) - np.sqrt(1 - half * half) / 2)


def least_chip_mm(feed_mm: Numeric, constants: Constants) -> Numeric:
    """Return the thickness of the thinnest chip that is cut and not ploughed (Eq. 9, with h1 = f)."""
    least_um, knee_um, g1, g2, *_ = constants
    return least_um / 1000 * (1 + (1000 * feed_mm / knee_um) ** g1) ** (g2 / g1)


def ploughed_mm2(feed_mm: Numeric, radius_mm: float, least_mm: Numeric) -> Numeric:
    """Return the area Apl of the chip's section that is thinner than `least_mm` (Eq. 5, integrated)."""
    r = radius_mm
    f = np.minimum(feed_mm, r)
    h = np.minimum(least_mm, 0.999 * f)

    def area(angle: Numeric) -> Numeric:
        across = f * np.cos(angle)
        return (f * f * np.sin(2 * angle) / 2 - across * np.sqrt(r * r - across**2) - r * r * np.arcsin(across / r)) / 2

    return area(-np.arcsin((f * f - 2 * r * h + h * h) / (2 * f * (r - h)))) - area(-np.arcsin(f / (2 * r)))


def ploughing_ra_um(feed_mm: Numeric, radius_mm: float, constants: Constants) -> Numeric:
    """Return the Ra in µm with ploughing: ideal Ra + R0 + chi Apl / f."""
    ploughed_um = 1000 * ploughed_mm2(feed_mm, radius_mm, least_chip_mm(feed_mm, constants)) / feed_mm
    return ideal_ra_um(feed_mm, radius_mm) + constants.offset_um + constants.left_percent / 100 * ploughed_um
