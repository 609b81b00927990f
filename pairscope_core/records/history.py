"""Trend rows: the metrics and figures of consecutive, separate steps of time."""

from datetime import datetime

from pairscope_core.records.base import Record


class HistoryRow(Record):
    """Flat, for plotting tools. Each σ is from counting alone."""

    time: datetime
    """When the step's last frame closed."""
    run: int
    last_seq: int
    elapsed_s: float
    """Device time from the start of the run to the end of the step."""
    duration_s: float
    lost_s: float
    pulses: int
    simulated: bool
    p_g: float | None
    p_g_sigma: float | None
    eta_H_s: float | None
    eta_H_s_sigma: float | None
    eta_H_i: float | None
    eta_H_i_sigma: float | None
    g2_s: float | None
    g2_s_sigma: float | None
    g2_i: float | None
    g2_i_sigma: float | None
    g2_h_s: float | None
    g2_h_s_sigma: float | None
    g2_h_i: float | None
    g2_h_i_sigma: float | None
    singles_s_hz: float | None = None
    singles_s_hz_sigma: float | None = None
    singles_i_hz: float | None = None
    singles_i_hz_sigma: float | None = None
    coincidences_hz: float | None = None
    coincidences_hz_sigma: float | None = None
    car: float | None = None
    car_sigma: float | None = None
    klyshko_s: float | None = None
    klyshko_s_sigma: float | None = None
    klyshko_i: float | None = None
    klyshko_i_sigma: float | None = None
    pair_rate_hz: float | None = None
    pair_rate_hz_sigma: float | None = None
    alpha_s: float | None = None
    alpha_s_sigma: float | None = None
    alpha_i: float | None = None
    alpha_i_sigma: float | None = None
    g2_side_s: float | None = None
    g2_side_s_sigma: float | None = None
    g2_side_i: float | None = None
    g2_side_i_sigma: float | None = None


class History(Record):
    rows: list[HistoryRow]
