"""Reads a gate's running sums at each tenth of a frame. It changes none of them."""

from typing import Protocol

from pairscope.acquisition.clock.located import Located
from pairscope.acquisition.second import Second
from pairscope_core.tags import SECOND_PS

TENTH_PS = SECOND_PS // 10


class AnyGate(Protocol):
    duration_ps: int

    def count(self, located: Located, start_ps: int, end_ps: int, lost: bool) -> int: ...

    def so_far(self) -> Second: ...


class TenthReceiver(Protocol):
    def wants_frame(self) -> bool:
        """Whether the frame that now begins is to be read in tenths."""

    def take(self, tenth: Second, end_ps: int, into_frame_ps: int) -> None:
        """A tenth, without the time in which the device lost tags."""


class Meter:
    def __init__(self, gate: AnyGate, receiver: TenthReceiver) -> None:
        self._gate = gate
        self._receiver = receiver
        self._is_wanted = False
        self._left_out = Second()
        """The part of the frame under way that earlier tenths held, or in which tags were lost."""

    def count(self, located: Located, start_ps: int, end_ps: int, lost: bool) -> int:
        """As the gate's `count`. Of a frame longer than a second, which is empty, it reads the first."""
        gate = self._gate
        counted_ps = 0
        if not gate.duration_ps:
            self._left_out = Second()
            self._is_wanted = self._receiver.wants_frame()
        while self._is_wanted and start_ps < end_ps and gate.duration_ps < SECOND_PS:
            stop_ps = min(end_ps, start_ps + TENTH_PS - gate.duration_ps % TENTH_PS)
            before = gate.so_far() if lost else None
            counted_ps += gate.count(located, start_ps, stop_ps, lost)
            if before:
                self._left_out += gate.so_far() - before
            if not gate.duration_ps % TENTH_PS:
                so_far = gate.so_far()
                self._receiver.take(so_far - self._left_out, stop_ps, gate.duration_ps)
                self._left_out = so_far
            start_ps = stop_ps
        if start_ps < end_ps:
            counted_ps += gate.count(located, start_ps, end_ps, lost)
        return counted_ps
