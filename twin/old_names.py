"""Keeps the names of earlier releases working. Nothing else in the project uses those names.

Each entry of MOVES starts with an old module and the module that has its job now. What follows says:

    Old=New              a name was changed
    Old=module:New       a name went to another module
    Class.old=new        a method or attribute was renamed; `new` may also be a function, as module:name
    function(old=new)    an argument was renamed; also Class(old=new) and Class.method(old=new)

Left of `=` every name is the old one. To rename an argument, also rename or move its function: the old keyword is
accepted only under the old name.
"""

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
