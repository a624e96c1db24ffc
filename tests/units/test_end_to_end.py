"""Whole jobs through MOABB's loaders."""

import numpy as np
import pytest

from mibci.store.trained import TrainedModel
from mibci.store.units import Store
from tests.data.layouts import write_bciciv2a, write_faced, write_seed


def accuracies(mibci, folder):
    return [float(row["accuracy"]) for row in mibci("results", folder).rows]


def test_dssicnn_finds_an_effect_planted_at_the_cue_in_2as_layout(run, mibci, tmp_path):
    write_bciciv2a(tmp_path, [1, 2, 3], trials_per_run=4)
    job = (
        "model=dssicnn",
        "dataset=bciciv2a",
        "protocol=loso",
        f"data_dir={tmp_path}",
        "dataset.subjects=[1,2,3]",
    )
    for name, window in (("after", ()), ("before", ("dataset.tmin=-1", "dataset.tmax=0"))):
        run(*job, *window, "train.max_epochs=4", "train.selection=last", f"output_dir={tmp_path / name}")
    assert min(accuracies(mibci, tmp_path / "after")) > 0.8
    assert np.mean(accuracies(mibci, tmp_path / "before")) < 0.4


def test_dssicnn_on_subject_4_of_2b(run, mibci, out, real_data):
    data = ("dataset=bciciv2b", "dataset.subjects=[4]", f"data_dir={real_data / 'mne_data'}")
    run("model=dssicnn", *data, "train.max_epochs=20", "train.selection=last")
    (row,) = mibci("results", out).rows
    assert (row["n_train"], row["n_test"], row["simulated"]) == ("420", "320", "False")
    assert float(row["accuracy"]) >= 0.9


@pytest.mark.parametrize(
    ("job", "sizes"),
    [
        (
            ("dataset=physionet", "dataset.classes=[left_hand,right_hand]", "model=tangent_space"),
            ("90", "45"),
        ),
        (("dataset=kalunga2016", "model=lidsn", "train.max_epochs=1"), ("128", "64")),
    ],
)
def test_leaving_one_real_subject_out(run, mibci, out, real_data, job, sizes):
    run(*job, "protocol=loso", "dataset.subjects=[1,2,3]", f"data_dir={real_data / 'mne_data'}")
    rows = mibci("results", out).rows
    assert [(row["subject"], row["n_train"], row["n_test"]) for row in rows] == [(s, *sizes) for s in "123"]


@pytest.mark.parametrize(
    ("dataset", "write", "subjects", "n_trials", "n_values"),
    [("seed", write_seed, [1, 2], 528, 252), ("faced", write_faced, [0, 1], 84, 112)],
)
def test_lidsn_on_band_power_in_the_emotion_layouts(
    run, mibci, out, tmp_path, dataset, write, subjects, n_trials, n_values
):
    write(tmp_path, subjects)
    data = (f"dataset={dataset}", f"data_dir={tmp_path}", f"dataset.subjects={subjects}")
    shown = run("model=lidsn", *data, "dataset.channels=[C3,C4]", "protocol=loso", "train.max_epochs=1")
    assert "majority" in shown.out and "relative power in 7 bands" in shown.out
    assert [int(row["n_test"]) for row in mibci("results", out).rows] == [n_trials] * 2
    unit = Store(out).units()[0]
    assert TrainedModel.load(unit.folder, unit.record).windows.length == n_values
