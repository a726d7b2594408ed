"""The life laws that a cell file can name."""

import math
from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, SerializeAsAny, model_validator

from twin.machining.kinematics import Conditions, Geometry, Numeric
from twin.machining.life_law import LifeLaw
from twin.machining.surface import Runs, Surface
from twin.machining.taylor import MAX_EXPONENT, Exponent, Taylor
from twin.validation import Number, Positive, one_of

LEAST_N = 1 / MAX_EXPONENT
LEAST_SURFACE_LIFE_MIN = 0.01


class Colding(LifeLaw):
    """Colding's law: v = exp(K - (ln he - H)² / 4M - (N0 - L ln he) ln T), with Woxén's chip thickness he."""

    needs = ("nose_radius_mm",)

    law: Literal["colding"] = "colding"
    K: Exponent
    H: Exponent
    M: Positive
    N0: Exponent
    L: Exponent

    def _log_chip(self, at: Conditions, geometry: Geometry) -> Numeric:
        """Return ln of the equivalent chip thickness he: the chip's area over the length of edge in the cut, in mm."""
        radius, angle = geometry.nose_radius_mm, math.radians(geometry.entering_angle_deg)
        edge_mm = (at.depth_mm - radius * (1 - math.cos(angle))) / math.sin(angle) + angle * radius + at.feed_mm / 2
        return np.log(at.depth_mm * at.feed_mm / edge_mm)

    def log_life(self, at: Conditions, geometry: Geometry) -> Numeric:
        chip = self._log_chip(at, geometry)
        n = np.maximum(self.N0 - self.L * chip, LEAST_N)
        return (self.K - (chip - self.H) ** 2 / (4 * self.M) - np.log(at.speed_m_min)) / n

    def holds(self, at: Conditions, geometry: Geometry) -> Numeric:
        return self.N0 - self.L * self._log_chip(at, geometry) - LEAST_N


class Milling(LifeLaw):
    """A life law for milling: T = (60 / Q) (cs (a / 5f)^g / ((a f)^w v))^(1/n).

    Q = asin(width / D) / pi is the share of a turn in which a tooth cuts.
    """

    needs = ("width_mm",)

    law: Literal["milling"] = "milling"
    cs: Positive
    n: Annotated[Number, Field(ge=LEAST_N, le=10)]
    g: Exponent
    w: Exponent

    def log_life(self, at: Conditions, geometry: Geometry) -> Numeric:
        engaged = math.asin(min(1, geometry.width_mm / geometry.diameter_mm)) / math.pi
        chip = self.g * np.log(at.depth_mm / (5 * at.feed_mm)) - self.w * np.log(at.depth_mm * at.feed_mm)
        return math.log(60 / engaged) + (math.log(self.cs) + chip - np.log(at.speed_m_min)) / self.n


class SurfaceLife(LifeLaw):
    """A life law that is a response surface, fitted to the lives measured in an experiment."""

    law: Literal["surface"] = "surface"
    runs: Runs = ()
    step: tuple[Positive, Positive, Positive] | None = None  # one coded unit of speed, feed and depth

    @cached_property
    def surface(self) -> Surface:
        return Surface(self.runs, "life_min", self.step)

    @model_validator(mode="after")
    def _fit_surface(self) -> Self:
        _ = self.surface  # raises if the runs cannot be fitted
        return self

    def log_life(self, at: Conditions, geometry: Geometry) -> Numeric:
        return np.log(np.maximum(self.surface(self.surface.nearest(at)), LEAST_SURFACE_LIFE_MIN))

    def holds(self, at: Conditions, geometry: Geometry) -> Numeric:
        return np.minimum(self.surface.holds(at), self.surface(at) - LEAST_SURFACE_LIFE_MIN)


LAWS: dict[str, type[LifeLaw]] = {"taylor": Taylor, "colding": Colding, "milling": Milling, "surface": SurfaceLife}
Life = Annotated[SerializeAsAny[LifeLaw], one_of("law", LAWS)]
