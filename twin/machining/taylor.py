"""Taylor's tool-life law."""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from twin.machining.kinematics import Conditions, Geometry, Numeric
from twin.machining.life_law import LifeLaw
from twin.validation import Number

MAX_EXPONENT = 20
TRUSTED_BEYOND = 0.10  # a fitted law is trusted this share beyond the speeds that were tried

Exponent = Annotated[Number, Field(ge=-MAX_EXPONENT, le=MAX_EXPONENT)]


class Taylor(LifeLaw):
    """Taylor's law: the mean life is T = K / (v^x f^a d^b), in minutes of cutting."""

    law: Literal["taylor"] = "taylor"
    x: Exponent
    K: Annotated[Number, Field(ge=1e-100, le=1e150)]
    feed_exponent: Exponent = 0.0
    depth_exponent: Exponent = 0.0

    def speed_constant(self, at: Conditions) -> float:
        """Return the K of T = K / v^x at this feed and depth."""
        return self.K / math.pow(at.feed_mm, self.feed_exponent) / math.pow(at.depth_mm, self.depth_exponent)

    def log_life(self, at: Conditions, geometry: Geometry) -> Numeric:
        feed_and_depth = self.feed_exponent * np.log(at.feed_mm) + self.depth_exponent * np.log(at.depth_mm)
        return math.log(self.K) - feed_and_depth - self.x * np.log(at.speed_m_min)
