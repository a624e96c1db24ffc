"""W&B's real client, offline or against a server on loopback."""

import csv
import json
from collections import Counter
from statistics import fmean, stdev

import numpy as np
import pytest

from mibci.settings import LoggerSettings
from mibci.store.units import Store
from mibci.tracking.process import log_tables
from tests.running import SMALL
from tests.tracking.offline_files import offline_runs
from tests.tracking.wandb_server import series

NETWORK = ("model=tiny", "train.max_epochs=3", "train.selection=validation")


def test_the_offline_files_of_a_sweep_match_mibci_results(own, mibci, out, monkeypatch):
    monkeypatch.setenv("WANDB_RUN_ID", "one-for-all")
    monkeypatch.setenv("WANDB_TAGS", "lab, paper,")
    logger = ("logger=wandb", "logger.project=bci", "logger.tags=[paper,'at ${train.lr}']")
    own("-m", *NETWORK, "train.lr=0.1,0.01", "seeds=[0,1]", *logger)
    runs, store = offline_runs(out), Store(out)
    results, trials = mibci("results", out).rows, mibci("results", out, "--trials").rows
    assert len({run.info.run_id for run in runs}) == len(runs) == 2
    assert {run.config["train"]["lr"] for run in runs} == {0.1, 0.01}
    for run in runs:
        tags = ["simulated", "paper", f"at {run.config['train']['lr']}", "lab"]
        assert (run.info.project, run.exit_code, list(run.info.tags)) == ("bci", 0, tags)
        assert run.info.display_name.startswith("tiny/simulated/session_independent ")
        assert f" lr={run.config['train']['lr']} " in run.info.display_name
        assert run.info.run_group == runs[0].info.run_group != ""
        assert not any("." in key for key in run.config)
        units = [u for u in store.units() if u.settings["train"]["lr"] == run.config["train"]["lr"]]
        folders = {str(unit.folder) for unit in units}
        mine = [row for row in results if row["unit"] in folders]
        logged = [{k: "" if v is None else str(v) for k, v in row.items()} for row in run.table("results")]
        assert [row | {"unit": str(store.unit_folder(row["unit"]))} for row in logged] == mine and len(
            mine
        ) == 4
        for score in ("accuracy", "f1", "kappa"):
            means = [fmean(float(row[score]) for row in mine if row["subject"] == s) for s in "12"]
            assert [row[score] for row in run.table("subjects")] == pytest.approx(means)
            assert (run.summary[score], run.summary[f"{score}_sd"]) == pytest.approx(
                (fmean(means), stdev(means))
            )
        counts = Counter(
            {(r["Actual"], r["Predicted"]): r["nPredictions"] for r in run.table("confusion_table")}
        )
        assert counts == Counter((t["label"], t["predicted"]) for t in trials if t["unit"] in folders)
        losses = {unit.key: [row["validation_loss"] for row in unit.curve()] for unit in units}
        means = [row for row in run.history if "mean/validation_loss" in row]
        assert [row["epoch"] for row in run.history if "epoch" in row] == [1, 2, 3]
        assert [row["mean/validation_loss"] for row in means] == pytest.approx(np.mean([*losses.values()], 0))
        charts = {key for row in run.history for key in row if not key.startswith("live/")}
        assert sum("validation_loss" in key for key in charts) == 1
        curves = run.table("curves")
        assert losses == {
            unit["unit"]: [row["validation_loss"] for row in curves if row["number"] == unit["number"]]
            for unit in run.table("units")
        }
        files = [path.name for path in (run.folder / "files").rglob("*") if path.is_file()]
        assert len(files) == 6 and all(name.endswith(".table.json") for name in files)
        assert not run.kinds & {"stats", "output_raw", "output"}


def test_a_failed_experiment_is_marked_and_keeps_its_run_when_resumed(own, out, monkeypatch):
    from mibci.units import train as train_unit

    def only_subject_1(unit, *rest, train=train_unit.train_unit):
        if unit.test_subjects != ["1"]:
            raise MemoryError
        train(unit, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(train_unit, "train_unit", only_subject_1)
        own("logger=wandb", check=False)
    (failed,) = offline_runs(out)
    assert (failed.exit_code, failed.summary["state"], failed.summary["units_stored"]) == (1, "failed", 1)
    assert "Memory ran out" in failed.summary["failure"]
    own("logger=wandb")
    (resumed,) = offline_runs(out)
    assert (resumed.info.run_id, resumed.exit_code) == (failed.info.run_id, 0)
    assert len(resumed.table("subjects")) == 2 and not resumed.summary["failure"]
    assert "nothing new" in own("logger=wandb").err and offline_runs(out)[0].folder == resumed.folder


def test_sync_uploads_a_store_once_and_the_default_logger_contacts_nothing(server, own, mibci, out):
    own(*NETWORK)
    assert server.requests == 0 and not (out / "wandb").exists()
    assert "updated 1 run(s)" in mibci("sync", out, "--project", "bci").err
    (run,) = server.runs.values()
    accuracy = fmean(float(row["accuracy"]) for row in mibci("results", out).rows)
    assert (run["project"], run["exit_codes"]) == ("bci", [0])
    assert run["wandb-summary.json"][-1]["accuracy"] == pytest.approx(accuracy)
    assert [epoch for epoch, _ in series(run, "epoch", "mean/train_loss")] == [1, 2, 3]
    assert any("subjects" in path and json.loads(body)["data"] for path, body in server.files.items())
    before = server.requests
    assert "nothing new" in mibci("sync", out).err and server.requests == before
    assert "groupName" not in run
    own(*NETWORK, "logger=wandb", "logger.name=baseline", "logger.tags=[paper]")
    assert [(r["displayName"], r["tags"]) for r in server.runs.values()] == [
        ("baseline", ["simulated", "paper"])
    ]
    assert "nothing new" in mibci("sync", out).err


def test_the_run_opens_at_the_start_shows_a_unit_in_training_and_is_marked_by_ctrl_c(
    server, own, out, monkeypatch
):
    from mibci.execution import execute
    from mibci.training.loop import Training
    from tests.execution.slurm.one_node import until

    def interrupted(module, end=Training.on_train_epoch_end):
        end(module)
        losses.append(module.course.curve[0]["train_loss"])
        until(lambda: series(*server.runs.values(), *live), "the first epoch")
        raise KeyboardInterrupt

    losses, live = [], ("live/subject_1/epoch", "live/subject_1/train_loss")
    monkeypatch.setenv("WANDB_X_FILE_STREAM_TRANSMIT_INTERVAL", "1")  # whole seconds only
    with monkeypatch.context() as patch:
        patch.setattr(execute, "prepare_features", lambda *_: until(lambda: server.runs, "the run to open"))
        patch.setattr(Training, "on_train_epoch_end", interrupted)
        outcome = own(*NETWORK, "logger=wandb", check=False)
    assert outcome.status == 130 and "watch the training at" in outcome.err and not Store(out).units()
    (run,) = server.runs.values()
    assert run["exit_codes"] == [1] and series(run, *live) == [(1, losses[0])]


def test_a_missing_login_is_named_once_before_the_data_and_loses_nothing(
    server, own, mibci, out, monkeypatch, tmp_path
):
    with monkeypatch.context() as patch:
        patch.delenv("WANDB_API_KEY")
        outcome = own("logger=wandb", "logger.project=bci", f"cache_dir={tmp_path / 'cold'}")
    before, _, after = outcome.err.partition("Cutting the trials")
    assert "W&B is offline" in before and "wandb login" in before and "Warning" not in after
    assert "mean ± SD" in outcome.out and "mibci sync" in after
    assert offline_runs(out)[0].summary["state"] == "finished" and not server.requests
    mibci("sync", out)
    assert [run["project"] for run in server.runs.values()] == ["bci"]


def test_a_table_checks_the_login_before_its_data(server, mibci, out, monkeypatch, tmp_path):
    from mibci.papers import planning as cell_plans

    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(cell_plans, "load_cohort", interrupted)
    server.refuses = True
    (tmp_path / "table").mkdir()
    (tmp_path / "table" / "mine.yaml").write_text("title: Mine\nrows: {A: model=csp_lda}")
    words = ("logger=wandb", f"output_dir={out}", f"cache_dir={tmp_path / 'cold'}", "--config-dir", tmp_path)
    assert "the key is refused" in mibci("reproduce", "mine", *words, check=False).err


def test_an_audit_is_mirrored_before_any_training(mibci, out):
    mibci("audit", "model=tangent_space", *SMALL, f"output_dir={out}")
    assert "wrote 1 offline run(s)" in mibci("sync", out).err
    (run,) = offline_runs(out)
    with (out / "audit" / "probes.csv").open(newline="") as file:
        written = {row["probe"]: row["accuracy"] and float(row["accuracy"]) for row in csv.DictReader(file)}
    assert {row["probe"]: row["accuracy"] or "" for row in run.table("audit_probes")} == written
    assert {probe: run.summary.get(f"audit/{probe}", "") for probe in written} == written
    assert (run.summary["state"], run.exit_code, run.config["model"]["name"]) == (
        "audited",
        0,
        "tangent_space",
    )
    (figure,) = run.folder.glob("files/media/images/audit_figure*")
    assert figure.read_bytes() == (out / "audit" / "audit.png").read_bytes()


def test_a_report_is_logged_to_the_project_of_its_experiments(own, mibci, out):
    own("-m", "model.power=1,9", "logger=wandb", "logger.project=bci")
    mibci("report", "--wandb", out)
    (run,) = [run for run in offline_runs(out) if run.info.job_type == "tables"]
    for name, column in (("summary", "accuracy"), ("tests", "difference")):
        with (out / "report" / f"{name}.csv").open(newline="") as file:
            written = [float(row[column]) for row in csv.DictReader(file)]
        assert [row[column] for row in run.table(name)] == written != []
    assert run.info.project == "bci"


def test_tables_are_logged_under_their_titles(out):
    rows = [{"model": "a", "p": np.float32(0.5), "paper": 71.5}, {"model": "b", "p": np.nan, "paper": "n/a"}]
    log_tables("report", {"Paired tests (Holm)": rows}, LoggerSettings(), out)
    assert not out.exists()
    log_tables("report", {"Paired tests (Holm)": rows, "empty": []}, LoggerSettings("wandb"), out)
    (run,) = offline_runs(out)
    assert (run.info.display_name, run.exit_code) == ("report", 0)
    assert run.table("Paired_tests_Holm") == [
        {"model": "a", "p": 0.5, "paper": "71.5"},
        {"model": "b", "p": None, "paper": "n/a"},
    ]
