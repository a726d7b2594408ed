"""Side work that gives way to ingest."""

import threading
import time
from collections.abc import Callable

SLICE_S, LONGEST_PAUSE_S = 0.02, 2.0
BUSY_S = 0.3  # since the last sign of other work


class Stopped(Exception):
    """The service is winding down."""


class Throttle:
    """Called often by a thread at work. While the count of `other_work` rises, it holds that to a share of the time."""

    def __init__(
        self, other_work: Callable[[], int], closing: threading.Event, share: float, after_s: float = 0.0
    ) -> None:
        self._other_work, self._closing, self._share = other_work, closing, share
        self._seen, self._busy_until_s, self._since_s = other_work(), 0.0, time.thread_time() + after_s

    def __call__(self) -> None:
        if (worked_s := time.thread_time() - self._since_s) >= SLICE_S:
            if (seen := self._other_work()) != self._seen:
                self._seen, self._busy_until_s = seen, time.monotonic() + BUSY_S
            if time.monotonic() < self._busy_until_s:
                self._closing.wait(min(worked_s * (1 / self._share - 1), LONGEST_PAUSE_S))
            self._since_s = time.thread_time()
        if self._closing.is_set():
            raise Stopped
