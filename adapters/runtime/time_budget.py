"""Limits the time that advising and publishing take from storing under a backlog."""

import time
from collections.abc import Iterator
from contextlib import contextmanager


class TimeBudget:
    """Holds a job to `share` of the time. It is true when the job may run again; run the job inside `spend`."""

    def __init__(self, share: float) -> None:
        self._share, self._free_from_s = share, 0.0

    def __bool__(self) -> bool:
        return time.monotonic() >= self._free_from_s

    @contextmanager
    def spend(self) -> Iterator[None]:
        start_s = time.monotonic()
        yield
        self._free_from_s = start_s + (time.monotonic() - start_s) / self._share
