"""The `twin` command. Each subcommand imports its heavy modules itself, to keep the others quick."""

import io
import logging
import signal
import sys
from types import FrameType

import typer

from adapters.cli import cells, demo, fit, serve, simulate, transfer
from adapters.cli.options import say
from twin.validation import InputError

app = typer.Typer(
    help="A digital twin of a lathe and mill cell: it learns tool life and advises the cheapest speed.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.command()(demo.demo)
app.command()(serve.serve)
app.command()(simulate.simulate)
app.command()(fit.fit)
app.command()(cells.init)
app.command()(cells.check)
app.command()(transfer.export)
app.command("import")(transfer.import_events)


def _interrupt(_signal: int, _frame: FrameType | None) -> None:
    """Wind down in order, and let no second signal cut that short."""
    for ending in (signal.SIGINT, signal.SIGTERM):
        signal.signal(ending, signal.SIG_IGN)
    raise KeyboardInterrupt


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", datefmt="%H:%M:%S")
    logging.getLogger("adapters").setLevel(logging.INFO)
    for ending in (signal.SIGINT, signal.SIGTERM):
        signal.signal(ending, _interrupt)
    try:
        app()
    except InputError as error:
        say(str(error), error=True)
        sys.exit(2)
