"""The estimate for a continuous pump: the figures, and nothing that is per pulse."""

from estimator.detection import Setup
from estimator.figures import figures_of, possible_figures
from estimator.window_tables import clicks_per_window
from pairscope_core.errors import InputError
from pairscope_core.patterns import DETECTORS, PATTERNS
from pairscope_core.records.calibration import Calibration
from pairscope_core.records.estimate import METRICS, Estimate, Fit, Method, Metric
from pairscope_core.records.notice import Notice
from pairscope_core.records.tally import Tally
from pairscope_core.windows import by_name, clicks_of
from pairscope_core.wording import digits, listed

CROWDED = 0.2  # clicks in a window by chance


def estimate_windows(tally: Tally, calibration: Calibration, method: Method) -> Estimate:
    """Of the calibration, only which detectors are wired matters."""
    if tally.pulses:
        raise InputError(
            "These counts are partly of a pulsed pump and partly not. Analyze each kind by itself."
        )
    sums, wired, warnings = by_name(tally.windows), Setup.of(calibration).wired, []
    for name in DETECTORS:
        if clicks_of(sums, name) and name not in calibration.wired:
            raise InputError(f"{name} has clicks, but it is not wired. Add [detectors.{name}].")
    if not tally.counted_s:
        message = (
            "No time was counted: all of it was lost, or the recording is shorter than the delays and the "
            "shifted windows reach. Record for longer, and check the unit of its times."
        )
        warnings.append(Notice(code="no_clicks", message=message))
    elif not any(tally.windows):
        message = f"There is no click of {listed(calibration.wired)}. Check the source and the channels."
        warnings.append(Notice(code="no_clicks", message=message))
    if (crowd := clicks_per_window(tally)) > CROWDED:
        message = (
            f"A window holds {digits(crowd)} clicks by chance, which brings CAR and α close to 1 whatever "
            "the source. Narrow gate.width_ps, which is in picoseconds, or lower the pump power."
        )
        warnings.append(Notice(code="too_bright", message=message))
    return Estimate(
        method=method,
        pulses=0,
        counts=dict.fromkeys(PATTERNS, 0),
        P=None,
        P_sigma=None,
        metrics=dict.fromkeys(METRICS, Metric()),
        figures=figures_of(tally, wired, None),
        possible=possible_figures(tally, wired, None),
        window_ps=tally.window_ps,
        windows=sums,
        fit=Fit(),
        warnings=warnings,
    )
