"""A search is reported as a search: its winner on validation, and no other trial's test score."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from mibci import load_results
from mibci.atomic import write_json
from mibci.hashing import key_of
from mibci.metrics import METRICS
from mibci.store.searches import TRIAL
from mibci.store.units import Store
from mibci.tracking import content
from mibci.tracking.content import searched_experiment
from tests.report.test_report import built
from tests.running import SMALL
from tests.sweeps.test_nested_search import GRID, SEARCH

WINDOWS = (*SEARCH, "hydra.sweeper.n_trials=3", "dataset.effect=0.3", "preprocess.window=range(5,300)")


def winner_of(outcome):
    return outcome.out.partition("test scores are shown. ")[2].split()[0]


def test_only_the_winner_has_a_test_score(own, out, mibci):
    winner = winner_of(own(*WINDOWS))
    rows = mibci("results", out).rows
    assert [row["searched"] for row in rows] == [winner] * 2 and winner in rows[0]["condition"]
    assert len(mibci("results", out, "--tried").rows) == 6
    report = built(out)
    assert [(row["model"], row["units"]) for row in report.summary_rows()] == [("nearest (searched)", 2)]
    methods = " ".join(report.sections[0].methods)
    assert f"windows of {winner.partition('=')[2]} samples" in methods and "among 3 trials" in methods

    store = Store(out)
    chosen = searched_experiment(store, next(out.glob("searches/*.json")))
    for experiment in (*store.experiments(), chosen):
        units = [content.as_shown(store.unit(unit["key"]), experiment) for unit in experiment["units"]]
        assert "validation_accuracy" in (summary := content.summary(units))
        assert ("accuracy" in summary) == bool(content.confusion(units)) == (experiment is chosen)
    assert content.tables(units)["results"][0]["condition"] == rows[0]["condition"]


def test_an_earlier_releases_search_becomes_one_when_it_is_run_again(own, out):
    first = own(*WINDOWS)
    for path in [*out.glob("experiments/*.json"), *out.glob("searches/*.json")]:
        record = {k: v for k, v in json.loads(path.read_bytes()).items() if k not in ("recipe", TRIAL)}
        path.unlink()
        if "settings" in record:
            key = key_of([unit["key"] for unit in record["units"]])
            write_json(path.with_stem(key), record | {"key": key})
    assert len(load_results(out).scores) == 6
    assert "Training" not in own(*WINDOWS).err
    assert list(load_results(out).scores.searched) == [winner_of(first)] * 2


def test_a_stored_study_stays_one_search_over_its_calls(own, out, mibci, tmp_path):
    stored = (f"hydra.sweeper.storage=sqlite:///{tmp_path}/study.db", "hydra.sweeper.study_name=s")
    for count in (3, 1):
        own(
            *SEARCH, *WINDOWS[-2:], *stored, f"hydra.sweeper.n_trials={count}", "hydra.sweeper.sampler.seed=0"
        )
    listed, tried = mibci("results", out), mibci("results", out, "--tried").rows
    assert len(listed.rows) == 2 and not listed.err

    def value(rows):
        return sum(float(row["validation_accuracy"]) for row in rows)

    assert value(listed.rows) == max(value(tried[at : at + 2]) for at in range(0, len(tried), 2))


def test_a_setting_that_a_classical_model_ignores_is_not_searched(own):
    assert "does not apply to nearest" in own(*GRID, "train.lr=0.1,0.2", check=False).err


@pytest.mark.parametrize(
    "words",
    [
        "train.validation_fraction=0.2,0.5",
        "protocol=kfold protocol.shuffle=false,true",
        "dataset.n_trials=24,40",
        "model=tiny train.max_epochs=1 train.vote=1,2",
    ],
)
def test_values_that_are_validated_on_different_trials_are_refused(own, out, words):
    outcome = own(*GRID, *words.split(), check=False)
    assert (
        outcome.status == 2 and "scores of different trials" in outcome.err and not (out / "units").exists()
    )


@pytest.mark.parametrize(("monitor", "best"), [("log_loss", min), ("itr", max)])
def test_a_search_goes_by_the_monitor(run, out, monitor, best):
    words = ("model=tangent_space", "dataset.subjects=[1]", "preprocess.crop=[0,2],[0.5,1],[0,0.1]")
    outcome = run(*GRID, *words, f"train.monitor={monitor}")
    values = {str(u.settings["preprocess"]["crop"][1]): u.record["validation"] for u in Store(out).units()}
    end = best(values, key=lambda end: values[end][monitor])
    assert len({scores[monitor] for scores in values.values()}) > 1
    assert float(winner_of(outcome).strip("]").partition(",")[2]) == float(end)
    label = METRICS[monitor].label
    assert f"validation {label}" in outcome.out and f"validation {label}" in built(out).text()
    told = yaml.safe_load(next(out.rglob("optimization_results.yaml")).read_text())["best_value"]
    assert abs(told) == pytest.approx(values[end][monitor])


def test_a_search_cannot_choose_its_metric(run):
    outcome = run(*GRID, "model=csp_lda", "train.monitor=auc,log_loss", check=False)
    assert outcome.status and "need the same" in outcome.err


@pytest.mark.parametrize("values", ["preprocess.reject=900,1000", "preprocess.reject_test=true,false"])
def test_a_search_cannot_choose_which_trials_are_rejected(run, out, values):
    outcome = run(
        *GRID, "model=csp_lda", *["preprocess.reject=1000"] * ("test" in values), values, check=False
    )
    assert (
        outcome.status and "cannot choose preprocess.reject" in outcome.err and not (out / "units").exists()
    )


def test_optuna_is_quiet_in_a_fresh_process(out):
    words = (*GRID, *SMALL, "model=csp_lda", "model.n_filters=2,4", f"output_dir={out}", "--dry-run")
    command = [Path(sys.executable).with_name("mibci-run"), *words]
    assert "study created" not in subprocess.run(command, capture_output=True, text=True, check=True).stderr
