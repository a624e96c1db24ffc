"""Flags and seeds as people type them, and dry runs that refuse what the run would."""

import pytest

from mibci.cli import run as program
from mibci.config.compose import compose_settings
from tests.running import SMALL, _call


def test_flags_may_stand_between_overrides(out, tmp_path):
    (folder := tmp_path / "a=b").mkdir()
    words = ["model=csp_lda", "-m", *SMALL, "--dry-run", "protocol=kfold", "--config-dir", folder]
    done = _call(program.main, "mibci-run", [*words, "protocol.folds=2,4", f"output_dir={out}"], True)
    assert "12 distinct unit(s)" in done.out


@pytest.mark.parametrize(
    ("text", "seeds"),
    [("0,1", [0, 1]), ("range(2,8,3)", [2, 5]), ("choice(4,1)", [4, 1]), ("7", [7]), ("[3,4]", [3, 4])],
)
def test_seeds_in_any_spelling_are_one_experiment(run, text, seeds):
    assert compose_settings([f"seeds={text}"]).seeds == seeds
    assert f"{2 * len(seeds)} distinct" in run("-m", "model=csp_lda", f"seeds={text}", "--dry-run").out


@pytest.mark.parametrize(
    "words", [("-m", "model=eegnet", "preprocess.crop=[0,1],[0,0.05]"), ("model=csp_lda", "+model.depth=3")]
)
def test_a_dry_run_refuses_as_the_run_does(run, out, words):
    dry = run(*words, "--dry-run", check=False)
    assert dry.status == 2 and not (out / "experiments").exists()
    assert dry.err.splitlines()[-1] == run(*words, check=False).err.splitlines()[-1]


def test_a_dry_run_refuses_an_output_dir_that_is_a_file(run, out):
    out.write_text("")
    assert "Choose another output_dir" in run("model=csp_lda", "--dry-run", check=False).err


@pytest.mark.parametrize("dataset", ["dataset=simulated dataset.n_trials=24", "dataset=bciciv2b"])
def test_a_tables_dry_run_names_the_model_that_does_not_fit(mibci, out, tmp_path, dataset):
    (tmp_path / "table/lab").mkdir(parents=True)
    rows = "rows: {Good: model=csp_lda, Bad: 'model=eegnet preprocess.crop=[0,0.05]'}"
    (tmp_path / "table/lab/t.yaml").write_text(f"title: T\noverrides: {dataset}\n{rows}")
    words = ("dataset.subjects=[1]", "seeds=0,1", f"output_dir={out}", f"data_dir={tmp_path / 'data'}")
    done = mibci(
        "reproduce", "lab/t", "--dry-run", "--no-timing", "--config-dir", tmp_path, *words, check=False
    )
    assert done.status == 1 and "Would fail: EEGNet does not fit" in done.err
    assert [line.split()[-1] for line in done.out.splitlines() if "Good" in line or "Bad" in line] == [
        "0",
        "fails",
    ]
    assert not out.exists()
