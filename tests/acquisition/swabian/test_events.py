import numpy as np

from pairscope.acquisition.swabian.events import BUFFER_FULL, OVERFLOW, Events, Losses
from pairscope.hardware_sim.tagger import TimeTagStreamBuffer

TAG, ERROR, BEGIN, END, MISSED = range(5)
MS = 10**9


def block(losses, until_ms, *events, cut_short=None):
    kind, time_ms = np.array(events, int).reshape(-1, 2).T
    buffer = TimeTagStreamBuffer(time_ms * MS, np.ones(kind.size), kind, 0, until_ms * MS)
    made = losses.block(Events(buffer), until_ms * MS, cut_short)
    lost_ms = [(round(start / MS), round(end / MS)) for start, end in made.lost]
    return (made.time_ps // MS).tolist(), lost_ms, made.notices


def test_events_that_carry_a_channel_are_not_clicks():
    events = (TAG, 1), (BEGIN, 2), (MISSED, 3), (END, 4), (TAG, 5), (BEGIN, 6), (END, 7)
    assert block(Losses(0), 10, *events) == ([1, 5], [(2, 4), (6, 7)], (OVERFLOW,))


def test_a_long_overflow_is_reported_in_every_block():
    losses = Losses(0)
    assert block(losses, 10, (BEGIN, 4)) == ([], [(4, 10)], (OVERFLOW,))
    assert block(losses, 20) == ([], [(10, 20)], (OVERFLOW,))
    assert block(losses, 30, (END, 22), (TAG, 25)) == ([25], [(20, 22)], (OVERFLOW,))
    assert block(losses, 40, (TAG, 35)) == ([35], [], ())


def test_an_overflow_whose_beginning_was_not_seen_is_lost_from_the_start():
    assert block(Losses(0), 10, (MISSED, 3), (END, 4), (TAG, 5))[:2] == ([5], [(0, 4)])


def test_a_full_buffer_that_hides_the_end_of_an_overflow_does_not_stop_counting_for_ever():
    losses = Losses(0)
    assert block(losses, 10, (TAG, 1), (BEGIN, 2), cut_short=BUFFER_FULL)[:2] == ([1], [(2, 10)])
    assert block(losses, 20, (TAG, 11), (TAG, 12)) == ([11, 12], [(10, 11)], (BUFFER_FULL,))


def test_a_full_buffer_that_hides_the_beginning_of_an_overflow_is_lost_until_its_end():
    losses = Losses(0)
    assert block(losses, 10, (TAG, 1), (TAG, 3), cut_short=BUFFER_FULL)[1] == [(3, 10)]
    assert block(losses, 20)[1] == [(10, 20)]
    assert block(losses, 30, (END, 24), (TAG, 25))[1] == [(20, 24)]


def test_no_tag_after_an_error_event_is_believed():
    assert block(Losses(0), 10, (TAG, 1), (ERROR, 2), (TAG, 3))[0] == [1]
