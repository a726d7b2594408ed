"""Slows down background work, such as reports, while events are being stored."""

import threading
import time
from collections.abc import Callable

SLICE_S, LONGEST_PAUSE_S = 0.02, 2.0
BUSY_S = 0.3  # how long other work counts as going on after its counter last changed


class Stopped(Exception):
    """Raised in background work when the service is shutting down."""


class Throttle:
    """A callable that a working thread calls often, and that pauses it while the counter `other_work` changes.

    The pauses hold the thread to `share` of the time. Its first `after_s` seconds of processor time are exempt.
    """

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
