"""Parts and Trainer keys, from config files, overrides and Python, as settings and in keys."""

import inspect
import pickle
import sys
import threading
from dataclasses import fields
from functools import partial

import pytest
import torch
from lightning import LightningModule, Trainer

from mibci import UserError
from mibci import run as mibci_run
from mibci.checking import build_part
from mibci.config.compose import compose_settings
from mibci.config.from_python import composer
from mibci.config.parts import REFUSED
from mibci.settings import TrainerSettings, flatten
from mibci.units.parts import require_parts_unchanged
from mibci.units.plan import plan_experiment
from tests.running import SMALL

PLAIN = ["model=eegnet", *SMALL]
SGD = {"_target_": "torch.optim.SGD", "momentum": 0.9}
OWN = """
from lightning import Callback
from own_helper import scale

def loss(logits, labels, table=None):
    return scale() * logits.sum()

class Watch(Callback):
    def __init__(self, path=None):
        self.path = path
"""


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "own_parts.py").write_text(OWN)
    (tmp_path / "own_helper.py").write_text("def scale():\n    return 1\n")
    yield tmp_path
    for module in ("own_parts", "own_helper"):
        sys.modules.pop(module, None)


def planned(*words):
    return plan_experiment(compose_settings([*PLAIN, *words]))


def from_python(overrides):
    return composer("eegnet", None, None, overrides, None)(SMALL)


@pytest.mark.parametrize(
    "words",
    [
        ["train.optimizer={_target_:torch.optim.SGD,momentum:0.9}"],
        ["train.optimizer._target_=torch.optim.SGD", "+train.optimizer.momentum=0.9"],
        ["train.optimizer=torch.optim.SGD", "train.optimizer.momentum=0.9"],
    ],
)
def test_every_spelling_gives_the_same_part_and_the_same_name(words):
    settings = compose_settings(words)
    assert settings.train.optimizer == SGD
    assert settings.recipe["departures"] == {
        "train.optimizer": "torch.optim.SGD",
        "train.optimizer.momentum": 0.9,
    }


def test_the_name_of_a_run_can_be_typed_again():
    noise = "{_target_:braindecode.augmentation.GaussianNoise,probability:0.3}"
    words = [
        f"train.augmentation=[mirror,{noise}]",
        "+train.callbacks.w._target_=a.B",
        "trainer.gradient_clip_val=1",
    ]
    first = compose_settings(words)
    typed = [f"{key}={value}" for key, value in first.recipe["departures"].items()]
    assert len(typed) == 4 and compose_settings(typed) == first


def test_null_removes_a_callback_and_a_list_of_one_name_is_that_name():
    words = ["train.callbacks.w=a.B", "train.callbacks.w=null", "trainer.accumulate_grad_batches=1"]
    assert compose_settings([*words, "train.augmentation=[cutmix]"]) == compose_settings(
        ["train.augmentation=cutmix"]
    )


def test_each_argument_of_the_trainer_is_taken_or_refused_with_a_reason():
    taken = {field.name for field in fields(TrainerSettings)}
    assert taken | REFUSED.keys() == set(inspect.signature(Trainer).parameters) and not taken & REFUSED.keys()


@pytest.mark.parametrize(
    ("word", "said"),
    [
        ("trainer.max_epochs=3", "train.max_epochs"),
        ("+trainer.devices=2", "hardware.device"),
        ("trainer.gradient_clip=1", "Did you mean 'trainer.gradient_clip_val'"),
        ("trainer.accumulate_grad_batches=0", "trainer.accumulate_grad_batches=0 is not valid"),
        ("train.optimizer.momentum=0.5", "Set train.optimizer._target_"),
        ("train.optimizer=rmsprop", "name a class or function"),
        ("train.callbacks=[a.B]", "train.callbacks"),
        ("train.optimizer={_target_:torch.optim.SGD,momentun:1}", "Did you mean 'train.optimizer.momentum'"),
        (
            "train.optimizer={_target_:torch.optim.SGD,momentum:-1}",
            "train.optimizer (torch.optim.SGD) failed",
        ),
        ("train.schedule=torch.optim.lr_scheduler.StepLR", "step_size"),
        ("+experiment=study", "--config-dir"),
        ("train.loss=no_such.Loss", "train.loss._target_ 'no_such.Loss' cannot be imported"),
    ],
)
def test_a_mistake_is_refused_while_planning(run, out, word, said):
    outcome = run("model=eegnet", word, check=False)
    assert outcome.status == 2 and said in outcome.err and "Traceback" not in outcome.err and not out.exists()


def test_only_trainer_keys_that_steer_enter_the_key():
    plain, clipped = planned(), planned("trainer.gradient_clip_val=1")
    assert plain.key == planned("trainer.profiler=simple", "trainer.gradient_clip_algorithm=value").key
    assert plain.key != clipped.key and flatten(clipped.description)["trainer.gradient_clip_val"] == 1


def test_the_key_follows_code_helpers_and_files_but_not_comments_or_logs(here):
    words = [
        "train.loss={_target_:own_parts.loss,table:t.csv}",
        "train.callbacks.w={_target_:own_parts.Watch,path:w.log}",
    ]
    (here / "t.csv").write_text("1")
    keys = [planned(*words).key]
    for name, text, counts in [
        ("own_parts.py", OWN + "# a comment\n", False),
        ("w.log", "written by the callback", False),
        ("own_parts.py", OWN.replace("sum", "mean"), True),
        ("own_parts.py", OWN.replace("self.path", "self.file"), True),
        ("own_helper.py", "def scale():\n    return 2\n", True),
        ("t.csv", "2", True),
    ]:
        (here / name).write_text(text)
        key = planned(*words).key
        assert (key not in keys) == counts, name
        keys.append(key)


def test_a_worker_runs_the_code_that_was_planned(here):
    sent = pickle.dumps(planned("train.loss=own_parts.loss").settings)
    (here / "own_helper.py").write_text("def scale():\n    return 20\n")
    compose_settings([])  # forgets the edited modules, as a new process would
    assert build_part(pickle.loads(sent).train.loss, "train.loss")(torch.ones(3), None) == 3


def test_a_file_that_changes_after_planning_is_refused(here):
    (here / "t.csv").write_text("1")
    settings = planned("train.loss={_target_:own_parts.loss,table:t.csv}").settings
    (here / "t.csv").write_text("2")
    with pytest.raises(UserError, match=r"train\.loss's file .* has changed"):
        require_parts_unchanged(settings)


def test_a_setting_that_a_part_does_not_take_is_named_and_not_recorded():
    said = []
    words = [*PLAIN, "train.loss=torch.nn.MultiMarginLoss", "train.label_smoothing=0.1"]
    untaken = plan_experiment(compose_settings(words), said.append)
    assert untaken.key == planned("train.loss=torch.nn.MultiMarginLoss").key
    assert any("train.label_smoothing does not apply" in line for line in said)
    taken = planned("train.loss=torch.nn.CrossEntropyLoss", "train.label_smoothing=0.1")
    assert [e.description["train"]["label_smoothing"] for e in (untaken, taken)] == [0, 0.1]


class Scaled(torch.nn.Module):
    def __init__(self, by=1.0):
        super().__init__()
        self.by = by

    def forward(self, logits, labels):
        return self.by * torch.nn.functional.cross_entropy(logits, labels)


def test_a_librarys_class_from_python_is_the_part_that_a_file_names():
    assert from_python({"train.optimizer": partial(torch.optim.SGD, momentum=0.9)}).train.optimizer == SGD


def test_each_unit_gets_its_own_copy_of_an_instance_whose_state_is_in_the_key():
    one, again, two = (plan_experiment(from_python({"train.loss": Scaled(by)})) for by in (2.0, 2.0, 3.0))
    assert one.key == again.key != two.key
    assert flatten(two.description)["train.loss"].endswith("Scaled(by=3.0)")
    part = one.settings.train.loss
    build_part(part, "train.loss").by = 9
    assert build_part(part, "train.loss").by == 2


@pytest.mark.parametrize(
    ("overrides", "said"),
    [
        ({"train.optimizer": torch.optim.SGD([torch.zeros(1)])}, "each fold needs its own"),
        ({"train.loss": Scaled(threading.Lock())}, "train.loss cannot be copied"),
        ({"train.lr": Scaled}, "train.lr cannot take"),
    ],
)
def test_an_object_in_the_wrong_place_is_refused(overrides, said):
    with pytest.raises(UserError, match=said):
        from_python(overrides)


FILE = """# @package _global_
defaults: [eegnet]
model: {name: mine}
train:
  optimizer: {_target_: torch.optim.SGD, momentum: 0.9}
  callbacks: {w: {_target_: own_parts.Watch, path: w.log}}
"""


@pytest.fixture
def mine(here):
    (here / "model").mkdir()
    (here / "model/mine.yaml").write_text(FILE)
    (here / "model/other.yaml").write_text("# @package _global_\ntrain: {optimizer: {_target_: a.B}}")
    return here


def test_a_recipe_replaces_a_models_parts_whole(mine):
    train = compose_settings(["model=mine", "recipe=other"], mine).train
    assert train.optimizer == {"_target_": "a.B"} and not train.callbacks


def test_the_methods_name_each_part_with_its_arguments(run, mibci, out):
    schedule = "train.schedule={_target_:torch.optim.lr_scheduler.StepLR,step_size:1}"
    run("model=eegnet", "protocol=transfer", "train.max_epochs=2", "preprocess.steps=[numpy.tanh]", schedule)
    mibci("report", out)
    page = (out / "report/index.html").read_text()
    assert (
        "; numpy.tanh" in page
        and "StepLR(step_size=1)" in page
        and "cosine" not in page.partition("Transfer:")[2]
    )


def test_rows_are_named_by_the_parts_that_were_replaced_or_removed(mine, run, mibci, out):
    for words in ([], ["train.optimizer=adamw"], ["train.callbacks.w=null"]):
        run("model=mine", "dataset.subjects=[1]", "train.max_epochs=1", *words, f"--config-dir={mine}")
    names = {row["condition"].split(" on ")[0] for row in mibci("results", out).rows}
    plain = "mine train.max_epochs=1"
    assert names == {plain, f"{plain} train.optimizer=adam", f"{plain} train.callbacks.w=null"}


class OwnStep(LightningModule):
    def __init__(self, n_chans, n_outputs):
        super().__init__()
        self.out = torch.nn.Linear(n_chans, n_outputs)

    def forward(self, x):
        return self.out(x.std(-1))

    def training_step(self, batch, index):
        return torch.nn.functional.cross_entropy(self(batch[0]), batch[1])

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters(), 0.1)


def test_a_modules_own_step_is_not_reported_as_our_recipe(out, capsys):
    words = [*SMALL, "train.max_epochs=1", "hardware.workers=1", f"output_dir={out}"]
    results = mibci_run(OwnStep, overrides=[*words, "train.lr=0.5"])
    assert "train.lr does not apply to OwnStep" in capsys.readouterr().err
    mibci_run(OwnStep, overrides=words)
    assert "Training" not in capsys.readouterr().err
    assert "trained with its own training step" in results.write_report().read_text()
