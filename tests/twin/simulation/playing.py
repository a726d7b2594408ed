"""Plays a simulated cell and picks out its events."""

from config.cell_file import load_simulation
from tests.support import START
from twin.simulation.shop import Shop
from twin.tracking.events import parse_time


def played(cell_and_truth, hours, seed=1, start=START):
    return [event for _, event in Shop(*cell_and_truth, seed, start).events(hours)]


def demo(*settings):
    return load_simulation("demo", settings)


def of(events, kind, **fields):
    return [event for event in events if event["type"] == kind and fields.items() <= event.items()]


def minutes_between(first, second):
    return (parse_time(second["time"]) - parse_time(first["time"])).total_seconds() / 60
