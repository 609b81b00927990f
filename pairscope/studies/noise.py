"""g2 and g2_h against noise: from raw counts, from corrected counts and from P (the paper's fig.SIMg2)."""

from collections.abc import Iterator
from functools import cache
from itertools import product

from matplotlib.figure import Figure

from pairscope.estimator.batch import fit_many
from pairscope.estimator.detection import pattern_probabilities
from pairscope.hardware_sim.source import truth
from pairscope.studies.running import Row, Study, Trials, column, spread, where
from pairscope_core.records.calibration import Calibration
from pairscope_core.records.estimate import Method
from pairscope_core.records.truth import Truth
from pairscope_core.results import METRICS
from pairscope_core.settings import parse_settings

NOISES = (1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
PULSES = tuple(round(10 ** (half_decades / 2)) for half_decades in range(18, 29))
EFFICIENCY = 0.5
STYLES: dict[Method, tuple[str, str]] = {
    "raw": ("tab:brown", "s"),
    "noise-corrected": ("tab:blue", "^"),
    "ml": ("tab:red", "o"),
}
SHOWN = ("g2_s", "g2_i", "g2_h_s", "g2_h_i")

# The paper's pump, losses and ratio of filter widths. It gives its spectrum only as a picture.
SOURCE = {
    "xi2": 1e-3,
    "phase_matching_fwhm_thz": 10,
    "signal": {"filter": "flat-top", "filter_fwhm_nm": 20, "coupling": 0.9},
    "idler": {"filter": "flat-top", "filter_fwhm_nm": 2, "coupling": 0.9},
}


@cache
def _truth() -> Truth:
    return truth(parse_settings({"source": SOURCE}))


def _measure(trials: Trials, noise: float, pulses: int) -> Iterator[Row]:
    calibration = Calibration(efficiency=(EFFICIENCY,) * 4, transmittance=(0.5, 0.5), noise=(noise,) * 4)
    counts = trials.counts(pulses, pattern_probabilities(_truth().P, calibration)[None])
    for method in STYLES:
        values = fit_many(counts, calibration, method=method).values
        for metric in SHOWN:
            case = {"noise": noise, "pulses": pulses, "method": method, "metric": metric}
            yield {
                **case,
                "truth": _truth().metrics[metric],
                **spread("value", values[:, METRICS.index(metric)]),
            }


def _summarise(rows: list[Row]) -> list[Row]:
    summary = []
    for method, noise in product(STYLES, NOISES):
        longest = where(rows, method=method, noise=noise, pulses=PULSES[-1])
        ratios = {f"{row['metric']}/truth": row["value"] and row["value"] / row["truth"] for row in longest}
        summary.append({"method": method, "noise": noise, **ratios})
    return summary


def _draw(rows: list[Row]) -> Figure:
    figure = Figure((13, 11), layout="constrained")
    grid = figure.subplots(len(NOISES), len(SHOWN), sharex=True, squeeze=False)
    for (noise, metric), axes in zip(product(NOISES, SHOWN), grid.flat, strict=True):
        panel = where(rows, noise=noise, metric=metric)
        for method, (colour, marker) in STYLES.items():
            value, sigma = (column(where(panel, method=method), name) for name in ("value", "value_sigma"))
            axes.plot(PULSES, value, color=colour, marker=marker, fillstyle="none", linewidth=1, label=method)
            axes.fill_between(PULSES, value - sigma, value + sigma, color=colour, alpha=0.15, linewidth=0)
        axes.axhline(panel[0]["truth"], color="k", linestyle="--", linewidth=1, label="truth")
        top = 1.4 * max(row["value"] or 0 for row in where(panel, pulses=PULSES[-1]))
        axes.set(xscale="log", ylim=(0, top))
        axes.minorticks_off()
        axes.set_title(f"{metric}, noise {noise:.0e}", fontsize="medium")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=4, title="mean ± σ")
    figure.supxlabel("pulses", fontsize="medium")
    return figure


STUDY = Study(list(product(NOISES, PULSES)), _measure, _summarise, _draw)
