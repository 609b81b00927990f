import json

from hypothesis import assume, given, settings
from hypothesis import strategies as st

from pairscope.estimator.estimate import estimate
from pairscope_core.records.calibration import Calibration
from pairscope_core.records.estimate import METHODS, Estimate
from pairscope_core.records.tally import Attenuated, Tally
from pairscope_core.results import METRICS

SHARE = st.floats(0, 1) | st.floats(0.05, 0.95)
EFFICIENCY = st.floats(0.05, 0.95) | st.floats(0, 1, exclude_min=True) | st.none()
NOISE = st.floats(0, 1e-4) | st.floats(0, 1, exclude_max=True)
COUNT = st.just(0) | st.integers(0, 100) | st.integers(0, 10**9) | st.integers(0, 2**57)


@st.composite
def experiments(draw):
    def several(strategy, size):
        return draw(st.lists(strategy, min_size=size, max_size=size))

    fields = {
        "efficiency": several(EFFICIENCY, 4),
        "transmittance": several(SHARE, 2),
        "noise": several(NOISE, 4),
        "efficiency_uncertainty": several(SHARE, 4),
        "shared_efficiency_uncertainty": draw(SHARE),
        "transmittance_uncertainty": several(SHARE, 2),
        "noise_uncertainty": several(SHARE, 4),
    }
    try:
        calibration = Calibration(**fields)
    except ValueError:
        assume(False)
    unwired = sum(8 >> d for d, efficiency in enumerate(calibration.efficiency) if efficiency is None)

    def frame():
        return Tally.of_frame(
            [0 if index & unwired else n for index, n in enumerate(several(COUNT, 16))], 1.0
        )

    if draw(st.booleans()):
        return frame() + frame(), calibration
    return [
        Attenuated(frame(), draw(SHARE), draw(SHARE)) for _ in range(draw(st.integers(0, 3)))
    ], calibration


@settings(max_examples=200)
@given(experiments(), st.sampled_from(METHODS))
def test_any_counts_and_calibration_give_finite_numbers_or_a_reason(experiment, method):
    result = estimate(*experiment, method)
    assert Estimate.model_validate(json.loads(result.model_dump_json())) == result
    assert tuple(result.metrics) == METRICS
    assert not {"nan", "inf"} & set(str(result).split())
    for metric in result.metrics.values():
        if metric.value is None:
            assert result.warnings
            continue
        low, high = metric.interval95 or (None, None)
        assert metric.sigma > 0
        assert 0 <= (low or 0) <= metric.value
        assert high is None or metric.value <= high
    if result.P is not None:
        assert min(map(min, result.P)) >= 0
