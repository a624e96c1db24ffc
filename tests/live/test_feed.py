"""Live markers are those that the same signal gives in a file."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mibci.live.feed import MarkerFeed
from mibci.live.lsl import Chunk, Layout, Lost

TIMES = 100 + np.arange(2000) / 250


def heard(rows, times, labels=("code",), rate=0.0, size=1, channel=None):
    feed, blank = MarkerFeed(channel), ("",) * len(labels)
    feed.take(Layout("markers", rate, isinstance(rows, np.ndarray), labels, blank, blank))
    parts = (slice(start, start + size) for start in range(0, len(rows), size))
    return [marker for part in parts for marker in feed.take(Chunk(rows[part], times[part]))], feed


@pytest.mark.parametrize("channel", [None, "code"])
@given(st.lists(st.sampled_from([[1], [2], [1, 3], [2, 2, 3], [1, 3, 7]]), max_size=8), st.integers(1, 70))
def test_bits_that_switch_apart_give_one_cue_however_the_chunks_fall(channel, rises, size):
    codes, cues = [0] * 20, []
    for rise in rises:
        cues.append((TIMES[len(codes)], str(rise[-1])))
        codes += rise + rise[-1:] * 30 + rise[::-1] + [0] * 15
    assert (
        heard(np.array(codes)[:, None], TIMES[: len(codes)], rate=250, size=size, channel=channel)[0] == cues
    )


def test_a_step_just_before_a_dropout_is_kept():
    rows = np.c_[np.arange(8), [0, 0, 7, 7, 7, 0, 8, 8]]
    found, feed = heard(rows, TIMES[:8], ("C3", "Trigger"), 250, channel="Trigger")
    assert found + feed.take(Lost("markers")) == [(TIMES[2], "7"), (TIMES[6], "8")]


@pytest.mark.parametrize("rate", [1, 250])
def test_a_stream_that_only_declares_a_rate_keeps_repeated_cues(rate):
    codes, times = [1, 1, 2, 2, 2, 1] * 5, 100 + 4.0 * np.arange(30)
    assert heard(np.array(codes)[:, None], times, rate=rate)[0] == [*zip(times, map(str, codes), strict=True)]


@pytest.mark.parametrize("labels", [("MarkerTime", "MarkerValue", "CurrentTime"), ("a", "b", "c")])
def test_the_class_is_found_among_several_channels(labels, capsys):
    times = np.array([100.0, 106, 112])
    found, _ = heard(np.c_[1.7e9 + times, [2, 1, 1], times + 0.25], times, labels)
    assert found == [(100, "2"), (106, "1"), (112, "1")]
    assert f"'{labels[1]}' is read" in capsys.readouterr().err


def test_text_markers():
    assert heard([["4.5", "left"]], TIMES[:1], ("time", "cue"))[0] == [(100, "left")]
