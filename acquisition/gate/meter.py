"""Reads a gate's running sums at each tenth of a frame. It changes none of them."""

from operator import add, sub
from typing import NamedTuple, Protocol

from pairscope.acquisition.clock.located import Located
from pairscope_core.tags import SECOND_PS

TENTH_PS = SECOND_PS // 10


class Sums(NamedTuple):
    duration_ps: int = 0
    counted_ps: int = 0
    pulses: int = 0
    """Vetoed ones too; 0 for a continuous pump."""
    pulses_vetoed: int = 0
    signal: int = 0
    """Counted pulses with a click in this arm; for a continuous pump, clicks."""
    idler: int = 0
    both: int = 0
    tags_d1: int = 0
    """In the gate or not."""
    tags_d2: int = 0
    tags_d3: int = 0
    tags_d4: int = 0

    def plus(self, other: "Sums") -> "Sums":
        return Sums(*map(add, self, other))

    def minus(self, other: "Sums") -> "Sums":
        return Sums(*map(sub, self, other))


class AnyGate(Protocol):
    duration_ps: int

    def count(self, located: Located, start_ps: int, end_ps: int, lost: bool) -> int: ...

    def so_far(self) -> Sums: ...


class TenthReceiver(Protocol):
    def wants_frame(self) -> bool:
        """Whether the frame that now begins is to be read in tenths."""

    def take(self, tenth: Sums, end_ps: int, into_frame_ps: int) -> None:
        """A tenth, without the time in which the device lost tags."""


class Meter:
    def __init__(self, gate: AnyGate, receiver: TenthReceiver) -> None:
        self._gate, self._receiver = gate, receiver
        self._told, self._wanted = Sums(), False

    def count(self, located: Located, start_ps: int, end_ps: int, lost: bool) -> int:
        """As the gate's `count`. Of a frame longer than a second, which is empty, it reads the first."""
        gate, counted_ps = self._gate, 0
        if not gate.duration_ps:
            self._told, self._wanted = Sums(), self._receiver.wants_frame()
        while self._wanted and start_ps < end_ps and gate.duration_ps < SECOND_PS:
            stop_ps = min(end_ps, start_ps + TENTH_PS - gate.duration_ps % TENTH_PS)
            before = gate.so_far() if lost else None
            counted_ps += gate.count(located, start_ps, stop_ps, lost)
            if before:
                self._told = self._told.plus(gate.so_far().minus(before))
            if not gate.duration_ps % TENTH_PS:
                told, self._told = self._told, gate.so_far()
                self._receiver.take(self._told.minus(told), stop_ps, gate.duration_ps)
            start_ps = stop_ps
        return counted_ps + (gate.count(located, start_ps, end_ps, lost) if start_ps < end_ps else 0)
