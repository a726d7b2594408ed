"""Timelines of the rings lathe."""

from datetime import timedelta

from tests.support import START, rings
from twin.model.periods import Period
from twin.tracking.events import parse_event
from twin.tracking.machine_state import MachineState
from twin.tracking.timeline import Timeline


def minute(count):
    return START + timedelta(minutes=count)


def drawn(events, minutes, now=None):
    timeline = Timeline(MachineState(rings(), "lathe"), Period(START, minute(minutes)))
    for fields in events:
        timeline.add(parse_event(fields))
    if now:
        timeline.extend_to(minute(now))
    return timeline
