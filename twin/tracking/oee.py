"""Overall equipment effectiveness after ISO 22400, for recorded and for simulated time."""

from typing import NamedTuple

from twin.machining.kinematics import Numeric


def ratio(part: Numeric, whole: Numeric) -> Numeric:
    """Return part / whole, or None if the whole is a single number and not above zero."""
    return None if isinstance(whole, int | float) and not whole > 0 else part / whole


class Oee(NamedTuple):
    """The four times that OEE is made of."""

    planned_min: Numeric
    running_min: Numeric
    ideal_min: Numeric  # what all pieces take at the cell file's conditions, so performance can pass 1
    good_min: Numeric  # the ideal time of the good pieces alone

    def factors(self) -> dict[str, Numeric]:
        """Return OEE and its three factors."""
        return {
            "oee": ratio(self.good_min, self.planned_min),
            "availability": ratio(self.running_min, self.planned_min),
            "performance": ratio(self.ideal_min, self.running_min),
            "quality": ratio(self.good_min, self.ideal_min),
        }

    def running_losses_min(self) -> dict[str, Numeric]:
        """Return the running time lost to speed, negative if the ideal cycle was beaten, and to scrap."""
        return {"speed": self.running_min - self.ideal_min, "scrap": self.ideal_min - self.good_min}
