"""From a joint spectrum, filters and losses to P, the metrics and the time that measuring them takes."""

import math
from typing import Any

from pairscope.estimator.batch import fit_many
from pairscope.estimator.detection import DetectionModel, pattern_probabilities
from pairscope.estimator.doubles import may_be_squeezed
from pairscope.hardware_sim.source import FilteredSpectrum, filtered_spectrum, metrics, photon_numbers
from pairscope.hardware_sim.two_pairs import after_loss, mode_number, one_pair, segments, two_pairs
from pairscope_core.errors import InputError
from pairscope_core.records.notice import Notice
from pairscope_core.records.prediction import Prediction
from pairscope_core.results import METRICS
from pairscope_core.settings import SettingsLike, as_settings
from pairscope_core.settings.load import completed_from_paper
from pairscope_core.settings.simulator import SourceSettings

# So many that every σ has its asymptotic size, and scales with the root of the time.
MANY_PULSES = 1e15


def predict(settings: SettingsLike = None, precision: float = 0.01) -> Prediction:
    """The source of `[source]` and the preset, and how long the settings' detectors need to measure it.

    `precision` is the wanted relative σ from counting: 0.01 is 1 %.
    """
    if not 1e-9 <= precision < 1:
        raise InputError(f"A precision of {precision:g} is not possible. Give a fraction: 0.01 is 1 %.")
    settings = as_settings(settings)
    settings.check_pulsed("A prediction is of P", "Remove that key.")
    theory = {}
    warnings = []
    if settings.source.P is None:
        light = filtered_spectrum(settings)
        p = light.photon_numbers(settings.source)
        theory = _second_order(light, settings.source)
        warnings += light.notices
    else:
        p = photon_numbers(settings)
    values = metrics(p)

    calibration = settings.to_calibration()
    if calibration.uncalibrated:
        message = (
            f"The settings give no efficiency for {', '.join(calibration.uncalibrated)}, so the times are "
            "for the paper's detectors. Add efficiency to each [detectors] table."
        )
        warnings.append(Notice.of("paper_calibration", message))
    calibration = completed_from_paper(calibration)
    w = pattern_probabilities(p, calibration)
    fits = fit_many([MANY_PULSES * w], calibration)
    # A pulse counts if the pulses of the hold-off before it gave no click.
    counted_hz = settings.pump.rate_hz * float(w[0]) ** (
        settings.gate.hold_off_ps * settings.pump.rate_hz / 1e12
    )
    seconds = {}
    biased = []
    for name, fitted, sigma in zip(METRICS, fits.values[0].tolist(), fits.sigmas[0].tolist(), strict=True):
        wanted = precision * (values[name] or 0)
        seconds[name] = _seconds(MANY_PULSES * sigma**2, counted_hz * wanted**2)
        if seconds[name] and abs(fitted - (values[name] or 0)) > wanted:
            biased.append(name)
    if biased:
        has_tail = may_be_squeezed(MANY_PULSES * w[None], DetectionModel.of(calibration))
        message = (
            f"Photons beyond those that the detectors resolve bias the ml estimate of {', '.join(biased)} by "
            f"more than {100 * precision:g} %, however long you measure. "
            f"Use {'ml-tail, or ' if has_tail else ''}less pump."
        )
        warnings.append(Notice.of("truncation", message))
    return Prediction(
        P=p.tolist(),
        metrics=values,
        precision=precision,
        seconds=seconds,
        seconds_for_100_fourfolds=_seconds(100, counted_hz * float(w[-1])),
        warnings=warnings,
        **theory,
    )


def _seconds(needed: float, per_second: float) -> float | None:
    return needed / per_second if per_second and math.isfinite(needed / per_second) else None


def _second_order(light: FilteredSpectrum, source: SourceSettings) -> dict[str, Any]:
    parts = segments(light.spectrum.f, light.t_s, light.t_i)
    first, second = one_pair(parts, source.xi2), two_pairs(parts, source.xi2)
    both = after_loss(first + second, source.signal.coupling, source.idler.coupling)
    both[0, 0] += 1 - both.sum()
    return {
        "K": mode_number(light.spectrum.f),
        "filters": light.filters,
        "coupling": {"signal": source.signal.coupling, "idler": source.idler.coupling},
        "q": parts.q,
        "kappa": parts.kappa,
        "overlaps": parts.overlaps,
        "P_one_pair": first.tolist(),
        "P_two_pairs": second.tolist(),
        "P_second_order": both.tolist(),
    }
