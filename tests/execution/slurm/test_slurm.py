"""Against a real Slurm, whose arrays hold three tasks at most."""

import re
import shutil
from pathlib import Path

import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from mibci.config.compose import quoted
from mibci.config.from_python import settings_for
from mibci.config.objects import override_words
from mibci.execution.execute import plan_all, run_experiments
from mibci.store.units import Store
from tests.execution.slurm.one_node import until
from tests.running import SMALL
from tests.tracking.offline_files import offline_runs

DETACHED = ("hardware=slurm", "hardware.slurm.wait=false")
ONE = "dataset.subjects=[1]"


def scores(mibci, folder):
    rows = mibci("results", folder, "--trials").rows
    return sorted(tuple((row | {"unit": Path(row["unit"]).name}).values()) for row in rows)


def scripts(folder):
    return [path.read_text() for path in sorted(folder.glob("slurm/*/*_submission.sh"))]


def drained(slurm):
    until(lambda: not slurm("squeue", "--noheader"), "the tasks to end")


def test_a_sweep_gives_the_scores_of_a_local_run(slurm, own, mibci, out, tmp_path, monkeypatch):
    folder = tmp_path / 'it\'s a "$(touch oops)" #1; folder'
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "999999")  # as inside another allocation
    sweep = ("-m", "model.power=1,2", "seeds=[0,1]")
    on_slurm = (*sweep, "hardware=slurm", "hardware.slurm.units_per_task=2", "hardware.slurm.max_parallel=2")
    on_slurm += ("hardware.slurm.memory_gb=1.5", "hardware.slurm.setup=['echo set up']", "logger=wandb")
    on_slurm += (f"+hardware.slurm.options.comment={quoted('a `b` c')}", f"output_dir={quoted(folder)}")
    there, here = own(*on_slurm), own(*sweep)
    assert len(scores(mibci, folder)) == 8 * 24 and scores(mibci, folder) == scores(mibci, out)
    assert there.out.partition("Stored in")[0] == here.out.partition("Stored in")[0]
    assert "6 unit(s) as 3 task(s)" in there.err and "2 unit(s) as 1 task(s)" in there.err
    first, second = scripts(folder)
    assert "--array=0-2%2" in first and "--mem=1536M" in first and "--dependency=afterany:" in second
    assert "a `b` c" in slurm("squeue", "--states=all", "--format=%k") and not (tmp_path / "oops").exists()
    assert ["set up" in path.read_text() for path in folder.glob("slurm/*/*.out")] == [True] * 4
    assert [run.summary["state"] for run in offline_runs(folder)] == ["finished"] * 2
    assert own(*on_slurm).out == there.out and len(scripts(folder)) == 2


def test_a_task_preempted_in_mid_training_resumes_to_the_local_result(slurm, own, gates, out, tmp_path):
    training = ("model=tiny", ONE, "train.max_epochs=8", "hardware.checkpoint_seconds=0")
    (gates / "epoch-3").touch()
    own(*training, *DETACHED)
    until((gates / "epoch-3.reached").exists, "epoch 3")
    slurm("sbatch", "--partition=urgent", "--exclusive", "--output=/dev/null", "--wait", "--wrap=true")
    (gates / "epoch-3").unlink()
    assert "queued or running already" in own(*training, "hardware=slurm").err
    own(*training, f"output_dir={tmp_path / 'local'}")
    (there,), (here,) = Store(out).units(), Store(tmp_path / "local").units()
    assert there.record["run"]["resumed_at"] == [2] and here.record["run"]["resumed_at"] == []
    assert len({(unit.folder / "weights.safetensors").read_bytes() for unit in (there, here)}) == 1
    assert len(scripts(out)) == 1


def test_a_task_takes_a_group_for_each_worker(slurm, own, mibci, out, tmp_path):
    training = ("model=tiny", "train.max_epochs=3")
    assert "2 unit(s) as 1 task(s)" in own(*training, "hardware=slurm", "hardware.units_per_worker=2").err
    assert "up to 2 in each" in next(out.glob("slurm/*/*.out")).read_text()
    own(*training, f"output_dir={tmp_path / 'local'}")
    assert len(scores(mibci, out)) == 2 * 24 and scores(mibci, out) == scores(mibci, tmp_path / "local")


def test_submit_log_out_and_look_later(slurm, own, mibci, gates, out):
    (gates / "fit").touch()
    words = (
        *DETACHED,
        "hardware.slurm.max_parallel=1",
        "hardware.slurm.max_timeouts=0",
        "hardware.slurm.minutes=5",
    )
    words += ("dataset.subjects=[1,2,3]",)
    submitted = own(*words)
    assert "mibci status" in submitted.err and not submitted.out
    job = re.search(r"Slurm job (\d+)", submitted.err)[1]
    until((gates / "fit.reached").exists, "the first task")
    assert "0 done, 1 running, 2 queued, 0 failed, 0 missing" in mibci("status", out).out
    assert "3 unit(s) are queued or running already" in own(*words).err and len(scripts(out)) == 1
    assert "still queued or running" in mibci("sync", out).err

    slurm("scancel", f"{job}_1")
    slurm("scancel", "--signal=USR2", f"{job}_0")
    until(lambda: "2 failed" in mibci("status", out).out, "two tasks to end")
    (gates / "fit").unlink()
    drained(slurm)
    status = mibci("status", out).out
    assert "1 done, 0 running, 0 queued, 2 failed, 0 missing" in status and "cancelled" in status
    assert re.search(rf"subject 1.*\n.*hardware.slurm.minutes.*\n  Log: .*{job}_0_0_log.out", status)

    again = own("hardware=slurm", "dataset.subjects=[1,2,3]")
    assert "2 unit(s) as 2 task(s)" in again.err and "mean ± SD" in again.out


def test_reproduce_runs_on_a_sites_settings_and_logs_its_table(slurm, own, own_folder, mibci, out):
    for group, name, text in (
        (
            "hardware",
            "site",
            "defaults: [slurm, _self_]\nslurm: {units_per_task: 4, options: {comment: lab}}",
        ),
        ("table", "mine", "title: Mine\nrows: {A: model=nearest, B: model=nearest model.power=2}"),
    ):
        (own_folder / group).mkdir()
        (own_folder / group / f"{name}.yaml").write_text(text)
    words = (*SMALL, "hardware=site", "hardware.workers=1", "logger=wandb", f"output_dir={out}")
    outcome = mibci("reproduce", "mine", *words, "--config-dir", own_folder)
    assert "4 unit(s) as 1 task(s)" in outcome.err and "--comment=lab" in scripts(out)[0]
    assert len(mibci("results", out).rows) == 4
    assert sorted(run.info.job_type for run in offline_runs(out)) == ["experiment", "experiment", "tables"]


def test_bad_jobs_do_not_hide_the_good_one(slurm, own, mibci, out):
    outcome = own("-m", "model.fate=die,raise,fit", ONE, "hardware=slurm", check=False)
    assert outcome.status == 1 and outcome.out.count("0/1") == 2 and "1/1" in outcome.out
    status = mibci("status", out).out
    for text in (outcome.err, status):
        assert (
            "a bug in the model" in text and "The task was killed" in text and "Traceback (most" not in text
        )
    assert any("raise ArithmeticError" in Path(log).read_text() for log in re.findall(r"Log: (.*)", status))


@pytest.mark.parametrize("signal", ["USR2", "TERM"], ids=["time-nearly-up", "grace-time"])
def test_a_warned_task_requeues_itself(slurm, own, mibci, gates, out, signal):
    (gates / "fit").touch()
    job = re.search(r"Slurm job (\d+)", own(ONE, *DETACHED).err)[1]
    until((gates / "fit.reached").exists, "the task")
    slurm("scancel", f"--signal={signal}", job)
    until(lambda: "Restarts=1" in slurm("scontrol", "show", "job", job), "the requeue")
    assert "0 failed, 0 missing" in mibci("status", out).out


@pytest.mark.skipif(shutil.which("nvidia-smi") is not None, reason="needs a node with no real GPU")
def test_gpus_are_looked_for_on_the_node_not_before(slurm, own, out):
    words = (
        "hardware=slurm",
        "hardware.slurm.gpus=1",
        "hardware.device=cuda",
        "hardware.slurm.units_per_task=2",
    )
    outcome = own(*words, check=False)
    (script,) = scripts(out)
    assert "--gres=gpu:1" in script
    assert outcome.status == 1 and "2 unit(s) as 1 task(s)" in outcome.err and "needs a GPU" in outcome.err


def test_a_model_edited_while_queued_trains_as_it_was_submitted(slurm, own, own_folder, mibci, out):
    job = re.search(r"Slurm job (\d+)", own(ONE, *DETACHED, "+hardware.slurm.options.hold=true").err)[1]
    assert "JobHeld" in mibci("status", out).out
    module = own_folder / "own_models.py"
    code = module.read_text()
    module.write_text(code + "raise RuntimeError('edited')\n")
    try:
        slurm("scontrol", "release", job)
        drained(slurm)
    finally:
        module.write_text(code)  # the whole session shares it
    assert len(Store(out).units()) == 1


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("hardware.slurm.partition=nowhere",), "nvalid partition"),
        (("-m", "model.fate=fit,refuse"), "does not suit"),
    ],
)
def test_a_refusal_leaves_nothing_in_the_queue(slurm, own, mibci, out, words, message):
    outcome = own("hardware=slurm", *words, check=False)
    assert outcome.status == 2 and message in outcome.err and len(outcome.err.splitlines()) <= 2
    assert not slurm("squeue", "--noheader") and not list(out.glob("slurm/*/tasks.json"))


def test_hydras_submitit_launcher_ends_with_the_table(slurm, own, mibci, out):
    outcome = own("-m", "hydra/launcher=submitit_slurm", "model.fate=raise,fit", check=False)
    assert outcome.status == 1 and "0/2" in outcome.out and "2/2" in outcome.out
    assert "a bug in the model" in outcome.err and len(mibci("results", out).rows) == 2
    refused = own(
        "-m", "hydra/launcher=submitit_slurm", "hydra.launcher.partition=no", "seeds=[1]", check=False
    )
    assert refused.status == 2 and "could not start" in refused.err


def test_a_model_and_a_part_given_as_objects_travel_with_their_task(slurm, mibci, out, tmp_path):
    pipeline = make_pipeline(FunctionTransformer(lambda x: x.std(-1)), LogisticRegression())
    step = override_words({"preprocess.steps": [lambda x: x**3]})
    for folder, hardware in ((out, "hardware=slurm"), (tmp_path / "local", "hardware.workers=1")):
        settings = settings_for(pipeline, [*SMALL, ONE, *step, hardware, f"output_dir={folder}"])
        assert run_experiments(plan_all([settings])) == {}
    assert len(scripts(out)) == 1 and scores(mibci, out) == scores(mibci, tmp_path / "local")


def test_settings_beat_the_environment_which_fills_in_the_rest(slurm, own, monkeypatch):
    for name, value in {"TIMELIMIT": "7", "MEM_PER_CPU": "10", "PARTITION": "urgent"}.items():
        monkeypatch.setenv(f"SBATCH_{name}", value)
    words = ("hardware.slurm.minutes=30", "hardware.slurm.memory_gb=1", "+hardware.slurm.options.hold=true")
    job = re.search(r"Slurm job (\d+)", own(ONE, *DETACHED, *words).err)[1]
    assert slurm("squeue", "--noheader", f"--jobs={job}", "--format=%l %m %P").split() == [
        "30:00",
        "1G",
        "urgent",
    ]
