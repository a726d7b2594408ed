"""What all tool-life laws have in common."""

from abc import abstractmethod
from collections.abc import Iterable
from typing import ClassVar

import numpy as np

from twin.machining.kinematics import Conditions, Geometry, Numeric
from twin.validation import Table

ANY_GEOMETRY = Geometry()
LOG_LIFE_LIMIT = 100  # keeps the wildest law's arithmetic finite


class LifeLaw(Table):
    needs: ClassVar[tuple[str, ...]] = ()  # of the geometry

    @abstractmethod
    def log_life(self, at: Conditions, geometry: Geometry) -> Numeric:
        """ln of the mean life, in minutes of cutting. Finite even where the law does not hold."""

    def life_min(self, at: Conditions, geometry: Geometry = ANY_GEOMETRY) -> Numeric:
        return np.exp(np.minimum(np.maximum(self.log_life(at, geometry), -LOG_LIFE_LIMIT), LOG_LIFE_LIMIT))

    def lives_used(self, stretches: Iterable[tuple[Conditions, float]], geometry: Geometry) -> float:
        """Return the share of a mean life that these minutes of cutting use up, each at its own conditions."""
        return sum(minutes / float(self.life_min(at, geometry)) for at, minutes in stretches)

    def holds(self, at: Conditions, geometry: Geometry) -> Numeric | None:
        """A margin that is negative where the law does not hold, or None if it holds everywhere."""
        return None

    def exponents(self, at: Conditions, geometry: Geometry) -> tuple[float, float, float]:
        """Of speed, feed and depth in the Taylor law that touches this one at these conditions."""
        step = 1e-4
        nudged = np.array(at)[:, None] * np.exp(step * np.hstack([-np.eye(3), np.eye(3)]))
        logs = self.log_life(Conditions(*nudged), geometry)
        x, a, b = np.round((logs[:3] - logs[3:]) / (2 * step), 7)
        return float(x), float(a), float(b)
