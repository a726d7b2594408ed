"""Writes a cell's report once for each shift, day or week."""

import logging
import threading
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any
from urllib.parse import quote

from sqlalchemy.exc import SQLAlchemyError

from adapters.reports.body import build_report
from adapters.reports.document import report_summary, write_report
from adapters.runtime.history_reader import HistoryReader
from adapters.runtime.service import Service
from adapters.runtime.throttle import Stopped, Throttle
from twin.model.periods import INSTANT, Kind, Period, period_at
from twin.validation import InputError

LOOK_EVERY_S = 1.0
RETRY_S = 60.0
GRACE = timedelta(minutes=5)  # for a period's last events to arrive
QUIET_S = 15.0  # with no event, before the wall clock is believed that a period is over
RACING = timedelta(minutes=30)  # of event time between two looks: a backlog or a replay is coming in
MOST_PUT_OFF_S = 60.0
FIRST_REPORTS, MOST_REPORTS = 31, 400  # how far back a first start, and any later one, catches up
SHARE = 0.1

log = logging.getLogger(__name__)


def due_periods(history: HistoryReader, kind: Kind, until: datetime, latest: datetime | None) -> list[Period]:
    """Those with events that ended by `until` and began after the `latest` report did, oldest first."""
    periods: list[Period] = []
    before = until
    while len(periods) < (MOST_REPORTS if latest else FIRST_REPORTS) and (last := history.last_time(before)):
        period = period_at(history.cell, kind, last)
        if latest and period.start <= latest:
            break
        if period.end <= until and (inside := history.last_time(period.end)) and inside >= period.start:
            periods.append(period)
        before = period.start
    return periods[::-1]


class Reporter(threading.Thread):
    """The store takes one report for a period, so a restart writes none twice."""

    def __init__(self, service: Service, closing: threading.Event) -> None:
        super().__init__(name=f"reports of {service.cell.name}", daemon=True)
        self._service, self._cell, self._closing = service, service.cell, closing
        self.written = 0  # since the start
        self.pages = 0  # that have been asked for: it gives way to those too
        self.trouble: str | None = None

    def run(self) -> None:
        service, kind = self._service, self._cell.reports.every
        throttle = Throttle(lambda: service.version + self.pages, self._closing, SHARE)
        seen, seen_s, calm_s, done, announced = service.event_time(), time.monotonic(), time.monotonic(), None, False
        while kind != "never" and not self._closing.wait(LOOK_EVERY_S):
            earlier, seen, now_s = seen, service.event_time(), time.monotonic()
            if seen != earlier or service.trouble:
                seen_s = now_s
            if service.trouble or (seen - earlier > RACING and now_s - calm_s < MOST_PUT_OFF_S):
                continue
            until = (max(earlier, datetime.now(UTC)) if now_s - seen_s >= QUIET_S else earlier) - GRACE
            current = period_at(self._cell, kind, until)
            mark = current, current.end <= until, period_at(self._cell, "day", seen)  # no look until one changes
            try:
                if mark != done or not announced:
                    history, latest = HistoryReader(self._cell, service.engine, throttle), service.reports.latest()
                    if latest and not announced:
                        self._publish(latest.body)
                    for period in due_periods(history, kind, until, latest and latest.start):
                        self._write(history, period)
                    done, announced = mark, True
            except Stopped:
                return
            except Exception as error:
                self.trouble = f"a report could not be written: {error}"
                log.error("%s: %s", self._cell.name, self.trouble, exc_info=not isinstance(error, SQLAlchemyError))
                self._closing.wait(RETRY_S)
            calm_s = time.monotonic()

    def _write(self, history: HistoryReader, period: Period) -> None:
        body = build_report(history, period, self._service.now() + INSTANT)
        if self._service.reports.add(*period, body):
            self._publish(body)
            self.written += 1

    def _publish(self, body: dict[str, Any]) -> None:
        self.trouble, summary = None, report_summary(body)
        if folder := self._cell.reports.folder:
            home = Path(self._cell.origin[0]).parent if self._cell.origin else Path()
            name = summary["id"]
            path = home / Path(folder).expanduser() / f"{quote(self._cell.name, safe=' ')}-{name}.html"
            try:
                path.parent.mkdir(parents=True, exist_ok=True)
                if not path.with_suffix(".json").exists():
                    write_report(body, path)
            except (OSError, InputError) as error:
                self.trouble = f"reports.folder: {error}; the report is still kept in the store"
                log.error("%s: %s", self._cell.name, self.trouble)
        self._service.announce("report", summary)
