import pickle

import numpy as np
import pytest

import pairscope
from testbed.stores import TYPICAL


def test_every_public_name_is_there_and_functions_can_go_to_a_process_pool():
    assert all(getattr(pairscope, name) for name in pairscope.__all__)
    assert pickle.loads(pickle.dumps(pairscope.analyze)) is pairscope.analyze


def test_counts_may_be_a_list_an_array_or_keyed_by_pattern():
    forms = TYPICAL.tolist(), TYPICAL.astype(float), dict(zip(pairscope.PATTERNS, TYPICAL, strict=True))
    first, *others = (pairscope.estimate(form).model_dump() for form in forms)
    assert others == [first, first]
    assert first["metrics"]["p_g"]["value"] == pytest.approx(6.8e-4, rel=0.03)
    assert first["warnings"][0]["code"] == "paper_calibration"


@pytest.mark.parametrize(
    ("counts", "words"),
    [
        ([1] * 15, "15 entries"),
        ([1.5] * 16, "not whole"),
        ([1, -2] * 8, "XXXO is negative"),
        ({"XXOY": 1}, "XXOY"),
        (["1"] * 16, "whole numbers"),
    ],
)
def test_impossible_counts_are_refused(counts, words):
    with pytest.raises(pairscope.InputError, match=words):
        pairscope.estimate(counts)


@pytest.mark.parametrize(
    ("time_ps", "channel", "words"),
    [
        (np.array([3e17, 3.1e17]), [5, 5], "has rounded"),
        ([1, 2], [5], "2 entries, but channel has 1"),
        (np.array([2**63], np.uint64), [5], "beyond the range"),
        ([1, 2], [1, 2], r"no pump sync.*1 \(1 tag\)"),
    ],
)
def test_impossible_tags_are_refused(time_ps, channel, words):
    with pytest.raises(pairscope.InputError, match=words):
        pairscope.count_patterns(time_ps, channel)


def test_no_tags_are_no_counts():
    assert pairscope.count_patterns([], []) == [0] * 16
