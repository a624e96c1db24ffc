import os
import subprocess
import sys
from pathlib import Path

from tests.running import SMALL


def test_a_warm_rerun_prints_its_table_without_the_libraries_for_tables(run, out):
    cold = run("model=csp_lda")
    command = [Path(sys.executable).with_name("mibci-run"), "model=csp_lda", *SMALL, f"output_dir={out}"]
    env = os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}
    warm = subprocess.run(command, env=env, capture_output=True, encoding="utf-8", check=True)
    imported = {line.split("|")[-1].strip() for line in warm.stderr.splitlines()}
    assert "mean ± SD" in warm.stdout and warm.stdout == cold.out
    assert "mibci.results.summary" in imported
    assert not imported & {"tabulate", "wcwidth", "jinja2", "pandas", "scipy"}
