"""`twin simulate`, which plays the simulated cell to a broker or into a file."""

import math
import sys
import time
from contextlib import ExitStack, nullcontext, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Annotated

import typer

from adapters.cli.options import EMBEDDED, BrokerOption, CellArgument, SeedOption, Settings, finite
from adapters.files.event_file import event_line
from adapters.mqtt.broker import Broker
from adapters.mqtt.embedded import broker_from_port_file, embedded_broker
from adapters.mqtt.player import Pace, play
from adapters.mqtt.simulator_connection import SimulatorConnection
from adapters.presentation.terminal import say
from config.cell_file import load_simulation
from twin.tracking.events import parse_time
from twin.validation import InputError

FILE_START = datetime(2026, 1, 5, tzinfo=UTC)  # a Monday, fixed so that a seed gives the same file
FILE_HOURS = 168


def simulate(
    source: CellArgument,
    address: BrokerOption = EMBEDDED,
    out: Annotated[
        Path | None, typer.Option(help="Write JSON Lines to this file (- for the screen), and use no broker.")
    ] = None,
    hours: Annotated[
        float | None,
        typer.Option(min=0, max=1e7, callback=finite, help="Calendar hours. Default: 168 to a file, else no end."),
    ] = None,
    seed: SeedOption = 0,
    speedup: Annotated[
        float | None,
        typer.Option(min=0, callback=finite, help="1 is real time, 0 flat out. Default: 0 to a file, else 1."),
    ] = None,
    start: Annotated[str | None, typer.Option(metavar="TIME", help="Such as 2026-03-02T06:00:00Z.")] = None,
    settings: Settings = None,
) -> None:
    """Play the cell. On a broker it follows approved advice."""
    from twin.simulation.shop import Shop

    cell, truth = load_simulation(source, settings or ())
    try:
        begin = parse_time(start) if start else None
    except ValueError as error:
        raise InputError(f"--start: {error}") from None

    if out:
        if out.suffix == ".toml":
            raise InputError(f"--out {out}: is named like a cell file; end the name in .jsonl")
        shop = Shop(cell, truth, seed, begin or FILE_START)
        pace, count = Pace(shop.start, speedup or 0), 0
        try:
            with nullcontext(sys.stdout) if str(out) == "-" else out.open("w", encoding="utf-8") as file:
                for moment, event in shop.events(FILE_HOURS if hours is None else hours):
                    if wait_s := pace.wait_s(moment):
                        file.flush()
                        time.sleep(wait_s)
                    file.write(event_line(event))
                    count += 1
        except BrokenPipeError:
            raise  # the reader, such as `head`, has closed the pipe, and Typer then exits quietly
        except OSError as error:
            raise InputError(f"{out}: cannot be written ({error.strerror}); choose another path") from None
        say(f"Wrote {count} events to {out}.", error=True)
        return

    with suppress(KeyboardInterrupt), ExitStack() as running:
        broker = broker_from_port_file() if address == EMBEDDED else Broker.parse(address)
        broker = broker or running.enter_context(embedded_broker())
        connection = running.enter_context(SimulatorConnection(broker, cell))
        shop = Shop(cell, truth, seed, begin or connection.latest_known.replace(microsecond=0) + timedelta(seconds=1))
        say(f"Playing {cell.name} on {broker} from {shop.start:%a %Y-%m-%d %H:%M} UTC. Ctrl-C stops it.")
        if not connection.twin_online:
            say("No twin is online there yet. Start `twin serve` first, in this folder or on the same --broker.")
        pace = Pace(shop.start, 1 if speedup is None else speedup)
        count = play(shop, connection, pace, math.inf if hours is None else hours)
        say(f"Sent {count} events.")
