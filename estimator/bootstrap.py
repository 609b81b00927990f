"""The paper's bootstrap: draw the pulses again, with replacement, and fit each draw."""

import secrets
from collections.abc import Sequence

import numpy as np

from pairscope.estimator.batch import fit_many
from pairscope.estimator.detection import Floats
from pairscope.estimator.estimate import unpack
from pairscope.estimator.ratios import rmsle
from pairscope_core.errors import InputError
from pairscope_core.records.calibration import Calibration
from pairscope_core.records.estimate import Bootstrap, Method, Spread
from pairscope_core.records.tally import Attenuated, Tally
from pairscope_core.results import METRICS

MAX_SAMPLES = 1_000_000
CHUNK = 1000


def bootstrap(
    data: Tally | Sequence[Attenuated],
    calibration: Calibration,
    method: Method,
    samples: int,
    seed: int | None,
) -> Bootstrap:
    """Without a seed, one is drawn and reported, so that the result can be repeated."""
    if not 2 <= samples <= MAX_SAMPLES:
        raise InputError(f"A bootstrap of {samples} samples is not possible. Ask for 2 to {MAX_SAMPLES:,}.")
    if isinstance(data, Tally) and data.window_ps:
        raise InputError("The bootstrap draws pulses, and a continuous pump has none. Leave it out.")
    if seed is None:
        seed = secrets.randbits(32)
    if seed < 0:
        raise InputError(f"The seed is {seed}. Give 0 or more.")
    tallies, counts, model = unpack(data, calibration)
    original = fit_many(counts, calibration, model.gammas, method)
    # A silent detector leaves a row or column of P unknown.
    known = np.isfinite(original.P[0])
    rows = max(known[:, 0].sum(), 1)
    columns = max(known[0].sum(), 1)

    rng = np.random.default_rng(seed)
    errors = []
    values = []
    for start in range(0, samples, CHUNK):
        draws = [resample(tally.counts, min(CHUNK, samples - start), rng) for tally in tallies]
        fits = fit_many(np.stack(draws, axis=1), calibration, model.gammas, method)
        errors.append(rmsle(original.P[:, :rows, :columns], fits.P[:, :rows, :columns]))
        values.append(np.where(np.isfinite(original.values), fits.values, np.nan))
    return Bootstrap(
        samples=samples,
        seed=seed,
        rmsle=_spread(np.concatenate(errors)),
        metrics=dict(zip(METRICS, map(_spread, np.concatenate(values).T), strict=True)),
    )


def resample(counts: Sequence[int], samples: int, rng: np.random.Generator) -> Floats:
    """[sample, pattern], each with as many pulses as `counts`."""
    # numpy gives the last outcome whatever rounding leaves over, so that must be the commonest.
    order = np.argsort(counts)
    pulses = sum(counts)
    draws = np.empty((samples, len(counts)))
    draws[:, order] = rng.multinomial(pulses, np.array(counts, dtype=float)[order] / max(pulses, 1), samples)
    return draws


def _spread(values: Floats) -> Spread:
    """Null if over 5 % of the samples give no value: the rest would look steadier than the data are."""
    found = values[np.isfinite(values)]
    if len(found) < max(0.95 * len(values), 2):
        return Spread()
    low, high = np.quantile(found, [0.025, 0.975])
    return Spread(mean=found.mean(), sigma=found.std(ddof=1), interval95=(low, high))
