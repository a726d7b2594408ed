"""The domain of cell-twin: no I/O, no clock, no global random state."""

from collections.abc import Callable
from importlib import import_module
from typing import TYPE_CHECKING, Any

from twin import old_names

old_names.install()


def import_on_use(package: str, modules: dict[str, str]) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """Return a package's `__getattr__` and `__dir__`, which import its API late so that commands start quickly."""

    def find(name: str) -> Any:
        if name not in modules:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(import_module(f"{package}.{modules[name]}"), name)

    return find, lambda: [*vars(import_module(package)), *modules]


__all__ = ["Cell", "InputError", "LogFit", "PartStudy", "Recommendation", "Study"]

if TYPE_CHECKING:
    from twin.advice.recommendation import Recommendation
    from twin.economics.part_study import PartStudy
    from twin.learning.log_fit import LogFit
    from twin.model.cell import Cell
    from twin.validation import InputError
    from twin.whatif.study import Study
else:
    __getattr__, __dir__ = import_on_use(
        __name__,
        {
            "Recommendation": "advice.recommendation",
            "PartStudy": "economics.part_study",
            "LogFit": "learning.log_fit",
            "Cell": "model.cell",
            "InputError": "validation",
            "Study": "whatif.study",
        },
    )
