"""Test labels reach no prediction, and no signal leaks past shuffled training labels."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

from mibci.data.simulated import Simulated


@dataclass(kw_only=True)
class Relabelled(Simulated):
    shuffled_session: int = 0

    def load(self, subject):
        trials = super().load(subject)
        labels, chosen = trials.table.label.copy(), trials.table.session == self.shuffled_session
        labels[chosen] = np.random.default_rng(int(subject)).permutation(labels[chosen])
        return replace(trials, table=replace(trials.table, label=labels))


def relabelled(session):
    return f"dataset._target_={__name__}.Relabelled", f"+dataset.shuffled_session={session}"


@pytest.mark.parametrize(
    "method",
    [
        ("model=dssicnn", "train.selection=two_stage", "train.track_test=true"),
        ("model=stgf", "train.selection=validation", "preprocess.alignment=all", "train.copies=2"),
        ("model=mffdanet", "preprocess.stride=160", "preprocess.standardise=channel"),
        ("model=adfcnn", "preprocess.crop=null", "train.vote=2", "train.track_test=true"),
        ("model=tangent_space", "preprocess.alignment=past"),
    ],
    ids=lambda method: method[0],
)
def test_changing_the_test_labels_changes_no_prediction(run, mibci, tmp_path, method):
    found = []
    for session in (0, 2):
        folder = tmp_path / str(session)
        run(
            *method,
            *relabelled(session),
            "dataset.subjects=[1]",
            "train.max_epochs=3",
            f"output_dir={folder}",
        )
        found.append(mibci("results", folder, "--trials").rows)
    true, shuffled = ([row["label"] for row in rows] for rows in found)
    assert true != shuffled
    assert [row["p_left_hand"] for row in found[0]] == [row["p_left_hand"] for row in found[1]]


ACROSS_SETS = ("protocol=cross_dataset", "protocol.source=simulated", "protocol.source_settings.subjects=[3]")


@dataclass(kw_only=True)
class OneRelabelled(Simulated):
    """With `swap`, the labels of subject 1's last trials are exchanged."""

    swap: int = 0

    def load(self, subject):
        trials = super().load(subject)
        labels = trials.table.label.copy()
        if subject == "1" and self.swap:
            labels[-self.swap :] = 1 - labels[-self.swap :]
        return replace(trials, table=replace(trials.table, label=labels))


@pytest.mark.parametrize(
    ("method", "n_test"),
    [
        (
            ("protocol=transfer", "model=recommended", "train.selection=two_stage", "train.track_test=true"),
            24,
        ),
        (("protocol=transfer", "model=drda"), 24),
        (("protocol=calibration", "protocol.trials=10", "model=recommended"), 14),
        (("protocol=calibration", "protocol.trials=10", "model=csp_lda", "preprocess.alignment=train"), 14),
        (("protocol=loso_sessions", "model=recommended"), 24),
        ((*ACROSS_SETS, "model=recommended", "train.selection=two_stage", "train.track_test=true"), 48),
        ((*ACROSS_SETS, "model=csp_lda", "preprocess.alignment=past"), 48),
    ],
    ids=str,
)
def test_a_subjects_test_labels_change_none_of_their_predictions(run, mibci, tmp_path, method, n_test):
    found = []
    for swap in (0, n_test):
        data = (f"dataset._target_={__name__}.OneRelabelled", f"+dataset.swap={swap}")
        run(*method, *data, "train.max_epochs=2", f"output_dir={tmp_path / str(swap)}")
        found.append(
            [r for r in mibci("results", tmp_path / str(swap), "--trials").rows if r["subject"] == "1"]
        )
    assert len(found[0]) == n_test
    for true, swapped in zip(*found, strict=True):
        assert true["label"] != swapped["label"] and true["p_left_hand"] == swapped["p_left_hand"]


@pytest.mark.parametrize("model", ["dssicnn", "tangent_space"])
def test_shuffled_training_labels_give_chance(run, mibci, tmp_path, model):
    means = []
    for session in (0, 1):
        folder = tmp_path / str(session)
        data = (
            "dataset.subjects=[1,2,3,4]",
            "dataset.n_trials=80",
            "dataset.effect=1.5",
            *relabelled(session),
        )
        run(
            f"model={model}",
            *data,
            "train.max_epochs=8",
            "train.lr=0.01",
            "train.selection=last",
            f"output_dir={folder}",
        )
        means.append(np.mean([float(row["accuracy"]) for row in mibci("results", folder).rows]))
    assert means[0] > 0.75 and abs(means[1] - 0.5) < 0.12


def test_tracking_the_test_curve_changes_no_prediction(run, mibci, out):
    shown = run(
        "-m",
        "train.track_test=false,true",
        "train.max_epochs=4",
        "train.selection=last",
        "dataset.subjects=[1]",
    )
    assert "Test labels chose this epoch" in shown.out
    plain, tracked = sorted(mibci("results", out).rows, key=lambda row: row["best_test_epoch_accuracy"])
    assert plain["best_test_epoch_accuracy"] == ""
    assert float(tracked["best_test_epoch_accuracy"]) >= float(tracked["accuracy"])
    answers = [
        [row["p_left_hand"] for row in mibci("results", r["unit"], "--trials").rows] for r in (plain, tracked)
    ]
    assert answers[0] == answers[1]
