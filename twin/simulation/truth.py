"""The `[simulation]` table: how the edges really behave."""

from typing import Annotated

from pydantic import Field

from twin.machining.life_law import LifeLaw
from twin.machining.life_models import Life
from twin.machining.quality import Quality
from twin.model.cell import Cell
from twin.model.spread import Amount
from twin.validation import InputError, NotNegative, Number, Table, suggest

SHORTEST_MEAN_LIFE_MIN = 0.001


class TrueOperation(Table):
    """How one operation's edges really behave. A figure left at None is taken from the operation itself."""

    life: Life | None = None
    weibull_shape: Annotated[Number, Field(ge=0.5)] = 5.0
    breaks_per_cutting_hour: NotNegative | None = None
    breakage_growth: Annotated[Number, Field(ge=0.5, le=10)] = 1.0  # over 1, a worn edge breaks sooner
    breakage_stop_min: Amount | None = None
    quality: Quality | None = None


class Truth(Table):
    report_min: Annotated[Number, Field(gt=0)] = 10.0  # the longest run of pieces that one event reports
    measure_min: Annotated[Number, Field(gt=0)] = 15.0  # the minutes of work between two measurements
    operations: dict[str, TrueOperation] = Field(default_factory=dict)

    def check_names(self, cell: Cell) -> None:
        for name, true in self.operations.items():
            place = f"simulation.operations.{name}"
            if name not in cell.operations:
                raise InputError(f"{place}: no such operation; {suggest(name, cell.operations)}")
            for fault in cell.missing_geometry(cell.operations[name], true.life, f"{place}.life"):
                raise InputError(fault)

    def of(self, name: str) -> TrueOperation:
        """Return the true behaviour of the operation with this name, or the defaults if none is stated."""
        return self.operations.get(name, TrueOperation())

    def law(self, cell: Cell, name: str) -> LifeLaw:
        """Return an operation's true life law. Raise InputError if it has none, or one too short to simulate."""
        op = cell.operations[name]
        law = self.of(name).life or op.life
        if law is None:
            raise InputError(
                f"operations.{name}.life: the simulator needs a tool life; "
                f"add life = {{ x = ..., K = ... }} here or under [simulation.operations.{name}]"
            )
        if (life_min := law.life_min(op.conditions, cell.geometry(op))) < SHORTEST_MEAN_LIFE_MIN:
            raise InputError(
                f"operations.{name}: an edge would last {life_min:.1g} min at {op.speed_m_min:g} m/min; "
                "check the life law (Taylor's K is life times speed^x)"
            )
        return law
