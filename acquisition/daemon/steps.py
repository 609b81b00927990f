"""The seconds that a stepped simulator has been asked for, on their way to the device's thread."""

import queue
from collections.abc import Callable
from typing import NamedTuple

from pairscope_core.records.step import Step
from pairscope_core.records.truth import Truth
from pairscope_core.tags import Device

# The simulator from a given second of its clock on, at a given factor on the pump's power, and its truth.
Repump = Callable[[int, float], tuple[Device, Truth]]


class PlannedStep(NamedTuple):
    seconds: int
    repumped: tuple[Device, Truth] | None
    """Set if the power changes."""


class Steps:
    """One thread adds them, and another takes them.

    Counting reads a little ahead, and those tags were made at the old power. So a change of power starts the
    simulator anew at that second. A step that keeps the power goes on with the same tags, which is why it
    makes no difference how the seconds are split.
    """

    def __init__(self, repump: Repump) -> None:
        self._repump = repump
        self._waiting: queue.SimpleQueue[PlannedStep] = queue.SimpleQueue()
        self._power = 1.0
        self.asked_s = 0

    def add(self, step: Step) -> None:
        """Raises, and changes nothing, if the source cannot be simulated at that power."""
        repumped = None
        if step.power is not None and step.power != self._power:
            repumped = self._repump(self.asked_s, step.power)
            self._power = step.power
        self.asked_s += step.seconds
        self._waiting.put(PlannedStep(step.seconds, repumped))

    def take(self, wait_s: float) -> PlannedStep | None:
        try:
            return self._waiting.get(timeout=wait_s)
        except queue.Empty:
            return None
