import errno
import json
from pathlib import Path

import numpy as np
import pytest

from mibci.atomic import write_json
from mibci.config.compose import compose_settings
from mibci.errors import UserError
from mibci.store.trained import TrainedModel
from mibci.store.units import Store
from mibci.units.plan import plan_experiment
from tests.running import SMALL

QUICK = ("train.max_epochs=2", "train.selection=last")


def keys(*overrides):
    return [unit.key for unit in plan_experiment(compose_settings([*SMALL, *overrides])).units]


def test_keys_ignore_what_cannot_change_a_result(tmp_path):
    places = (f"cache_dir={tmp_path}", f"data_dir={tmp_path}", "output_dir=elsewhere")
    hardware = (
        "hardware=cpu",
        "hardware.workers=7",
        "hardware.resident_gb=0",
        "hardware.checkpoint_seconds=1",
    )
    assert keys(*places, *hardware, "dataset.tmax=2.0") == keys()
    assert keys("dataset.subjects=[2]") == keys()[1:]
    assert keys("seeds=[0,1]")[::2] == keys()
    assert keys("protocol=subject_independent") == keys("protocol=loso")


def test_keys_follow_what_can():
    changes = ["seeds=[1]", "train.lr=0.1", "preprocess.graph_edges=2", "dataset.seed=1", "dataset.tmin=0.5"]
    changes += ["protocol=loso", "hardware.precision=bfloat16", "hardware.fast_paths=false", "recipe=eegnet"]
    found = [keys()[0], *(keys(change)[0] for change in changes)]
    assert len(set(found)) == len(found)


def test_results_hold_the_promised_columns_and_agree_with_the_trials(run, mibci, out):
    run(*QUICK, "train.selection=validation", "seeds=[0,1]", "preprocess.window=250")
    rows, trials = mibci("results", out).rows, mibci("results", out, "--trials").rows
    assert [(row["subject"], row["seed"]) for row in rows] == [("1", "0"), ("1", "1"), ("2", "0"), ("2", "1")]
    for row in rows:
        mine = [trial for trial in trials if trial["unit"] == row["unit"]]
        assert (row["n_train"], row["n_test"], row["simulated"]) == ("24", "24", "True")
        assert float(row["accuracy"]) == np.mean([trial["label"] == trial["predicted"] for trial in mine])
        assert [(trial["session"], int(trial["trial"])) for trial in mine] == [
            ("2", n + 1) for n in range(24)
        ]
        assert 0 < float(row["window_accuracy"]) < 1 and Path(row["unit"]).is_dir()
    assert all(float(t["p_left_hand"]) + float(t["p_right_hand"]) == pytest.approx(1) for t in trials)


@pytest.mark.parametrize(
    "method",
    [("model=dssicnn", "preprocess.alignment=past"), ("model=csp_lda", "preprocess.standardise=channel")],
)
def test_a_stored_model_gives_its_stored_probabilities(run, out, method):
    run(*method, *QUICK, "dataset.subjects=[1]")
    (stored,) = Store(out).units()
    assert {path.suffix for path in stored.folder.iterdir()} == {".json", ".csv", ".npz", ".safetensors"}
    cohort = plan_experiment(compose_settings([*SMALL, "dataset.subjects=[1]"])).cohort
    model = TrainedModel.load(stored.folder, stored.record)
    answers = model.predict_proba(model.prepare(cohort.signals()[np.arange(24, 48)]))
    np.testing.assert_allclose(answers, stored.predictions()["probabilities"], atol=1e-5)
    stored.record["settings"]["model"]["_target_"] = "antigravity.Model"
    with pytest.raises(UserError, match="trust"):
        TrainedModel.load(stored.folder, stored.record)


def test_a_loss_that_is_not_finite_fails_that_unit_only(run, mibci, out):
    outcome = run("-m", "train.lr=1e30,0.001", *QUICK, "dataset.subjects=[1]", check=False)
    assert outcome.status == 1 and "not finite" in outcome.err and "Traceback" not in outcome.err
    assert len(mibci("results", out).rows) == 1


def test_a_full_disk_keeps_finished_units_and_leaves_no_half_of_one(run, mibci, out, monkeypatch):
    save, saved = TrainedModel.save, []

    def fill_up(self, folder):
        save(self, folder)
        saved.append(folder)
        if len(saved) == 2:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(TrainedModel, "save", fill_up)
    outcome = run("model=tangent_space", check=False)
    assert outcome.status == 1 and "disk is full" in outcome.err and "INCOMPLETE: 1 of 2" in outcome.out
    assert len(list((out / "units").iterdir())) == 1
    run("model=tangent_space")
    assert len(saved) == 3 and len(mibci("results", out).rows) == 2


def test_class_weights_that_an_earlier_release_ignored_are_not_reported(run, out):
    run("model=tangent_space", "dataset.subjects=[1]", "train.class_weighted=true")

    def stated():
        records = [Store(out).units()[0].record, *Store(out).experiments()]
        return [record["settings"]["train"]["class_weighted"] for record in records]

    assert stated() == [True, True]
    for path in (*out.glob("units/*/unit.json"), *out.glob("experiments/*")):
        record = json.loads(path.read_text())
        record.pop("recipe", None)
        record.get("run", {}).pop("class_weighted", None)
        write_json(path, record)
    assert stated() == [False, False]


def test_a_newer_record_is_refused_and_left_alone(run, mibci, out):
    run("model=tangent_space", "dataset.subjects=[1]")
    (path,) = out.glob("units/*/unit.json")
    path.write_text(json.dumps({"format": 999}))
    assert "Upgrade mibci" in mibci("results", out, check=False).err
    assert "Upgrade mibci" in run("model=tangent_space", "dataset.subjects=[1]", check=False).err
    assert json.loads(path.read_text()) == {"format": 999}
    assert "holds no results" in mibci("results", out / "nowhere", check=False).err


def test_training_on_everything_stores_a_unit_with_no_score(run, mibci, out):
    assert "no score" in run("model=tangent_space", "protocol=all").out
    (row,) = mibci("results", out).rows
    assert (row["n_train"], row["n_test"], row["accuracy"]) == ("96", "0", "")


def test_an_automatic_graph_has_the_units_of_its_number_of_edges():
    assert keys("model=dssicnn") == keys("model=dssicnn", "preprocess.graph_edges=100")
