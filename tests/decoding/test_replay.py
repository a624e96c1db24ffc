"""Recordings through real decoders, with a sliding window."""

import csv
import tracemalloc

import mne
import numpy as np
import pytest

from mibci import UserError, load_decoder, replay
from mibci.decoding.decoder import calls_of
from mibci.live.buffer import SignalBuffer
from mibci.live.windows import LiveDecoder
from tests.decoding.signals import CHANNELS, noise, shares, write_fif

NETWORK = ("model=eegnet", "train.max_epochs=1", "train.selection=last")
DECODERS = {
    "plain": (),
    "aligned": ("preprocess.alignment=past",),
    "margins": ("preprocess.alignment=past", "preprocess.margin=0.5"),
    "adapting": (*NETWORK, "train.adaptation=entropy", "preprocess.alignment=past"),
}


def raw_of(signals, sfreq=250, marks=()):
    """`marks` are (seconds, duration, text)."""
    raw = mne.io.RawArray(
        signals.astype(float) * 1e-6, mne.create_info(CHANNELS, sfreq, "eeg"), verbose="error"
    )
    return raw.set_annotations(mne.Annotations(*zip(*marks, strict=True))) if marks else raw


def probabilities(result):
    return result.windows.filter(like="p_").to_numpy()


@pytest.mark.parametrize(
    ("kind", "rate"), [*((kind, 250) for kind in DECODERS), ("margins", 160), ("plain", 160)]
)
def test_a_replay_gives_the_live_answers_and_sees_nothing_later(trained, kind, rate):
    decoder, x = load_decoder(trained(*DECODERS[kind])), noise(3, 36 * rate)
    x *= np.linspace(1, 3, x.shape[1], dtype=np.float32) ** np.array([[1], [0], [-1]])
    x[:, 4 * rate : 7 * rate], x[1, 11 * rate] = 0, np.nan
    x[:, 16 * rate : 17 * rate] *= 1e-4  # too faint for the decoder, unless a batch hides it
    lost = [(20, 1.3, "BAD_ACQ_SKIP")]
    result = replay(decoder, raw_of(x, rate, lost), 0.3)

    as_read = (x.astype(float) * 1e-6).astype(np.float32) * np.float32(1e6)  # adaptation magnifies rounding
    buffer, answers = SignalBuffer(3, rate), []
    live = LiveDecoder(decoder, buffer, CHANNELS, 0.3, True, calls_of(decoder).start())
    for part in np.array_split(np.delete(np.arange(x.shape[1]), slice(20 * rate, round(21.3 * rate))), 97):
        buffer.append(as_read.T[part], part / rate)
        answers += live.answers()
    buffer.interrupt()
    answers += live.answers()
    assert result.windows.trial.tolist() == [answer.trial for answer in answers]
    np.testing.assert_allclose(result.windows.onset, [answer.onset for answer in answers], atol=1e-4)
    np.testing.assert_allclose(probabilities(result), [answer.probabilities for answer in answers], atol=1e-6)
    assert len(live.skipped) >= 3 and 21.3 in result.windows.onset.tolist()
    assert any("NaN or infinite values in Cz" in note for note in result.notes)

    stamp = result.windows.time.iloc[-12]
    assert stamp - result.windows.onset.iloc[-12] == pytest.approx(2 + decoder.margins[1], abs=0.01)
    x[0, round(stamp * rate) :] *= 30
    changed = np.abs(probabilities(replay(decoder, raw_of(x, rate, lost), 0.3)) - probabilities(result)).max(
        1
    )
    assert changed[:-11].max() < 1e-6 < changed[-11:].max()


def test_an_aligned_window_is_answered_after_the_earlier_ones_that_do_not_overlap(trained):
    decoder, x = load_decoder(trained(*DECODERS["aligned"])), noise(3, 2000)
    x[0, 500:] *= 3
    found = probabilities(replay(decoder, [raw_of(x[:, :1000]), raw_of(x[:, 1000:])], 0.5))
    trials = [x[:, start : start + 500] for start in (0, 500, 1000, 1250)]
    wanted = decoder.predict_proba(trials, reference=calls_of(decoder).start())
    np.testing.assert_allclose(found[[0, 4, 5, 7]], wanted, atol=1e-6)


def session(path, seed, names=("left", "right")):
    """A cue every 10 s. For 4 s, left damps C4 and right C3."""
    x, cues = noise(3, 250 * 205, seed=seed), [(5 + 10 * n, names[n % 2]) for n in range(20)]
    for n, (at, _) in enumerate(cues):
        x[2 * (1 - n % 2), 250 * at : 250 * (at + 4)] *= 0.3
    return write_fif(path, x, cues)


@pytest.fixture(scope="module")
def lab(tmp_path_factory, trained):
    folder = tmp_path_factory.mktemp("lab")
    first = session(folder / "day1_raw.fif", 1)
    unit = trained("dataset=files", f"dataset.path={first}", "dataset.tmax=2", "protocol=all")
    return unit, first, session(folder / "day2_raw.fif", 2)


def test_the_command_finds_a_planted_effect_when_it_is_there(lab, mibci, tmp_path):
    said = mibci("predict", lab[0], lab[2], "--step", 0.2, "--threshold", 0.6, "--out", tmp_path)
    result = replay(*lab[::2], 0.2, threshold=0.6)
    np.testing.assert_allclose(shares(said.rows), probabilities(result))
    assert list(said.rows[0])[-2:] == ["time", "command"] and len(said.rows) == 5 * 203 + 1
    assert [row["label"] for row in said.rows[19:22]] == ["", "left", "left"]
    curve = result.curve.set_index("time").accuracy
    assert curve[1.5:4.5].min() == 1 and max(curve[0], curve[6]) < 0.8
    assert result.scores["decision_accuracy"] == 1 and 1 <= result.scores["decision_seconds"] <= 2
    assert result.scores["bits_per_minute"] == pytest.approx(6)
    assert "REPLAY" in said.err and "TRAINED ON" not in said.err and str(result) in said.err
    (scores,) = csv.DictReader((tmp_path / "scores.csv").read_text().splitlines())
    assert float(scores["rest_minutes"]) == pytest.approx((16 + 20 * 21) / 5 / 60)
    assert (tmp_path / "accuracy.pdf").read_bytes().startswith(b"%PDF") and len(result.trials) == 20
    assert replay(*lab[::2], 0.2, task=9).scores["rest_minutes"] == pytest.approx(16 / 5 / 60)


def test_a_training_recording_is_flagged(lab, mibci):
    unit, first, second = lab
    for flags in ((), ("--step", 1)):
        assert f"TRAINED ON {first}, so" in mibci("predict", unit, first, second, *flags).err
    assert replay(unit, mne.io.read_raw(first, verbose="error"), 1).trained_on == ("Raw 1",)


def test_recordings_without_cues(lab, tmp_path):
    resting = replay(lab[0], raw_of(noise(3, 250 * 61)), 1, threshold=0)
    assert resting.scores["false_per_minute"] == 30 and "taken as rest" in str(resting)
    assert len(resting.write(tmp_path)) == 5 and resting.curve.empty
    foreign = session(tmp_path / "foreign_raw.fif", 3, ("T1", "T2"))
    unscored = replay(lab[0], foreign, 1)
    assert unscored.scores["false_per_minute"] is None and "--events" in unscored.notes[-1]
    assert replay(lab[0], foreign, 1, events={"left": "T1", "right": "T2"}).scores["trials"] == 20
    # Imagery of the feet is no rest, though the decoder does not know it.
    feet = replay(lab[0], raw_of(noise(3, 2500), marks=[(1, 0, "left"), (5, 0, "771")]), 1)
    assert (feet.scores["trials"], feet.scores["rest_minutes"]) == (1, 0)


def test_a_label_per_row_tells_how_long_a_task_lasts(lab, tmp_path):
    labels = np.repeat(["0", "left", "0", "right"], 2500)
    rows = (
        ",".join([*map(str, values), label]) for values, label in zip(noise(10000, 3), labels, strict=True)
    )
    (path := tmp_path / "blocks.csv").write_text("\n".join(["C3,Cz,C4,label", *rows]))
    assert replay(lab[0], path, 1).scores["rest_minutes"] == pytest.approx(18 / 60)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--step", "0"), "not a positive number"),
        (("--step", "nan"), "not a positive number"),
        (("--step", "0.001"), "less than a sample"),
        (("--step", "250"), "It is in seconds"),
        (("--step", "1", "--threshold", "80"), "from 0 to 1"),
        (("--step", "1", "--rest", "nothing"), "class in --rest"),
        (("--step", "1", "--events", "left:7"), "No cues are found"),
        (("--dwell", "1"), "no effect without --step"),
    ],
)
def test_bad_flags(lab, mibci, flags, cause):
    refused = mibci("predict", lab[0], lab[2], *flags, check=False)
    assert refused.status == 2 and cause in refused.err and not refused.out


def test_what_cannot_be_replayed(lab, trained):
    raw = raw_of(noise(3, 2500))
    for decoder, recording, cause in (
        (trained("preprocess.alignment=all"), raw, "by later ones"),
        (lab[0], mne.make_fixed_length_epochs(raw, 2, preload=True, verbose="error"), "holds cut trials"),
        (lab[0], raw_of(noise(3, 499)), "as long as the decoder's window, 2 s"),
        (lab[0], noise(3, 2500), "MNE Raw"),
    ):
        with pytest.raises(UserError, match=cause):
            replay(decoder, recording, 1)
    with pytest.raises(UserError, match="events"):
        replay(lab[0], raw, 1, event={})


def test_memory_does_not_follow_the_number_of_windows(lab):
    decoder, raw, peaks = load_decoder(lab[0]), raw_of(noise(3, 250 * 80)), []
    for step in (0.1, 0.02):
        tracemalloc.start()
        replay(decoder, raw, step)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]


def test_a_public_recording_is_known_again_from_its_own_file(real_data, trained):
    words = ("dataset=physionet", "dataset.subjects=[1]", "dataset.classes=[left_hand,right_hand]")
    unit = trained(*words, "protocol=chronological", "protocol.n_train=30", f"data_dir={real_data}/mne_data")
    files = [next(real_data.rglob(f"S001R{run}.edf")) for run in ("08", "12")]
    result = replay(unit, files, 2, events={"left_hand": "T1", "right_hand": "T2"})
    assert result.trained_on == (str(files[0]),) and result.scores["trials"] == 30
