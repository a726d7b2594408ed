"""Tracks how long each tool has cut, and at which spindle speeds."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

SAME_SPEED = 0.02  # the width of a band of speeds, in ln rpm
BRIEF = 0.05  # a speed held for less than this share of a tool's time is the spindle running up or down
NO_TOOL = "0"


@dataclass
class SpeedBand:
    """The time that a tool has cut at about one spindle speed."""

    minutes: float = 0.0
    rpm: float = 0.0  # the mean; 0 if the machine does not say


@dataclass
class Cutting:
    tool: str = ""  # blank if the machine does not say
    spindle_rpm: dict[str, float] = field(default_factory=dict)  # by item
    programmed_rpm: dict[str, float] = field(default_factory=dict)
    override_percent: float = 100.0
    feeding: bool | None = None  # None until the machine has shown that it reports its feed
    unreported: dict[str, dict[str, SpeedBand]] = field(default_factory=dict)  # by tool and band of speed

    @property
    def rpm(self) -> float | None:
        """Return the speed of the fastest spindle, or None. Only a programmed speed still needs the override."""
        if self.spindle_rpm:
            return max(self.spindle_rpm.values())
        return max(self.programmed_rpm.values()) * self.override_percent / 100 if self.programmed_rpm else None

    def add_minutes(self, minutes: float) -> bool:
        """Add minutes of a running program to the current tool if it was cutting, and return whether it was."""
        rpm = self.rpm
        if not minutes or self.tool == NO_TOOL or self.feeding is False or (rpm is not None and rpm < 1):
            return False
        bands, key = self.unreported.setdefault(self.tool, {}), str(rpm and round(math.log(rpm) / SAME_SPEED))
        band = bands[key] = bands.pop(key, SpeedBand())  # moves the band to the end, to keep the order of use
        band.minutes += minutes
        band.rpm += ((rpm or 0) - band.rpm) * minutes / band.minutes
        return True

    def take_unreported(self) -> Iterator[tuple[str, SpeedBand]]:
        """Yield and forget each tool's unreported cutting. A brief speed counts toward the nearest that was held."""
        unreported, self.unreported = self.unreported, {}
        for tool, bands in unreported.items():
            minutes = [band.minutes for band in bands.values()]
            least_min = min(BRIEF * sum(minutes), max(minutes))
            held = [band for band in bands.values() if band.minutes >= least_min]
            for brief in [band for band in bands.values() if band.minutes < least_min]:
                min(held, key=lambda band: abs(band.rpm - brief.rpm)).minutes += brief.minutes
            yield from ((tool, band) for band in held)
