"""A lathe that sends its events straight to the twin's state and asks for advice."""

import math

import numpy as np

from tests.support import START, TRUE_K, TRUE_X, event, rings
from twin.advice.recommendation import recommend
from twin.tracking.events import parse_event
from twin.tracking.machine_state import MachineState

FINISH = "operations.finish"
PIECE = math.pi * 49 * 50 / (1000 * 0.3)  # its cutting minutes, times the speed


class Lathe:
    """The rings lathe, with Weibull lives about its truth."""

    def __init__(self, *settings, shape=6, seed=0):
        self.cell, self.shape, self.rng = rings(*settings), shape, np.random.default_rng(seed)
        self.state, self.advice = MachineState(self.cell, "lathe"), None

    def send(self, kind, **fields):
        self.state.apply(parse_event(event(self.state.events + 1, kind, **fields)))

    def life(self, speed):
        return TRUE_K / speed**TRUE_X * self.rng.weibull(self.shape) / math.gamma(1 + 1 / self.shape)

    def change(self, speed, minutes, reason="worn", **fields):
        self.send("tool_changed", operation="finish", reason=reason, speed_m_min=speed, cutting_min=minutes, **fields)

    def wear_out(self, speeds, factor=1.0, **fields):
        for speed in speeds:
            self.change(speed, factor * self.life(speed), **fields)
        return self.advise()

    def advise(self):
        self.advice = recommend(self.cell, self.cell.operations["finish"], {"lathe": self.state}, self.advice, START)
        return self.advice

    def decide(self, status):
        self.advice = self.advice.model_copy(update={"status": status})


SPEEDS = [180, 200, 220, 240]
