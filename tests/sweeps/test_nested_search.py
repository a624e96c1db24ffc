"""A fold's test trials have no say in the settings with which it is tested."""

import threading
from dataclasses import dataclass, replace
from unittest.mock import Mock

import numpy as np
import optuna
import yaml

from mibci import load_results
from mibci.data.simulated import Simulated
from mibci.report import build_report
from mibci.store.searches import stored_searches
from mibci.store.units import Store
from mibci.sweeps.search import Search

SEARCH = ("-m", "hydra/sweeper=optuna", "train.selection=validation")
GRID = (*SEARCH, "hydra/sweeper/sampler=grid")
ADAPTIVE = (*SEARCH, "hydra.sweeper.sampler.n_startup_trials=2", "hydra.sweeper.n_trials=3")
WINDOWS = "preprocess.window=range(5,300)"
CROPS = "preprocess.crop=[0,1],[1,2]"


@dataclass(kw_only=True)
class TwoCodes(Simulated):
    """The first second shows the class, and the next does so in 7 trials of 8.

    From trial `start` on, subject 1's next second shows another code, which `swapped` makes the class.
    """

    start: int = 0
    swapped: bool = False

    def load(self, subject):
        trials = super().load(subject)
        at, second = np.arange(len(trials)), int(trials.sfreq)
        marked = (subject == "1") & (at >= self.start)
        first = at % 2
        other = np.where(marked, at // 2 % 2, np.where(at % 8 == 7, 0, first))
        signals = np.random.default_rng(int(subject)).normal(size=trials.signals.shape).astype(np.float32)
        signals[..., :second] *= 1 + first[:, None, None]
        signals[..., second:] *= 1 + other[:, None, None]
        label = np.where(marked & self.swapped, other, first)
        return replace(trials, signals=signals, table=replace(trials.table, label=label))


def two_codes(start, swapped):
    return f"dataset._target_={__name__}.TwoCodes", f"+dataset.start={start}", f"+dataset.swapped={swapped}"


def test_a_folds_test_labels_cannot_change_its_choice(own, mibci, tmp_path):
    split, choices = ("protocol=kfold", "protocol.folds=3", "dataset.subjects=[1]"), []
    for swapped in (False, True):
        folder = tmp_path / str(swapped)
        own(*GRID, CROPS, *split, *two_codes(32, swapped), f"output_dir={folder}")
        choices.append([row["searched"].partition("=")[2] for row in mibci("results", folder).rows])
    # The folds that train on the last one's test trials follow their labels, and would outvote it.
    assert choices == [["[0,1]", "[0,1]", "[0,1]"], ["[1,2]", "[1,2]", "[0,1]"]]


def test_a_new_subjects_labels_steer_neither_the_sampler_nor_the_choice(own, mibci, tmp_path):
    tried, chosen = [], []
    for swapped in (False, True):
        folder = tmp_path / str(swapped)
        words = ("protocol=loso", *two_codes(0, swapped), f"output_dir={folder}")
        own(*ADAPTIVE, CROPS, "model.power=interval(0.5,4.0)", *words)
        units = Store(folder).units()
        tried.append([{u.settings["model"]["power"] for u in units if u.record["fold"] == n} for n in (1, 2)])
        chosen.append([row["searched"] for row in mibci("results", folder).rows])
    for before, after in (tried, chosen):
        assert before[0] == after[0] and before[1] != after[1]


def test_a_stopped_search_resumes_and_reads_as_one_experiment(own, mibci, out, monkeypatch):
    words, threads = (*ADAPTIVE, "protocol=kfold", "protocol.folds=2", WINDOWS), threading.active_count()
    assert "2 studies" in (dry := own(*words, "--dry-run").out) and "at most 12." in dry and not out.exists()
    with monkeypatch.context() as patch:
        patch.setattr(Search, "_tell", Mock(side_effect=KeyboardInterrupt))
        assert own(*words, check=False).status == 130
    stopped = mibci("results", out)
    assert not stopped.rows and "8 unit(s) of a search" in stopped.err
    assert threading.active_count() <= threads

    ended = own(*words)
    assert ended.err.count("Training") == 1 and ended.out.count("mean ± SD") == 1
    rows, tried = mibci("results", out).rows, mibci("results", out, "--tried").rows
    assert [(row["subject"], row["fold"]) for row in rows] == [("1", "1"), ("1", "2"), ("2", "1"), ("2", "2")]
    assert len(tried) == 12 and list(load_results(out).scores.unit) == [row["unit"] for row in rows]
    for fold in (1, 2):
        scores = {}
        for unit in (unit for unit in Store(out).units() if unit.record["fold"] == fold):
            window = f"preprocess.window={unit.settings['preprocess']['window']}"
            scores[window] = scores.get(window, 0) + unit.record["validation"]["accuracy"]
        (chosen,) = {row["searched"] for row in rows if row["fold"] == str(fold)}
        assert scores[chosen] == max(scores.values()) > min(scores.values())
        assert f"fold {fold} {chosen.partition('=')[2]} 3" in " ".join(ended.out.split())
    best = yaml.safe_load((out / "sweeps/optimization_results.yaml").read_text())["best_params"]
    assert f"preprocess.window={best['preprocess.window']}" in {row["searched"] for row in rows}

    own("protocol=kfold", "protocol.folds=2")
    tests = load_results(out).compare()
    assert set(zip(tests.model, tests.reference, tests.n, strict=True)) == {
        ("nearest (searched)", "nearest", 2)
    }
    report = build_report(Store(out))
    assert f"fold 2 {chosen.partition('=')[2]} 3" in " ".join(report.text().split())
    assert "nested search" in " ".join(report.sections[0].methods)


def test_a_stored_study_of_pooled_folds_is_kept_and_not_used(own, mibci, out, tmp_path):
    storage = f"sqlite:///{tmp_path}/study.db"
    pooled = optuna.create_study(study_name="s", storage=storage, direction="maximize")
    pooled.optimize(lambda trial: 2 + trial.suggest_int("preprocess.window", 5, 300), n_trials=1)
    words = (
        *SEARCH,
        "protocol=loso",
        WINDOWS,
        f"hydra.sweeper.storage={storage}",
        "hydra.sweeper.study_name=s",
    )
    for count in (2, 1):
        own(*words, f"hydra.sweeper.n_trials={count}", "hydra.sweeper.sampler.seed=0")
    old, *studies = sorted(optuna.get_all_study_summaries(storage), key=lambda study: len(study.study_name))
    (search,) = stored_searches(Store(out))
    assert old.n_trials == 1 and [study["trials"] for study in search.studies] == [3, 3]
    assert [row["searched"] for row in mibci("results", out).rows] == [
        f"preprocess.window={study.best_trial.params['preprocess.window']}" for study in studies
    ]


def test_another_launcher_trains_only_a_studys_own_folds(own, out):
    words = (*SEARCH, "protocol=loso", "model.power=interval(0.5,4.0)", "hydra.sweeper.n_trials=1")
    own(*words, "hydra.sweeper.sampler.seed=null", "hydra/launcher=joblib", "hydra.launcher.n_jobs=1")
    assert (
        len({unit.settings["model"]["power"] for unit in Store(out).units()}) == 2 == len(Store(out).units())
    )


def test_a_dry_run_counts_and_neither_trains_nor_downloads(own, out, tmp_path):
    own()
    assert "4 distinct unit(s): 2 stored, 2 to train." in own("-m", "model.power=1.0,2", "--dry-run").out
    assert len(Store(out).units()) == 2
    absent = own("dataset=bciciv2a", f"data_dir={tmp_path}", "--dry-run", check=False)
    assert absent.status == 2 and "downloads nothing" in absent.err


def test_settings_that_validation_cannot_see_are_not_searched(own, out):
    adapting = own(*GRID, "model=tiny", "train.adaptation=none,entropy", check=False)
    assert adapting.status == 2 and "validation is scored without adaptation" in adapting.err
    tuning = (
        *GRID,
        "model=tiny",
        "train.max_epochs=1",
        "train.finetune_lr=0.1,0.01",
        "hydra.sweeper.n_trials=1",
    )
    short = own(*tuning, "protocol=calibration", "protocol.trials=8", check=False)
    assert short.status == 2 and "own trials" in short.err and not (out / "units").exists()
    assert "2 studies" in own(*tuning, "protocol=transfer", "train.validation_fraction=0.5", "--dry-run").out
