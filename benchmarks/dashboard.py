"""The page in Chromium, with a million stored events against ten thousand: `python -m benchmarks.dashboard [DB]`."""

import json
import shutil
import sys
import time
import urllib.request
from collections.abc import Callable
from contextlib import ExitStack
from datetime import UTC, datetime
from statistics import median
from typing import Any

from playwright.sync_api import Browser, sync_playwright

from benchmarks.rig import CELL, MACHINES, ROOT, Plant, Rig, publish, wait_until
from store.database import open_store
from store.event_log import EventLog
from twin.tracking.intake import make_entry

SIZES = 10_000, 1_000_000
CELL_MACHINES = MACHINES[:4]
OPENINGS, EVENTS = 5, 20


def _cell_file(rig: Rig) -> None:
    """Cut down to a cell of four, whose service has its daily reports to catch up on."""
    text = rig.cell_file.read_text().partition(f"\n[machines.{MACHINES[len(CELL_MACHINES)]}]")[0]
    rig.cell_file.write_text(text.replace('"never"', '"day"'))


def filled(db: str, events: int) -> Plant:
    plant, engine = Plant(), open_store(db)
    for _ in range(events // 5000):
        entries = [
            make_entry(CELL, name, plant.event(name))
            for _ in range(5000 // len(CELL_MACHINES))
            for name in CELL_MACHINES
        ]
        EventLog(engine, CELL).append(entries, (), datetime.now(UTC))
    engine.dispose()
    return plant


def timed(work: Callable[[], object]) -> float:
    start_s = time.monotonic()
    work()
    return time.monotonic() - start_s


class Served:
    def __init__(self, rig: Rig, port: int, kind: str, events: int) -> None:
        db = rig.database(kind)
        self.port, self.plant = port, filled(db, events)
        self.twin: Any = rig.launch(
            "serve", rig.cell_file, "--broker", f"mqtt://127.0.0.1:{port}", "--db", db, "--port", 0
        )
        wait_until(lambda: "Dashboard" in self.twin.output or self.twin.process.poll(), 0.5)
        self.twin.healthy()

    def send(self) -> str:
        """One more event, and what the page will then say."""
        name = CELL_MACHINES[0]
        publish(self.port, [(f"{ROOT}/{name}/events", json.dumps(self.plant.event(name)).encode())])
        return f"{self.plant.sent.total():,} events stored"

    def caught_up(self) -> None:
        wait_until(lambda: self.twin.get(cell=CELL)["events"] == self.plant.sent.total())

    def opening_s(self, browser: Browser) -> float:
        """In a browser with an empty cache, until the timeline and the chart are drawn."""
        with browser.new_context() as context:
            page = context.new_page()
            drawn = "document.querySelector('.track i') && document.querySelector('.chart .main-svg')"
            return timed(lambda: (page.goto(self.twin.url), page.wait_for_function(f"() => {drawn}")))

    def server_s(self) -> float:
        """Of that, the service's share: the whole period added up, with nothing remembered."""
        self.send()
        self.caught_up()
        return timed(lambda: self.twin.get("/timeline", CELL))

    def delays_s(self, browser: Browser) -> list[float]:
        with browser.new_context() as context:
            page, delays_s = context.new_page(), []
            page.goto(self.twin.url)
            page.wait_for_selector(".chart .main-svg")
            for number in range(EVENTS):
                page.wait_for_timeout(100 + 37 * number)
                shown = "text => document.querySelector('footer').textContent.includes(text)"
                delays_s.append(timed(lambda: page.wait_for_function(shown, arg=self.send())))  # noqa: B023
            return delays_s

    def start_study(self) -> None:
        question = {"set": ["machines.m0.setup_min=9"], "hours": 10_000, "replications": 100}
        url, headers = f"{self.twin.url}/api/v1/cells/{CELL}/studies", {"Content-Type": "application/json"}
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        opener.open(urllib.request.Request(url, json.dumps(question).encode(), headers)).close()

    def ingest_s(self) -> float:
        """Of 20,000 events."""
        backlog = [
            (f"{ROOT}/{name}/events", json.dumps([self.plant.event(name) for _ in range(10)]).encode())
            for name in CELL_MACHINES * 500
        ]
        return timed(lambda: publish(self.port, backlog)) + timed(self.caught_up)


def main(kind: str = "SQLite") -> None:
    with ExitStack() as stack:
        rig = Rig(stack)
        _cell_file(rig)
        twins = [Served(rig, stack.enter_context(rig.broker()), kind, size) for size in SIZES]
        browser = stack.enter_context(sync_playwright()).chromium.launch(
            executable_path=shutil.which("chromium"), args=["--disable-gpu"]
        )
        browser.new_page().close()

        def row(name: str, small: float, large: float) -> None:
            print(f"{name:<34}{small:>10.2f}{large:>11.2f}{large / small:>7.2f}", flush=True)

        print(f"{kind + ', seconds':<34}{SIZES[0]:>10,}{SIZES[1]:>11,}  ratio")
        row("first opening", *(twin.opening_s(browser) for twin in twins))
        # By turns, so that a busy spell of the computer falls on both.
        rounds = [[(twin.opening_s(browser), twin.server_s()) for twin in twins] for _ in range(OPENINGS)]
        for i, name in enumerate(("opening, median", "adding up the period, median")):
            row(name, *(median(one[i] for one in runs) for runs in zip(*rounds, strict=True)))
        delays_s = [twin.delays_s(browser) for twin in twins]
        row("event to page, median", *map(median, delays_s))
        row("event to page, longest", *map(max, delays_s))

        twin, alone_s, beside_s = twins[0], [], []
        for _ in range(5):
            alone_s.append(twin.ingest_s())
            twin.start_study()
            beside_s.append(twin.ingest_s())
            [study, *_] = twin.twin.get("/studies", CELL)
            assert study["status"] == "running", study
            twin.twin.request(f"/api/v1/cells/{CELL}/studies/{study['id']}/cancel", "POST")
        print(f"{'':<34}{'alone':>10}{'in a study':>11}")
        row("20,000 events in, median", median(alone_s), median(beside_s))


if __name__ == "__main__":
    main(*sys.argv[1:])
