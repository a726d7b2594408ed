"""Builds the cases that a study plays: the cell file, then true or observed figures, then a scenario's settings."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from config.cell_file import load_cell, load_simulation
from config.overrides import parsed, setting
from config.scenarios import ScenarioSpec
from twin.machining.life_law import LifeLaw
from twin.machining.quality import Quality
from twin.model.cell import Cell
from twin.model.operation import Operation
from twin.simulation.truth import TrueOperation, Truth
from twin.validation import InputError
from twin.whatif.case import Case, ScaledLife
from twin.whatif.recorded_days import Inputs
from twin.whatif.study import Scenario

BASELINE = ScenarioSpec("baseline", ())
TRUE_KEYS = "life", "breaks_per_cutting_hour", "breakage_stop_min"


def _as_setting(path: tuple[str, str, str], figure: Any) -> str:
    return setting(path, figure.model_dump() if isinstance(figure, Quality) else figure)


def _dumped(law: LifeLaw | None) -> Any:
    return law and law.model_dump()


def _sets_law(spec: ScenarioSpec, name: str) -> bool:
    return ["operations", name, "life"] in [parsed(one)[0] for one in spec.settings]


def _played_life(op: Operation, stated: Operation | None, known: LifeLaw | None, spec: ScenarioSpec) -> LifeLaw | None:
    """Return the life law that a case plays, given the file's `stated` operation and the true or learned `known` law.

    A whole law in a scenario replaces the known one. A change to the file's law moves the known one in proportion.
    """
    if not stated or _sets_law(spec, op.name):
        return op.life
    life = known or op.life
    if known and op.life and _dumped(op.life) != _dumped(stated.life):
        life = ScaledLife(life=known, ratio=(op.life, stated.life)) if stated.life else op.life
    share = op.today.wear_limit_mm / stated.wear_limit_mm if stated.wear_limit_mm else 1
    return ScaledLife(life=life, share=share) if life and share != 1 else life


@dataclass
class Cases:
    """Builds the baseline and the scenarios of a cell file. With `observed` inputs, [simulation] is never read."""

    source: str
    base: Sequence[str]
    stated: Cell
    observed: Inputs | None = None
    shapes: dict[str, float] = field(default_factory=dict)
    redrawn: Sequence[Inputs] = ()

    def validate(self, spec: ScenarioSpec, with_store: bool) -> None:
        """Check a scenario against the cell file alone, so that an error quotes the user's own figures."""
        settings = [*self.base, *spec.settings, "correlations=[]"]
        if not with_store:
            load_simulation(self.source, settings, playable=False)
            return
        load_cell(self.source, settings)
        for hidden in (one for one in spec.settings if parsed(one)[0][0] == "simulation"):
            raise InputError(f"--set {hidden}: with --db, [simulation] is not read; set the operation's own key")

    def warnings_for(self, specs: Sequence[ScenarioSpec]) -> Iterator[str]:
        known = self._truth(BASELINE)[0] if self.observed is None else self.observed
        if known and self.observed is None:
            yield "Edges wear and break as [simulation] says, not as the shop believes."
        for spec in specs:
            for name in (name for _, name, key in known if key == "life" and _sets_law(spec, name)):
                yield (
                    f"{spec.name} states a whole law for {name}, and the baseline does not play the cell file's. "
                    "To move the baseline's law in proportion, set one key of it, such as life.K."
                )

    def build_scenario(self, spec: ScenarioSpec) -> Scenario:
        others = [self.build_case(spec, inputs) for inputs in self.redrawn]
        return Scenario(spec.name, self.build_case(spec), others, spec.settings, spec.investment)

    def build_case(self, spec: ScenarioSpec = BASELINE, inputs: Inputs | None = None) -> Case:
        if self.observed is None:
            known, scatter = self._truth(spec)
        else:
            known = inputs or self.observed
            scatter = {name: TrueOperation().but(weibull_shape=max(0.5, shape)) for name, shape in self.shapes.items()}
        # These go in as settings, so that the scenario's own act on them. No prices are drawn, so none are correlated.
        overrides = [_as_setting(path, figure) for path, figure in known.items() if path[2] != "life"]
        cell = load_cell(self.source, [*self.base, *overrides, *spec.settings, "correlations=[]"])
        for name, op in cell.operations.items():
            life = _played_life(op, self.stated.operations.get(name), known.get(("operations", name, "life")), spec)
            if life is None:
                remedy = "let an edge wear out" if self.observed is not None else "add --db to use what was learned"
                raise InputError(f"{self.source}: operations.{name}.life: is not known; state it, or {remedy}")
            cell = cell.with_operation(op.but(life=life))
            try:
                Truth().law(cell, name)
            except InputError as error:
                raise InputError(f"{self.source}: {error}") from None
        return Case(cell, Truth(operations=scatter))

    def _truth(self, spec: ScenarioSpec) -> tuple[Inputs, dict[str, TrueOperation]]:
        """Return the figures of [simulation] that replace the cell file's, and the rest of it by operation."""
        _, truth = load_simulation(self.source, [*self.base, *spec.settings, "correlations=[]"], playable=False)
        known = {
            ("operations", name, key): figure
            for name, true in truth.operations.items()
            for key in TRUE_KEYS
            if (figure := getattr(true, key)) is not None and name in self.stated.operations
        }
        return known, {name: true.but(**dict.fromkeys(TRUE_KEYS)) for name, true in truth.operations.items()}
