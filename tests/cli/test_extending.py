"""The example of docs/methods.md."""

import shutil
import sys
from pathlib import Path

import pytest

EXAMPLE = Path(__file__).parents[2] / "docs/example"


@pytest.fixture
def mine(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield shutil.copytree(EXAMPLE, tmp_path / "my configs")
    for module in ("band_power_net", "tones"):
        sys.modules.pop(module, None)


def test_a_model_and_a_data_set_from_outside_run_and_a_comment_changes_nothing(run, mibci, out, mine):
    words = ("model=band_power_net", "dataset=tones", f"--config-dir={mine}")
    assert "SIMULATED" in run(*words).out
    rows = mibci("results", out).rows
    assert len(rows) == 3 and all(float(row["accuracy"]) > 0.8 for row in rows)
    assert "Training" not in run(*words).err
    with (mine / "band_power_net.py").open("a") as file:
        file.write("# edited\n")
    assert "Training" not in run(*words).err
    assert "band_power_net" in mibci("list", "--config-dir", mine).out
    assert "model.filters=many is not valid" in run("model.filters=many", *words, check=False).err
