"""Keeps the names of earlier releases working. Nothing else in the project uses those names.

Each entry of MOVES starts with an old module and the module that has its job now. What follows says:

    Old=New              a name was changed
    Old=module:New       a name went to another module
    old=new@figure       the new function gives Plotly's JSON where the old one gave a Figure
    Class.old=new        a method or attribute was renamed; `new` may also be a function, as module:name
    function(old=new)    an argument was renamed; also Class(old=new) and Class.method(old=new)

Left of `=` every name is the old one. To rename an argument, also rename or move its function: the old keyword is
accepted only under the old name.
"""

import sys
from collections import defaultdict
from collections.abc import Sequence
from functools import wraps
from importlib import import_module
from importlib.abc import Loader
from importlib.machinery import ModuleSpec, PathFinder
from inspect import signature
from pkgutil import resolve_name
from types import ModuleType
from typing import Any, NamedTuple

MOVES = """
twin.alerts twin.views.alerts
twin.cell twin.model.cell Part=twin.model.tables:Part Order=twin.model.tables:Order Operator=twin.model.tables:Operator
    Correlation=twin.model.tables:Correlation AdviceRules=twin.model.tables:AdviceRules
twin.cell_faults twin.model.cell
twin.economics.cost twin.economics.cost PARTS=COST_ITEMS Counting=ChangeCounting average=average_changes
    whole=whole_changes
twin.economics.optimum twin.economics.optimum weighed=weighted_score quickest=time_score longest_lived=life_score
    distance=distance_score surest=chance_score conflict=conflicting_limits
twin.economics.search twin.economics.search Verdict=Evaluation Cube=UnitCube glance=grid_search VALLEYS=MOST_STARTS
twin.economics.study twin.economics.part_study
twin.edges twin.tracking.edges Station=EdgeTracker
twin.equipment twin.model.equipment
twin.events twin.tracking.events Report=EventFields quick_event=validate_event
twin.history twin.tracking.history Log=StoredEvents WITNESSES=CONFIRMING_EVENTS
twin.indicators twin.tracking.time_account
twin.intake twin.tracking.intake take_in=read_message entry=make_entry conflict=id_conflict
twin.learning.advice twin.advice.advice Drift=twin.learning.life_fit:Drift Time=twin.tracking.events:JsonTime
twin.learning.advisor twin.advice.advisor Pick=Proposal Standing=PriorDecision UNRULED=NO_DECISION
    BOLD_EDGES=WIDE_TRIAL_EDGES BOLDNESS=TRIAL_STRETCH
twin.learning.aim twin.advice.objective Aim=AdviceObjective ENDLESS=ENDLESS_LIFE
twin.learning.ceiling twin.advice.speed_cap Ceiling=SpeedCap ceiling=find_speed_cap PLAIN=LEAST_LOG_RATIO
twin.learning.evidence twin.learning.edge_data Evidence=EdgeArrays Edge=twin.tracking.edges:Edge
twin.learning.findings twin.advice.explanations spoken=choice_in_words held_by=limits_in_words doubts=advice_warnings
    of_the_edge=next_edge_figures constants=law_figures saving=saving_figures NEWS_EDGES=RECENT_EDGES
twin.learning.knowledge twin.learning.life_fit Knowledge=LifeFit Past=OldEdgeSummary learn=fit_life
    SUREST_PAST=LEAST_SUMMARY_SD
twin.learning.law twin.learning.learned_law Learned=LearnedLaw touching=taylor_through
twin.learning.readings twin.learning.quality_fit refitted=fit_quality Reading=twin.tracking.edges:Reading
twin.learning.room twin.advice.allowed_conditions Room=AllowedConditions
twin.learning.screen twin.learning.outliers screen=classify_edges Sorted=EdgeClasses strays=isolated_conditions
    is_wild=is_far_out_of_range WILD=FAR_OUT_OF_RANGE
twin.machining.kinematics twin.machining.kinematics Figure=Numeric
twin.machining.law twin.machining.life_law
twin.machining.life twin.machining.life_models
twin.observed twin.tracking.observed
twin.operation twin.model.operation Box=Bounds
twin.periods twin.model.periods moment_in=parse_moment
twin.portrait twin.views.operation_view portrait=operation_view constants=twin.learning.life_fit:taylor_constants
twin.realised twin.views.realised_saving realised=realised_saving
twin.recommendation twin.advice.recommendation
twin.report_rules twin.model.tables
twin.sequence twin.tracking.sequence_gaps Sequence=SequenceGaps
twin.shifts twin.model.shifts
twin.signals.findings twin.signals.summary Findings=SignalSummary
twin.signals.glossary twin.signals.name_map Glossary=NameMap
twin.signals.translator twin.signals.translator Memory=TranslatorState
twin.simulation.books twin.simulation.counters ToolAccount=ToolCounters VisitAccount=VisitCounters
    PartAccount=PartCounters entries=keyed_totals
twin.simulation.chance twin.simulation.random_streams Stream=RandomStream
twin.sources twin.model.sources
twin.spread twin.model.spread NOTHING=ZERO
twin.state twin.tracking.machine_state LEAP=LONGEST_GAP
twin.summary twin.views.machine_summary
twin.timeline twin.tracking.timeline
twin.whatif.case twin.whatif.case Scaled=ScaledLife
twin.whatif.figures twin.whatif.results Figures=CaseResults PartFigures=PartResults
twin.whatif.record twin.whatif.recorded_days
twin.whatif.replication twin.whatif.replication here=play_in_process
twin.whatif.samples twin.whatif.intervals Samples=Estimator
store.claim store.cell_lock Claim=CellLock
store.database store.database StoreAway=StoreUnavailable take_turn=lock_transaction cause=error_cause
store.event_log store.event_log Stored=Committed
store.moving store.export_import
store.packing store.serialization
store.reject_log store.reject_log set_aside=store_rejects
config.dates config.sheets.dates moment=parse_date
config.figures config.sheets.numbers number=parse_number written=format_number
config.log_columns config.tool_logs.columns
config.log_headers config.tool_logs.headers words=config.sheets.text:words
config.runs config.tool_logs.runs
config.scenarios config.scenarios Wish=ScenarioSpec swept=sweep_scenarios
config.sheet config.sheets.sheet Known=HeaderCounter
config.text config.sheets.text
config.tool_log config.tool_logs.reader
config.workbook config.sheets.workbook
adapters.allowance adapters.runtime.time_budget Allowance=TimeBudget
adapters.charts adapters.presentation.chart_page
adapters.cli.options adapters.cli.options say=adapters.presentation.terminal:say
    console=adapters.presentation.terminal:console
adapters.cli.sheet adapters.presentation.terminal Sheet=Output
adapters.curves adapters.presentation.cost_charts
adapters.desk adapters.runtime.advice_manager AdviceDesk=AdviceManager Refused=DecisionRefused
adapters.figures adapters.presentation.charts Portrait=OperationView
adapters.files.fit_report adapters.presentation.fit_report
adapters.ingest adapters.runtime.ingest
adapters.markup adapters.presentation.rendering
adapters.mqtt.bridge adapters.sources.bridge Stored=BridgeState
adapters.mqtt.gateway adapters.sources.gateway
adapters.mqtt.herald adapters.runtime.publisher Herald=Publisher
adapters.mqtt.link adapters.mqtt.connection Link=TwinConnection
adapters.mqtt.machines adapters.mqtt.simulator_connection MachineLink=SimulatorConnection
adapters.mqtt.tap adapters.sources.source_client Tap=SourceClient
adapters.mtconnect adapters.sources.mtconnect
adapters.mtconnect.agent adapters.sources.mtconnect.agent
adapters.mtconnect.devices adapters.sources.mtconnect.devices
adapters.mtconnect.documents adapters.sources.mtconnect.json_documents
adapters.mtconnect.follower adapters.sources.observation_reader Follower=ObservationReader Place=ReadPosition
adapters.mtconnect.observations adapters.sources.observations
adapters.mtconnect.recording adapters.sources.mtconnect.recording
adapters.mtconnect.shdr adapters.sources.mtconnect.shdr
adapters.mtconnect.xml_documents adapters.sources.mtconnect.xml_documents
adapters.pacing adapters.runtime.throttle Rest=Throttle
adapters.past adapters.runtime.history_reader Past=HistoryReader
adapters.player adapters.mqtt.player
adapters.recall adapters.runtime.machine_states Recall=MachineStates
adapters.reports.body adapters.reports.body report_body=build_report
adapters.ruler adapters.presentation.time_axis Ruler=TimeAxis
adapters.service adapters.runtime.service
adapters.web.api adapters.web.cell_routes
adapters.web.app adapters.web.app create_app=build_app
adapters.web.asking adapters.web.parameters named=find_or_404 When=PeriodQuery OfCell=CellParameter
    Paged=PagingParameter Asked=PeriodParameter
adapters.web.board adapters.web.cell_view Board=CellView
adapters.web.guard adapters.web.access_control Guard=AccessControl
adapters.web.memo adapters.web.background_cache Memo=BackgroundCache
adapters.web.metrics adapters.web.metrics registry=build_registry
adapters.web.pages adapters.web.pages Frame=PageContext Framed=PageParameter
adapters.web.report_api adapters.web.report_routes SEALED=REPORT_CONTENT_POLICY
adapters.web.studies adapters.web.studies Question=StudyRequest
adapters.whatif.answer adapters.whatif.answer
adapters.whatif.stored adapters.whatif.store_inputs Stored=StoreInputs
adapters.wording adapters.presentation.cost_wording
"""

_homes: dict[str, str] = {}  # the new module of each old one
_names: dict[str, dict[str, str]] = defaultdict(dict)  # by old module and old name
_arguments: dict[tuple[str, str], dict[str, str]] = defaultdict(dict)  # by old module and old name of the function
_members: dict[str, list[tuple[str, str, "_OldMember"]]] = defaultdict(list)  # by new module: class and old name


def _new_name(module: str, name: str) -> tuple[str, str]:
    """Return the module and the name that an old module's name has now."""
    home, _, new = _names.get(module, {}).get(name, name).removesuffix("@figure").rpartition(":")
    return home or _homes[module], new


def _place(module: str, name: str) -> tuple[ModuleType, str]:
    home, new = _new_name(module, name)
    return import_module(home), new


def _with_old_arguments(function: Any, renamed: dict[str, str]) -> Any:
    """Return a function that takes the old keywords, and shows them in its signature."""

    @wraps(function)
    def call(*args: Any, **given: Any) -> Any:
        kept = {key: value for key, value in given.items() if key not in renamed}
        return function(*args, **kept | {new: given[old] for old, new in renamed.items() if old in given})

    olds, shown = {new: old for old, new in renamed.items()}, signature(function)
    parameters = [one.replace(name=olds.get(name, name)) for name, one in shown.parameters.items()]
    vars(call)["__signature__"] = shown.replace(parameters=parameters)
    return call


def _with_plotly_figures(function: Any) -> Any:
    """Return a function that gives Plotly's Figure objects where `function` gives their JSON."""

    @wraps(function)
    def call(*args: Any, **given: Any) -> Any:
        found, figure = function(*args, **given), resolve_name("plotly.graph_objects:Figure")
        if isinstance(found, dict):
            return figure(found)
        return list(map(figure, found)) if isinstance(found, list) else map(figure, found)

    return call


class _OldMember(NamedTuple):
    """A method or attribute under its old name."""

    new: str
    renamed: dict[str, str]

    def __get__(self, instance: Any, owner: type) -> Any:
        if ":" in self.new:
            return resolve_name(self.new).__get__(instance, owner)
        found = getattr(owner if instance is None else instance, self.new)
        return _with_old_arguments(found, self.renamed) if self.renamed else found

    def __set__(self, instance: Any, value: Any) -> None:
        if ":" in self.new:
            resolve_name(self.new).__set__(instance, value)
        else:
            setattr(instance, self.new, value)


def _summary_now(tracker: Any) -> Any:
    resolve_name("twin.learning.cell_fit:summarise_retired")(tracker)
    return tracker.old_summary


# `Station.past` was always up to date, since applying an event also ran the learner.
_past = property(_summary_now, lambda tracker, summary: vars(tracker).update(old_summary=summary, retired=()))


class _OldModule(ModuleType):
    """A module whose old names are read from, and written to, the places where they are now."""

    def _is_elsewhere(self, name: str) -> bool:
        moved = _homes[self.__name__] != self.__name__ and not name.startswith("__")
        return moved or name in _names.get(self.__name__, ())

    def __getattr__(self, name: str) -> Any:
        if name == "__all__":
            return [one for one in dir(self) if not one.startswith("_")]
        if not self._is_elsewhere(name):
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        found, renamed = getattr(*_place(self.__name__, name)), _arguments.get((self.__name__, name))
        figures = _names.get(self.__name__, {}).get(name, "").endswith("@figure")
        if renamed and not isinstance(found, type):
            found = _with_old_arguments(found, renamed)
        elif renamed and not hasattr(found.__init__, "__signature__"):  # in place, so that isinstance still holds
            found.__init__ = _with_old_arguments(found.__init__, renamed)
        return _with_plotly_figures(found) if figures else found

    def __setattr__(self, name: str, value: Any) -> None:
        if self._is_elsewhere(name) and not isinstance(value, _OldModule):
            setattr(*_place(self.__name__, name), value)
        else:
            super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        if self._is_elsewhere(name):
            delattr(*_place(self.__name__, name))
        else:
            super().__delattr__(name)

    def __dir__(self) -> list[str]:
        return sorted({*vars(import_module(_homes[self.__name__])), *_names.get(self.__name__, ())})


class _Finder(Loader):
    """Makes up the old modules that have no file any more, and adds old names to real modules as they load."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if _homes.get(name, name) != name:
            return ModuleSpec(name, self, is_package=any(old.startswith(f"{name}.") for old in _homes))
        if (name in _names or name in _members) and (spec := PathFinder.find_spec(name, path)):
            loader: Any = spec.loader
            run = loader.exec_module
            loader.exec_module = lambda module: run(module) or self.exec_module(module)
            return spec
        return None

    def exec_module(self, module: ModuleType) -> None:
        for owner, old, member in _members.get(module.__name__, ()):
            setattr(getattr(module, owner), old, member)
        if module.__name__ in _homes:
            module.__class__ = _OldModule


def install() -> None:
    """Read the table, and make its old names importable."""
    for entry in MOVES.replace("\n    ", " ").strip().splitlines():
        module, _homes[module], *changes = entry.split()
        for change in changes:
            old, new = change.rstrip(")").split("=")
            name, _, argument = old.partition("(")
            if argument:
                _arguments[module, name][argument] = new
            elif "." not in name:
                _names[module][name] = new
            else:
                owner, member = name.split(".")
                home, owner = _new_name(module, owner)
                _members[home].append((owner, member, _OldMember(new, _arguments[module, name])))
    sys.meta_path.insert(0, _Finder())
