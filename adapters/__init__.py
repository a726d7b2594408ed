"""Everything that touches the outside: the command line, MQTT, HTTP, files and notebooks."""

from typing import TYPE_CHECKING

from twin import import_on_use

__all__ = ["fit_tool_log", "optimize", "read_store", "what_if"]

if TYPE_CHECKING:
    from adapters.python_api.fit import fit_tool_log
    from adapters.python_api.optimize import optimize
    from adapters.python_api.store_contents import read_store
    from adapters.python_api.what_if import what_if
else:
    __getattr__, __dir__ = import_on_use(
        __name__,
        {
            "fit_tool_log": "python_api.fit",
            "optimize": "python_api.optimize",
            "read_store": "python_api.store_contents",
            "what_if": "python_api.what_if",
        },
    )
