"""Keeps the broker's retained messages for one cell up to date."""

import json
import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from adapters.mqtt.connection import TwinConnection
from adapters.mqtt.topics import Topics
from twin.advice.recommendation import Recommendation

STATE_EVERY_S = 0.1  # at most, for each machine
STATES_A_SECOND = 150  # at most, of them all

Summaries = Callable[[Iterable[str]], dict[str, Any]]


class Publisher:
    def __init__(
        self, connection: TwinConnection, topics: Topics, machines: Iterable[str], summaries: Summaries
    ) -> None:
        self._connection, self._topics, self._machines, self._summaries = connection, topics, list(machines), summaries
        self._states: dict[str, str] = {}  # as last published
        self._changed: dict[str, None] = {}  # machines, the longest waiting first
        self._round: list[str] = []
        self._round_s = 0.0
        self._notices: dict[str, str] = {}
        self._told_on: int | None = None

    def advice(self, advice: Recommendation, stands: bool = True) -> None:
        self._connection.retain(self._topic_of(advice), advice.model_dump_json() if stands else "")
        self.changed([advice.machine])  # the wear of its edge goes by the new law

    def notice(self, subtopic: str, payload: str) -> None:
        topic = f"{self._topics.root}/{subtopic}"
        self._notices[topic] = payload
        self._connection.retain(topic, payload)

    def changed(self, machines: Iterable[str]) -> None:
        self._changed.update(dict.fromkeys(machines))

    @property
    def in_a_round(self) -> bool:
        return bool(self._round)

    def states(self, most: int = 10) -> None:
        """Publish some of the states that have changed."""
        every_s = max(STATE_EVERY_S, len(self._changed) / STATES_A_SECOND)
        if not self._round and self._changed and time.monotonic() - self._round_s >= every_s:
            self._round, self._changed, self._round_s = list(self._changed), {}, time.monotonic()
        if self._round:
            self._publish_states(self._round[:most])
            del self._round[:most]

    def forget(self) -> None:
        self._told_on = None

    def greet(self, current: Mapping[str, Recommendation]) -> None:
        """Say everything anew on each connection, and withdraw advice that another store or cell file left behind."""
        connection = self._connection.connection
        if self._connection.subscribed.is_set() and self._told_on != connection:
            for advice in current.values():
                self.advice(advice)
            self._states = {}
            self._publish_states(self._machines)
            for topic, payload in self._notices.items():
                self._connection.retain(topic, payload)
            self._told_on = connection
        if self._connection.retained_advice:
            own = set(map(self._topic_of, current.values()))
            while self._connection.retained_advice:
                if (topic := self._connection.retained_advice.pop()) not in own:
                    self._connection.retain(topic, "")
        if self._told_on == connection:
            self._connection.say_online()

    def _publish_states(self, machines: Iterable[str]) -> None:
        for machine, summary in self._summaries(machines).items():
            if (payload := json.dumps(summary)) != self._states.get(machine):
                self._connection.retain(self._topics.state(machine), payload)
                self._states[machine] = payload

    def _topic_of(self, advice: Recommendation) -> str:
        return self._topics.recommendation(advice.machine, advice.operation)
