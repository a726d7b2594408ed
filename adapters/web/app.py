"""The HTTP routes."""

from collections.abc import Awaitable, Callable, Sequence
from datetime import date
from importlib.metadata import version
from typing import Annotated, Any, Literal

from fastapi import FastAPI, HTTPException, Query, Request, Response
from fastapi.responses import HTMLResponse, JSONResponse
from jinja2 import Environment, PackageLoader
from sqlalchemy.exc import SQLAlchemyError

from adapters.desk import Refused
from adapters.service import Service
from adapters.web.guard import refusal
from store.database import cause
from twin.events import parse_time
from twin.recommendation import Recommendation
from twin.validation import suggest

CELL = "/api/v1/cells/{cell}"


def create_app(services: Sequence[Service], token: str | None) -> FastAPI:
    # FastAPI's own /docs page loads its script from the internet, which a shop floor lacks.
    app = FastAPI(title="cell-twin", version=version("cell-twin"), docs_url=None, redoc_url=None)
    by_name = {service.cell.name: service for service in services}
    templates = Environment(loader=PackageLoader("adapters.web"), autoescape=True)
    templates.filters["local"] = lambda time, zone: f"{parse_time(time).astimezone(zone):%a %d %b %H:%M}"
    page = templates.get_template("cell.html")

    def service_of(cell: str) -> Service:
        if cell not in by_name:
            raise HTTPException(404, f"no cell {cell!r}; {suggest(cell, by_name)}")
        return by_name[cell]

    @app.middleware("http")
    async def guard(request: Request, answer: Callable[[Request], Awaitable[Response]]) -> Response:
        response = refusal(request, token) or await answer(request)
        response.headers["X-Frame-Options"] = "DENY"
        return response

    @app.exception_handler(SQLAlchemyError)
    async def store_fails(_: Request, error: SQLAlchemyError) -> Response:
        return JSONResponse({"detail": f"the store fails: {cause(error)}; try again"}, 503)

    @app.get("/", include_in_schema=False)
    def dashboard() -> HTMLResponse:
        return HTMLResponse(page.render(services=services))

    @app.get("/healthz")
    async def health() -> JSONResponse:
        """200 while every cell's events are being stored, else 503 and why."""
        troubles = sorted({trouble for service in services if (trouble := service.trouble)})
        return JSONResponse({"ok": not troubles, "troubles": troubles}, 503 if troubles else 200)

    @app.get(CELL)
    def overview(cell: str) -> dict[str, Any]:
        """Counts of stored, flagged and rejected events, and each machine's state."""
        return service_of(cell).overview()

    @app.get(f"{CELL}/costs")
    def costs(cell: str) -> dict[str, dict[date, float]]:
        """What a good piece of each part cost on each finished day."""
        return service_of(cell).daily_costs()

    @app.get(f"{CELL}/rejects")
    def rejects(cell: str, limit: Annotated[int, Query(ge=1, le=1000)] = 100) -> list[dict[str, str]]:
        """What was set aside and why, newest first."""
        return service_of(cell).log.latest_rejects(limit)

    @app.get(f"{CELL}/recommendations")
    def recommendations(cell: str) -> list[Recommendation]:
        """The current advice for each operation that has had an edge change."""
        return service_of(cell).recommendations()

    @app.post(f"{CELL}/recommendations/{{operation}}/{{decision}}")
    def decide(
        cell: str, operation: str, decision: Literal["approve", "reject"], id: str | None = None
    ) -> Recommendation:
        """With `id`, only if that is still the current advice."""
        try:
            return service_of(cell).decide(operation, "approved" if decision == "approve" else "rejected", id)
        except KeyError:
            raise HTTPException(404, f"no advice for {operation!r}; it comes with the first edge change") from None
        except Refused as refused:
            raise HTTPException(409, str(refused)) from None

    return app
