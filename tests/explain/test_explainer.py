import json
import shutil

import numpy as np
import pytest

from mibci.atomic import write_json
from tests.explain.galleries import HANDS, captions, folder_of, ranked, rows_of, skip_drawing
from tests.running import call_run

BRIEFLY = ("train.selection=last", "train.patience=null", "train.max_epochs=1")
SMALL_DSSICNN = ("model=dssicnn", "preprocess.bands=[[8,14],[18,26]]", *BRIEFLY[:2])


def test_saliency_peaks_over_the_sources(run, mibci, out, monkeypatch):
    skip_drawing(monkeypatch)
    data = ("dataset=simulated", HANDS, "dataset.subjects=[1,2]", "dataset.tmax=2", "dataset.sfreq=100")
    training = ("model.filters=16", "train.max_epochs=25", "train.lr=0.01")
    run(*data, "dataset.effect=1.2", *SMALL_DSSICNN, *training)
    assert all(float(row["accuracy"]) > 0.8 for row in mibci("results", out).rows)
    mibci("explain", out)
    folder = folder_of(out, "dssicnn")
    for name in ("left_hand", "right_hand"):
        assert set(ranked(rows_of(folder, "saliency"), **{"class": name})[-2:]) == {"C3", "C4"}
    for subject in ("subject 1", "subject 2", "mean"):
        assert ranked(rows_of(folder, "saliency_subjects"), subject=subject)[-1] in ("C3", "C4")
    single = ("tsne", "plv", "centrality", "spatial_filters", "spatial_filters_by_band", "temporal_attention")
    assert {f"{name}-subject-2" for name in single} <= set(captions(folder))
    assert sum(float(row["value"]) for row in rows_of(folder, "confusion")) == 2 * 80
    assert {row["session"] for row in rows_of(folder, "tsne-subject-1")} == {"2"}


@pytest.fixture(scope="module")
def own_run(tmp_path_factory):
    """A network trained on a file, whose folder is then moved."""
    root = tmp_path_factory.mktemp("own")
    (root / "before").mkdir()
    x, y = np.random.default_rng(0).normal(0, 10, (32, 3, 200)), np.array(["a", "b"] * 16)
    np.savez(root / "before" / "sub-1.npz", X=x, y=y, sfreq=100)
    data = ("dataset=files", f"dataset.path={root / 'before'}", "protocol=kfold", "protocol.folds=2")
    call_run(root / "out", *data, *SMALL_DSSICNN, "model.filters=2", BRIEFLY[2], "preprocess.alignment=past")
    (root / "before").rename(root / "after")
    return root


@pytest.fixture
def moved(own_run, tmp_path):
    """The recordings. The run is in `out`."""
    shutil.copytree(own_run, tmp_path, dirs_exist_ok=True)
    return tmp_path / "after"


def test_one_unit_is_drawn_and_joins_the_report(moved, mibci, out, monkeypatch):
    monkeypatch.setattr("mibci.explain.gallery._DOTS_PER_INCH", 40)
    unit = next((out / "units").iterdir())
    mibci("explain", unit, "--path", moved)
    folder = folder_of(out, "unit-")
    listed = captions(folder)
    assert {"confusion", "saliency", "tsne-subject-1", "erd"} <= set(listed)
    assert "before alignment" in listed["saliency"]
    assert "UNLABELLED TEST TRIALS" in listed["saliency"]
    assert all(
        (folder / f"{name}.{kind}").stat().st_size for name in listed for kind in ("png", "pdf", "csv")
    )
    assert (out / "report" / "index.html").read_text().count("data:image/png") == len(listed)


def test_without_the_data_weights_are_drawn_and_earlier_figures_kept(moved, mibci, out, monkeypatch):
    skip_drawing(monkeypatch)
    outcome = mibci("explain", out)
    listed = captions(folder_of(out, "dssicnn"))
    assert "spatial_filters-subject-1" in listed
    assert "saliency" not in listed
    assert "Left out: saliency" in listed["confusion"]
    assert "--path" in outcome.out
    mibci("explain", out, "--path", moved)
    mibci("explain", out)
    assert "saliency" in captions(folder_of(out, "dssicnn"))


def test_changed_recordings_are_refused(moved, mibci, out):
    arrays = dict(np.load(moved / "sub-1.npz"))
    arrays["X"][3, 1, 7] += 1
    np.savez(moved / "sub-1.npz", **arrays)
    outcome = mibci("explain", out, "--path", moved, check=False)
    assert outcome.status == 2
    assert "differ from those of unit" in outcome.err
    assert not (out / "explain").exists()


def test_a_damaged_model_costs_only_its_own_figures(moved, mibci, out, monkeypatch):
    skip_drawing(monkeypatch)
    units = sorted(out.glob("units/*"), key=lambda u: json.loads((u / "unit.json").read_text())["fold"])
    (weights := units[0] / "weights.safetensors").write_bytes(b"")
    assert f"{weights} is damaged" in mibci("explain", out, "--path", moved).out
    folder = folder_of(out, "dssicnn")
    assert "From 16 test trials" in captions(folder)["saliency"]
    assert sum(float(row["value"]) for row in rows_of(folder, "confusion")) == 32


def test_a_model_that_answers_otherwise_is_refused(moved, mibci, out):
    unit = next((out / "units").iterdir())
    arrays = dict(np.load(unit / "predictions.npz"))
    arrays["probabilities"] = np.eye(2)[arrays["probabilities"].argmin(-1)]
    np.savez(unit / "predictions.npz", **arrays)
    record = json.loads((unit / "unit.json").read_text())
    del record["checksums"]["predictions.npz"]
    write_json(unit / "unit.json", record)
    assert "no longer gives" in mibci("explain", unit, "--path", moved, check=False).err


@pytest.mark.parametrize(("part", "section"), [("settings", "model"), ("data", "origin")])
def test_outside_code_needs_trust(moved, mibci, out, part, section):
    unit = next((out / "units").iterdir())
    record = json.loads((unit / "unit.json").read_text())
    record[part][section]["_target_"] = "a_colleagues_module.Thing"
    write_json(unit / "unit.json", record)
    assert "--trust-code" in mibci("explain", unit, check=False).err


def test_a_model_with_no_test_side_is_explained_on_its_training_trials(run, mibci, out, monkeypatch):
    skip_drawing(monkeypatch)
    run("model=lidsn", "protocol=all", "dataset.subjects=[1]", "dataset.n_trials=8", *BRIEFLY)
    assert "no test trials" in mibci("explain", out).out
    listed = captions(folder_of(out, "lidsn"))
    assert "confusion" not in listed
    assert "16 TRAINING trials" in listed["saliency"]
    assert "UNLABELLED" not in listed["saliency"]


def test_experiments_are_kept_apart_and_share_their_data_figures(run, mibci, out, monkeypatch):
    skip_drawing(monkeypatch)
    run("-m", "model=csp_lda", "preprocess.band=[8,14],[8,30]")
    mibci("explain", out, "--subjects", "2", "--only", "preprocess.band=[8,14]")
    assert sum(float(row["value"]) for row in rows_of(folder_of(out, "csp_lda"), "confusion")) == 24
    mibci("explain", out)
    folders = list((out / "explain").glob("csp_lda*"))
    assert [list(captions(folder)) for folder in folders] == [["confusion"]] * 2
    assert [sum(float(row["value"]) for row in rows_of(f, "confusion")) for f in folders] == [48, 48]
    assert list(captions(folder_of(out, "data-"))) == ["erd", "erd_scalp"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["OUT", "--subjects", "9"], "Unknown subject in --subjects '9'"),
        (["OUT", "--only", "dsicnn"], "Did you mean 'dssicnn'"),
        (["OUT", "dataset=simulated"], "takes no overrides"),
        (["model=eegnet"], "Name a data set"),
        (["dataset=simulated", "--data-dir", "x"], "is for stored runs"),
        (["no/such/folder"], "holds no results"),
    ],
)
def test_mistakes_are_named(own_run, mibci, words, message):
    outcome = mibci("explain", *(own_run / "out" if word == "OUT" else word for word in words), check=False)
    assert outcome.status == 2
    assert message in outcome.err
