"""A sample of a table's rows, as a reader hands it to the estimator."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class SettingColumn(NamedTuple):
    """A column that holds no counts, and so may hold what was set for each row."""

    name: str
    values: NDArray[np.float64]
    """Text is numbered as it comes in the alphabet."""
    is_text: bool
    is_named_like_a_setting: bool
    numbers_the_rows: bool
    """It is text such as run1, run2, run3."""


class SampledRows(NamedTuple):
    numbers: NDArray[np.float64]
    """Each row's place in the table."""
    exposure: NDArray[np.float64]
    """Its pulses or its time; 1 if neither is known."""
    clicks: NDArray[np.float64]
    """[row, column of counts]"""
    settings: list[SettingColumn]
