"""The commands of docs/tutorials/raw-to-paper.md, in a shell. Links stand in for its download."""

import csv
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.results.documents import needs_ieeetran

PAGE = Path(__file__).parents[1] / "docs/tutorials/raw-to-paper.md"


@needs_ieeetran
@pytest.mark.skipif(not shutil.which("pdftotext"), reason="needs pdftotext")
def test_raw_files_become_a_compiled_table_and_a_bundle(real_data, tmp_path):
    (tmp_path / "edf").mkdir()
    for run in ("04", "08", "12"):
        for path in real_data.glob(f"mne_data/MNE-eegbci-data/**/S0*R{run}.edf"):
            (tmp_path / "edf" / path.name).symlink_to(path)
    script = "".join(re.findall(r"```sh\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.S))
    path = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    options = {"cwd": tmp_path, "env": os.environ | path, "stdin": subprocess.DEVNULL, "text": True}
    done = subprocess.run(
        ["bash", "-ec", f"{script}pdftotext -layout paper.pdf"], capture_output=True, **options
    )
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
    assert "Overfull" not in done.stdout and "come out the same" in done.stdout
    with (tmp_path / "outputs/report/tests.csv").open(encoding="utf-8") as file:
        tests = list(csv.DictReader(file))
    assert [(t["model"], t["metric"], t["n"]) for t in tests] == [("Tangent space", "auc", "12")] * 2
    paper = (tmp_path / "paper.txt").read_text()
    assert all(f"{abs(float(test['difference'])):.4f}" in paper for test in tests)
    with (tmp_path / "outputs/report/summary.csv").open(encoding="utf-8") as file:
        assert all(0.55 < float(row["auc"]) < 0.95 for row in csv.DictReader(file))
