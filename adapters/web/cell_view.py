"""All that the pages and the routes show of one cell."""

import threading
import time
from collections.abc import Callable, Hashable, Mapping
from datetime import UTC, date, datetime, timedelta
from typing import Any

from adapters.reports.body import build_report, plain_values
from adapters.reports.schedule import Reporter
from adapters.runtime.history_reader import HistoryReader
from adapters.runtime.service import Service
from adapters.runtime.throttle import Throttle
from adapters.web.background_cache import BackgroundCache
from adapters.web.studies import Studies
from twin.advice.recommendation import Recommendation
from twin.model.periods import Kind, Period, parse_moment, period_at, period_between, recent_shifts
from twin.tracking.events import format_time
from twin.validation import InputError
from twin.views.alerts import Alert, alerts
from twin.views.operation_view import operation_view

LONGEST_PERIOD = timedelta(days=400)
LIVE_S = 60  # since the last event arrived, for so long the cell's clock is that of its events
COST_DAYS = 30
SHARE, FULL_SPEED_S = 0.25, 0.5  # of the time that long work may take from ingest, and how much is not long


class CellView:
    def __init__(self, service: Service, studies: Studies, closing: threading.Event) -> None:
        self.service, self.cell, self.studies, self._closing = service, service.cell, studies, closing
        self.reporter, self._cache = Reporter(service, closing), BackgroundCache()
        self._newest, self._arrived_s = service.event_time(), -float("inf")

    def watch(self) -> None:
        """Note when events arrive, whether or not a page is open."""
        while not self._closing.wait(1):
            self.newest()

    def pulse(self) -> str:
        """Changes whenever a page might."""
        changes = self.service.version + self._cache.late + self.reporter.written + self.studies.version
        return f"{changes} {'offline' if self.service.trouble else 'online'}"

    def newest(self) -> datetime | None:
        """The time of the newest event, once a machine has been heard: an old tool log is no news."""
        if (newest := self.service.event_time()) != self._newest:
            self._newest, self._arrived_s = newest, time.monotonic()
        with self.service.states() as states:
            return newest if any(state.heard for state in states.values()) else None

    def clock(self) -> datetime:
        """While events come in it is theirs, so that a replay looks as it did live."""
        newest, since_s = self.newest(), time.monotonic() - self._arrived_s
        return newest + timedelta(seconds=since_s) if newest and since_s < LIVE_S else self.service.now()

    def silent_min(self, overview: Mapping[str, Any]) -> float | None:
        """How long nothing has been heard, if that is too long. A cell that is off shift may rest a few days."""
        if not (newest := self.newest()):
            return None
        resting = all(machine["state"] == "off_shift" for machine in overview["machines"].values())
        allowed_min = 4 * 1440 if resting else max(machine.overdue_min for machine in self.cell.machines.values())
        silent_min = (self.clock() - newest) / timedelta(minutes=1)
        return silent_min if silent_min > allowed_min else None

    def alerts(self, overview: Mapping[str, Any], advice: list[Recommendation]) -> list[Alert]:
        now = self.clock()
        with self.service.states() as states:
            return list(alerts(overview, states, advice, now))

    def period(self, kind: Kind | None, at: str | None, since: str | None, until: str | None) -> Period:
        """From two dates or times, or else the period at one. By default: three shifts, up to the newest event."""
        moment = parse_moment(self.cell, "at", at) if at else self.newest() or datetime.now(UTC)
        if not (since or until):
            return period_at(self.cell, kind, moment) if kind else recent_shifts(self.cell, moment)
        end = (
            parse_moment(self.cell, "to", until, to_its_end=True) if until else period_at(self.cell, "day", moment).end
        )
        start = parse_moment(self.cell, "from", since) if since else end - timedelta(days=1)
        if end - start > LONGEST_PERIOD:
            raise InputError(f"the period is over the limit of {LONGEST_PERIOD.days} days; choose a shorter one")
        return period_between(start, end)

    def timeline(self, period: Period, wait: bool = True) -> dict[str, Any] | None:
        now = self.clock()

        def work(history: HistoryReader) -> dict[str, Any]:
            timelines = (
                history.timeline(history.activity_state_at(name, period.start), period, now)
                for name in self.cell.machines
            )
            machines = {timeline.state.name: timeline.summary() for timeline in timelines}
            return {"start": format_time(period.start), "end": format_time(period.end), "machines": machines}

        minute = min(now, period.end).replace(second=0, microsecond=0)
        return self._remembered(("timeline", period), (self._events(), minute), work, wait)

    def costs(self, period: Period) -> dict[str, dict[date, float]]:
        """Up to the period's last day. An unfinished one would mislead, and shows only while there is no other."""
        last = (period.end - timedelta(seconds=1)).astimezone(self.cell.zone).date()
        first = min(period.start.astimezone(self.cell.zone).date(), last - timedelta(days=COST_DAYS))
        before = min(last + timedelta(days=1), self.service.event_time().astimezone(self.cell.zone).date())
        if not any((costs := self.service.daily_costs(before)).values()):
            costs = self.service.daily_costs(last + timedelta(days=1))
        shown = {part: {day: cost for day, cost in by_day.items() if day >= first} for part, by_day in costs.items()}
        return {part: by_day for part, by_day in shown.items() if by_day}

    def operation(self, name: str, advice: Recommendation | None, wait: bool = True) -> dict[str, Any] | None:
        op = self.cell.operations[name]
        with self.service.states() as states:
            tracker = states[op.machine].trackers[name].copy()

        def work(history: HistoryReader) -> dict[str, Any]:
            return dict(plain_values(operation_view(self.cell, op, tracker, advice, history.advice(name))))

        stamp = tracker.fingerprint, tracker.conditions, advice and advice.id
        return self._remembered(("operation", name), stamp, work, wait)

    def report(self, period: Period) -> dict[str, Any]:
        now = self.clock()
        body = self._remembered(
            ("report", period), self._events(), lambda history: build_report(history, period, now), True
        )
        assert body
        return body

    def _events(self) -> int:
        with self.service.states() as states:
            return sum(state.events for state in states.values())

    def _remembered(
        self, key: Hashable, stamp: Hashable, work: Callable[[HistoryReader], dict[str, Any]], wait: bool
    ) -> dict[str, Any] | None:
        def run() -> dict[str, Any]:
            throttle = Throttle(lambda: self.service.version, self._closing, SHARE, FULL_SPEED_S)
            return work(HistoryReader(self.cell, self.service.engine, throttle))

        answer: dict[str, Any] | None = self._cache.get(key, stamp, run, wait)
        return answer
