import numpy as np

from pairscope.acquisition.files import open_recording
from pairscope.acquisition.files.options import ReadOptions
from pairscope_core.settings import load_settings


def tags_of(path, settings=None, **options):
    """All times and channels of a recording, and the codes of its warnings."""
    times, channels, codes = [np.empty(0, np.int64)], [np.empty(0, np.int32)], set()
    recording = open_recording(path, settings or load_settings(), ReadOptions(**options))
    for block in recording.blocks():
        if train := recording.pulse_train:
            times.append(np.rint(block.pulse * train.period_ps).astype(np.int64) + block.delay_ps)
        else:
            times.append(block.time_ps.copy())
        assert (times[-1].dtype, block.channel.dtype) == (np.int64, np.int32)
        channels.append(block.channel.copy())
        codes |= {notice.code for notice in block.notices}
    assert recording.progress == 1
    return np.concatenate(times).tolist(), np.concatenate(channels).tolist(), codes
