"""From files that are histograms of delays to an estimate."""

from collections.abc import Sequence
from pathlib import Path
from typing import get_args

import numpy as np

from pairscope.acquisition.files.histogram import read_histogram
from pairscope.acquisition.files.options import ReadOptions
from pairscope.estimator.timing.of_histogram import estimate_histogram
from pairscope_core.errors import InputError
from pairscope_core.records.estimate import Estimate
from pairscope_core.records.timing import HistogramKind


def analyze_histograms(paths: Sequence[str], kind: HistogramKind, options: ReadOptions) -> Estimate:
    """Several are added up, if they have the same bins."""
    if kind not in get_args(HistogramKind):
        raise InputError(
            f"--histogram is {kind!r:.40}. Give pairs, for signal against idler, or hbt, for one beam."
        )
    if not (files := list(dict.fromkeys(Path(path) for path in paths))):
        raise InputError("No file was named.")
    first, *others = (read_histogram(file, options) for file in files)
    counts = first.counts
    for file, other in zip(files[1:], others, strict=True):
        if len(other.counts) != len(counts) or not np.allclose(other[:2], first[:2]):
            raise InputError(f"{files[0]} and {file} have different bins. Analyse each alone.")
        counts = counts + other.counts
    try:
        return estimate_histogram(counts, first.first_ps, first.bin_ps, kind, options.window_ps)
    except InputError as error:
        raise InputError(f"{files[0]}: {error}") from None
