"""The parameters that several routes take."""

from collections.abc import Mapping
from typing import Annotated, NamedTuple, TypeVar

from fastapi import Depends, HTTPException, Query, Request

from adapters.web.cell_view import CellView
from twin.model.periods import Kind, Period
from twin.validation import suggest

CELL = "/api/v1/cells/{cell}"

T = TypeVar("T")


def find_or_404(kind: str, name: str, known: Mapping[str, T]) -> T:
    if name not in known:
        raise HTTPException(404, f"no {kind} {name!r:.200}; {suggest(name[:200], known)}")
    return known[name]


async def _view(request: Request, cell: str) -> CellView:
    view: CellView = find_or_404("cell", cell, request.app.state.views)
    return view


class Paging(NamedTuple):
    limit: int
    offset: int


async def _paging(
    limit: Annotated[int, Query(ge=1, le=1000)] = 100, offset: Annotated[int, Query(ge=0, le=10**9)] = 0
) -> Paging:
    return Paging(limit, offset)


class PeriodQuery(NamedTuple):
    kind: Kind | None
    at: str | None
    since: str | None
    until: str | None

    def resolve(self, view: CellView) -> Period:
        return view.period(*self)


async def _period_query(
    period: Annotated[Kind | None, Query(description="Default: the last three shifts, or `from` and `to`.")] = None,
    at: Annotated[str | None, Query(description="A date or time in that period. Default: the newest event's.")] = None,
    since: Annotated[str | None, Query(alias="from", description="A date or time, in the cell's zone.")] = None,
    until: Annotated[str | None, Query(alias="to", description="The last day, or a time.")] = None,
) -> PeriodQuery:
    return PeriodQuery(period, at, since, until)


CellParameter = Annotated[CellView, Depends(_view)]
PagingParameter = Annotated[Paging, Depends(_paging)]
PeriodParameter = Annotated[PeriodQuery, Depends(_period_query)]
