"""Publishes the rates ten times a second, for the alignment view."""

import math
import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta

from pairscope.acquisition.counter import Counter
from pairscope.acquisition.daemon.pace import Pace
from pairscope.acquisition.gate.meter import Sums
from pairscope.acquisition.survey.sample import Sampler
from pairscope_core.patterns import ARMS, DETECTORS
from pairscope_core.records.rates import Rates
from pairscope_core.settings import Settings
from pairscope_core.tags import SECOND_PS, Block, Device

# However fast the device's time runs. The burst is for a tagger that hands over a second of tags at once.
MOST_PER_S, MOST_AT_ONCE = 11, 15
HURRIED_S = 0.09  # frames that follow each other faster are read in tenths only when one can be sent
BEHIND_S = 0.5


def needs_own_count(settings: Settings, device: Device) -> bool:
    """A recovered clock holds a live tagger's clicks back for up to 2 s, and finds no pulses in the faint
    light with which aligning begins. So the rates get a count of their own, as for a continuous pump."""
    recovered = settings.pump.pulsed and settings.sync.recover and device.pulse_train is None
    return recovered and settings.device.is_live


class RateSender:
    """Turns a counter's tenths of a second into rates, for one connection to the device."""

    def __init__(self, settings: Settings, device: Device, pace: Pace, send: Callable[[Rates], None]) -> None:
        self._settings, self._simulated, self._pace, self._send = settings, device.simulated, pace, send
        self._allowed, self._looked_at, self._frame_at = 1.0, time.monotonic(), 0.0
        self._chance_ps = math.inf if settings.pump.pulsed else settings.gate.width_ps
        self._own_settings: Settings | None = None
        self._own: Counter | None = None
        self._listening = not needs_own_count(settings, device)
        if not self._listening:
            self._chance_ps = SECOND_PS / settings.pump.rate_hz
            # Two clicks in one gate are up to its width apart, either way round.
            width_ps = min(2 * settings.gate.width_ps, self._chance_ps)
            self._own_settings = settings.model_copy(
                update={
                    "pump": settings.pump.model_copy(update={"pulsed": False}),
                    "gate": settings.gate.model_copy(update={"width_ps": width_ps}),
                }
            )

    def add(self, block: Block) -> None:
        """After the frames' counter has had the block. If that falls behind, its own tenths must do."""
        self._listening = True
        if not self._own_settings or self._pace.behind_s > BEHIND_S:
            self._own = None
            return
        self._own = self._own or Counter(self._own_settings, None, Sampler(1), self)
        for _ in self._own.add(block):
            self._own.sampler.take()
        self._listening = False

    def wants_frame(self) -> bool:
        if not self._listening:
            return False
        before, self._frame_at = self._frame_at, time.monotonic()
        return self._may_send() or self._frame_at - before > HURRIED_S

    def take(self, tenth: Sums, end_ps: int, into_frame_ps: int) -> None:
        age_s = self._pace.reach(end_ps, into_frame_ps)
        if self._listening and age_s >= 0 and self._may_send():
            self._allowed -= 1
            self._send(self._rates(tenth, age_s))

    def _may_send(self) -> bool:
        if self._settings.device.stepped:  # the step picks its tenth, so that the computer's speed does not
            return True
        before, self._looked_at = self._looked_at, time.monotonic()
        self._allowed = min(self._allowed + MOST_PER_S * (self._looked_at - before), MOST_AT_ONCE)
        return self._allowed >= 1

    def _rates(self, tenth: Sums, age_s: float) -> Rates:
        duration_s, counted_s = tenth.duration_ps / SECOND_PS, tenth.counted_ps / SECOND_PS
        wired, tags = self._settings.detectors, dict(zip(DETECTORS, tenth[-len(DETECTORS) :], strict=True))
        singles = {name: tags[name] / duration_s for name in wired if duration_s}
        signal_hz, idler_hz = (
            sum(singles.get(name, 0.0) for name in arm) if singles.keys() & arm else None
            for arm in ARMS.values()
        )
        # The chances for a coincidence are pulses, or else as many windows as fit into the time.
        all_chances = tenth.pulses or tenth.counted_ps / self._chance_ps
        chances = all_chances - tenth.pulses_vetoed
        known = chances > 0 and counted_s > 0 and signal_hz is not None and idler_hz is not None
        accidentals = tenth.signal * tenth.idler / chances if known else 0.0
        open_s = counted_s * chances / all_chances if known else 0.0

        def ratio(above: float, below: float) -> float | None:
            return above / below if known and below else None

        return Rates(
            singles_s_hz=signal_hz,
            singles_i_hz=idler_hz,
            singles=singles,
            coincidences_hz=ratio(tenth.both, open_s),
            accidentals_hz=ratio(accidentals, open_s),
            car=ratio(tenth.both, accidentals),
            klyshko_s=ratio(tenth.both - accidentals, tenth.idler),
            klyshko_i=ratio(tenth.both - accidentals, tenth.signal),
            duration_s=duration_s,
            counted_s=counted_s,
            time=datetime.now(UTC) - timedelta(seconds=age_s),
            simulated=self._simulated,
            age_s=age_s,
        )
