"""What is decided over all the files: their unit, and who is in them."""

import subprocess
import sys

import h5py
import mne
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from mibci.data.cache import Cache
from mibci.data.cohort import load_cohort
from mibci.data.own.describe import describe_path
from mibci.errors import UserError
from tests.data.own.recordings import (
    CLASSES,
    CODES,
    CUES,
    NAMES,
    RATE,
    class_names,
    load,
    signal,
    source,
    trials,
    write,
    write_mat73,
    write_npz,
)

HUM = np.sin(np.arange(4 * RATE) * 2.7)
X = np.concatenate([trials(seed) for seed in range(3)])
PEOPLE = np.array([7, 3, 12] * 4)


def write_subjects(folder, *arrays):
    for number, array in enumerate(arrays, 1):
        write_npz(folder / f"sub-{number}.npz", X=array)
    return folder


@pytest.mark.parametrize("n_clean", [1, 2, 40])
def test_hum_does_not_change_a_files_unit(tmp_path, n_clean):
    arrays = [trials(seed) for seed in range(n_clean + 1)]
    arrays[-1 - (n_clean > 2) * 5] += 1600 * HUM
    files = source(write_subjects(tmp_path, *(array / 1e6 for array in arrays)))
    for subject, array in zip(files.all_subjects(), arrays, strict=True):
        np.testing.assert_allclose(files.load(subject).signals, array, atol=0.01)
    assert "probably mV" not in describe_path(tmp_path)


def test_volts_beside_microvolts_are_both_read(tmp_path):
    files = source(write_subjects(tmp_path, trials(0) / 1e6, trials(1), (trials(2) + 500 * HUM) / 1e6))
    for seed, hum in enumerate([0, 0, 500]):
        np.testing.assert_allclose(files.load(str(seed + 1)).signals, trials(seed) + hum * HUM, atol=0.01)


@pytest.mark.parametrize("odd", [trials(2) / 1e3, (trials(2) + 9000 * HUM) / 1e6], ids=["mV", "strong hum"])
def test_files_that_disagree_need_the_unit(tmp_path, odd):
    write_subjects(tmp_path, trials(0) / 1e6, trials(1) / 1e6, odd)
    with pytest.raises(UserError, match=r"sub-3\.npz .* mV, and sub-\d\.npz in V.*dataset\.unit"):
        load(tmp_path, "3")
    assert "unit is unclear" in describe_path(tmp_path)
    np.testing.assert_allclose(load(tmp_path, "3", unit="V").signals, odd * 1e6, atol=0.01)


def test_hum_does_not_overrule_a_stated_unit(tmp_path):
    write(tmp_path / "a_raw.fif")
    write(tmp_path / "b_raw.fif", data=signal(1) + 9000 * np.sin(np.arange(21 * RATE)))
    with pytest.raises(UserError, match="unit is unclear"):
        load(tmp_path)


def test_cached_trials_follow_the_unit_that_other_subjects_show(tmp_path):
    def first_subject():
        files, cache = source(tmp_path / "data", subjects=[1]), Cache(tmp_path / "cache")
        files.use_cache(cache)
        return load_cohort(files, cache).entries["1"].array("signals")

    write_subjects(tmp_path / "data", (trials() + 1600 * HUM) / 1e6)
    assert first_subject().std() < 2
    write_npz(tmp_path / "data/sub-2.npz", X=trials(1) / 1e6)
    np.testing.assert_allclose(first_subject(), trials() + 1600 * HUM, atol=0.01)


def write_epochs(path, metadata, times=range(12)):
    events = np.c_[np.array(times) * 1000, [0] * 12, CODES * 3]
    info = mne.create_info(NAMES, RATE, "eeg")
    epochs = mne.EpochsArray(
        X / 1e6, info, events, 0, {"left": 1, "right": 2}, metadata=metadata, verbose="error"
    )
    epochs.save(path, verbose="error")


def write_hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)
        file.attrs["fs"] = RATE


WRITERS = {
    "a.npz": lambda path: write_npz(path, X=X, y=CODES * 3, subject_id=PEOPLE.astype(str)),
    "a.mat": lambda path: savemat(path, {"d": {"X": X, "y": CODES * 3, "fs": RATE, "Patient": PEOPLE}}),
    "b.mat": lambda path: write_mat73(path, X=X, y=CODES * 3, fs=RATE, subjects=PEOPLE),
    "a.h5": lambda path: write_hdf5(path, X=X, y=CODES * 3, participant=PEOPLE.astype("S")),
    "a-epo.fif": lambda path: write_epochs(path, pd.DataFrame({"Participant": PEOPLE, "rt": 0.5})),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_vector_gives_the_subjects(tmp_path, name):
    WRITERS[name](tmp_path / name)
    files = source(tmp_path / name)
    assert files.all_subjects() == ["3", "7", "12"]
    for subject in (3, 7, 12):
        np.testing.assert_allclose(files.load(str(subject)).signals, X[subject == PEOPLE], atol=1e-3)


def test_subjects_in_a_label_file_or_a_named_variable(tmp_path):
    path = write_npz(tmp_path / "a.npz", X=X, y=CODES * 3, groups=PEOPLE)
    (labels := tmp_path / "y.csv").write_text(
        "subject,label\n" + "".join(map("{},{}\n".format, PEOPLE, CLASSES * 3))
    )
    for settings in ({"labels": labels}, {"variables": {"subject": "groups"}}):
        np.testing.assert_allclose(load(path, "3", **settings).signals, X[1::3], atol=1e-3)


def test_subjects_and_sessions_of_a_continuous_array(tmp_path):
    eeg = np.hstack([signal(seed) for seed in range(3)])
    onsets = np.add.outer([0, 2100, 4200], [*CUES[:3], 1900]).ravel()
    owners = {
        "subject": np.repeat(["bo", "bo", "al"], 2100),
        "session": np.repeat(["post", "pre", "post"], 2100),
    }
    files = source(write_npz(tmp_path / "a.npz", X=eeg, onsets=onsets, y=CLASSES * 3, **owners))
    loaded = files.load("bo")  # the last window of each stretch would run into the next
    np.testing.assert_allclose(loaded.signals, np.r_[trials(1)[:3], trials(0)[:3]], atol=1e-3)
    assert loaded.table.session.tolist() == [1, 1, 1, 2, 2, 2]
    assert files.load("al").table.session.tolist() == [2, 2, 2]


def test_sets_with_their_own_subject_vectors(tmp_path):
    sets = {"X_train": X[:9], "y_train": (CLASSES * 3)[:9], "subject_train": PEOPLE[:9]}
    sets |= {"X_test": X[9:], "y_test": CLASSES[1:], "subject_test": PEOPLE[9:]}
    loaded = load(write_npz(tmp_path / "a.npz", X=None, y=None, **sets), "7")
    assert (loaded.table.session.tolist(), class_names(loaded)) == (
        [1, 1, 1, 2],
        ["left", "left", "right", "right"],
    )


def test_one_name_inside_changes_nothing(tmp_path):
    loaded = load(write_npz(tmp_path / "a.npz", subject=7, session=[2] * 4, subjects=[5, 6, 7]))
    assert (set(loaded.table.subject), set(loaded.table.session)) == ({"1"}, {1})
    write_npz(tmp_path / "b.npz", 1, subject=8)
    assert source(tmp_path).all_subjects() == ["7", "8"]


@pytest.mark.parametrize(
    ("name", "subject", "message"),
    [
        ("a.npz", [1, 1, 2], "3 entries in 'subject', where 4"),
        ("a.npz", [1, np.nan, 2, 2], "no subject in entry 2"),
        ("sub-1.npz", [1, 1, 2, 2], "names several inside"),
    ],
)
def test_unclear_subjects_are_refused(tmp_path, name, subject, message):
    with pytest.raises(UserError, match=message):
        load(write_npz(tmp_path / name, subject=subject))


def test_shuffled_epochs_are_put_in_time_order(tmp_path):
    times = np.random.default_rng(0).permutation(12)
    write_epochs(tmp_path / "a-epo.fif", None, times)
    np.testing.assert_allclose(load(tmp_path).signals, X[times.argsort()], atol=1e-3)


def test_a_warm_cache_lists_the_subjects_without_opening_the_file(tmp_path):
    WRITERS["a.mat"](path := tmp_path / "a.mat")
    files = source(path)
    files.use_cache(Cache(tmp_path))
    files.revision()
    script = (
        "import pathlib, sys; from mibci.data.own.source import Cache, Files;"
        "files = Files(name='files', data_dir='.', path=sys.argv[1]);"
        "files.use_cache(Cache(pathlib.Path(sys.argv[1]).parent)); files.revision();"
        "print(*files.all_subjects(), 'scipy' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script, path], text=True) == "3 7 12 False\n"


@pytest.mark.parametrize(
    ("names", "unmarked", "marked"),
    [
        (["S01/a", "S02/a", "subject3/a"], None, "{subject}/*"),
        (["ann/day1/a", "bo/day1/a"], None, "{subject}/*/*"),
        (["P1/left/a", "P2/right/a"], "{label}/*", "P{subject}/*/*"),
        (["S001R04", "S002R04"], None, "S{subject}R{run}"),
        (["mi_patient1_day1", "mi_patient2_day1"], "*_day{session}", "*_patient{subject}_*"),
    ],
)
def test_people_are_not_mixed_for_want_of_a_pattern(tmp_path, names, unmarked, marked):
    for seed, name in enumerate(names):
        write_npz(tmp_path / f"{name}.npz", seed)
    with pytest.raises(UserError, match=r"may be people's.*dataset\.pattern"):
        load(tmp_path, pattern=unmarked)
    files = source(tmp_path, pattern=marked)
    assert [len(files.load(subject)) for subject in files.all_subjects()] == [4] * len(names)


@pytest.mark.parametrize(
    ("names", "pattern"),
    [(["S1/a", "S2/a"], "S{session}/*"), (["day1/a", "day2/a"], None), (["S1/run01", "S1/run02"], None)],
)
def test_one_persons_folders_are_read(tmp_path, names, pattern):
    for seed, name in enumerate(names):
        write_npz(tmp_path / f"{name}.npz", seed)
    assert len(load(tmp_path, pattern=pattern)) == 8
