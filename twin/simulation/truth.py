"""The `[simulation]` table: how the edges really behave."""

from typing import Annotated

from pydantic import Field

from twin.cell import Cell
from twin.machining.taylor import Taylor
from twin.spread import NOTHING, Amount
from twin.validation import InputError, Number, Table, suggest

SHORTEST_MEAN_LIFE_MIN = 0.001


class TrueOperation(Table):
    life: Taylor | None = None  # default: what the shop believes
    weibull_shape: Annotated[Number, Field(ge=0.5)] = 5.0
    breaks_per_cutting_hour: Annotated[Number, Field(ge=0)] = 0.0
    breakage_stop_min: Amount = NOTHING


class Truth(Table):
    report_min: Annotated[Number, Field(gt=0)] = 10.0  # the longest run of pieces that one event reports
    operations: dict[str, TrueOperation] = Field(default_factory=dict)

    def check_names(self, cell: Cell) -> None:
        for name in self.operations:
            if name not in cell.operations:
                raise InputError(f"simulation.operations.{name}: no such operation; {suggest(name, cell.operations)}")

    def of(self, name: str) -> TrueOperation:
        return self.operations.get(name, TrueOperation())

    def law(self, cell: Cell, name: str) -> Taylor:
        op = cell.operations[name]
        law = self.of(name).life or op.life
        if law is None:
            raise InputError(
                f"operations.{name}.life: the simulator needs a tool life; "
                f"add life = {{ x = ..., K = ... }} here or under [simulation.operations.{name}]"
            )
        for speed in op.speed_limits:
            if (life_min := law.life_min(op.conditions._replace(speed_m_min=speed))) < SHORTEST_MEAN_LIFE_MIN:
                raise InputError(
                    f"operations.{name}: an edge would last {life_min:.1g} min at {speed:g} m/min; "
                    "check the life law, whose K is life times speed^x"
                )
        return law
