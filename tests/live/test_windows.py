"""The buffer, the decoding loop and the cues, without any stream."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mibci import UserError, load_decoder
from mibci.decoding.predict import Answer, ReadingOptions, closing_table
from mibci.live.buffer import SignalBuffer
from mibci.live.cues import Frame, Timing, Window, cue_order, open_display, run_block
from mibci.live.feed import SignalFeed
from mibci.live.lsl import Chunk, Layout, Lost
from mibci.live.windows import LiveDecoder
from tests.decoding.signals import CHANNELS, noise

EVEN = 100 + np.arange(5000) / 250


def filled(times, signals=None, chunk=20, keep=None):
    signals = np.arange(len(times))[None] if signals is None else signals
    buffer = SignalBuffer(len(signals), 250, keep)
    for start in range(0, len(times), chunk):
        buffer.append(signals.T[start : start + chunk], times[start : start + chunk])
    return buffer


def jittered(kind, seed):
    random = np.random.default_rng(seed)
    if kind == "per sample":
        return EVEN + random.normal(0, 0.005, 5000)
    if kind == "per chunk":
        return EVEN + np.repeat(random.exponential(0.01, 500), 10)
    if kind == "on arrival":
        return np.repeat(EVEN[24::25] + random.uniform(0, 0.01, 200), 25)
    stalled = np.where((EVEN > 105) & (EVEN < 105.3), 105.3, EVEN)
    return 100 + (stalled - 100) * 1.004  # and the amplifier's clock is slow


@given(st.integers(1, 4900), st.integers(1, 90), st.integers(5, 700))
def test_with_even_stamps_every_loss_is_found(at, lost, chunk):
    buffer = filled(np.delete(EVEN, slice(at, at + lost)), chunk=chunk)
    buffer.interrupt()
    assert buffer.breaks == [at, 5000 - lost]
    assert buffer.sample_at(EVEN[at]) is None and buffer.sample_at(EVEN[at + lost]) == at


@pytest.mark.parametrize("kind", ["per sample", "per chunk", "on arrival", "stall"])
@pytest.mark.parametrize("seed", range(3))
def test_jitter_is_no_gap_and_hides_none(kind, seed):
    times = jittered(kind, seed)
    assert [b for b in filled(times).breaks if b > 250] == []  # the first second measures the jitter
    assert [b for b in filled(np.delete(times, slice(3000, 3075))).breaks if b > 250] == [3000]


def test_a_cue_is_placed_through_jitter_and_old_samples_are_forgotten():
    buffer = filled(jittered("per sample", 0), keep=1)
    assert [buffer.sample_at(EVEN[i]) for i in range(4500, 4510)] == list(range(4500, 4510))
    assert buffer.first > 0 and not buffer.is_whole(0, 10)
    assert buffer.signals(4500, 4502).tolist() == [[4500, 4501]]


def test_cues_wait_for_their_window_and_skip_gaps_and_nan(trained, capsys):
    decoder, x = load_decoder(trained()), noise(3, 5000)
    x[1, 3100] = np.nan
    kept = np.delete(np.arange(5000), slice(1500, 1510))
    buffer = SignalBuffer(3, 250)
    live, answers = LiveDecoder(decoder, buffer, CHANNELS), []
    for sample in (100, 1200, 1505, 2000, 3000, 4900):
        live.cue(EVEN[sample], "left_hand")
    for part in np.array_split(kept, 100):
        buffer.append(x.T[part], EVEN[part])
        answers += live.answers()
    live.give_up()
    assert [answer.trial for answer in answers] == [1, 4] and live.skipped.total() == 4
    wanted = decoder.predict_proba([x[:, 100:600], x[:, 2000:2500]])
    np.testing.assert_allclose([answer.probabilities for answer in answers], wanted, atol=1e-6)
    assert "Trial 5 is not decoded: There are NaN" in capsys.readouterr().err


def test_sliding_windows_avoid_gaps_and_their_step_leaves_the_reference_alone(trained):
    decoder = load_decoder(trained("preprocess.alignment=past"))
    x, times = noise(3, 2500), np.delete(EVEN, slice(1250, 1500))[:2500]

    def slide(step, every_window=True):
        live = LiveDecoder(decoder, filled(times, x), CHANNELS, step, every_window)
        return {round(answer.onset, 3): answer.probabilities for answer in live.answers()}

    fine, coarse = slide(1), slide(2)
    assert list(fine) == [0, 1, 2, 3, 6, 7, 8, 9] and list(slide(1, every_window=False)) == [9]
    np.testing.assert_allclose([fine[onset] for onset in coarse], list(coarse.values()), atol=1e-6)
    apart = decoder.predict_proba([x[:, :500], x[:, 500:1000]], reference=decoder.new_reference())
    np.testing.assert_allclose(fine[2], apart[1], atol=1e-6)


def layout(channels, unit="", sfreq=250.0):
    return Layout("amp", sfreq, True, tuple(channels), ("",) * len(channels), (unit,) * len(channels))


@pytest.mark.parametrize(
    ("stated", "scale", "given_unit"),
    [("microvolts", 1, None), ("0", 1e-6, None), ("", 1e-6, None), ("uV", 1e-6, None), ("counts", 50, 0.02)],
)
def test_a_stream_comes_to_named_channels_in_microvolts(stated, scale, given_unit):
    x, first = noise(600, 4), layout(["c4", "TRIGGER", "EEG Cz", "C3"], stated)
    feed = SignalFeed(first, CHANNELS, ReadingOptions(unit=given_unit))
    again = layout(["C3", "Cz", "C4"], stated)
    for news in (first, Chunk(x[:300] * scale, EVEN[:300]), Lost("amp"), again):
        feed.take(news)
    feed.take(Chunk(x[300:, [3, 2, 0]] * scale, EVEN[300:600]))
    np.testing.assert_allclose(feed.buffer.signals(0, 600), x[:, [3, 2, 0]].T, rtol=1e-5)
    assert feed.buffer.breaks == [300]
    with pytest.raises(UserError, match="has no channel Cz"):
        feed.take(layout(["C3", "C4"]))


def test_unnamed_channels():
    unnamed = layout([f"Channel {n}" for n in range(1, 5)])
    with pytest.raises(UserError, match="Name every channel in order in --channels"):
        SignalFeed(unnamed, CHANNELS, ReadingOptions())
    options = ReadingOptions(channels=["Pz", "C3", "Cz", "C4"])
    assert SignalFeed(unnamed, CHANNELS, options, everything=True).channels == ("Pz", *CHANNELS)


def test_a_block_shows_its_phases_and_the_decoders_answers():
    frames, answers, classes = [], [], ("left", "right")
    clock, signal = (
        itertools.count(0, 0.1).__next__,
        itertools.chain([False], itertools.repeat(True)).__next__,
    )

    class Screen:
        show = staticmethod(frames.append)

    def mark(at, label):
        if (trial := sum(frame.phase == "cue" for frame in frames)) < 3:
            answers.append(Answer(trial, at, label, np.array([0.8, 0.2])))

    list(run_block(["left", "right", "left"], Timing(), Screen(), clock, signal, mark, answers, classes))
    outcomes = ("hit", "miss", "paused")
    assert [f.phase for f in frames] == [
        "paused",
        *(p for o in outcomes for p in ("ready", "cue", o, "rest")),
    ]
    assert [f.symbol for f in frames if f.phase == "cue"] == ["←", "→", "←"]
    order = cue_order(classes, 20, seed=1)
    assert order.count("left") == 20 and order == cue_order(classes, 20, 1) != cue_order(classes, 20, 2)


def test_the_window_points_the_right_way():
    window = Window()

    def tip(label):
        """Where, across the window, the drawing is tallest."""
        window.show(Frame("cue", label, "1 / 2"))
        pixels = np.asarray(window.figure.canvas.buffer_rgba())[:420, :, 0] > 128
        return pixels.sum(axis=0).argmax() / pixels.shape[1]

    assert tip("left_hand $") < 0.5 < tip("right $^$") and window.is_open()
    window.close()
    assert not window.is_open()
    with pytest.raises(UserError, match="--display terminal"):
        open_display("window")


def test_the_closing_table():
    a, b = np.array([0.9, 0.1]), np.array([0.2, 0.8])
    trials = [("a", a, 0.01), ("a", a, 0.02), ("a", b, 0.03), ("b", b, 0.04), ("", b, 0.1)]
    answers = [Answer(1, 0.0, *trial) for trial in trials]
    table = closing_table(answers, ("a", "b"), [0, 5, 11, 18, 26], skipped=2)
    values = [line.split()[-1] for line in table.splitlines()]
    assert values == ["5", "2", "4", "83.33", "75.00", "73.33", "10.00", "40.00", "100.00", "6.500"]
