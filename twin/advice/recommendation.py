"""Advice as it is issued: with an id, a status and an end."""

from collections.abc import Mapping
from datetime import datetime, timedelta
from hashlib import sha256
from typing import Literal

from twin.advice.advice import Advice
from twin.advice.advisor import Advisor, PriorDecision
from twin.learning.cell_fit import CellFit
from twin.model.cell import Cell
from twin.model.operation import Operation
from twin.tracking.edges import EdgeTracker
from twin.tracking.events import JsonTime
from twin.tracking.machine_state import MachineState

Status = Literal["proposed", "approved", "rejected", "expired"]

SAME_CHANGE_POINT = 0.15
QUIET_EDGES = 20


class Recommendation(Advice):
    id: str
    machine: str
    status: Status
    time: JsonTime  # of the newest edge that it rests on
    expires: JsonTime
    settings: str = ""  # a hash of the cell file that it was made under
    no_trial_until_edge: int = 0  # after a rejection

    @property
    def is_open(self) -> bool:
        return self.status in ("proposed", "approved")


def recommendation_id(cell: Cell, op: Operation, tracker: EdgeTracker) -> str:
    """The same lives under the same settings give the same id, so a restart issues nothing twice."""
    return sha256(f"{cell.digest} {op.name} {tracker.fingerprint}".encode()).hexdigest()[:16]


def _as_before(advice: Advice, old: Advice) -> Advice | None:
    """The advice with the old one's change point, if it asks nothing new of the machine."""
    keys = "speed_m_min", "feed_mm", "depth_mm"
    new, was = advice.change_after_pieces, old.change_after_pieces
    if any(getattr(advice, key) != getattr(old, key) for key in keys) or (new is None) != (was is None):
        return None
    if not (new and was):
        return advice
    reason = advice.reason.replace(f"after {new} pieces", f"after {was} pieces")
    kept = {"change_after_pieces": was, "wear_limit_mm": old.wear_limit_mm, "reason": reason}
    return advice.model_copy(update=kept) if abs(new / was - 1) <= SAME_CHANGE_POINT and not advice.binding else None


def recommend(
    cell: Cell,
    op: Operation,
    states: Mapping[str, MachineState],
    standing: Recommendation | None,
    now: datetime,
    fits: CellFit | None = None,
) -> Recommendation:
    """A person's ruling carries over to advice that asks for the same, under the same cell file."""
    settings, tracker = cell.digest[:16], states[op.machine].trackers[op.name]
    if cell.mode == "auto" or (standing and (standing.settings != settings or standing.broken_limits)):
        standing = None
    decided = standing if standing and standing.status in ("approved", "rejected") else None
    rejected = bool(standing and standing.status == "rejected")
    quiet_until = tracker.changes + QUIET_EDGES if rejected else standing.no_trial_until_edge if standing else 0
    advice = Advisor(cell, op, states, PriorDecision(decided, rejected, tracker.changes < quiet_until), fits).advise()
    status: Status = "approved" if cell.mode == "auto" else "proposed"
    if decided and (same := _as_before(advice, decided)):
        advice, status = same, decided.status
    return Recommendation(
        **dict(advice),
        id=recommendation_id(cell, op, tracker),
        machine=op.machine,
        status="rejected" if advice.broken_limits else status,
        time=tracker.edges[-1].time,
        expires=now + timedelta(minutes=cell.advice.expires_min),
        settings=settings,
        no_trial_until_edge=quiet_until,
    )
