"""Learning from other subjects, and then from the test subject."""

import csv
import errno
import shutil
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest
from safetensors.numpy import load_file

from mibci.config.compose import compose_settings
from mibci.data.simulated import Simulated
from mibci.execution.local import run_unit
from mibci.models.recommended import Recommended
from mibci.store.units import Store
from mibci.units.plan import plan_experiment

SMALL = ("model=recommended", "dataset.subjects=[1,2]", "train.max_epochs=2")


@dataclass(kw_only=True)
class Contrary(Simulated):
    """Subject 1's classes look like the others' with the labels exchanged."""

    def load(self, subject):
        trials = super().load(subject)
        labels = 1 - trials.table.label if subject == "1" else trials.table.label
        return replace(trials, table=replace(trials.table, label=labels))


def units_of(folder, subject="1"):
    return [unit for unit in Store(Path(folder)).units() if subject in unit.record["subjects"]]


def answers(unit):
    return unit.predictions()["probabilities"]


def accuracy(unit):
    return np.mean(answers(unit).argmax(-1) == unit.predictions()["label"])


def test_own_trials_overrule_the_others_where_they_disagree(run, out):
    data = (f"dataset._target_={__name__}.Contrary", "dataset.n_trials=60", "dataset.effect=2")
    run(
        "-m",
        *SMALL,
        *data,
        "protocol=transfer",
        "train.max_epochs=12",
        "train.finetune_epochs=0,12",
        "train.finetune_lr=0.02",
    )
    scores = {unit.record["transfer"]["method"]: accuracy(unit) for unit in units_of(out)}
    assert scores[None] < 0.3 and scores["finetune"] > 0.7


def test_fine_tuning_starts_from_the_pretrained_weights(run, out):
    run(
        *SMALL[1:],
        "model=stgf",
        "model.graph_init=pearson",
        "protocol=transfer",
        "train.finetune_lr=1e-12",
        "train.selection=last",
    )
    (unit,) = units_of(out)
    start = load_file(out / "pretrained" / unit.record["transfer"]["pretraining"] / "weights.safetensors")
    end = load_file(unit.folder / "weights.safetensors")
    learnt = [name for name in start if "running" not in name and "tracked" not in name]
    assert all(np.allclose(start[name], end[name], atol=1e-7) for name in learnt)
    assert [(row["epoch"], row["stage"]) for row in unit.curve()] == [(1, 1), (2, 1), (3, 3), (4, 3)]


def test_units_share_one_pretraining_and_answer_as_if_they_had_not(run, out, tmp_path):
    run(*SMALL, "protocol=transfer", "preprocess.alignment=train")
    written = {path: path.stat().st_mtime_ns for path in out.glob("pretrained/*/*")}
    run("-m", *SMALL, "protocol=calibration", "protocol.trials=0,10")
    assert {path: path.stat().st_mtime_ns for path in out.glob("pretrained/*/*")} == written
    assert len(list(out.glob("pretrained/*"))) == 2
    run(*SMALL, "protocol=calibration", "protocol.trials=10", f"output_dir={tmp_path / 'alone'}")
    (alone,) = units_of(tmp_path / "alone")
    assert np.array_equal(answers(alone), answers(Store(out).unit(alone.key)))


@pytest.mark.parametrize(
    "other", ["seeds=[1]", "train.lr=0.02", "preprocess.alignment=none", "protocol=loso_sessions"]
)
def test_another_pretraining_has_another_key(other):
    def key(*more):
        settings = compose_settings([*SMALL, "dataset.n_trials=20", "protocol=transfer", *more])
        return plan_experiment(settings).units[0].pretraining

    assert key() == key("train.finetune_epochs=1") != key(other)


def test_without_calibration_trials_it_is_leave_one_subject_out(run, out):
    run(*SMALL, "protocol=calibration", "protocol.trials=0")
    run(*SMALL, "protocol=loso")
    none, loso = sorted(units_of(out), key=lambda unit: unit.settings["protocol"]["name"])
    assert np.allclose(answers(none), answers(loso)[loso.predictions()["session"] == 2], atol=1e-6)


def test_a_damaged_pretraining_is_set_aside_and_trained_again(run, out):
    run(*SMALL, "protocol=transfer")
    weights = next(out.glob("pretrained/*/weights.safetensors"))
    whole = weights.read_bytes()
    weights.write_bytes(whole[:-1] + bytes([whole[-1] ^ 1]))
    assert "fails its checksum" in run(*SMALL, "protocol=transfer", "train.finetune_epochs=1").err
    assert weights.read_bytes() == whole and list(out.glob("damaged/pretrained/*"))


def test_trials_that_lack_a_class_do_not_fine_tune(run, out):
    run(*SMALL, "protocol=calibration", "protocol.trials=1")
    (unit,) = units_of(out)
    assert unit.record["epochs"] == 2 and "lack a class" in unit.record["data"]["notes"][-1]


def test_a_classical_decoder_pools_and_recentres_on_the_subject(run, out):
    both = ("protocol=transfer,session_independent", "preprocess.alignment=train")
    run("-m", "model=tangent_space", "dataset.subjects=[1,2]", *both)
    alone, pooled = sorted(units_of(out), key=lambda unit: unit.record["n_train"])
    assert pooled.record["n_train"] == 3 * alone.record["n_train"] and not (out / "pretrained").exists()
    references = [np.load(unit.folder / "preprocessing.npz")["reference"] for unit in (alone, pooled)]
    assert np.allclose(*references)


def test_balanced_steps_see_as_many_own_trials_as_others(run, monkeypatch):
    from mibci.training.loop import Training

    seen, batches = [], Training.batches

    def watched(self):
        for picks in batches(self):
            seen.extend(self.task.own[pick.on_device.numpy()].tolist() for pick in picks)
            yield picks

    monkeypatch.setattr(Training, "batches", watched)
    run(*SMALL, "protocol=transfer", "train.transfer=balanced", "train.batch_size=16")
    assert seen == [[False] * 16, [True] * 16] * 12  # 2 subjects, 2 epochs, 3 batches of the others' 48


def test_a_vote_is_fine_tuned_whole(run, out):
    run(*SMALL, "protocol=transfer", "train.selection=two_stage", "train.vote=2", "train.track_test=true")
    (unit,) = units_of(out)
    start = load_file(out / "pretrained" / unit.record["transfer"]["pretraining"] / "weights.safetensors")
    end = load_file(unit.folder / "weights.safetensors")
    for voter in ("voters.0", "voters.1"):
        steps = f"{voter}.waveform.3.num_batches_tracked"
        assert end[steps] > start[steps]
    assert all(("test_accuracy" in row) == (row["stage"] == 3) for row in unit.curve())


def test_the_way_of_transfer_does_not_mark_other_protocols(run, out):
    run("-m", "model=tangent_space", "dataset.subjects=[1]", "train.transfer=pool,balanced")
    (unit,) = units_of(out)
    assert unit.settings["train"]["transfer"] == "finetune"


def test_the_calibration_curve_is_of_the_trials_that_all_points_test(run, mibci, out):
    sweep = ("protocol=calibration", "protocol.trials=0,4,12", "dataset.effect=0.4")
    run("-m", "model=tangent_space,csp_lda", "dataset.subjects=[1,2]", *sweep)
    assert "those after the first 12" in mibci("report", out).out
    with (out / "report" / "calibration.csv").open() as file:
        rows = list(csv.DictReader(file))
    found = {(r["model"], int(r["trials"]), r["subject"]): float(r["accuracy"]) for r in rows}
    expected, whole = {}, {}
    for unit in Store(out).units():
        arrays = unit.predictions()
        right = answers(unit).argmax(-1) == arrays["label"]
        place = (unit.settings["model"]["name"], unit.settings["protocol"]["trials"], arrays["subject"][0])
        expected[place], whole[place] = right[arrays["trial"] > 12].mean(), right.mean()
    assert found == pytest.approx(expected) and found != pytest.approx(whole)
    assert "Calibration curve" in (out / "report" / "index.html").read_text()


def planned(*words):
    small = ("dataset.n_trials=24", "dataset.channels=[C3,C4]", "dataset.tmax=1", "protocol=transfer")
    return plan_experiment(compose_settings([*SMALL, *small, *words])).units


@dataclass(kw_only=True)
class Digitised(Simulated):
    """Each head has its own electrode positions."""

    def load(self, subject):
        trials = super().load(subject)
        return replace(trials, positions=trials.positions * (1 + int(subject) / 100))


def test_networks_built_on_other_positions_do_not_share_a_pretraining():
    first, last = (
        planned(f"dataset._target_={__name__}.Digitised", f"dataset.subjects={subjects}")[at]
        for subjects, at in (("[1,2]", 0), ("[2,3]", 1))
    )
    assert first.cohort.info.positions != last.cohort.info.positions
    assert first.pretraining != last.pretraining


def test_own_trials_validate_only_if_they_are_learnt():
    words = ("train.selection=validation", "train.validation_fraction=0.5")
    tuned, as_it_is = (planned(*words, f"train.finetune_epochs={n}")[0] for n in (1, 0))
    assert set(tuned.fold.is_own[tuned.validation()]) == {True}
    assert set(as_it_is.fold.is_own[as_it_is.validation()]) == {False}


def test_a_vote_by_subjects_never_holds_out_the_test_subject():
    """A balanced step would have no own trial to draw."""
    vote = ("train.vote=2", "train.selection=validation", "train.validation_split=subjects")
    unit = planned(*vote, "train.transfer=balanced", "dataset.subjects=[1,2,3]")[0]
    folds, is_own = unit.validation_folds(), unit.fold.is_own
    assert set(folds[is_own]) == {-1} and set(folds[~is_own]) == {0, 1}


def stop_at(limit):
    def progress(share):
        if share >= limit:
            raise KeyboardInterrupt

    return progress


def test_a_unit_stopped_in_either_stage_resumes_to_the_same_answers(tmp_path):
    whole, broken = (
        planned(f"output_dir={tmp_path / name}", "hardware.checkpoint_seconds=0")[0] for name in "ab"
    )
    for share in (0.4, 0.9):
        with pytest.raises(KeyboardInterrupt):
            run_unit(broken, "cpu", stop_at(share))
    assert [run_unit(unit, "cpu", stop_at(2)) for unit in (whole, broken)] == [None, None]
    whole, broken = (Store(tmp_path / name).unit(whole.key) for name in "ab")
    assert broken.record["run"]["resumed_at"] == [1, 3] and np.array_equal(answers(whole), answers(broken))


@pytest.mark.parametrize("rival_stops_at", [0.4, 2])
def test_without_locks_units_that_pretrain_at_once_do_not_disturb_each_other(
    out, monkeypatch, rival_stops_at
):
    from mibci import atomic

    words = (f"output_dir={out}", "hardware.checkpoint_seconds=0")
    unit, rival = (planned(*words, f"train.finetune_epochs={n}")[0] for n in (0, 1))
    waiting, flush = [rival], atomic._flush

    def overtaken(path):  # in the midst of writing the first checkpoint
        if waiting:
            with suppress(KeyboardInterrupt):
                assert run_unit(waiting.pop(), "cpu", stop_at(rival_stops_at)) is None
        flush(path)

    monkeypatch.setattr("fcntl.flock", Mock(side_effect=OSError(errno.ENOSYS, "no locks")))
    monkeypatch.setattr(atomic, "_flush", overtaken)
    assert run_unit(unit, "cpu", stop_at(2)) is None
    assert not waiting and Store(out).has(unit.key)


class Jittery(Recommended):
    def jittered(self, x):
        return x * np.random.uniform(0.5, 1)


def test_a_network_that_draws_from_numpy_is_tuned_alike_whoever_pretrained_it(out):
    unit, found = planned(f"output_dir={out}", f"model._target_={__name__}.Jittery")[0], []
    for _ in range(2):
        assert run_unit(unit, "cpu", stop_at(2)) is None
        found.append(answers(Store(out).unit(unit.key)))
        shutil.rmtree(out / "units")
    assert np.array_equal(*found)
