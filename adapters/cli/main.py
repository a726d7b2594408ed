"""The entry point: signals, logging and exit codes."""

import io
import logging
import signal
import sys
from types import FrameType

ENDINGS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


def _interrupt(_signal: int, _frame: FrameType | None) -> None:
    """Wind down in order, and let no second signal cut that short."""
    for ending in ENDINGS:
        signal.signal(ending, signal.SIG_IGN)
    raise KeyboardInterrupt


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", datefmt="%H:%M:%S")
    logging.getLogger("adapters").setLevel(logging.INFO)
    for ending in ENDINGS:
        if ending.name != "SIGHUP" or signal.getsignal(ending) != signal.SIG_IGN:  # as under nohup
            signal.signal(ending, _interrupt)
    try:
        _run()
    except KeyboardInterrupt:
        sys.exit(130)


def _run() -> None:
    # Imported only now, so that Ctrl-C during the imports gives no traceback.
    from adapters.cli.app import app
    from twin.validation import InputError

    try:
        app()
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
