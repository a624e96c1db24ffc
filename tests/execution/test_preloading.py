import os
import subprocess
import sys

import pytest

from mibci.config.compose import compose_settings
from mibci.execution.preloading import modules_for
from mibci.units.plan import plan_experiment

WORKER = """
import sys
from mibci.config.compose import compose_settings
from mibci.execution.execute import run_experiments
from mibci.execution.forkserver import _import_for_workers
from mibci.execution.preloading import modules_for
from mibci.units.plan import plan_experiment

settings = compose_settings(sys.argv[1:])
experiment = plan_experiment(settings)
_import_for_workers(",".join(modules_for([settings])))
preloaded = set(sys.modules)
assert not run_experiments([experiment])
print(*(set(sys.modules) - preloaded))
"""


@pytest.mark.parametrize("model", ["csp_lda", "eegnet"])
def test_a_worker_finds_its_libraries_imported(model, tmp_path):
    words = [f"model={model}", "dataset.n_subjects=1", "dataset.n_trials=12", "train.max_epochs=1"]
    words += ["hardware=cpu", "hardware.workers=1", f"output_dir={tmp_path}"]
    plan_experiment(compose_settings(words))  # so that cutting imports nothing there
    done = subprocess.run([sys.executable, "-c", WORKER, *words], capture_output=True, text=True, check=True)
    assert len(done.stdout.split()) < 60, done.stdout


def test_the_server_calls_a_function_that_is_named_after_its_module():
    server = [sys.executable, "-c", "import mibci.execution.forkserver"]
    asked = os.environ | {"MIBCI_PRELOAD": "absent,builtins:print,builtins:print"}
    assert subprocess.run(server, env=asked, capture_output=True, text=True, check=True).stdout == "\n\n"


def test_a_users_model_on_braindecode_has_it_preloaded(monkeypatch):
    monkeypatch.setitem(sys.modules, "braindecode", sys)
    assert "braindecode.models" in modules_for([compose_settings(["model._target_=mine.Net"])])
    assert "braindecode.models" not in modules_for([compose_settings(["model=dssicnn"])])
