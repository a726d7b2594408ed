"""The operators. A machine that is waiting has priority, and interrupts the external steps of a setup."""

from collections.abc import Collection, Generator
from typing import Any

import simpy

Process = Generator[simpy.Event, Any, Any]


class Crew:
    def __init__(self, env: simpy.Environment, operators: Collection[str]) -> None:
        self._env, self._free = env, list(operators)
        self._calls: list[tuple[Collection[str], simpy.Event]] = []  # who is able, and the event that gives one
        self._waiting_work: list[simpy.Event] = []
        self._preparing: dict[str, simpy.Process] = {}

    def take(self, able: Collection[str]) -> str | None:
        """Take and return one of these operators who is free or can be interrupted, or return None."""
        if operator := self._take_free(able):
            return operator
        for operator in self._preparing:
            if operator in able:
                self._preparing.pop(operator).interrupt()
                return operator
        return None

    def call(self, able: Collection[str]) -> simpy.Event:
        """Return an event that gives the first of these operators who becomes free."""
        self._calls.append((able, answer := self._env.event()))
        return answer

    def release(self, operator: str) -> None:
        """Pass an operator to the first waiting machine that they can serve, or else make them free."""
        for place, (able, answer) in enumerate(self._calls):
            if operator in able:
                del self._calls[place]
                answer.succeed(operator)
                return
        self._free.append(operator)
        while self._waiting_work:
            self._waiting_work.pop(0).succeed()

    def prepare(self, able: Collection[str], minutes: float) -> Process:
        """Do so many minutes of external setup work between the machines' calls. If `able` is empty, start at once."""
        env = self._env
        assert env.active_process
        process = env.active_process
        if not able:
            yield env.timeout(minutes)
        while able and minutes > 0:
            while not (operator := self._take_free(able)):
                self._waiting_work.append(someone_free := env.event())
                yield someone_free
            self._preparing[operator], began = process, env.now
            try:
                yield env.timeout(minutes)
            except simpy.Interrupt:
                minutes -= env.now - began
            else:
                del self._preparing[operator]
                self.release(operator)
                return

    def _take_free(self, able: Collection[str]) -> str | None:
        for operator in self._free:
            if operator in able:
                self._free.remove(operator)
                return operator
        return None
