"""A cache of slow answers. Each is computed in a background thread, once however many pages ask for it."""

import threading
import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

KEPT = 64
MOST_AT_ONCE = 6
PAGE_WAIT_S, FIRST_PAGE_WAIT_S = 0.2, 0.5  # how long a page waits if it has an older answer, and if it has none
PAUSE_FACTOR = 4  # for a page, an answer is recomputed only after this many times as long as it last took


class Busy(Exception):
    """Raised when too much background work is running already."""


@dataclass
class _Entry:
    answer: Any = None
    error: Exception | None = None
    stamp: Hashable = None
    paused_until_s: float = 0.0
    wait_until_s: float = 0.0  # until when a page waits for the running worker
    slow: bool = False
    worker: threading.Thread | None = None

    @property
    def working(self) -> bool:
        return bool(self.worker and self.worker.is_alive())


class BackgroundCache:
    def __init__(self) -> None:
        self._entries: dict[Hashable, _Entry] = {}  # the least recently used first
        self._lock = threading.Lock()
        self.late_answers = 0  # rises with each answer that a page did not wait for

    def get(self, key: Hashable, stamp: Hashable, work: Callable[[], Any], wait: bool) -> Any:
        """Return the result of `work`, recomputed if `stamp` has changed. Without `wait` it may be stale, or None."""
        entry = self._start(key, stamp, work, wait)
        if entry.worker:
            entry.worker.join(None if wait else max(0.0, entry.wait_until_s - time.monotonic()))
        if wait and entry.stamp != stamp and not entry.error:  # that worker was started for another stamp
            entry = self._start(key, stamp, work, wait)
            assert entry.worker
            entry.worker.join()
        if entry.error and not entry.working:
            raise entry.error
        return entry.answer

    def _start(self, key: Hashable, stamp: Hashable, work: Callable[[], Any], wait: bool) -> _Entry:
        def run() -> None:
            start_s = time.monotonic()
            try:
                entry.answer, entry.stamp, entry.error = work(), stamp, None
            except Exception as error:
                entry.stamp, entry.error = None, error
            took_s = time.monotonic() - start_s
            entry.paused_until_s = time.monotonic() + PAUSE_FACTOR * took_s
            entry.slow = took_s > PAGE_WAIT_S
            self.late_answers += time.monotonic() >= entry.wait_until_s

        with self._lock:
            entry = self._entries[key] = self._entries.pop(key, _Entry())
            if len(self._entries) > KEPT:
                del self._entries[next(key for key, old in self._entries.items() if not old.working)]
            if entry.stamp != stamp and not entry.working and (wait or time.monotonic() >= entry.paused_until_s):
                if sum(other.working for other in self._entries.values()) < MOST_AT_ONCE:
                    wait_s = FIRST_PAGE_WAIT_S if entry.answer is None else 0 if entry.slow else PAGE_WAIT_S
                    entry.wait_until_s = time.monotonic() + wait_s
                    entry.worker = threading.Thread(target=run, name="cache", daemon=True)
                    entry.worker.start()
                elif wait:
                    raise Busy(f"{MOST_AT_ONCE} periods or reports are being added up already; try again shortly")
            return entry
