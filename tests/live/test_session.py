"""`mibci online` on real LSL streams over loopback. The tests wait for events, never for a time."""

import os
import signal
import sys
import threading
import time
from contextlib import contextmanager

import numpy as np
import pytest

from mibci import load_decoder
from mibci.data.own.source import Files
from mibci.live.lsl import Chunk, Listener, Lost, find_stream, library, make_outlet
from mibci.live.session import Session
from tests.data.own.recordings import read_recording
from tests.decoding.signals import CHANNELS, noise, shares, write_fif

pytest.importorskip("mne_lsl")
PATIENCE = 90


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.fixture
def alongside(monkeypatch):
    """Runs `lab(session)` in a thread beside the command; if it fails, the command ends."""
    sessions, failures, run, step = [], [], Session.run, Session._step
    monkeypatch.setattr(Session, "run", lambda self: (sessions.append(self), run(self))[1])
    monkeypatch.setattr(Session, "_step", lambda self: not failures and step(self))

    @contextmanager
    def beside(lab):
        def guarded():
            try:
                until(lambda: sessions)
                lab(sessions[0])
            except BaseException as error:
                failures.append(error)

        thread = threading.Thread(target=guarded, daemon=True)
        thread.start()
        yield
        thread.join(PATIENCE)
        if failures:
            raise failures[0]

    return beside


def test_a_real_recording_replayed_gets_the_predictions_of_predict(real_data, trained, mibci):
    path = real_data / "own" / "graz.gdf"
    words = ("dataset.events={left:769,right:770}", "protocol=all", "preprocess.alignment=past")
    unit = trained("dataset=files", f"dataset.path={path}", *words)
    offline, live = mibci("predict", unit, path), mibci("online", unit, "--replay", path, "--speed", 400)
    assert len(offline.rows) == 40 and len({row["predicted"] for row in offline.rows}) == 2
    for column in ("trial", "label", "predicted"):
        assert [row[column] for row in live.rows] == [row[column] for row in offline.rows]
    np.testing.assert_allclose(shares(live.rows), shares(offline.rows), atol=1e-5)
    assert "Mean interval between commands" in live.err and "UNLABELLED TEST TRIALS" in live.err


def test_a_replay_at_another_rate_with_a_gap_is_decoded_and_saved_like_its_file(trained, mibci, tmp_path):
    markers = [
        (1, "left_hand"),
        (4, "right_hand"),
        (5, "BAD boundary"),
        (7.002, "right_hand"),
        (11, "left_hand"),
    ]
    path = write_fif(tmp_path / "a.fif", noise(3, 6000), markers, sfreq=500)
    live = mibci("online", trained(), "--replay", path, "--speed", 50, "--save", tmp_path / "b.fif")
    assert [row["trial"] for row in live.rows] == ["1", "3"] and "Trial 2 is not decoded" in live.err
    for file in (path, tmp_path / "b.fif"):
        np.testing.assert_allclose(
            shares(live.rows), shares(mibci("predict", trained(), file).rows), atol=1e-5
        )


def test_a_replay_gives_the_margins_that_its_file_gives(trained, mibci, tmp_path):
    markers = [
        (0.5, "left_hand"),
        (4, "right_hand"),
        (6.3, "BAD boundary"),
        (7, "left_hand"),
        (9.6, "left_hand"),
    ]
    path, unit = (
        write_fif(tmp_path / "a.fif", noise(3, 6000), markers, sfreq=500),
        trained("preprocess.margin=1"),
    )
    live, offline = mibci("online", unit, "--replay", path, "--speed", 50), mibci("predict", unit, path)
    assert len(live.rows) == 4 and "4 trials lack part of preprocess.margin" in offline.err
    np.testing.assert_allclose(shares(live.rows), shares(offline.rows), atol=1e-5)


def test_a_stream_drops_out_and_returns_and_a_follower_gets_the_commands(trained, mibci, alongside, tmp_path):
    unit, x, followed = trained(), noise(3, 3000), []

    def lab(session):
        lsl, markers = library(), make_outlet("game", "Markers", ["m"], dtype="int32")
        times = lsl.local_clock() + np.arange(3000) / 250
        amplifier = make_outlet("amp", "EEG", ["C4", "Pz", "CZ", "C3"], 250, unit="volts", unique=True)
        follower = lsl.StreamInlet(find_stream("EEG", "mibci", PATIENCE))
        follower.open_stream(PATIENCE)
        assert follower.get_sinfo(PATIENCE).get_channel_names() == ["class", "p_left_hand", "p_right_hand"]
        until(lambda: session.markers)
        for sample, code in [(100, 1), (700, 9), (1200, 2), (2000, 2)]:
            markers.push_sample(np.array([code]), times[sample])
        amplifier.push_chunk(x[[2, 0, 1, 0], :1500].T * np.float32(1e-6), times[:1500])
        until(lambda: session.n_samples == 1500 and session.answers)
        del amplifier
        amplifier = make_outlet("amp", "EEG", [*CHANNELS, "Pz"], 250, unit="microvolts", unique=True)
        until(lambda: amplifier.has_consumers)
        amplifier.push_chunk(x[[0, 1, 2, 0], 1500:].T.copy(), times[1500:])
        followed.extend(follower.pull_sample(PATIENCE)[0].copy() for _ in range(2))
        until(lambda: session.n_samples == 3000)
        os.kill(os.getpid(), signal.SIGINT)

    with alongside(lab):
        flags = ("--events", "left_hand:1,right_hand:2", "--wait", PATIENCE, "--save", tmp_path / "b.fif")
        outcome = mibci("online", unit, *flags)
    wanted = load_decoder(unit).predict_proba([x[:, 100:600], x[:, 2000:2500]])
    assert [(row["trial"], row["label"]) for row in outcome.rows] == [("1", "left_hand"), ("3", "right_hand")]
    np.testing.assert_allclose(followed, np.c_[wanted.argmax(1), wanted], atol=1e-4)
    assert all(
        text in outcome.err for text in ("dropped out", "is back", "Marker '9' is not a cue", "Accuracy")
    )
    saved = read_recording(tmp_path / "b.fif", channels=CHANNELS)
    np.testing.assert_allclose(saved.signals, x, atol=1e-3)
    assert [m.sample for m in saved.markers] == [100, 1200, 2000] and saved.gaps == [(1500, 1500)]


def test_a_silent_stream_is_reported_and_loses_nothing_when_it_resumes(monkeypatch):
    monkeypatch.setattr("mibci.live.lsl._SILENT_SECONDS", 0.2)
    amplifier, x, news = make_outlet("paused", "EEG", CHANNELS, 250), noise(100, 3), []
    listener = Listener(find_stream("EEG", "paused", PATIENCE))

    def received(kind):
        news.extend(listener.news())
        return [item for item in news if isinstance(item, kind)]

    try:
        until(lambda: received(Lost))
        before = library().local_clock()
        amplifier.push_chunk(x, time.time())  # stamped with the time of day, as some programs do
        until(lambda: sum(len(chunk.times) for chunk in received(Chunk)) == 100)
    finally:
        listener.close()
    np.testing.assert_array_equal(np.concatenate([chunk.values for chunk in received(Chunk)]), x)
    assert before - 1 < received(Chunk)[-1].times[-1] < library().local_clock() + 1


def test_calibration_then_training_then_a_test_block(trained, mibci, tmp_path, monkeypatch):
    monkeypatch.setattr("mibci.live.cues._PATIENCE_SECONDS", PATIENCE)
    amplifier, path = write_fif(tmp_path / "amp.fif", noise(3, 250 * 300), []), tmp_path / "day1.fif"
    flags = ("--replay", amplifier, "--timing", 0.05, 0.3, 0.1, "--seed", 0)
    outcome = mibci("online", "--cues", 3, "--classes", "left,feet", "--save", path, *flags)
    shown = [line.split()[-1] for line in outcome.err.splitlines() if "←" in line or "↓" in line]
    assert sorted(shown) == ["feet"] * 3 + ["left"] * 3 and not outcome.out
    assert [marker.text for marker in read_recording(path).markers] == shown
    assert "never overwritten" in mibci("online", "--cues", 1, "--save", path, check=False).err

    trials = Files(name="files", data_dir=tmp_path, path=path, tmax=0.3).load("1")
    assert [trials.classes[label] for label in trials.table.label] == shown
    unit = trained("dataset=files", f"dataset.path={path}", "dataset.tmax=0.3", "protocol=all")
    live = mibci("online", unit, "--cues", 1, "--save", tmp_path / "day2.fif", *flags)
    assert sorted(row["label"] for row in live.rows) == ["feet", "left"] and live.err.count("Decoded: ") == 2
    offline = mibci("predict", unit, tmp_path / "day2.fif")
    np.testing.assert_allclose(shares(live.rows), shares(offline.rows), atol=1e-4)


def test_a_sliding_window_stops_after_so_many_commands(trained, mibci, tmp_path):
    path = write_fif(tmp_path / "a.fif", noise(3, 2500), [])
    outcome = mibci("online", trained(), "--replay", path, "--speed", 50, "--step", 0.5, "--stop-after", 3)
    assert [row["onset"] for row in outcome.rows] == ["0.0", "0.5", "1.0"] and "Accuracy" not in outcome.err


def test_refusals(trained, mibci, monkeypatch):
    def error(*words):
        outcome = mibci("online", *words, check=False)
        assert outcome.status == 2
        return outcome.err

    assert "preprocess.alignment=past or train" in error(trained("preprocess.alignment=all"))
    assert "No stream named 'absent'" in error(trained(), "--stream", "absent", "--wait", 0.1)
    assert "--cues N" in error()
    assert "without --replay" in error(trained(), "--speed", 2)
    assert "FIF" in error("--cues", 2, "--save", "block.csv")
    monkeypatch.setitem(sys.modules, "mne_lsl", None)
    assert "pip install 'mibci[online]'" in error(trained())
