import pickle
import re
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from scipy.io import loadmat, savemat

from mibci.data.emotion.faced import read_array
from mibci.errors import UserError
from tests.data import layouts
from tests.data.layouts import class_names, loudest_channels, make_source


def test_seed_gives_528_segments_that_stay_with_their_clip(tmp_path):
    layouts.write_seed(tmp_path, [1])
    source = make_source("seed", tmp_path, channels=["Fp1", "Fpz", "Fp2", "CB2"])
    trials = source.load("1")
    assert (trials.signals.shape, trials.notes) == ((528, 4, 4000), ())
    assert np.bincount(trials.table.label).tolist() == [258, 270]
    assert loudest_channels(trials) == [
        {"negative": "Fp1", "positive": "Fp2"}[c] for c in class_names(trials)
    ]
    assert list(dict.fromkeys(trials.table.group)) == [1, 3, 4, 6, 7, 9, 10, 12, 14, 15]
    tenth = loadmat(source.files("1")[0])["ab_eeg10"]
    assert np.array_equal(trials.signals[trials.table.group == 10][2], tenth[[0, 1, 2, 61], 1600:5600])
    assert trials.positions.shape == (4, 3)


def test_seed_knows_a_session_by_its_date(tmp_path):
    layouts.write_seed(tmp_path, [1, 11], sessions=[1, 3], seconds=6)
    folder = tmp_path / "SEED/Preprocessed_EEG"
    settings = {
        "path": str(folder),
        "classes": None,
        "segment": 2.0,
        "step": 2.0,
        "tmin": 1.0,
        "sfreq": 100.0,
    }
    trials = make_source("seed", tmp_path / "elsewhere", sessions=[1, 3], **settings).load("1")
    assert (trials.signals.shape, trials.recorded_sfreq) == ((60, 62, 200), 200)
    assert trials.table.session.tolist() == [1] * 30 + [3] * 30
    assert trials.notes == ("Subject 1: 30 clip(s) do not have their usual length.",)
    with pytest.raises(UserError, match=re.escape(str(folder / "1_20131030.mat"))):
        make_source("seed", tmp_path, sessions=[2]).load("1")
    (folder / "1_20131107.mat").rename(folder / "1_20200101.mat")
    assert make_source("seed", tmp_path, sessions=[2]).files("1")[0].name == "1_20200101.mat"


def test_seed_names_a_file_that_is_truncated_or_lacks_a_clip(tmp_path):
    layouts.write_seed(tmp_path, [1], seconds=2)
    source = make_source("seed", tmp_path, segment=1.0)
    path = source.files("1")[0]
    clips = {name: value for name, value in loadmat(path).items() if "eeg" in name and name != "ab_eeg7"}
    savemat(path, clips)
    with pytest.raises(UserError, match=rf"{path.name}: it has no variable \*_eeg7"):
        source.load("1")
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(UserError, match=f"{path.name}: it is truncated"):
        source.load("1")


def test_faced_pairs_each_video_with_its_own_valence(tmp_path):
    layouts.write_faced(tmp_path, [0])
    (tmp_path / "FACED/Data").rename(tmp_path / "FACED/Rating")
    source = make_source("faced", tmp_path)
    trials = source.load("0")
    assert (trials.signals.shape, trials.channels[-2:]) == ((84, 32, 5000), ("A2", "A1"))
    assert loudest_channels(trials) == [{"low": "Fp1", "high": "Fp2"}[name] for name in class_names(trials)]
    assert np.array_equal(trials.table.label, trials.table.group > 12)
    watched = [row["vid"] for row in loadmat(source.files("0")[1], simplify_cells=True)["After_remark"]]
    assert trials.table.group.tolist() == np.repeat(watched, 3).tolist()
    assert make_source("faced", tmp_path, threshold=0.0).load("0").notes == ("Subject 0: no clip is low.",)


def test_faced_lists_missing_files_and_the_subjects_that_are_there(tmp_path):
    layouts.write_faced(tmp_path, [5])
    with pytest.raises(
        UserError, match=r"(?s)sub006\.pkl.*sub006/After_remarks\.mat.*dataset.subjects=\[5\]"
    ):
        make_source("faced", tmp_path).fetch(["5", "6"])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"segment": 31.0}, "leaves 30 s"),
        ({"tmin": 15.0}, "leaves 15 s"),
        ({"tmax": 40.0}, "within 0 to 30 s"),
        ({"step": 0.0}, "dataset.step"),
        ({"threshold": 9.0}, "from 0 to 7"),
        ({"channels": ["FCz"]}, "no channel FCz"),
    ],
)
def test_bad_settings_are_refused(tmp_path, settings, message):
    with pytest.raises(UserError, match=message):
        make_source("faced", tmp_path, **settings)


@given(
    array=arrays.arrays(arrays.floating_dtypes() | arrays.integer_dtypes(), arrays.array_shapes()),
    protocol=st.integers(0, 5),
    data=st.data(),
)
def test_any_array_of_numbers_is_read_back(tmp_path_factory, array, protocol, data):
    array = array.transpose(data.draw(st.permutations(range(array.ndim))))
    path = tmp_path_factory.getbasetemp() / "array.pkl"
    path.write_bytes(pickle.dumps(array, protocol))
    assert np.array_equal(read_array(path), array, equal_nan=True)


def test_a_pickle_written_by_numpy_1_is_read(tmp_path):
    content = pickle.dumps(np.arange(3.0), 3)
    assert b"numpy._core" in content
    (tmp_path / "a.pkl").write_bytes(content.replace(b"numpy._core", b"numpy.core"))
    assert read_array(tmp_path / "a.pkl").tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (pickle.dumps(Fraction(1, 3)), "asks for fractions.Fraction"),
        (pickle.dumps(np.array([1, None])), "dtype is 'O8'"),
        (pickle.dumps(np.zeros(1, [("a", object)])), "dtype is 'V8'"),
        (pickle.dumps([np.zeros(2)]), "holds a list"),
        (pickle.dumps(np.zeros(100))[:-50], "truncated"),
    ],
    ids=["class", "objects", "records", "list", "truncated"],
)
def test_every_other_pickle_is_refused(tmp_path, content, reason):
    (tmp_path / "a.pkl").write_bytes(content)
    with pytest.raises(UserError, match=rf"a\.pkl.*{reason}"):
        read_array(tmp_path / "a.pkl")
