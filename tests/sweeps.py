"""Sweeps over many cases, of which the quick tests run the first few."""

import pytest


def quick_first(count, cases):
    """The others are marked slow. A case that is a tuple holds several arguments."""
    return [
        pytest.param(
            *(case if isinstance(case, tuple) else [case]), marks=[] if place < count else pytest.mark.slow
        )
        for place, case in enumerate(cases)
    ]
