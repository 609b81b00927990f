"""From counts and a calibration to a whole estimate."""

import math
from collections.abc import Sequence
from itertools import compress

import numpy as np

from pairscope.estimator.balance import balance_notices, balance_sigmas, balanced
from pairscope.estimator.continuous import estimate_windows
from pairscope.estimator.detection import NEEDS_NO_EFFICIENCY, DetectionModel, Floats
from pairscope.estimator.doubles import may_be_squeezed
from pairscope.estimator.methods import (
    COUNT_BASED,
    Solution,
    check_method,
    fit,
    least_attenuated,
    with_generous_tail,
    with_tail,
)
from pairscope.estimator.ratios import COINCIDENCES, resolvable
from pairscope.estimator.results.budget import calibration_budgets
from pairscope.estimator.results.figures import Z95, figures_of, possible_figures
from pairscope.estimator.silence import silent_detectors
from pairscope.estimator.solver import profile, solve
from pairscope.estimator.warnings import advice
from pairscope.estimator.warnings.bunching import bunching_notices
from pairscope.estimator.warnings.drift import drift_notices
from pairscope.estimator.warnings.misfit import goodness, misfit_notices
from pairscope_core.errors import InputError
from pairscope_core.patterns import by_pattern
from pairscope_core.records.calibration import Calibration
from pairscope_core.records.estimate import METRICS, Estimate, Fit, Method, Metric, Provenance
from pairscope_core.records.notice import Notice
from pairscope_core.records.tally import Attenuated, Tally

# Where nothing was seen, this rise of the deviance gives the exact Poisson limit of 3.0 counts.
EMPTY_RISE = -2 * math.log(0.05)


def estimate(
    data: Tally | Sequence[Attenuated],
    calibration: Calibration,
    method: Method = "ml",
    rate_hz: float | None = None,
) -> Estimate:
    """Several attenuator settings are fitted jointly; the figures are of the least attenuated.

    `rate_hz` is the pump's, for the figures in hertz.
    """
    check_method(method)
    if isinstance(data, Tally) and data.window_ps:
        return estimate_windows(data, calibration, method)
    tallies, counts, model = unpack(data, calibration)
    total = sum(tallies[1:], tallies[0])
    silent = silent_detectors(counts, model)[0]
    figures = figures_of(tallies[least_attenuated(model)], model.wired & ~silent, rate_hz)
    possible = [
        *compress(METRICS, model.meaningful & resolvable(model.shape)),
        *possible_figures(total, model.wired, rate_hz),
    ]

    def without_numbers(warnings: list[Notice], p_g: Metric | None = None) -> Estimate:
        return Estimate(
            method=method,
            pulses=total.pulses,
            counts=by_pattern(total.counts),
            P=None,
            P_sigma=None,
            metrics=dict.fromkeys(METRICS, Metric()) | {"p_g": p_g or Metric()},
            figures=figures,
            possible=possible,
            fit=Fit(),
            warnings=warnings + ([] if model.calibrated else advice.calibration_gaps(calibration, model)),
        )

    if not total.pulses:
        return without_numbers([advice.NO_PULSES])
    warnings = advice.silence(silent, counts, model)
    if silent.any():
        model, counts = model.without(silent, counts)
    model = balanced(model, counts)

    plain = fit(counts, model, "ml")
    squeezed = may_be_squeezed(counts[0], model)
    tailed = with_tail(plain, model) if squeezed else with_generous_tail(plain, model)
    fitted: Method = "ml" if method == "ml-tail" and not squeezed else method
    solution = {"ml": plain, "ml-tail": tailed}.get(fitted) or fit(counts, model, method)
    values, sigmas, x_sigmas = (array[0] for array in solution.propagated())
    intervals = _intervals(solution, values, sigmas)
    if not counts[:, :, 1:].any():
        limit = Metric(interval95=_interval(*intervals[0])) if model.calibrated else None
        return without_numbers([*warnings, advice.no_clicks(model)], limit)
    warnings += advice.brightness(plain, model, fitted, squeezed)
    if not np.isfinite(x_sigmas).all():
        return without_numbers([*warnings, advice.NOT_CONVERGED])

    if not solution.x.all():  # on the boundary the curvature says little; the interval's longer side does
        reach = np.abs(intervals - values[:, None]).max(axis=1) / Z95
        sigmas = np.where(reach > 0, reach, sigmas)
    if (from_balance := balance_sigmas(model, counts, fitted)).any():
        sides = np.hypot(intervals - values[:, None], Z95 * from_balance[:, None])
        sigmas, intervals = np.hypot(sigmas, from_balance), np.maximum(values[:, None] + sides * [-1, 1], 0)
    values = np.where(model.meaningful, values, np.nan)
    budgets = calibration_budgets(counts, model, calibration, fitted)
    numbers = np.column_stack([values, sigmas, intervals, *_truncation(plain, tailed, model, fitted)])
    of_efficiency = advice.efficiency_uncertainty(calibration)
    sources: list[Provenance] = [
        ("given" if budget else "not given") if free else of_efficiency
        for free, budget in zip(NEEDS_NO_EFFICIENCY, budgets, strict=True)
    ]
    metrics = dict(zip(METRICS, map(_metric, numbers.tolist(), budgets, sources), strict=True))

    warnings += balance_notices(model, counts)
    warnings += misfit_notices(plain, tailed, squeezed, model, calibration)
    warnings += drift_notices(tallies, model, metrics)
    if not squeezed:
        warnings += bunching_notices(plain, model, calibration, figures)
    warnings += advice.gaps(metrics, model)
    warnings += advice.truncation(metrics, model, fitted, squeezed)
    warnings += advice.few_fourfolds(total, model)
    warnings += advice.calibration_gaps(calibration, model)

    tested, has_p = tailed if fitted == "ml-tail" else plain, model.calibrated and method not in COUNT_BASED
    return Estimate(
        method=method,
        pulses=total.pulses,
        counts=by_pattern(total.counts),
        P=(solution.x * solution.head).reshape(model.shape).tolist() if has_p else None,
        P_sigma=(x_sigmas * solution.head).reshape(model.shape).tolist() if has_p else None,
        metrics=metrics,
        figures=figures,
        possible=possible,
        fit=goodness(tested, model) if np.isfinite(tested.deviance[0]) else Fit(),
        warnings=warnings,
    )


def unpack(
    data: Tally | Sequence[Attenuated], calibration: Calibration
) -> tuple[list[Tally], Floats, DetectionModel]:
    """Each setting's tally, their counts as one sample [1, setting, pattern], and the model, all checked."""
    settings = [Attenuated(data)] if isinstance(data, Tally) else list(data)
    for setting in settings:
        if len(setting.tally.counts) != 16:
            raise InputError(f"There are {len(setting.tally.counts)} counts. Give 16, one for each pattern.")
    if sum(abs(count) for setting in settings for count in setting.tally.counts) >= 2**63:
        raise InputError("The counts add up to 2⁶³ or more, which no experiment reaches. Check their units.")
    settings = [setting for setting in settings if any(setting.tally.counts)] or [Attenuated(Tally())]
    tallies = [setting.tally for setting in settings]
    counts = np.array([[tally.counts for tally in tallies]], dtype=float)
    model = DetectionModel.of(calibration, [(setting.gamma_s, setting.gamma_i) for setting in settings])
    model.check(counts)
    return tallies, counts, model


def warm_up() -> None:
    """Compile every kernel, or load it from the cache."""
    calibration = Calibration(efficiency=(0.5, 0.5, 0.5, 0.5), transmittance=(0.5, 0.5))
    estimate(Tally.of_frame([10**7, 4000, 4000, 5, *[4000, 600, 600, 2] * 2, 5, 2, 2, 1]), calibration)


def _intervals(solution: Solution, values: Floats, sigmas: Floats) -> Floats:
    """[metric, end] by profile likelihood."""
    counts = solution.counts[0]
    # Not `solution.x`: the paper's noise correction clips at zero, which is near the maximum but not at it.
    best, _, _ = solve(solution.design, solution.counts)
    # Wilks's 3.84 alone would cover a Poisson mean near 2 only 85 % of the time; this keeps it above 92 %.
    rises = Z95**2 + (EMPTY_RISE - Z95**2) / (1 + COINCIDENCES @ counts.sum(axis=0)) ** 1.5
    ends = profile(solution.design, counts, best[0], solution.ratios, sigmas, rises)
    return np.column_stack([np.minimum(ends[:, 0], values), np.maximum(ends[:, 1], values)])


def _truncation(
    plain: Solution, tailed: Solution, model: DetectionModel, method: Method
) -> tuple[Floats, Floats]:
    """The `ml` values less those with a tail, and how much of that counts as this method's uncertainty."""
    if method in COUNT_BASED:
        return np.full(len(METRICS), np.nan), np.zeros(len(METRICS))
    bias = plain.metrics() - tailed.metrics()
    if method == "ml":
        return bias, bias
    # On the presets the tail leaves under 1/25 of the bias, but an arm with one detector needs a guess.
    # Where no arm measures a g2, the light may as well be a dot's, which has no tail.
    return bias, bias * (1.0 if 3 not in model.shape else 0.5 if 2 in model.shape else 0.1)


def _metric(numbers: list[float], budget: dict[str, float], source: Provenance) -> Metric:
    value, sigma, low, high, bias, bias_left = numbers
    if not math.isfinite(value):
        return Metric()
    calibration = math.hypot(*budget.values())
    return Metric(
        value=value,
        sigma=sigma,
        interval95=_interval(low, high),
        sigma_calibration=_finite(calibration),
        calibration_uncertainty=source,
        truncation_bias=_finite(bias),
        sigma_total=_finite(math.hypot(sigma, calibration, bias_left)),
        budget={name: part for name, part in budget.items() if math.isfinite(part)},
    )


def _interval(low: float, high: float) -> tuple[float | None, float | None] | None:
    ends = _finite(low), _finite(high)
    return None if ends == (None, None) else ends


def _finite(number: float) -> float | None:
    return float(number) if math.isfinite(number) else None
