"""Tables of replays, on made-up recordings whose answers are known."""

import csv
import shutil

import pytest

from mibci import UserError, load_results
from mibci.papers.schema import read_table
from tests.data.layouts import write_bciciv2b
from tests.decoding.test_replay import session

TABLE = """
title: Sliding
overrides: dataset=bciciv2b dataset.subjects=[1,2] dataset.sessions=[1] dataset.tmax=2 protocol=chronological
  protocol.n_train=12
rows: {Tangent: model=tangent_space preprocess.alignment=past}
replay: {step: 0.5, threshold: 0, dwell: 1}
scores: [decision_accuracy, decision_seconds, interval_seconds, false_per_minute, bits_per_minute, accuracy]
published: {Tangent: 80 | 2 | 7 | 3 | 5 | 80}
"""


def measured(path):
    rows = list(csv.DictReader(path.read_text().splitlines()))
    assert {row["replay"] for row in rows if row["model"]} == {"True"}
    return {
        r["score"]: r["measured"] and float(r["measured"]) for r in rows if r["model"] and not r["subject"]
    }


@pytest.fixture
def reproduce(mibci, tmp_path, out):
    (tmp_path / "table/lab").mkdir(parents=True)
    (tmp_path / "table/lab/sliding.yaml").write_text(TABLE)
    places = (f"output_dir={out}", f"data_dir={tmp_path}/data", "hardware.workers=1")
    return lambda name, *words: mibci("reproduce", name, *places, *words, "--config-dir", tmp_path)


def test_test_trials_are_replayed_in_their_recording_and_the_table_outlives_it(reproduce, tmp_path, out):
    write_bciciv2b(tmp_path / "data", [1, 2], trials_per_session=24)
    said, table = reproduce("lab/sliding"), out / "tables/lab/sliding.csv"
    found = measured(table)
    # A cue every 9 s, and 4 s of task. Only the last 12 trials, and the rest before them, are replayed.
    assert (found["decision_seconds"], found["interval_seconds"]) == (2, 9)
    assert found["decision_accuracy"] == 100 and found["bits_per_minute"] == pytest.approx(60 / 9)
    assert 10 < found["false_per_minute"] <= 32
    for record in (out / "replays").iterdir():
        assert '"trials": 12' in record.read_text() and '"windows": 217' in record.read_text()
    for text in (said.out, *(table.with_suffix(ending).read_text() for ending in (".md", ".tex"))):
        assert "REPLAY, NOT ONLINE" in text and "no verdict" in text and "reproduced" not in text
    assert not table.with_suffix(".verdicts.csv").exists() and "Each subject's replay" in said.out

    shutil.rmtree(tmp_path / "data")
    reproduce("lab/sliding", "--stored")
    assert measured(table) == found
    for source in (out, table):
        reproduce("lab/sliding", "--out", tmp_path / "merged", "--merge", source)
        assert measured(tmp_path / "merged/lab/sliding.csv") == pytest.approx(found)
    next((out / "replays").iterdir()).write_text("{")
    assert "INCOMPLETE" in reproduce("lab/sliding", "--stored").out


def test_a_labs_files_stand_in(reproduce, tmp_path, out):
    files = ("dataset=files", f"dataset.path={session(tmp_path / 'anna_raw.fif', 0)}", "dataset.tmax=2")
    reproduce("lab/sliding", *files)
    found = measured(out / "tables/lab/sliding.csv")
    assert (found["decision_accuracy"], found["interval_seconds"]) == (100, 10)


@pytest.mark.parametrize("name", ["dssicnn/table8", "dpmsnet/table13"])
def test_the_papers_tables_run_on_cut_trials_too(reproduce, out, name):
    small = ("dataset.subjects=[1]", "dataset.n_trials=16", "dataset.channels=[C3,Cz,C4]", "dataset.tmax=2")
    said = reproduce(name, "dataset=simulated", *small, "train.max_epochs=1", "train.selection=last")
    found = measured(out / f"tables/{name}.csv")
    assert "decoded once" in " ".join(said.out.split()) and "Participant 5" in said.out
    if name == "dssicnn/table8":
        assert found["interval_seconds"] == found["false_per_minute"] == "" != found["decided"]
    else:
        assert found["decision_accuracy"] == pytest.approx(100 * load_results(out).scores.accuracy.mean())
        assert 0 < found["min_inference"] < found["mean_inference"] < found["max_inference"]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("step: 0.5, ", "", "replay.step must be"),
        ("threshold: 0", "threshold: 70", "replay.threshold must be"),
        ("dwell", "dwel", "replay"),
        ("replay: {", "# {", "need each other"),
    ],
)
def test_a_bad_replay_is_refused_when_the_table_is_read(tmp_path, old, new, cause):
    (path := tmp_path / "bad.yaml").write_text(TABLE.replace(old, new))
    with pytest.raises(UserError, match=cause):
        read_table(path)
