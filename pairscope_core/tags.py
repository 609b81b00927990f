"""What a device is: a source of blocks of time tags."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pairscope_core.errors import InputError
from pairscope_core.records.notice import Notice

SECOND_PS = 10**12

# Real files step back in time by up to 86 ns. Tags this far out of order are sorted; more is an error.
MAX_DISORDER_PS = 1_000_000


class Tags(NamedTuple):
    """What a lab's own driver yields. A plain pair of arrays will do for the first two."""

    time_ps: ArrayLike
    """Whole picoseconds, rising from one yield to the next."""
    channel: ArrayLike
    until_ps: int | None = None
    """The tagger's time up to which all tags have now been yielded; by default, that of the last."""
    lost: Sequence[tuple[int, int]] = ()
    """Times [start, end) in which tags may be missing, as after an overflow."""


@dataclass(frozen=True, slots=True)
class TagBlock:
    """Consecutive tags. The arrays need stay valid only until the next block is asked for."""

    time_ps: NDArray[np.int64]
    channel: NDArray[np.int32]

    until_ps: int
    """How far time has advanced: no later block has a tag or a loss before `until_ps − MAX_DISORDER_PS`.
    It advances without tags too. Pulses from the last block's `until_ps` on are not counted."""

    lost: tuple[tuple[int, int], ...] = ()
    """Intervals [start, end) in which tags may be missing. A long loss is reported piece by piece."""

    notices: tuple[Notice, ...] = ()
    """What the user should hear of: the cause of a loss, or a flaw in a file."""

    since_ps: int | None = None
    """In the first block: when recording began, if that is known. Otherwise the first tag marks it."""

    is_fresh: bool = False
    """A simulated device whose clock is not ours says so if nothing held this block up."""


@dataclass(frozen=True, slots=True)
class PulseBlock:
    """Consecutive clicks of a recording that numbers its own pulses, from 0 at time 0."""

    pulse: NDArray[np.int64]
    delay_ps: NDArray[np.int64]
    channel: NDArray[np.int32]
    until_ps: int
    notices: tuple[Notice, ...] = ()
    lost: tuple[tuple[int, int], ...] = ()
    since_ps: int | None = 0


Block = TagBlock | PulseBlock


def own_copy(block: Block) -> Block:
    """One that stays valid."""
    if isinstance(block, TagBlock):
        return replace(block, time_ps=block.time_ps.copy(), channel=block.channel.copy())
    return replace(
        block, pulse=block.pulse.copy(), delay_ps=block.delay_ps.copy(), channel=block.channel.copy()
    )


@dataclass(frozen=True, slots=True)
class PulseTrain:
    """How a stream tells of the pump's pulses."""

    channel: int | None
    """Of the sync tags; None if there are none: the stream is of `PulseBlock`s, or the pulses `recovered`."""
    divider: int
    filtered: bool
    rate_hz: float
    recovered: bool = False
    """Only the clicks tell of the pulses, and `rate_hz` is where to look for them."""
    range_ps: float = math.inf
    """The longest delay that a `PulseBlock` can hold."""

    @property
    def period_ps(self) -> float:
        return SECOND_PS / self.rate_hz

    def time_ps(self, pulse: int) -> int:
        """At exactly this rate, rounded down."""
        above, below = self.period_ps.as_integer_ratio()
        return pulse * above // below

    def first_pulse_from(self, time_ps: int) -> int:
        above, below = self.period_ps.as_integer_ratio()
        return -(-time_ps * below // above)


class Device(Protocol):
    """The simulator, a time tagger or a file. Constructing one touches nothing; `blocks` opens it."""

    @property
    def description(self) -> str:
        """One line that is stored with each run."""

    @property
    def simulated(self) -> bool:
        """Whether the tags are synthetic."""

    @property
    def pulse_train(self) -> PulseTrain | None:
        """Set by a recording that brings its own pulses (PTU T3); None where the settings describe them."""

    def blocks(self) -> Iterator[Block]:
        """A generator that opens the device, and releases it when it ends or is closed.

        A live device yields several times a second, tags or none. It raises `DeviceError` when it cannot
        go on; calling `blocks` again then reconnects, on a new time base.
        """


def whole_numbers(values: ArrayLike, name: str, kind: type[np.signedinteger[Any]]) -> NDArray[Any]:
    array = np.asarray(values)
    if array.ndim != 1 or array.dtype.kind not in "iuf":
        raise InputError(
            f"{name} must be a flat sequence of whole numbers, not {array.dtype} of shape {array.shape}."
        )
    if array.dtype.kind == "f":
        if not (np.isfinite(array).all() and (array == np.rint(array)).all()):
            raise InputError(f"{name} holds numbers that are not whole.")
        if array.size and np.abs(array).max() > 2.0 ** (np.finfo(array.dtype).nmant + 1):
            raise InputError(
                f"{name} is {array.dtype}, which has rounded numbers this large. Keep them as int64."
            )
    limits = np.iinfo(kind)
    if (
        array.size
        and not np.can_cast(array.dtype, kind)
        and not limits.min <= array.min() <= array.max() <= limits.max
    ):
        raise InputError(f"{name} holds numbers beyond the range of {limits.dtype}.")
    return array.astype(kind, copy=False)
