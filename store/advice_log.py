"""Every recommendation of one cell, and what became of it."""

from datetime import datetime

from sqlalchemy import Engine, insert, select

from store.database import microseconds
from store.tables import recommendations
from twin.recommendation import Recommendation


class AdviceLog:
    def __init__(self, engine: Engine, cell: str) -> None:
        self._engine, self._cell = engine, cell

    def append(self, advice: Recommendation, stored: datetime) -> None:
        row = advice.model_dump(include={"operation", "id", "status"}) | {"body": advice.model_dump_json()}
        with self._engine.begin() as connection:
            connection.execute(insert(recommendations), row | {"cell": self._cell, "stored_us": microseconds(stored)})

    def latest(self, operation: str) -> Recommendation | None:
        query = (
            select(recommendations.c.body)
            .where(recommendations.c.cell == self._cell, recommendations.c.operation == operation)
            .order_by(recommendations.c.position.desc())
            .limit(1)
        )
        with self._engine.connect() as connection:
            body = connection.scalar(query)
        return Recommendation.model_validate_json(body) if body else None
