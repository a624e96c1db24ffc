"""Each page of docs/tutorials, from its own code blocks.

Blocks marked `sh` and `python` are run. Those marked `bash` need the internet, an amplifier or hours.
"""

import csv
import json
import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.execution.slurm.conftest import cluster, slurm  # noqa: F401
from tests.live.conftest import loopback_lsl  # noqa: F401
from tests.results.documents import needs_ieeetran
from tests.tracking.conftest import server  # noqa: F401

DOCS = Path(__file__).parents[2] / "docs"


@pytest.fixture(autouse=True)
def readers_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MIBCI_OFFLINE", "1")  # the guard on sockets does not reach a shell
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)


def code(page, language="sh", steps=None):
    """The page's blocks as one script; or only those of these numbered steps."""
    sections = (DOCS / f"tutorials/{page}.md").read_text(encoding="utf-8").split("\n## ")
    text = "".join(sections[step] for step in steps or range(len(sections)))
    return "\n".join(re.findall(rf"```{language}\n(.*?)```", text, re.S))


def shell(script):
    options = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    done = subprocess.run(["bash", "-ec", script], text=True, timeout=600, **options)
    print(done.stdout)
    assert done.returncode == 0
    return done.stdout


def rows(path):
    with Path(path).open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_a_table_is_planned_rehearsed_and_judged_without_recordings():
    Path("docs").symlink_to(DOCS)
    said = shell(code("reproduce", steps=[1, 2, 4]))
    assert "45 to train" in said and "SIMULATED DATA" in said
    cells = rows("outputs/tables/dpmsnet/table4.csv")
    assert any(cell["measured"] and cell["published"] for cell in cells)
    assert not any(cell["difference"] for cell in cells)
    verdicts = {claim["verdict"] for claim in rows("outputs/finished/dpmsnet/table4.verdicts.csv")}
    assert {"reproduced", "inconclusive"} <= verdicts


def test_a_real_subject_comes_near_its_published_score(real_data, monkeypatch):
    monkeypatch.setenv("MNE_DATA", str(real_data / "mne_data"))
    shell(code("reproduce", steps=[3]))
    (cell,) = (
        c
        for c in rows("outputs/tables/dpmsnet/table4.csv")
        if c["subject"] and c["score"] == "accuracy" and c["measured"]
    )
    assert cell["published"] == "95.33" and 90 < float(cell["measured"]) < 100


def test_an_own_network_and_loss_learn_and_are_paired_with_a_baseline():
    Path("idea.py").write_text(code("own-idea", "python"))
    names = runpy.run_path("idea.py", run_name="__main__")
    baseline, plain, changed = (names[name] for name in ("baseline", "plain", "changed"))
    # Guessing on 240 trials stays below 0.6.
    assert all(result.scores.accuracy.mean() > 0.62 for result in (baseline, plain, changed))
    assert not plain.trials.select_dtypes("float").equals(changed.trials.select_dtypes("float"))
    tests = names["tests"]
    assert len(tests) == 4 and set(tests.n) == {6} and tests.p_holm.notna().all()
    assert tests.model.str.contains("focal").sum() == tests.model.str.contains("csp_lda").sum() == 2
    assert "\\toprule" in next(names["page"].parent.glob("tables/paired*.tex")).read_text(encoding="utf-8")


def test_recordings_become_a_decoder_whose_live_commands_reach_a_follower():
    said = shell(code("live-decoder"))
    trials, live = rows("trials.csv"), rows("live.csv")
    assert len(trials) == 40 and sum(trial["label"] == trial["predicted"] for trial in trials) >= 30
    for now, replayed in zip(live, rows("windows.csv"), strict=True):
        assert float(now["p_left"]) == pytest.approx(float(replayed["p_left"]), abs=1e-4)
    sure = [row["predicted"] for row in live if max(float(row["p_left"]), float(row["p_right"])) > 0.8]
    moves = re.findall(r"Move (\w+)", said)
    assert set(moves) == {"left", "right"} and moves == sure[-len(moves) :]  # it may connect late
    described = set(re.findall(r"`(\w+)`", (DOCS / "reference/outputs.md").read_text(encoding="utf-8")))
    measures = list(rows("day2-replay/scores.csv")[0])
    assert described >= {
        *measures[: measures.index("step")],
        *json.loads(Path("my-decoder/decoder.json").read_bytes()),
    }


@pytest.mark.usefixtures("slurm")
def test_a_grid_trains_on_slurm_and_reaches_wandb(server):  # noqa: F811
    shell(code("cluster"))
    assert len(list(Path("outputs").glob("slurm/*/*.out"))) == 2
    assert len(list(Path("outputs").glob("units/*"))) == 8
    runs = {run["displayName"]: run for run in server.runs.values()}
    assert (
        len(runs) == 3 and runs.pop("report") and {r["project"] for r in server.runs.values()} == {"tutorial"}
    )
    for run in runs.values():
        assert run["wandb-summary.json"][-1]["accuracy"] > 0.56  # guessing on 320 trials stays below
        assert any("mean/train_loss" in row for row in run["wandb-history.jsonl"])
    assert {test["n"] for test in rows("outputs/report/tests.csv")} == {"4"}


@needs_ieeetran
@pytest.mark.skipif(not shutil.which("pdftotext"), reason="needs pdftotext")
def test_raw_files_become_a_compiled_table_and_a_bundle(real_data):
    Path("edf").mkdir()
    for run in ("04", "08", "12"):  # links stand in for the download
        for path in real_data.glob(f"mne_data/MNE-eegbci-data/**/S0*R{run}.edf"):
            Path("edf", path.name).symlink_to(path)
    said = shell(f"{code('raw-to-paper')}pdftotext -layout paper.pdf")
    assert "Overfull" not in said and "come out the same" in said
    tests = rows("outputs/report/tests.csv")
    assert [(t["model"], t["metric"], t["n"]) for t in tests] == [("Tangent space", "auc", "12")] * 2
    paper = Path("paper.txt").read_text()
    assert all(f"{abs(float(test['difference'])):.4f}" in paper for test in tests)
    assert all(0.55 < float(row["auc"]) < 0.95 for row in rows("outputs/report/summary.csv"))
