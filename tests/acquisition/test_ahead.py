import numpy as np
import pytest

from pairscope import InputError
from pairscope.acquisition.ahead import read_ahead
from pairscope_core.tags import TagBlock


def test_blocks_that_are_read_ahead_keep_their_tags_and_an_error_keeps_its_place():
    def reusing_its_arrays():
        time_ps, channel = np.zeros(3, np.int64), np.ones(3, np.int32)
        for number in range(20):
            time_ps[:] = number
            yield TagBlock(time_ps, channel, number + 1)
        raise InputError("cut short")

    seen = []
    with pytest.raises(InputError, match="cut short"):
        seen.extend(read_ahead(reusing_its_arrays()))
    assert [block.time_ps.tolist() for block in seen] == [[number] * 3 for number in range(20)]
