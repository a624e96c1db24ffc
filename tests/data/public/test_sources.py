"""The data sets that come through MOABB, on generated files in their layouts and on real ones."""

import json
import os
import re
import socket
import subprocess
import sys
from dataclasses import fields

import numpy as np
import pytest
from scipy.io import loadmat, savemat

from mibci.errors import UserError
from tests.data import layouts
from tests.data.layouts import class_names, dataset_config, loudest_channels, make_source

HANDS = {"left_hand": "C4", "right_hand": "C3"}
NAMED = ["bciciv2a", "bciciv2b", "bnci2014002", "openbmi", "physionet", "zhou2016", "liu2024"]
NAMED += ["nakanishi2015", "kalunga2016"]
LOCAL = ["simulated", "seed", "faced"]


@pytest.fixture(autouse=True)
def no_download(monkeypatch):
    monkeypatch.setenv("MIBCI_OFFLINE", "1")


@pytest.fixture(scope="module")
def small_2a(tmp_path_factory):
    folder = tmp_path_factory.mktemp("2a")
    layouts.write_bciciv2a(folder, [1], trials_per_run=4, runs=2, flagged=[1])
    return folder


def tone_power(trials, tones):
    """Variance over time, averaged over the trials, of the channel on which each has its tone."""
    channels = [trials.channels.index(tones[name]) for name in class_names(trials)]
    return (trials.signals[np.arange(len(trials)), channels] ** 2).mean(axis=0)


@pytest.mark.parametrize(
    ("name", "shape", "sessions", "runs", "tones"),
    [
        ("bciciv2a", (96, 22, 1000), 2, 6, layouts.TONE_CHANNELS_2A),
        ("bciciv2b", (40, 3, 1000), 5, 1, HANDS),
        ("bnci2014002", (16, 15, 2560), 1, 8, {"right_hand": "C3", "feet": "Cz"}),
        ("openbmi", (8, 20, 1000), 2, 2, HANDS),
        ("physionet", (24, 14, 640), 1, 6, HANDS | {"hands": "FCz", "feet": "Cz"}),
        ("zhou2016", (18, 4, 1250), 3, 2, HANDS | {"feet": "Cz"}),
        ("liu2024", (6, 5, 2000), 1, 1, HANDS),
        ("kalunga2016", (8, 8, 512), 1, 2, {"rest": "O1", "13": "O2", "21": "PO3", "17": "POz"}),
    ],
)
def test_each_layout_gives_labelled_microvolts_from_the_cue(tmp_path, name, shape, sessions, runs, tones):
    getattr(layouts, f"write_{name}")(tmp_path, [1])
    source = make_source(name, tmp_path)
    trials = source.load("1")
    assert (trials.signals.shape, trials.signals.dtype) == (shape, np.float32)
    assert all(path.is_file() for path in source.files("1"))
    assert loudest_channels(trials) == [tones[label] for label in class_names(trials)]
    order = list(zip(trials.table.session.tolist(), trials.table.run.tolist(), strict=True))
    assert order == sorted(order)
    assert set(order) == {(session + 1, run + 1) for session, run in np.ndindex(sessions, runs)}
    assert (trials.table.group == trials.table.trial).all()
    assert (trials.positions is None) == (name == "bnci2014002")
    assert len(trials.notes) == sessions
    assert f"session 1 has {shape[0] // sessions} trials, not " in trials.notes[0]

    around_cue = make_source(name, tmp_path, tmin=-1.0, tmax=1.0, sfreq=None).load("1")
    power, tenth = tone_power(around_cue, tones), round(around_cue.sfreq / 10)
    before, after = np.split(power, 2)
    assert around_cue.tmin == -1
    assert before.mean() == pytest.approx(layouts.NOISE**2, rel=0.15)
    assert after.mean() == pytest.approx(layouts.NOISE**2 + layouts.TONE**2 / 2, rel=0.15)
    assert after[:tenth].mean() > 3 * before[-tenth:].mean()


def test_2a_is_the_files_samples_unfiltered_and_keeps_a_trial_on_the_first_sample(small_2a):
    source = make_source(
        "bciciv2a", small_2a, classes=["tongue", "left_hand"], channels=["c4", "Fz"], sessions=[2]
    )
    trials = source.load("1")
    runs = loadmat(source.files("1")[1], simplify_cells=True)["data"][1:]
    stored = [
        (run["X"][at + 499 : at + 1499, [11, 0]].T, y)
        for run in runs
        for at, y in zip(run["trial"], run["y"], strict=True)
    ]
    assert runs[0]["trial"][0] == 1
    assert np.allclose(trials.signals, [x for x, y in stored if y in (1, 4)], atol=1e-4)
    assert trials.table.label.tolist() == [int(y == 1) for _, y in stored if y in (1, 4)]
    assert (trials.channels, set(trials.table.session)) == (("C4", "Fz"), {2})
    assert trials.notes == ("Subject 1: session 2 has 8 trials, not 288.",)


def test_2a_drops_flagged_trials_only_when_asked(small_2a):
    kept = make_source("bciciv2a", small_2a).load("1")
    cleaned = make_source("bciciv2a", small_2a, artifacts="drop").load("1")
    assert len(kept) == 16
    assert np.array_equal(cleaned.signals, kept.signals[np.arange(16) % 4 != 1])
    assert "Subject 1: left out 4 trial(s) flagged as artefacts." in cleaned.notes


def test_a_trial_with_nan_is_left_out_and_said(tmp_path):
    layouts.write_bciciv2b(tmp_path, [1], trials_per_session=2)
    source = make_source("bciciv2b", tmp_path)
    content = loadmat(source.files("1")[0])["data"]
    content[0, 0]["X"][0, 0][1000, 0] = np.nan
    savemat(source.files("1")[0], {"data": content})
    trials = source.load("1")
    assert len(trials) == 9
    assert "Subject 1: left out 1 trial(s) with values that are not finite." in trials.notes


def test_loading_ignores_mne_settings_and_touches_neither_network_nor_disk(small_2a, tmp_path, monkeypatch):
    config = tmp_path / ".mne/mne-python.json"
    config.parent.mkdir()
    config.write_text(json.dumps({"MNE_DATASETS_BNCI_PATH": str(tmp_path)}))
    for key in ("MIBCI_OFFLINE", "MNE_DONTWRITE_HOME", "MOABB_DOWNLOAD_PROVIDER", "MNE_DATA"):
        monkeypatch.delenv(key)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("MNE_DATASETS_BNCI_PATH", str(tmp_path))
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: pytest.fail("asked the network"))
    environment, data = dict(os.environ), sorted(small_2a.rglob("*"))
    assert len(make_source("bciciv2a", small_2a).load("1")) == 16
    assert (dict(os.environ), sorted(small_2a.rglob("*"))) == (environment, data)
    assert list(config.parent.iterdir()) == [config]


def test_openbmi_needs_only_the_chosen_session_and_is_resampled(tmp_path):
    layouts.write_openbmi(tmp_path, [3], sessions=[2])
    trials = make_source("openbmi", tmp_path, sessions=[2]).load("3")
    assert (trials.sfreq, trials.recorded_sfreq, set(trials.table.session)) == (250, 1000, {2})
    assert trials.channels[:3] == ("FC5", "FC3", "FC1")


def test_physionet_needs_only_the_runs_of_its_classes_and_brings_odd_subjects_to_its_rate(tmp_path):
    layouts.write_physionet(tmp_path, [88], runs=[6, 10, 14], rate=128)
    source = make_source("physionet", tmp_path, classes=["feet", "rest"], sfreq=None, tmax=3.33)
    assert set(source.all_subjects()) - set(source.default_subjects()) == {"88", "89", "92", "100", "104"}
    trials = source.load("88")
    assert (trials.signals.shape, trials.sfreq, trials.recorded_sfreq) == ((18, 14, 533), 160, 128)
    assert set(trials.table.run) == {2, 4, 6}
    assert "Subject 88: recorded at 128 Hz, not 160 Hz." in trials.notes


def test_overlapping_trials_share_a_group_and_overrunning_ones_are_counted(tmp_path):
    layouts.write_physionet(tmp_path, [1], runs=[4, 8, 12])
    trials = make_source("physionet", tmp_path, classes=list(HANDS), tmin=-4.0, tmax=4.1).load("1")
    assert trials.table.group.tolist() == [1, 1, 1, 4, 4, 4, 7, 7, 7]
    assert "Subject 1: left out 3 trial(s) whose window passes an end of the recording." in trials.notes


def test_nakanishi_goes_block_by_block_with_each_class_at_its_rate(tmp_path):
    layouts.write_nakanishi2015(tmp_path, [1])
    source = make_source("nakanishi2015", tmp_path)
    trials = source.load("1")
    assert (trials.signals.shape, trials.notes) == ((180, 8, 1024), ())
    assert "order" in source.why_unordered()
    spectrum = np.fft.rfft(trials.signals.mean(axis=1))
    assert [f"{peak / 4:g}" for peak in abs(spectrum).argmax(axis=1)] == class_names(trials)
    peaks = spectrum[np.arange(180), abs(spectrum).argmax(axis=1)]
    assert np.allclose(
        peaks / -512j, layouts.TONE + 3 * (trials.table.run - 1), atol=0.5
    )  # in phase with the cue
    assert make_source("nakanishi2015", tmp_path, classes=[14.75, 9.25]).load("1").classes == (
        "14.75",
        "9.25",
    )


@pytest.mark.parametrize("name", ["zhou2016", "liu2024"])
def test_a_deleted_recording_comes_back_from_the_archive_which_is_otherwise_not_needed(tmp_path, name):
    getattr(layouts, f"write_{name}")(tmp_path, [2])
    source = make_source(name, tmp_path)
    source.fetch(["2"])
    files = source.files("2")
    files[0].unlink()
    source.fetch(["2"])
    assert source.files("2") == files
    (source.root / ("sub-2.zip" if name == "zhou2016" else "38516654")).unlink()
    assert len(source.load("2")) == (18 if name == "zhou2016" else 6)


@pytest.mark.parametrize("name", ["bciciv2b", "physionet", "kalunga2016", "zhou2016"])
@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[: len(b) * 9 // 10], lambda b: b"<html>" * 99])
def test_a_damaged_file_is_named(tmp_path, name, damage):
    getattr(layouts, f"write_{name}")(tmp_path, [1])
    source = make_source(name, tmp_path)
    path = source.root / "sub-1.zip" if name == "zhou2016" else source.files("1")[1]
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(UserError, match=re.escape(f"Cannot use {path}:")):
        source.load("1")


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("bciciv2a", {"classes": ["left_hand", "foot"]}, "Did you mean 'feet'|Choose from: left_hand"),
        ("bciciv2a", {"classes": ["feet"]}, "two or more"),
        ("bciciv2a", {"classes": ["feet", "tongue", "feet"]}, "named once"),
        ("bciciv2b", {"tmax": 10}, "within -3 to 5 s"),
        ("bciciv2b", {"tmin": 4.0}, "must come before"),
        ("bciciv2b", {"tmax": float("nan")}, "must come before"),
        ("bciciv2b", {"tmax": 0.001}, "fewer than two samples"),
        ("bciciv2b", {"sfreq": 0}, "dataset.sfreq"),
        ("bciciv2b", {"sessions": [0]}, "Choose from: 1, 2, 3, 4, 5"),
        ("nakanishi2015", {"tmin": -1}, "within -0.15 to 4.2 s"),
        ("moabb", {}, "dataset.source=Cho2017"),
        ("moabb", {"source": "Cho2071"}, "Did you mean 'Cho2017'"),
        ("moabb", {"source": "AlexMI", "options": {"colour": 1}}, "dataset.options"),
    ],
)
def test_bad_settings_are_refused_before_any_file_is_needed(tmp_path, name, settings, message):
    with pytest.raises(UserError, match=message):
        make_source(name, tmp_path, **settings)


def test_an_unknown_channel_lists_the_real_ones(small_2a):
    with pytest.raises(UserError, match=r"dataset.channels.*no channel O1. It has: Fz, FC3"):
        make_source("bciciv2a", small_2a, channels=["O1"]).load("1")


def test_any_moabb_data_set_loads_by_name(tmp_path):
    layouts.write_alexmi(tmp_path, [2])
    source = make_source("moabb", tmp_path, source="AlexMI")
    assert source.all_subjects() == list("12345678")
    assert not source.files("2")[0].exists()
    trials = source.load("2")
    assert source.files("2") == [tmp_path / "MNE-alexeeg-data/zenodo/806023/subject2.raw.fif"]
    assert (trials.signals.shape, trials.sfreq) == ((6, 5, 1536), 512)
    tones = {"right_hand": "C3", "feet": "Cz", "rest": "Pz"}
    assert loudest_channels(trials) == [tones[name] for name in class_names(trials)]
    with pytest.raises(UserError, match=re.escape(str(source.files("2")[0].with_name("subject3.raw.fif")))):
        source.fetch(["3"])


@pytest.mark.parametrize(
    ("name", "source"),
    [("bciciv2a", "BNCI2014_001"), ("bciciv2b", "BNCI2014_004"), ("bnci2014002", "BNCI2014_002")],
)
def test_the_graz_files_give_the_trials_that_moabb_reads(tmp_path, name, source):
    getattr(layouts, f"write_{name}")(tmp_path, [1])
    by_name = make_source("moabb", tmp_path, source=source, tmax=4, eog=True).load("1")
    named = make_source(name, tmp_path, tmax=4, eog=True).load("1")
    assert (by_name.channels, by_name.eog, by_name.sfreq) == (named.channels, named.eog, named.sfreq)
    assert np.array_equal(by_name.signals, named.signals)
    assert class_names(by_name) == class_names(named)
    assert np.array_equal(by_name.table.session, named.table.session)
    assert np.array_equal(by_name.table.run, named.table.run)


def test_by_name_offline_stops_a_loader_that_asks_a_catalogue(tmp_path):
    with pytest.raises(UserError, match=r"Zhou2016 needs .*MIBCI_OFFLINE is set"):
        make_source("moabb", tmp_path, source="Zhou2016").fetch(["1"])


@pytest.mark.parametrize("name", NAMED + LOCAL)
def test_a_config_spells_out_every_field(tmp_path, name):
    keys = set(dataset_config(name))
    assert keys - {"_target_"} == {field.name for field in fields(make_source(name, tmp_path))} - {
        "data_dir",
        "filter_margins",
        "interleaved",
    }


def test_sources_answer_without_the_slow_libraries(tmp_path):
    make_source("moabb", tmp_path, source="AlexMI")  # the one time that MOABB is asked
    script = """
import importlib, pathlib, sys, yaml
from mibci.folders import CONF
for name in sys.argv[2:]:
    settings = yaml.safe_load((CONF / f"dataset/{name}.yaml").read_text())
    settings = settings.get("dataset", settings)
    module, _, cls = settings.pop("_target_").rpartition(".")
    settings |= {"source": "AlexMI"} if name == "moabb" else {}
    source = getattr(importlib.import_module(module), cls)(data_dir=pathlib.Path(sys.argv[1]), **settings)
    source.files(source.default_subjects()[0]), source.revision()
print(sorted({"mne", "moabb", "scipy", "pandas"} & set(sys.modules)))
"""
    command = [sys.executable, "-c", script, str(tmp_path), "moabb", *NAMED, *LOCAL]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout == "[]\n"


@pytest.mark.parametrize("subject", [2, 4])
def test_real_2b_equals_the_published_trials(real_data, subject):
    source = make_source("bciciv2b", real_data / "mne_data")
    trials = source.load(str(subject))
    arrays = [np.load(real_data / f"own/arrays/sub-{subject:02d}_ses-{n}.npz") for n in range(1, 6)]
    assert np.allclose(
        trials.signals, np.concatenate([a["X"][..., :1000] for a in arrays]), rtol=1e-6, atol=0
    )
    assert class_names(trials) == np.concatenate([a["y"] for a in arrays]).tolist()
    sides = np.bincount(np.isin(trials.table.session, source.test_sessions())).tolist()
    assert (sides, trials.notes) == ({2: [400, 280], 4: [420, 320]}[subject], ())


def test_real_physionet(real_data):
    four = make_source("physionet", real_data / "mne_data").load("1")
    assert (four.signals.shape, four.notes) == ((90, 64, 640), ())
    assert four.table.run.tolist() == np.repeat(range(1, 7), 15).tolist()
    assert ((four.table.label < 2) == (four.table.run % 2 == 1)).all()
    assert four.positions.shape == (64, 3)
    assert 10 < four.signals.std() < 200
    two = make_source("physionet", real_data / "mne_data", classes=list(HANDS)).load("2")
    assert (len(two), two.notes) == (45, ())


def test_real_kalunga_has_the_size_of_eeg_and_each_class_peaks_at_its_rate(real_data):
    trials = make_source("kalunga2016", real_data / "mne_data").load("3")
    assert (trials.signals.shape, trials.notes) == ((64, 8, 512), ())
    assert 2 < np.median(trials.signals.std(axis=-1)) < 50
    power = (abs(np.fft.rfft(trials.signals)) ** 2).mean(axis=1)
    by_class = np.array([power[trials.table.label == label].mean(axis=0) for label in range(4)])
    assert [trials.classes[by_class[:, 2 * rate].argmax()] for rate in (13, 17, 21)] == ["13", "17", "21"]
