"""`import mibci`, held against the command line."""

import io
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import hydra
import numpy as np
import pandas as pd
import pytest
from hydra.core.config_store import ConfigStore

import mibci
from mibci.cli.run import any_help_allowed
from mibci.units import train as train_unit
from tests.running import SMALL, call_mibci

TABLE = """
title: Two decoders
overrides: dataset.n_subjects=3 dataset.n_trials=24 dataset.channels=[C3,C4] dataset.tmax=1
rows:
  CSP: model=csp_lda
  Tangent: model=tangent_space
  Impossible: model=tangent_space preprocess.band=[8,900]
scores: [subjects, accuracy]
"""


@pytest.fixture
def words(out):
    return [*SMALL, f"output_dir={out}", "hardware.workers=1"]


def assert_same(frame, csv):
    def read(text):
        return pd.read_csv(io.StringIO(text))

    assert len(frame)
    pd.testing.assert_frame_equal(read(frame.to_csv(index=False)), read(csv))


def test_python_and_the_command_line_share_units_and_rows(run, out, words, capsys):
    run("model=csp_lda", "protocol=loso")
    first = mibci.run("csp_lda", "simulated", "loso", overrides=words)
    assert "Training" not in capsys.readouterr().err
    assert_same(first.scores, call_mibci("results", out).out)
    assert_same(first.trials, call_mibci("results", out, "--trials").out)
    assert first.scores.window_accuracy.dtype == float and list(first.scores.subject) == ["1", "2"]

    second = mibci.run(model="tangent_space", protocol="loso", overrides=words)
    assert set(second.scores.model) == set(second.trials.model) == {"tangent_space"}
    assert "Training" not in run("model=tangent_space", "protocol=loso").err
    assert_same(mibci.load_results(out).scores, call_mibci("results", out).out)

    page = first.write_report("csp_lda")
    tests = mibci.compare(out, reference="csp_lda")
    assert set(tests.model) == {"tangent_space"}
    assert_same(tests, page.with_name("tests.csv").read_text(encoding="utf-8"))
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize(
    ("fault", "raised", "text"),
    [
        (ZeroDivisionError("no luck"), mibci.UserError, r"(?s)1 of 2 unit.*subject 2.*no luck.*in faulty"),
        (KeyboardInterrupt(), KeyboardInterrupt, None),
    ],
)
def test_a_failure_or_ctrl_c_raises_and_keeps_the_rest(out, words, capsys, fault, raised, text):
    real = train_unit.train_unit

    def faulty(unit, *rest):
        if unit.test_subjects == ["2"]:
            raise fault
        real(unit, *rest)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(raised, match=text):
        patch.setattr(train_unit, "train_unit", faulty)
        mibci.run("csp_lda", overrides=words)
    assert list(mibci.load_results(out).scores.subject) == ["1"]
    assert len(mibci.run("csp_lda", overrides=words).scores) == 2
    assert "Training 1 unit" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ({"model": "eegnett"}, "Did you mean 'eegnet'"),
        ({"overrides": "train.lr=1"}, "a list of KEY=VALUE"),
        ({"protocol": "loso", "overrides": ["protocol=kfold"]}, "Leave one out"),
        ({"protocol": 5}, "takes a name"),
        ({"dataset": Path("a.edf")}, "dataset='files'"),
        ({"dataset": "epochs"}, "passed to mibci.run"),
    ],
)
def test_mistakes_raise(tmp_path, monkeypatch, arguments, text):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(mibci.UserError, match=text):
        mibci.run(**arguments)


def test_inside_a_hydra_program_each_keeps_its_own_configs(tmp_path, words, monkeypatch):
    store = ConfigStore.instance()
    monkeypatch.setattr(store, "repo", dict(store.repo))
    store.store("config", {"width": 3})
    seen = []

    @hydra.main(config_path=str(tmp_path), config_name="config", version_base="1.2")
    def program(config):
        with pytest.raises(mibci.UserError):
            mibci.run("csp_lda", overrides=["train.lrr=1"])
        seen.append(len(mibci.run("csp_lda", overrides=words).scores))
        x = 10 * np.random.default_rng(0).normal(size=(20, 3, 250))
        classifier = mibci.Classifier("csp_lda", sfreq=250, channels=["C3", "Cz", "C4"])
        seen.append(len(classifier.fit(x, np.arange(20) % 2).predict(x)))
        seen.extend([hydra.compose("config", ["width=4"]).width, str(hydra.version.getbase())])

    monkeypatch.setattr(sys, "argv", ["program", f"hydra.run.dir={tmp_path}", "hydra/job_logging=none"])
    sys.argv.append("hydra/hydra_logging=none")
    with any_help_allowed():
        program()
    assert seen == [2, 20, 4, "1.2"]


def test_a_notebook_gets_one_line_of_progress(words, monkeypatch, capsys):
    shell = SimpleNamespace(kernel=object())
    mibci.run("csp_lda", overrides=words)  # libraries look for IPython as they are imported
    capsys.readouterr()
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    mibci.run("csp_lda", overrides=[*words, "seeds=[1,2]"])
    announcement, progress, _ = capsys.readouterr().err.split("\n")
    assert announcement.startswith("Training 4 unit")
    assert progress.startswith("\r0 of 4 units") and progress.split("\r")[-1].startswith("4 of 4 units")


def test_reproduce_returns_the_tables_rows_and_raises_after_writing_the_rest(tmp_path, out, capsys):
    (tmp_path / "table/lab").mkdir(parents=True)
    (tmp_path / "table/lab/two.yaml").write_text(TABLE)
    options = {"overrides": [f"output_dir={out}", "hardware.workers=1"], "config_dir": tmp_path}
    table, written = mibci.reproduce("lab/two", rows="csp_lda", **options), out / "tables/lab/two.csv"
    assert_same(table, written.read_text(encoding="utf-8"))
    (cell,) = table[table.subject.isna()].measured
    assert cell == pytest.approx(100 * mibci.load_results(out).scores.accuracy.mean())
    with pytest.raises(mibci.UserError, match=r"(?s)incomplete.*900"):
        mibci.reproduce("lab/two", **options)
    assert set(pd.read_csv(written).query("status == 'complete'").row) == {"CSP", "Tangent"}
    assert capsys.readouterr().out == ""


def test_importing_and_looking_up_the_functions_loads_nothing_heavy():
    script = (
        "import sys, mibci; print(*sys.modules);"
        "mibci.run, mibci.reproduce, mibci.load_results, mibci.compare; print(*sys.modules)"
    )
    lines = subprocess.check_output([sys.executable, "-c", script], text=True).splitlines()
    imported, looked_up = (set(line.split()) for line in lines)
    assert not imported & {"numpy", "hydra"}
    assert not looked_up & {"torch", "lightning", "moabb", "mne", "scipy", "pandas", "sklearn", "matplotlib"}


def test_every_public_name_loads():
    assert len(mibci.__all__) == 23 and set(mibci.__all__) <= set(dir(mibci))
    assert [getattr(mibci, name).__name__ for name in mibci.__all__] == mibci.__all__
