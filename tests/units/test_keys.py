"""A key follows a user's code and files, and nothing else fills it."""

import pickle
import sys
from functools import partial

import lightning
import numpy as np
import pytest
import torch
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from torch import nn

from mibci import Classifier, UserError, code_digest, user_modules
from mibci.config.from_python import settings_for
from mibci.execution.jobs import try_model
from mibci.training import pinned
from mibci.training.building import make_learner
from mibci.units.plan import plan_experiment
from tests.config.test_from_python import SPEC, Power
from tests.running import SMALL

MODEL = """
from __future__ import annotations
import importlib
from pathlib import Path
import numpy as np
import mibci
from kit import helper

class Mine(mibci.Estimator):
    def __init__(self, spec, prior: Path | None = None, more: dict | None = None):
        super().__init__(spec)
        self.width = {use}
    def fit(self, summaries, labels, seed):
        return dict()
    def predict_proba(self, fitted, summaries):
        return np.full((len(summaries), 2), 0.5)

def lazily():
    from kit import late
    return late.width()
"""
HELPER = "from .sizes import WIDTH\ndef width():\n    return WIDTH\n"
USES = {
    "imported": "helper.width()",
    "by getattr": "getattr(helper, 'wid' + 'th')()",
    "in a function": "lazily()",
    "by importlib": "importlib.import_module('kit.late').width()",
}


class Lab:
    """A folder with a YAML model, whose width comes from a helper of a helper."""

    def __init__(self, folder):
        self.folder = folder
        self.write("model/mine.yaml", "# @package _global_\nmodel: {name: mine, _target_: keyed.Mine}")
        for name, text in (("__init__", ""), ("helper", HELPER), ("late", HELPER), ("sizes", "WIDTH = 1\n")):
            self.write(f"kit/{name}.py", text)
        self.use(USES["imported"])

    def write(self, name, text):
        (self.folder / name).parent.mkdir(exist_ok=True, parents=True)
        (self.folder / name).write_text(text)

    def use(self, expression):
        self.write("keyed.py", MODEL.format(use=expression))

    def unit(self, *overrides, model="mine"):
        return plan_experiment(settings_for(model, [*SMALL, *overrides], self.folder)).units[0]

    def in_a_worker(self, unit):
        """Builds its model from the pickled settings, with all of the user's modules imported anew."""
        sent = pickle.dumps(unit.settings.model)
        forget_modules()
        return make_learner(pickle.loads(sent), SPEC).estimator


def forget_modules():
    for name in [name for name in sys.modules if name.partition(".")[0] in ("keyed", "kit")]:
        del sys.modules[name]
    user_modules._imported.clear()
    pinned._confirmed.clear()


@pytest.fixture
def lab(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.chdir(tmp_path)
    yield Lab(tmp_path)
    forget_modules()


@pytest.mark.parametrize("use", USES)
def test_an_edited_helper_makes_a_new_key_and_a_comment_does_not(lab, use):
    lab.use(USES[use])
    before = lab.unit().key
    lab.write("kit/helper.py", f"# A note\n{HELPER}")
    lab.write("kit/late.py", f"# A note\n{HELPER}")
    lab.use(USES[use] + "  # a note")
    assert lab.unit().key == before
    lab.write("kit/sizes.py", "WIDTH = 2\n")
    after = lab.unit()
    assert after.key != before and make_learner(after.settings.model, SPEC).estimator.width == 2


@pytest.mark.parametrize("setting", ["{_target_:kit.late.width}", "{block:kit.late.width}"])
def test_code_that_a_setting_names_is_followed(lab, setting):
    lab.use("more and importlib.import_module(more.get('block', 'kit.late')[:8]) and 1")
    before = lab.unit(f"+model.more={setting}").key
    lab.write("kit/sizes.py", "WIDTH = 2\n")
    assert lab.unit(f"+model.more={setting}").key != before


def test_an_installed_package_counts_by_all_its_files(lab, monkeypatch):
    (lab.folder / "site-packages").mkdir()
    (lab.folder / "kit").rename(lab.folder / "site-packages/kit")
    monkeypatch.syspath_prepend(lab.folder / "site-packages")
    keys = set()
    for width in (1, 2):
        lab.write("site-packages/kit/sizes.py", f"WIDTH = {width}\n")
        user_modules.library_digest.cache_clear(), user_modules._package_digest.cache_clear()  # a new process
        keys.add(lab.unit().key)
    assert len(keys) == 2


def test_a_worker_runs_the_code_that_the_key_names_or_refuses(lab):
    unit = lab.unit("+model.prior=absent")
    lab.write("kit/sizes.py", "WIDTH = 2\n")
    assert lab.in_a_worker(unit).width == 1
    lab.use(USES["in a function"])
    unit = lab.unit()
    assert lab.in_a_worker(unit).width == 2
    lab.write("kit/sizes.py", "WIDTH = 3\n")
    with pytest.raises(UserError, match=r"kit\.late has changed since this run was planned"):
        lab.in_a_worker(unit)


def test_a_model_that_cannot_be_pickled_still_reaches_a_worker_until_it_is_edited(lab):
    lab.write("kit/sizes.py", "import threading\nWIDTH = [1, threading.Lock()]\n")
    unit = lab.unit()
    assert lab.in_a_worker(unit).width[0] == 1
    lab.write("kit/sizes.py", "WIDTH = 2\n")
    with pytest.raises(UserError, match="cannot be pickled"):
        lab.in_a_worker(unit)


def test_no_fold_trains_a_part_that_a_module_holds_for_the_next(lab):
    lab.write("kit/sizes.py", "import torch\nWIDTH = torch.nn.Linear(1, 1)\n")
    model = lab.unit().settings.model
    first, second = (make_learner(model, SPEC).estimator.width for _ in range(2))
    assert first is not second and first.bias == second.bias


SOURCE = """
import numpy as np
from dataclasses import dataclass, replace
from mibci.data.simulated import Simulated
from kit import helper

@dataclass(kw_only=True)
class Scaled(Simulated):
    gain: str = "gain.txt"
    def load(self, subject):
        trials = super().load(subject)
        return replace(trials, signals=trials.signals * helper.width() * np.loadtxt(self.gain))
"""


def test_a_source_is_cut_anew_after_an_edit_to_its_helper_or_to_a_file_that_it_is_given(lab):
    lab.write("keyed.py", SOURCE)
    keys = []
    for name, text in (("gain.txt", "1"), ("kit/sizes.py", "WIDTH = 2\n"), ("gain.txt", "3")):
        lab.write(name, text)
        keys.append(lab.unit("dataset._target_=keyed.Scaled", model="csp_lda").key)
    assert len(set(keys)) == 3


def loads(n_chans, n_outputs, n_times, sfreq, weights=None):
    return Power(n_chans, n_outputs, n_times, sfreq)


NAMINGS = {
    "a setting": lambda lab: lab.unit("+model.prior=start/w.npy"),
    "a folder": lambda lab: lab.unit("+model.prior=start"),
    "a nested setting": lambda lab: lab.unit("+model.more={files:[start/w.npy]}"),
    "the code": lambda lab: lab.use("Path('start') / 'w.npy'") or lab.unit(),
    "an argument": lambda lab: lab.unit(model=partial(loads, weights="start/w.npy")),
    "a nested Path": lambda lab: lab.unit(model=partial(loads, weights=[lab.folder / "start/w.npy"])),
    "a pipeline": lambda lab: lab.unit(
        model=make_pipeline(FunctionTransformer(kw_args={"file": "start/w.npy"}), LogisticRegression())
    ),
}


@pytest.mark.parametrize("naming", NAMINGS)
def test_a_named_file_counts_by_content(lab, naming):
    lab.write("start/w.npy", "first")
    first = NAMINGS[naming](lab)
    lab.write("start/w.npy", "other")
    assert NAMINGS[naming](lab).key != first.key
    with pytest.raises(UserError, match=r"w\.npy has changed since this run was planned"):
        make_learner(first.settings.model, SPEC)
    lab.write("start/w.npy", "first")
    assert NAMINGS[naming](lab).key == first.key


def test_a_task_in_another_folder_does_not_train_on_another_file(lab, monkeypatch):
    lab.write("w.npy", "first")
    unit = lab.unit("+model.prior=w.npy")
    monkeypatch.chdir(lab.folder / "kit")
    with pytest.raises(UserError, match="absolute path"):
        lab.in_a_worker(unit)


def test_results_are_no_input_and_a_vast_folder_is_refused(lab, monkeypatch):
    words = ("+model.prior=project", "output_dir=project/out")
    lab.write("project/w.npy", "first")
    before = lab.unit(*words).key
    lab.write("project/out/anything", "")
    assert lab.unit(*words).key == before
    monkeypatch.setattr(code_digest, "MOST_BYTES", 4)
    with pytest.raises(UserError, match="Name the file or the smaller folder"):
        lab.unit(*words)


def test_a_module_that_fails_as_it_is_imported_is_named(lab):
    lab.write("kit/sizes.py", "WIDTH = 1 / 0\n")
    with pytest.raises(UserError, match=r"ZeroDivisionError.*sizes\.py, line 1"):
        lab.unit()


class Lit(lightning.LightningModule):
    def __init__(self, n_chans, n_outputs):
        super().__init__()
        self.layer = nn.Linear(n_chans, n_outputs)

    def forward(self, x):
        return self.layer(x.std(-1))


class OwnLoop(Lit):
    def training_step(self, batch, index):
        return (self.layer.bias - torch.tensor([99.0, 0.0])).square().sum()

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), lr=0.5)


def test_a_lightning_module_trains_itself_only_if_it_says_how(lab):
    x, labels = np.random.default_rng(0).normal(size=(8, 3, 50)), np.arange(8) % 2
    for model, by_itself in ((OwnLoop, True), (lambda n_chans: OwnLoop(n_chans, 2), True), (Lit, False)):
        try_model(lab.unit(model=model), "cpu", print)
        fitted = Classifier(model, sfreq=100, overrides=["train.max_epochs=1"]).fit(x, labels)
        assert (fitted.predict_proba(x)[:, 1].max() < 1e-20) == by_itself
