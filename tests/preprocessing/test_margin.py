"""preprocess.margin, from each kind of source to files and streams that are decoded."""

import json

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mibci import UserError, load_decoder
from mibci.config.compose import compose_settings
from mibci.data.cohort import load_cohort
from mibci.data.public.cutting import Cutter, Run
from mibci.data.signal import Reach, Widened, gap_crossed
from mibci.data.simulated import Simulated
from mibci.live.buffer import SignalBuffer
from mibci.live.windows import LiveDecoder
from mibci.preprocessing.filters import band_pass
from mibci.units.features import load_features
from mibci.units.ingredients import cache_of, make_source
from mibci.units.plan import plan_experiment
from tests.data import layouts
from tests.decoding.signals import CHANNELS, noise, shares, write_fif
from tests.explain.galleries import captions, folder_of, skip_drawing
from tests.running import SMALL

NARROW = ("model=tangent_space", "preprocess.band=[10,14]")


def recording(path, cues, seconds, rate=250, marks=()):
    x = noise(3, seconds * rate)
    write_fif(path, x, [*((at, "ab"[n % 2]) for n, at in enumerate(cues)), *marks], sfreq=rate)
    return x, ("dataset=files", f"dataset.path={path}", "dataset.tmax=2", "dataset.classes=[a,b]")


def filtered(*words):
    settings = compose_settings(words)
    cohort = load_cohort(make_source(settings), cache_of(settings))
    return load_features(cohort, settings.preprocess, cache_of(settings))[0].parts[0], cohort


def error(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


@pytest.mark.parametrize("causal", [False, True])
@pytest.mark.parametrize("bank", [False, True])
def test_a_margin_gives_what_filtering_the_whole_recording_gives(tmp_path, causal, bank):
    cues = range(4, 30, 5)
    x, data = recording(tmp_path / "a_raw.fif", cues, 36)
    words = [*data, *NARROW, "preprocess.crop=[0.4,2]", f"preprocess.causal={causal}"]
    whole = band_pass(x, 250, (10, 14), "butterworth", 4, causal)
    if bank:
        words += ["preprocess.bands=[[11,13]]", "preprocess.bank_causal=false"]
        whole = band_pass(whole, 250, (11, 13), "chebyshev2", 4, False)[None]
    expected = np.stack([whole[..., 250 * at + 100 : 250 * at + 500] for at in cues])
    assert error(filtered(*words)[0], expected) > 0.1
    assert error(filtered(*words, "preprocess.margin=2.5")[0], expected) < 0.002


@pytest.mark.parametrize("key", ["dataset.sfreq", "preprocess.sfreq"])
def test_resampling_keeps_the_window_in_place(tmp_path, key):
    cues = range(4, 30, 5)
    x, data = recording(tmp_path / "a_raw.fif", cues, 36, rate=500)
    whole = band_pass(x, 500, (10, 14), "butterworth", 4, False)[:, ::4]
    expected = np.stack([whole[:, 125 * at : 125 * at + 250] for at in cues])
    assert error(filtered(*data, *NARROW, f"{key}=125", "preprocess.margin=2")[0], expected) < 0.02


def test_at_ends_and_gaps_the_trials_stay_and_the_margin_is_mirrored(tmp_path):
    x, data = recording(tmp_path / "a_raw.fif", [0.4, 6, 12, 17.8], 20, marks=[(8.2, "BAD boundary")])
    plain, wide = (filtered(*data, *NARROW, f"preprocess.margin={m}")[1] for m in (0, 1))
    assert wide.fingerprints == plain.fingerprints and "3 trial(s) lack part" in wide.notes[-1]
    parts = [(0, 850, (150, 0)), (1250, 2050, (0, 200)), (2750, 3750, (0, 0)), (4200, 5000, (0, 200))]
    expected = [np.pad(x[:, low:high], [(0, 0), pad], "reflect") for low, high, pad in parts]
    np.testing.assert_allclose(wide.widened().parts[0], expected, atol=1e-4)


def test_a_public_run_gives_margins_up_to_nan_filler_and_splices():
    x = noise(3, 6000).astype(float)
    x[0, 950], x[:, 2190:2250] = np.nan, 0
    raw = mne.io.RawArray(x, mne.create_info(CHANNELS, 100, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations([29.7], 0, ["BAD boundary"]))
    source = Simulated(name="set", data_dir=None, filter_margins=(1.0, 1.0))
    cutter = Cutter(source, "1", ("a",), (0, 2), None, 1.0)
    cutter.add(Run(raw, 1, 1, [(cue, "a") for cue in (1000, 2000, 3000, 4000)]))
    parts = [(951, 1300, (51, 0)), (1900, 2200, (0, 100)), (2970, 3300, (70, 0)), (3900, 4300, (0, 0))]
    expected = [np.pad(x[:, low:high], [(0, 0), pad], "reflect") for low, high, pad in parts]
    np.testing.assert_allclose(cutter.finish().widened.signals, expected, atol=1e-4)


@pytest.mark.parametrize("name", ["simulated", "kalunga2016"])
def test_a_sources_margins_are_its_wider_window(tmp_path, name):
    layouts.write_kalunga2016(tmp_path, [1])
    small = {"n_trials": 4} if name == "simulated" else {}
    trials = layouts.make_source(name, tmp_path, tmin=1, tmax=3, filter_margins=(1, 1), **small).load("1")
    wider = layouts.make_source(name, tmp_path, tmin=0, tmax=4, **small).load("1")
    np.testing.assert_allclose(trials.widened.signals, wider.signals, atol=1e-3)


def test_a_segment_takes_its_margins_from_its_clip(tmp_path):
    layouts.write_seed(tmp_path, [1], seconds=6)
    settings = {"segment": 2.0, "step": 2.0, "channels": ["Cz"], "filter_margins": (2, 2)}
    trials = layouts.make_source("seed", tmp_path, **settings).load("1")
    np.testing.assert_array_equal(trials.widened.signals[4], np.concatenate(trials.signals[3:6], axis=-1))
    assert trials.widened.mirrored[:6].tolist() == [True, False, True] * 2


@given(
    st.lists(st.tuples(st.integers(0, 12), st.sampled_from("rtx")), min_size=1, max_size=8),
    st.integers(1, 25),
    st.booleans(),
)
def test_a_crossing_is_found_exactly_when_a_margin_holds_the_other_sides_samples(trials, margin, causal):
    starts = np.cumsum([10 + gap for gap, _ in trials]).tolist()
    numbered = np.arange(starts[-1] + 15.0)[None]
    reach = Reach.of((margin, 0 if causal else margin), 10, 1, 10, 1)
    wide = Widened.cut(reach, ((numbered, 0, start) for start in starts))
    train, test = (np.flatnonzero([side == name for _, side in trials]) for name in "rt")
    leaks = any(
        np.isin(wide.signals[one], starts[other] + np.arange(10)).any()
        for mine, theirs in ((train, test), (test, train))
        for one in mine
        for other in theirs
    )
    assert (gap_crossed(wide.spans, train, test) is not None) == leaks


@pytest.mark.parametrize("epoched", [False, True])
def test_a_margin_across_the_split_is_refused_with_the_room_there_is(tmp_path, epoched):
    cues = np.arange(3, 35, 2.8)
    x, data = recording(tmp_path / "a_raw.fif", cues, 40)
    if epoched:
        epochs = np.stack([x[:, start - 500 : start + 1000] for start in np.rint(250 * cues).astype(int)])
        epochs -= epochs.mean(-1, keepdims=True)
        np.savez(tmp_path / "a.npz", X=epochs, y=["a", "b"] * 6, sfreq=250, tmin=-2)
        data = (*data, f"dataset.path={tmp_path / 'a.npz'}", "dataset.tmin=0")

    def plan(*words):
        return plan_experiment(compose_settings([*data, *NARROW, *words]))

    with pytest.raises(UserError, match=r"across the split.*only 0\.8 s apart"):
        plan("protocol=kfold", "preprocess.margin=0.81")
    assert len(plan("protocol=kfold", "preprocess.margin=0.8").units) == 5
    assert len(plan("protocol=all", "preprocess.margin=2").units) == 1


def test_sources_without_the_signal_say_so(tmp_path, monkeypatch):
    def refused(message, *words):
        with pytest.raises(UserError, match=message):
            plan_experiment(compose_settings([*NARROW, "protocol=all", "preprocess.margin=1", *words]))

    np.savez(tmp_path / "a.npz", X=noise(8, 3, 500), y=["a", "b"] * 4, sfreq=250)
    refused(
        "from 0 to 2 s.*needs signal from -1 to 3 s", "dataset=files", f"dataset.path={tmp_path / 'a.npz'}"
    )
    refused(r"leaves 0\.15 s", "dataset=nakanishi2015")
    refused(r"leaves 0\.5 s", "dataset.tmax=6.5")
    trials = Simulated(name="own", data_dir=tmp_path, n_trials=4).load("1")
    monkeypatch.setattr(Simulated, "load", lambda self, subject: trials)
    refused("without the signal around them", "dataset.seed=77")


def test_the_margins_signal_is_in_the_units_key_and_not_in_its_split(tmp_path):
    x, data = recording(tmp_path / "a_raw.fif", range(4, 30, 5), 36)
    x[:, 900] += 50
    write_fif(tmp_path / "b_raw.fif", x, [(at, "ab"[n % 2]) for n, at in enumerate(range(4, 30, 5))])
    runs = [
        (
            *data,
            *NARROW,
            "protocol=all",
            f"dataset.path={tmp_path / name}_raw.fif",
            f"preprocess.margin={margin}",
        )
        for margin in (0, 1)
        for name in "ab"
    ]
    units = [plan_experiment(compose_settings(words)).units[0] for words in runs]
    assert len({unit.split for unit in units}) == 1
    assert units[0].key == units[1].key and len({unit.key for unit in units}) == 3
    assert not np.array_equal(filtered(*runs[2])[0][0], filtered(*runs[3])[0][0])


@pytest.mark.parametrize(("causal", "rate"), [(False, 250), (True, 250), (False, 512)])
def test_training_predict_and_a_stream_give_the_same_answers(run, mibci, out, tmp_path, causal, rate):
    cues, path = [0.25, *range(4, 48, 4), 49.5], tmp_path / "a_raw.fif"
    x, data = recording(path, cues, 52, rate, marks=[(42.5, "BAD boundary")])
    words = ("preprocess.margin=1.1", f"preprocess.causal={causal}", "dataset.sfreq=250", "dataset.tmin=0.25")
    shown = run(*data, *NARROW, *words, "protocol=chronological", "protocol.test_fraction=0.4")
    assert f"with 1.1 s of signal {'before' if causal else 'on either side of'} the trial" in shown.out
    mibci("export", out, "--out", tmp_path / "decoder")
    offline = shares(mibci("predict", tmp_path / "decoder", path).rows)
    np.testing.assert_allclose(offline[-5:], shares(mibci("results", out, "--trials").rows), atol=1e-5)

    decoder, buffer = load_decoder(tmp_path / "decoder"), SignalBuffer(3, rate)
    assert decoder.margins == (1.1, 0 if causal else 1.1)
    times = np.arange(52 * rate) / rate
    times[times >= 42.5] += 2
    live, answers, arrived = LiveDecoder(decoder, buffer, CHANNELS), [], []
    for at in cues:
        live.cue(times[round(at * rate)], "")
    for start in range(0, len(times), 10):
        buffer.append(x.T[start : start + 10], times[start : start + 10])
        answers += live.answers()
        arrived += [buffer.end / rate] * (len(answers) - len(arrived))
    buffer.interrupt()
    answers += live.answers()
    np.testing.assert_allclose([answer.probabilities for answer in answers], offline, atol=1e-4)
    assert arrived[1] - cues[1] == pytest.approx(2 if causal else 3.1, abs=0.05)

    step = (4 * rate + round(0.25 * rate)) / rate  # to the second cue's window
    sliding = list(LiveDecoder(decoder, buffer, CHANNELS, step, every_window=True).answers())
    np.testing.assert_allclose(sliding[1].probabilities, offline[1], atol=1e-4)


def test_a_network_with_margins_is_reopened_explained_and_profiled(run, mibci, out, monkeypatch):
    skip_drawing(monkeypatch)
    words = ("model=dssicnn", "preprocess.bands=[[8,14]]", "model.filters=2", "preprocess.margin=1")
    run(*words, "dataset.subjects=[1]", "train.max_epochs=1", "train.selection=last")
    decoder, (record,) = load_decoder(out), out.glob("units/*/unit.json")
    dataset = json.loads(record.read_text())["settings"]["dataset"]
    trials = Simulated(data_dir=out, **dataset | {"tmin": decoder.tmin, "tmax": decoder.tmax}).load("1")
    stored = shares(mibci("results", out, "--trials").rows)
    np.testing.assert_allclose(decoder.predict_proba(trials.signals[24:]), stored, atol=1e-4)
    assert decoder.tmin == -1 and decoder.network_inputs(trials.signals)["signals"].shape[-1] == 500
    mibci("explain", out)
    assert {"saliency", "plv-subject-1"} <= set(captions(folder_of(out, "dssicnn")))
    assert "dssicnn" in mibci("profile", *words, *SMALL).out
    with pytest.raises(UserError, match="Cut from -1 s"):
        decoder.predict(noise(3, 500))
