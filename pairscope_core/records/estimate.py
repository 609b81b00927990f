"""An estimate: one shape in REST, ZeroMQ, `--json` and Python."""

from collections.abc import Iterable
from datetime import datetime
from typing import Literal, Self, get_args

from pairscope_core.records.base import Record
from pairscope_core.records.notice import Notice

Method = Literal["ml", "ml-tail", "raw", "noise-corrected"]
METHODS: tuple[Method, ...] = get_args(Method)
METRICS = ("p_g", "eta_H_s", "eta_H_i", "g2_s", "g2_i", "g2_h_s", "g2_h_i")
FIGURES = (
    "singles_s_hz",
    "singles_i_hz",
    "coincidences_hz",
    "car",
    "klyshko_s",
    "klyshko_i",
    "pair_rate_hz",
    "alpha_s",
    "alpha_i",
    "g2_side_s",
    "g2_side_i",
)


class Figure(Record):
    """What the detectors saw, which needs no efficiency. What the data cannot determine is null."""

    value: float | None = None
    sigma: float | None = None
    """Standard uncertainty from counting, that of the side peaks included."""
    interval95: tuple[float | None, float | None] | None = None
    """An end that the data do not bound is null."""


class Metric(Record):
    """One figure of merit. What the data cannot determine is null."""

    value: float | None = None
    sigma: float | None = None
    """Standard uncertainty from counting alone."""
    interval95: tuple[float | None, float | None] | None = None
    """95 % interval from counting alone; an end that the data do not bound is null."""
    sigma_calibration: float | None = None
    """Standard uncertainty from the calibration."""
    truncation_bias: float | None = None
    """The `ml` value less the `ml-tail` value."""
    sigma_total: float | None = None
    """Counting, calibration and truncation in quadrature."""
    budget: dict[str, float] = {}
    """Each calibration input's part of `sigma_calibration`; they add in quadrature."""


class Fit(Record):
    """How well the model explains the counts."""

    deviance: float | None = None
    dof: int = 0
    p_value: float | None = None
    expected: dict[str, float] = {}
    """The counts that the fitted model predicts."""
    residuals: dict[str, float] = {}
    """Signed deviance residuals, in σ."""


class Spread(Record):
    """A quantity's scatter over bootstrap samples."""

    mean: float | None = None
    sigma: float | None = None
    interval95: tuple[float, float] | None = None


class Bootstrap(Record):
    samples: int
    seed: int
    rmsle: Spread
    """Of each sample's P against the P of the original counts."""
    metrics: dict[str, Spread]


class Estimate(Record):
    method: Method
    pulses: int
    """The sum of `counts`."""
    counts: dict[str, int]
    P: list[list[float]] | None
    """P[j][k]: the chance of j signal and k idler photons in a pulse."""
    P_sigma: list[list[float | None]] | None
    metrics: dict[str, Metric]
    figures: dict[str, Figure] = dict.fromkeys(FIGURES, Figure())
    fit: Fit
    warnings: list[Notice]
    bootstrap: Bootstrap | None = None

    simulated: bool = False
    duration_s: float | None = None
    """Device time that the counts span, lost time included."""
    lost_s: float | None = None
    pulses_vetoed: int | None = None
    pump_rate_hz: float | None = None
    """As measured."""

    run: int | None = None
    first_seq: int | None = None
    last_seq: int | None = None
    time: datetime | None = None
    """When the last frame closed, in UTC."""
    stale: bool | None = None
    """Live estimates: true when data have stopped; the `stale` warning says why."""
    age_s: float | None = None
    """Live estimates: seconds since the newest pulses in it were counted."""

    def warned_first(self, notices: Iterable[Notice]) -> Self:
        """A copy with these warnings ahead of its own, but for those of a code that it has already."""
        known = {notice.code for notice in self.warnings}
        return self.model_copy(
            update={"warnings": [*(n for n in notices if n.code not in known), *self.warnings]}
        )

    def __str__(self) -> str:
        from pairscope_core.display import estimate_text

        return estimate_text(self)

    def _repr_html_(self) -> str:
        from pairscope_core.display import estimate_html

        return estimate_html(self)
