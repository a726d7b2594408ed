"""Answers that take work. Each is worked out in the background, once however many pages ask for it."""

import threading
import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

KEPT = 64
MOST_AT_ONCE = 6
PATIENCE_S, FIRST_PATIENCE_S = 0.2, 0.5  # of a page: with an older answer to show, and with none
REST = 4  # a page has an answer worked out again only after so many times as long as that took


class Busy(Exception):
    """Too much is under way already."""


@dataclass
class _Entry:
    answer: Any = None
    error: Exception | None = None
    stamp: Hashable = None
    rested_s: float = 0.0
    awaited_s: float = 0.0  # until when a page waits for the work in hand
    slow: bool = False
    worker: threading.Thread | None = None

    @property
    def working(self) -> bool:
        return bool(self.worker and self.worker.is_alive())


class BackgroundCache:
    def __init__(self) -> None:
        self._entries: dict[Hashable, _Entry] = {}  # the last asked for last
        self._lock = threading.Lock()
        self.late = 0  # rises with each answer that a page did not wait for

    def get(self, key: Hashable, stamp: Hashable, work: Callable[[], Any], wait: bool) -> Any:
        """The answer, worked out anew if the stamp has changed. Without `wait` it may be an older one, or None."""
        entry = self._start(key, stamp, work, wait)
        if entry.worker:
            entry.worker.join(None if wait else max(0.0, entry.awaited_s - time.monotonic()))
        if wait and entry.stamp != stamp and not entry.error:  # that was earlier work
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
            entry.rested_s = time.monotonic() + REST * took_s
            entry.slow = took_s > PATIENCE_S
            self.late += time.monotonic() >= entry.awaited_s

        with self._lock:
            entry = self._entries[key] = self._entries.pop(key, _Entry())
            if len(self._entries) > KEPT:
                del self._entries[next(key for key, old in self._entries.items() if not old.working)]
            if entry.stamp != stamp and not entry.working and (wait or time.monotonic() >= entry.rested_s):
                if sum(other.working for other in self._entries.values()) < MOST_AT_ONCE:
                    patience_s = FIRST_PATIENCE_S if entry.answer is None else 0 if entry.slow else PATIENCE_S
                    entry.awaited_s = time.monotonic() + patience_s
                    entry.worker = threading.Thread(target=run, name="memo", daemon=True)
                    entry.worker.start()
                elif wait:
                    raise Busy(f"{MOST_AT_ONCE} periods or reports are being added up already; try again shortly")
            return entry
