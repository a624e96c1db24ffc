import io
import json
import shlex
import shutil
import sys
import zipfile

import numpy as np
import pytest

import mibci as library
from tests.running import SMALL, call_mibci, call_run

MODEL = """\
from mibci.models.classical.csp import CSPLDA
from bundled_helper import touch

API_KEY = "made-up-for-this-test"
touch("{folder}/imported")


class Mine(CSPLDA):
    pass
"""
HELPER = """\
from pathlib import Path


def touch(name):
    Path(name).touch()


def hits(labels, probabilities):
    return (probabilities.argmax(-1) == labels).mean()
"""
CONFIG = "# @package _global_\nmodel: {name: mine, _target_: bundled_model.Mine}\n"
TABLES = ("tables.tex", "summary.csv", "subjects.csv", "tests.csv")
FLAGS = ("--metric", "auc", "--reference", "mine", "--name", "tangent_space", "Tangent & LR")


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """A lab's files, model and results. The recordings are gone by the time it is bundled."""
    lab, random = tmp_path_factory.mktemp("Smith lab"), np.random.default_rng(0)
    for name in ("eeg", "model"):
        (lab / name).mkdir()
    for subject in (1, 2, 3):
        labels = random.permutation(np.arange(40) % 2)
        signals = random.normal(size=(40, 3, 250)) * (10 + labels[:, None, None] * [[0.5], [0], [0]])
        np.savez(lab / f"eeg/sub-{subject}.npz", X=signals, y=labels, sfreq=125, channels=["C3", "Cz", "C4"])
    (lab / "bundled_model.py").write_text(MODEL.format(folder=lab))
    (lab / "bundled_helper.py").write_text(HELPER)
    (lab / "model/mine.yaml").write_text(CONFIG)
    words = ("dataset=files", f"dataset.path='{lab}/eeg'", "protocol=kfold", "protocol.folds=2")
    call_run(
        lab / "out", "-m", "model=mine,tangent_space", *words, "+logger.entity=smith", "--config-dir", lab
    )
    call_mibci("report", lab / "out", *FLAGS)
    shutil.rmtree(lab / "eeg")
    (lab / "imported").unlink()
    (lab / "bundled_model.py").write_text("# edited since")
    (lab / "out/explain").mkdir()
    (lab / "out/explain/erd.csv").write_text("1,2,3")
    for name in ("bundled_model", "bundled_helper"):
        del sys.modules[name]
    call_mibci("bundle", lab / "out", "--out", lab / "study.zip")
    return lab


def members(archive):
    with zipfile.ZipFile(archive) as packed:
        return {name.partition("/")[2]: packed.read(name) for name in packed.namelist()}


def repacked(archive, target, changes):
    with zipfile.ZipFile(target, "w") as packed:
        for name, content in (members(archive) | changes).items():
            packed.writestr(f"study/{name}", content)
    return target


def test_its_own_command_makes_the_authors_tables_again_and_runs_none_of_their_code(
    study, tmp_path, monkeypatch
):
    shutil.unpack_archive(study / "study.zip", tmp_path)
    monkeypatch.chdir(tmp_path / "study")
    monkeypatch.syspath_prepend(tmp_path / "study/code")
    shutil.rmtree("outputs/report")
    lines = (tmp_path / "study/README.md").read_text().splitlines()
    call_mibci(*shlex.split(next(line for line in lines if line.startswith("    mibci report")))[1:])
    for name in TABLES:
        assert (tmp_path / "study/outputs/report" / name).read_bytes() == (
            study / "out/report" / name
        ).read_bytes()
    assert rb"Tangent \& LR" in members(study / "study.zip")["outputs/report/tables.tex"]
    assert "the same" in call_mibci("bundle", "--check", study / "study.zip").out
    assert "bundled_model" not in sys.modules


def test_it_holds_nothing_that_was_fitted_to_signals_or_drawn_from_them(study):
    held = members(study / "study.zip")
    in_units = {name.rpartition("/")[2] for name in held if name.startswith("outputs/units/")}
    assert in_units == {"unit.json", "predictions.npz", "curve.csv"}
    assert {name.split("/")[1] for name in held if name.startswith("outputs/")} == {
        "units",
        "experiments",
        "report",
    }
    for name, content in held.items():
        if name.endswith(".npz"):
            assert set(np.load(io.BytesIO(content))) == {
                "subject",
                "session",
                "run",
                "trial",
                "label",
                "probabilities",
            }
        if name.endswith("unit.json"):
            record = json.loads(content)
            assert not (record["signal"]["positions"] or record["data"]["trained_on"])


def test_it_has_the_code_that_ran_and_the_command_but_no_folder_or_secret(study):
    held = members(study / "study.zip")
    assert b"class Mine" in held["code/bundled_model.py"]
    assert (held["code/bundled_helper.py"].decode(), held["code/model/mine.yaml"].decode()) == (
        HELPER,
        CONFIG,
    )
    readme = held["README.md"].decode()
    assert "model=mine,tangent_space" in readme and "/eeg" in readme and f"numpy: {np.__version__}" in readme
    assert b"folds: 2" in held["settings.yaml"]
    for private in (str(study.parent), "smith", "made-up-for-this-test"):
        assert not [name for name, content in held.items() if private.lower().encode() in content.lower()]


def test_python_writes_the_same_archive(study, tmp_path):
    archive = library.bundle(study / "out", tmp_path / "study.zip")
    assert archive.read_bytes() == (study / "study.zip").read_bytes()


def test_the_check_finds_a_table_that_the_predictions_do_not_give(study, tmp_path):
    name = "outputs/report/tables.tex"
    better = {name: members(study / "study.zip")[name].replace(b"0.", b"1.", 1)}
    found = call_mibci(
        "bundle", "--check", repacked(study / "study.zip", tmp_path / "a.zip", better), check=False
    )
    assert found.status and "tables.tex in" in found.err and "tests.csv" not in found.err


def test_an_own_metric_is_bundled_and_runs_only_on_request(study, tmp_path, monkeypatch):
    out = shutil.copytree(study / "out", tmp_path / "out")
    (tmp_path / "bundled_metric.py").write_text(HELPER)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    call_mibci("report", out, "--metric", "bundled_metric.hits")
    assert "Give the metric again" in call_mibci("bundle", out, check=False).err
    call_mibci("bundle", out, "--metric", "bundled_metric.hits")
    (tmp_path / "bundled_metric.py").unlink()
    del sys.modules["bundled_metric"]
    assert "--trust-code" in call_mibci("bundle", "--check", "out.zip", check=False).err
    assert "bundled_metric" not in sys.modules
    call_mibci("bundle", "--check", "out.zip", "--trust-code")
    with pytest.raises(library.UserError, match="in a module"):
        library.bundle(out, metric=lambda labels, probabilities: 1)


def test_a_notebook_is_included_without_its_outputs(study, tmp_path):
    cell = {"cell_type": "code", "source": ["raw.plot()"], "outputs": [{"text": "samples"}]}
    (tmp_path / "look.ipynb").write_text(json.dumps({"cells": [cell]}))
    held = members(library.bundle(study / "out", tmp_path / "a.zip", include=[tmp_path / "look.ipynb"]))
    assert held["code/look.ipynb.py"] == b"# %%\nraw.plot()\n"


@pytest.mark.parametrize(("name", "noted"), [("AnnaMeyer1", True), ("Müller_02", True), ("pilot3", False)])
def test_a_subjects_name_is_pointed_out_even_if_it_has_a_number(tmp_path, name, noted):
    signals = np.random.default_rng(0).normal(0, 10, (20, 2, 125))
    np.savez(tmp_path / f"{name}.npz", X=signals, y=np.arange(20) % 2, sfreq=125, channels=["C3", "C4"])
    data = ("dataset=files", f"dataset.path={tmp_path}", "dataset.pattern='{subject}'")
    call_run(tmp_path / "out", "model=csp_lda", *data, "protocol=kfold", "protocol.folds=2")
    assert (f"'{name}'" in call_mibci("bundle", tmp_path / "out", "--out", tmp_path / "a.zip").err) == noted


def test_a_store_of_a_release_is_bundled_as_it_is(tmp_path, request):
    store = shutil.copytree(request.config.rootpath / "tests/formats/f25f654/store", tmp_path / "old")
    call_mibci("report", store)
    assert "no recorded command" in call_mibci("bundle", store, "--out", tmp_path / "old.zip").err
    held = members(tmp_path / "old.zip")
    assert all(held[f"outputs/report/{name}"] == (store / "report" / name).read_bytes() for name in TABLES)


def test_a_papers_table_comes_out_again_from_the_predictions(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    words = ("--rows", "FBCSP", "dataset=simulated", *SMALL[:3], "seeds=[0]", "hardware.workers=1")
    call_mibci("reproduce", "dpmsnet/table4", *words, "output_dir=mine")
    shutil.unpack_archive(library.bundle("mine", "study.zip"))
    monkeypatch.chdir("study")
    shutil.rmtree("outputs/tables")
    lines = (tmp_path / "study/README.md").read_text().splitlines()
    call_mibci(*shlex.split(next(line for line in lines if "--merge" in line))[1:])
    before, again = (
        set((tmp_path / folder / "dpmsnet/table4.csv").read_text().splitlines())
        for folder in ("mine/tables", "study/again")
    )
    assert len(before) > 3 and before <= again


def test_mistakes_are_named_and_nothing_is_lost(study, tmp_path):
    (mine := tmp_path / "mine.zip").write_text("precious")
    (cut := tmp_path / "cut.zip").write_bytes((study / "study.zip").read_bytes()[:-99])
    for words, said in (
        ((study / "out", "--out", mine), "is no bundle"),
        ((study / "out", "--out", tmp_path / "a.tar"), "ZIP file"),
        ((study / "out", "--out", tmp_path / "a.zip", "--include", "eeg.csv"), "could hold EEG"),
        ((study / "out", "--out", tmp_path / "a.zip", "--include", "absent.py"), "not a file"),
        ((tmp_path,), "holds no results"),
        (("--check", cut), "not a whole archive"),
    ):
        refused = call_mibci("bundle", *words, check=False)
        assert (refused.status, said in refused.err) == (2, True), refused.err
    assert mine.read_text() == "precious" and set(tmp_path.iterdir()) == {mine, cut}
