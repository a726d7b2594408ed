"""Plays a study's runs in this process, on this computer's cores or on a Dask cluster."""

import json
import logging
import multiprocessing
import os
import re
import signal
import sys
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import ExitStack
from typing import Any

from rich.console import Console
from rich.progress import Progress

from adapters.presentation.terminal import say
from twin.simulation.counters import Totals
from twin.validation import InputError
from twin.whatif.case import Run, play

WORTH_WORKERS_S = 3.0  # workers take a second or so to start, so less work than this is done without them
PATIENCE_S = 10  # the longest wait for a cluster


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _follow_parent() -> None:
    """Make a worker ignore Ctrl-C, and exit when its parent does, however that ends."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _chunks(runs: Sequence[Run], workers: int) -> list[Sequence[Run]]:
    """Split the runs into chunks: few enough to be cheap to send, and enough to keep all workers busy to the end."""
    size = max(1, len(runs) // (50 * workers))
    return [runs[first : first + size] for first in range(0, len(runs), size)]


def _play_all(runs: Sequence[Run]) -> list[Totals]:
    return [play(run) for run in runs]


class Workers(ExitStack):
    """Plays runs and shows the progress. With no `count`, all cores join in once the runs prove slow enough."""

    def __init__(self, count: int | None, scheduler: str | None) -> None:
        super().__init__()
        self._count, self._scheduler = count, scheduler
        self._pool: ProcessPoolExecutor | None = None
        self._client: Any = None
        self._bar = Progress(console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty())
        self._task = self._bar.add_task("Replicating")
        self._done, self._total, self._reported_s = 0, 0, 0.0

    def __call__(self, runs: Sequence[Run]) -> Iterator[Totals]:
        if not self._total and sys.stderr.isatty():
            self.enter_context(self._bar)
        self._total += len(runs)
        self._show()
        for totals in self._on_cluster(runs) if self._scheduler else self._on_cores(runs):
            self._done += 1
            self._show()
            yield totals

    def _show(self) -> None:
        self._bar.update(self._task, completed=self._done, total=self._total)
        if not sys.stderr.isatty() and (self._done == self._total or time.monotonic() > self._reported_s + 1):
            self._reported_s = time.monotonic()
            say(json.dumps({"done": self._done, "total": self._total}), error=True)

    def _on_cores(self, runs: Sequence[Run]) -> Iterator[Totals]:
        count, began_s, played = self._count or cores(), time.monotonic(), 0
        while played < len(runs) and not self._pool:
            spent_s = time.monotonic() - began_s
            slow = spent_s > WORTH_WORKERS_S / 10 and played and spent_s * (len(runs) / played - 1) > WORTH_WORKERS_S
            if count > 1 and (self._count or slow):
                most = min(count, 61) if sys.platform == "win32" else count
                self._pool = ProcessPoolExecutor(most, multiprocessing.get_context("spawn"), _follow_parent)
                self.callback(self._end_pool, self._pool)
            else:
                yield play(runs[played])
                played += 1
        if self._pool:
            try:
                # Not the pool's own `map`: that cancels what is left, and Python 3.11 then hangs if workers are ended.
                for future in [self._pool.submit(_play_all, chunk) for chunk in _chunks(runs[played:], count)]:
                    yield from future.result()
            except BrokenExecutor:
                raise InputError("a worker was ended, perhaps for lack of memory; lower --workers") from None

    @staticmethod
    def _end_pool(pool: ProcessPoolExecutor) -> None:
        for worker in multiprocessing.active_children():
            worker.terminate()
        pool.shutdown()

    def _on_cluster(self, runs: Sequence[Run]) -> Iterable[Totals]:
        self._client = self._client or self._connect()
        futures = self._client.map(play, runs, pure=False)
        try:
            for future in futures:
                yield future.result()
        except InputError:
            raise
        except Exception as error:  # Dask raises any error of a worker or the scheduler here
            raise InputError(
                f"--scheduler {self._scheduler}: a run failed there ({error!r:.200}); "
                "check that the cluster is up and has this version of cell-twin"
            ) from None

    def _connect(self) -> Any:
        place = f"--scheduler {self._scheduler}"
        if not re.fullmatch(r"((tcp|tls)://)?[^/\s]+:\d{1,5}", self._scheduler or ""):
            raise InputError(f"{place}: is no scheduler; give its address, as tcp://host:8786")
        try:
            import distributed
        except ImportError:
            raise InputError(f'{place}: needs Dask; install it with pipx install ".[cluster]"') from None
        logging.getLogger("distributed").setLevel(logging.CRITICAL)  # it logs what it then raises
        dask: Any = distributed
        try:
            client = self.enter_context(dask.Client(self._scheduler, timeout=PATIENCE_S, set_as_default=False))
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"{place}: cannot be reached ({error}); check the address, and that it is up") from None
        try:
            client.wait_for_workers(1, timeout=PATIENCE_S)
        except TimeoutError:
            raise InputError(f"{place}: has no worker; start one with `dask worker {self._scheduler}`") from None
        return client
