"""Figures in the printed table and in the line that `run` prints."""

import re

import pytest

import pairscope
from pairscope.processes.summary import summary_line
from pairscope_core.records.figure import Figure
from testbed.stores import TYPICAL


@pytest.mark.parametrize(
    ("car", "cells", "line"),
    [
        (
            Figure(value=201.63, sigma=1.52, interval95=(198.7, 204.6)),
            "201.6 +1.5 +198.7 to 204.6",
            "CAR 201.6 ± 1.5",
        ),
        (Figure(interval95=(31.0, None)), "– +– +above 31", "CAR above 31"),
        (Figure(interval95=(0.0, None)), "– +– +–", None),
        (Figure(), "– +– +–", None),
    ],
)
def test_a_figure_prints_as_a_value_a_limit_or_a_dash(car, cells, line):
    estimate = pairscope.estimate(TYPICAL)
    estimate = estimate.model_copy(update={"figures": estimate.figures | {"car": car}, "duration_s": 1})
    assert re.search(rf"^car +{cells} +coincidences over accidentals$", str(estimate), re.MULTILINE)
    assert f"<td>car</td><td>{cells.replace(' +', '</td><td>')}</td>" in estimate._repr_html_()
    last = summary_line(estimate).split("  ")[-1]
    assert last == line if line else last.startswith("g2_i")
