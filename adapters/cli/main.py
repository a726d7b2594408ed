"""The entry point of the `twin` command."""

from adapters.cli.process import run_command


def main() -> None:
    run_command(_run_app)


def _run_app() -> None:
    from adapters.cli.app import app  # only now, so that Ctrl-C during the imports gives no traceback

    app()
