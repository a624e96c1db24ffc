"""The study of docs/methods.md, and parts on their way to workers."""

import csv
import subprocess
import sys
from pathlib import Path

from mibci.store.units import Store

EXAMPLE = Path(__file__).parents[2] / "docs/example"
NOTEBOOK = """
import functools, torch, mibci

FACTOR = 2

def scaled(logits, labels, by=1):
    return FACTOR * by * torch.nn.functional.cross_entropy(logits, labels)

class Noise:
    def __init__(self, size):
        self.size = size

    def __call__(self, x, labels):
        self.size *= 2
        return x + self.size * torch.randn_like(x), labels

class Tiny(torch.nn.Module):
    def __init__(self, n_chans, n_outputs):
        super().__init__()
        self.out = torch.nn.Linear(n_chans, n_outputs)

    def forward(self, x):
        return self.out(x.std(-1).log())

def answers(workers, loss):
    settings = {"dataset.subjects": [1, 2], "dataset.n_trials": 12, "train.max_epochs": 2}
    parts = {"train.optimizer": torch.optim.SGD, "train.loss": loss, "train.augmentation": [Noise(1.0)]}
    place = {"hardware.workers": workers, "output_dir": f"out{workers}"}
    trials = mibci.run(Tiny, overrides=settings | parts | place).trials
    return trials.select_dtypes("float").to_numpy().tolist()

assert answers(1, scaled) == answers(2, scaled) != answers(1, functools.partial(scaled, by=50))
"""


def test_the_study_ablates_both_ideas_and_ends_in_paired_tests(run, mibci, out, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    small = ("dataset=simulated", "dataset.subjects=[1,2]", "dataset.n_trials=16", "dataset.channels=[C3,C4]")
    run("+experiment=study", *small, "train.max_epochs=2", f"--config-dir={EXAMPLE}")
    answers = {unit.predictions()["probabilities"].tobytes() for unit in Store(out).units()}
    assert len(answers) == 8  # each idea changes each subject's
    del sys.modules["study_parts"]
    assert "Paired tests against attentive train.max_epochs=2" in mibci("report", out).out
    assert "study_parts" not in sys.modules
    with (out / "report/tests.csv").open(encoding="utf-8-sig") as file:
        rows = {row["model"].replace(" train.max_epochs=2", "") for row in csv.DictReader(file)}
    assert len(rows) == 3 and "attentive model.attention=true train.loss=study_parts.focal" in rows
    own = [EXAMPLE / "study_parts.py", EXAMPLE / "experiment/study.yaml"]
    assert sum(len(file.read_text().splitlines()) for file in own) < 60


def test_parts_from_a_notebook_give_the_same_answers_in_workers(tmp_path, mibci):
    subprocess.run([sys.executable, "-c", NOTEBOOK], cwd=tmp_path, check=True)
    assert "train.augmentation=[Noise(size=1.0)]" in mibci("results", tmp_path / "out2").out
