"""`dataset=` with MNE Epochs and MOABB's data sets."""

import pickle
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest

import mibci
from mibci.data.cache import Cache
from mibci.data.independence import ties_in
from mibci.data.own.epochs.source import KeptEpochs, keep_epochs
from mibci.data.public.by_name import settings_of
from tests.data import layouts
from tests.running import call_mibci

NAMES, TYPES = ["C3", "Cz", "C4", "Pz", "eye", "STI"], ["eeg"] * 4 + ["eog", "stim"]
RATE, CLASSES = 100, {"left": 1, "right": 2}


@pytest.fixture(autouse=True)
def quiet_and_offline(monkeypatch):
    monkeypatch.setenv("MIBCI_OFFLINE", "1")
    with mne.use_log_level("ERROR"):
        yield


def make(seed=0, steps=(300,) * 20, **options):
    """Epochs of 2 s that start `steps` samples apart. The class is loud on C3 or on C4."""
    generator = np.random.default_rng(seed)
    starts, codes = np.cumsum(steps), np.arange(len(steps)) % 2 + 1
    signal = generator.normal(0, 1e-5, (6, starts[-1] + 300))
    for start, code in zip(starts, codes, strict=True):
        signal[2 * code - 2, start : start + 100] *= 4
    raw = mne.io.RawArray(signal, mne.create_info(NAMES, RATE, TYPES))
    events = np.c_[starts, 0 * starts, codes]
    return mne.Epochs(raw, events, CLASSES, 0, 1.99, None, **{"preload": True} | options)


def as_array(epochs, samples):
    events = np.c_[samples, epochs.events[:, 1:]]
    return mne.EpochsArray(epochs.get_data(), epochs.info, events, event_id=CLASSES)


@pytest.fixture
def load(tmp_path):
    def trials(dataset, subject="1", **settings):
        path = str(keep_epochs(dataset, Cache(tmp_path)))
        return KeptEpochs(name="epochs", data_dir=tmp_path, path=path, **settings).load(subject)

    return trials


@pytest.fixture
def words(out):
    return [f"output_dir={out}", "hardware.workers=1"]


def test_good_eeg_channels_come_in_microvolts_and_in_time_order(load):
    epochs, other = make(), make(1)
    other.info["bads"] = ["Cz"]
    trials = load({1: epochs[np.random.default_rng(0).permutation(20)], 2: other})
    assert (trials.channels, trials.classes) == (("C3", "C4", "Pz"), ("left", "right"))
    np.testing.assert_allclose(trials.signals, epochs.get_data(["C3", "C4", "Pz"]) * 1e6, rtol=1e-6)
    assert trials.table.label.tolist() == [0, 1] * 10 and len(set(trials.table.group)) == 20
    assert trials.positions[0, 0] < 0 < trials.positions[1, 0] and "Cz" in " ".join(trials.notes)


def test_settings_and_a_montage_apply(load):
    epochs = make()
    places = {name: [0.01 * row, 0.02, 0.09] for row, name in enumerate(NAMES[:4])}
    epochs.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
    epochs.info["bads"], epochs.event_id = ["Cz"], {"cue/left": 1, "cue/right": 2}
    trials = load(epochs, channels=["C4", "Cz"], classes=["right", "left"], tmin=0.5, tmax=1.5)
    np.testing.assert_allclose(trials.signals, epochs.get_data([2, 1])[..., 50:150] * 1e6, rtol=1e-6)
    np.testing.assert_allclose(trials.positions, [places["C4"], places["Cz"]])
    assert trials.table.label.tolist() == [1, 0] * 10 and trials.tmin == 0.5


def test_sessions_and_runs_come_from_a_list_or_the_metadata(load):
    assert load([make(), make(1)]).table.session.tolist() == [1] * 20 + [2] * 20
    epochs = make()
    epochs.metadata = pd.DataFrame(
        {
            "subject": [7] * 16 + [8] * 4,
            "Session": ["post"] * 8 + ["pre"] * 12,
            "run": list("bbbbaaaa" * 3)[:20],
        }
    )
    trials = load(epochs, "7", classes=["right"])
    assert (
        trials.table.session.tolist() == [1] * 4 + [2] * 4 and trials.table.run.tolist() == [1, 1, 2, 2] * 2
    )
    np.testing.assert_allclose(trials.signals[0], epochs.get_data("eeg")[9] * 1e6, rtol=1e-6)


TRIPLES = (400, 60, 60) * 6


@pytest.mark.parametrize(
    "prepare",
    [
        lambda epochs: epochs[::-1].filter(8, 30, method="iir").resample(50),
        lambda epochs: as_array(epochs, epochs.events[:, 0]).filter(8, 30, method="iir"),
        lambda epochs: as_array(epochs, np.arange(18)).apply_baseline((None, None)),
        lambda epochs: as_array(epochs, np.arange(18) * 1000),
    ],
    ids=["resampled", "true times", "counted", "made-up times"],
)
def test_epochs_that_share_signal_share_a_group(load, prepare):
    trials = load(prepare(make(steps=TRIPLES)))
    table = ties_in(trials.signals, trials.sfreq, trials.table).applied(trials.table)
    assert table.groups().tolist() == np.repeat(range(6), 3).tolist()


def test_epochs_that_were_read_from_a_file_are_taken(load, tmp_path):
    make(steps=TRIPLES).save(tmp_path / "a-epo.fif")
    assert len(set(load(mne.read_epochs(tmp_path / "a-epo.fif")).table.group)) == 6


@pytest.mark.parametrize("step", [1, 100])
def test_made_up_events_join_nothing(load, step):
    assert len(set(load(as_array(make(), np.arange(20) * step)).table.group)) == 20


def test_sessions_that_share_signal_are_refused(words):
    epochs = make(steps=TRIPLES)
    for sessions in ([epochs[:4], epochs[4:]], [epochs[::2], epochs[1::2]], [make(), make()]):
        with pytest.raises(mibci.UserError, match="present twice"):
            mibci.run("csp_lda", sessions, overrides=words)
    assert len(mibci.run("csp_lda", [epochs[:9], epochs[9:]], overrides=words).scores) == 1


def test_hum_in_one_session_does_not_change_its_unit(load):
    quiet, humming = (make(seed).apply_function(lambda x: x * 1e3) for seed in (0, 1))  # in millivolts
    humming.apply_function(lambda x: x + 0.5 * np.sin(np.arange(200) * 2.5))
    signals = load([quiet, make(2).apply_function(lambda x: x * 1e3), humming]).signals
    np.testing.assert_allclose(signals[40:], humming.get_data("eeg") * 1e3, rtol=1e-4, atol=1e-3)


def test_lazy_epochs_are_left_as_they_were(load):
    epochs = make(preload=False, reject={"eeg": 2.2e-4})
    before = pickle.dumps((epochs.events, epochs.drop_log, epochs.preload, epochs.ch_names))
    assert 0 < len(load(epochs)) < 20
    assert pickle.dumps((epochs.events, epochs.drop_log, epochs.preload, epochs.ch_names)) == before


def test_bad_input_is_refused(load):
    gap = make()
    gap.metadata = pd.DataFrame({"session": [1] * 19 + [None]})
    for dataset, text in (
        ({}, "empty mapping"),
        ({1: np.zeros((4, 3, 100))}, "ndarray.*EpochsArray"),
        ({1: make(), "01": make(1)}, "name of its own"),
        (make().drop(range(20)), "are empty"),
        (gap, "gap in the metadata"),
    ):
        with pytest.raises(mibci.UserError, match=text):
            load(dataset)


def test_the_same_content_resumes_and_other_content_is_trained(out, words, capsys):
    def scores(second, workers=1):
        more = ["protocol.folds=2", f"hardware.workers={workers}"]
        return mibci.run("csp_lda", {1: make(), 2: second}, "kfold", overrides=words + more).scores

    first = scores(make(1), workers=2)
    assert first.accuracy.min() > 0.85 and "Training 4 unit" in capsys.readouterr().err
    assert scores(make(1)).equals(first) and "Training" not in capsys.readouterr().err
    relabelled = make(1)
    relabelled.events[:10, 2] = 3 - relabelled.events[:10, 2]
    changed = scores(relabelled)
    assert (changed.unit == first.unit).tolist() == [True, True, False, False]
    assert changed.accuracy[2:].max() < 0.15
    assert mibci.load_decoder(first.unit[0]).channels == ("C3", "Cz", "C4", "Pz")
    with pytest.raises(mibci.UserError, match=r"one session\. Use protocol=kfold"):
        mibci.run("csp_lda", make(), overrides=words)
    assert "data version 2" in call_mibci("report", out).out


def test_a_moabb_object_is_the_command_lines_data_set(run, tmp_path, words):
    from moabb.datasets import AlexMI

    layouts.write_alexmi(tmp_path, [2], n_trials=12)
    more = [f"data_dir={tmp_path}", "protocol.folds=2", "protocol.stratify=true"]
    result = mibci.run("tangent_space", AlexMI(subjects=[2]), "kfold", overrides=words + more)
    assert list(result.scores.subject) == ["2", "2"]
    named = ("model=tangent_space", "dataset=moabb", "dataset.source=AlexMI", "dataset.subjects=[2]")
    assert "Training" not in run(*named, "protocol=kfold", *more).err


def test_a_moabb_objects_arguments_are_carried_over_or_refused():
    from moabb import datasets
    from moabb.datasets.fake import FakeDataset

    executed = datasets.PhysionetMI(imagined=False, executed=True)
    executed.subject_list = [3, 4]
    options = {"imagined": False, "executed": True}
    assert settings_of(executed, Path()) == {"source": "PhysionetMI", "options": options, "subjects": [3, 4]}
    assert settings_of(datasets.Lee2019_MI(), Path())["options"] is None
    assert settings_of(datasets.AlexMI, Path()) == {"source": "AlexMI"}
    shortened = datasets.AlexMI()
    shortened.interval = [0, 1]
    for dataset, text in (
        (shortened, "dataset.tmin"),
        (datasets.BNCI2014_004(sessions=["0train"]), "dataset.sessions"),
        (FakeDataset, "as MNE Epochs"),
    ):
        with pytest.raises(mibci.UserError, match=text):
            settings_of(dataset, Path())
