"""Follows a control's clock, which jitters and is sometimes set back."""

from dataclasses import dataclass
from datetime import datetime, timedelta

JITTER = timedelta(minutes=1)
SET_BACK = timedelta(hours=2)
LONGEST_QUIET = timedelta(hours=24)  # a longer gap between stamps does not count as running time


@dataclass
class Clock:
    """A control's time. It stands still through a short step back, to keep events in order, and follows a long one."""

    now: datetime | None = None
    behind: datetime | None = None  # the last stamp, if that lay well before now
    leapt_from: datetime | None = None  # the time before the last stamp, if that stamp lay far ahead of it

    def advance(self, stamp: datetime) -> timedelta:
        """Take a time stamp, and return the time that has passed. It takes two stamps to show a clock set back."""
        if self.leapt_from and self.leapt_from <= stamp < self.leapt_from + LONGEST_QUIET:  # that was a stray stamp
            self.now, self.leapt_from = self.leapt_from, None
        if self.now is None or stamp >= self.now:
            passed = stamp - (self.now or stamp)
            if passed:
                self.leapt_from = self.now if passed > LONGEST_QUIET else None
            self.now, self.behind = stamp, None
            return passed
        if self.now - stamp <= JITTER:
            return timedelta()
        before, self.behind = self.behind, stamp
        if before is None or stamp <= before:
            return timedelta()
        if self.now - stamp > SET_BACK:
            self.now, self.behind, self.leapt_from = stamp, None, None
        return stamp - before
