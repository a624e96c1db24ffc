import os
import subprocess
import sys
from dataclasses import asdict
from pathlib import Path

import pytest
import yaml
from hydra.core.override_parser.overrides_parser import OverridesParser
from hypothesis import given
from hypothesis import strategies as st
from omegaconf import OmegaConf

from mibci.config.compose import compose_all, quoted
from mibci.folders import CONF
from mibci.settings import HardwareSettings, PreprocessSettings, TrainSettings
from mibci.units.ingredients import make_protocol
from tests.running import SMALL


def test_the_summary_says_what_ran_and_a_rerun_trains_nothing(run, out):
    first = run("train.max_epochs=2")
    for phrase in (
        "left_hand, right_hand",
        "train 1; test 2",
        "0 to 2 s",
        "4 to 40 Hz",
        "two stages",
        "mean ± SD",
    ):
        assert phrase in first.out
    assert "Chance is 50.0%" in first.out and "SIMULATED" in first.out and "dataset=bciciv2a" in first.out
    written = {path: path.stat().st_mtime_ns for path in out.rglob("*")}
    again = run("train.max_epochs=2")
    assert again.out == first.out and "Training" not in again.err
    assert {path: path.stat().st_mtime_ns for path in out.rglob("*")} == written


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        ("model=dssicn", "Did you mean 'dssicnn'?"),
        ("protocol=lso", "session_independent"),
        ("recipe=eegnt", "Did you mean 'eegnet'?"),
        ("train.max_epoch=3", "Did you mean 'train.max_epochs'?"),
        ("modle=eegnet", "Did you mean 'model'?"),
        ("dataset.subject=[1]", "Did you mean 'dataset.subjects'?"),
        ("+train.epochs=3", "Unknown setting 'train.epochs'"),
        ("+model.depth=3", "Unknown setting 'model.depth'"),
        ("train.max_epochs=many", "valid integer"),
        ("train.max_epochs=0", "greater than or equal to 1"),
        ("train.lr=nan", "train.lr=nan"),
        ("train.selection=best", "'last', 'validation' or 'two_stage'"),
        ("train=3", "group of settings"),
        ("seeds=range(0,1000000000)", "limit of 1,000 seeds"),
        ("seeds=[0,1", "Cannot read"),
        ("model=eegnet,dssicnn", "-m"),
        ("dataset.subjects=[9]", "from 1 to 4"),
        ("dataset.sessions=[3]", "no session 3"),
        ("dataset.classes=[left_hand,rihgt_hand]", "right_hand"),
        ("preprocess.window=9000", "longer than the trial"),
        ("preprocess.crop=[0,9]", "from 0 to 2 s"),
        ("preprocess.band=[8,130]", "Nyquist frequency, 125 Hz"),
        ("preprocess.band=[30,8]", "low edge"),
        ("preprocess.bands=null", "needs a filter bank"),
        ("protocol=subject_split", "at least 25 subjects"),
        ("model._target_=nowhere.Net", "cannot be imported"),
        ("hardware.precision=half", "bfloat16"),
    ],
)
def test_a_mistake_gets_a_short_message_before_any_training(run, out, mistake, message):
    outcome = run(mistake, check=False)
    assert outcome.status == 2 and message in outcome.err
    assert "Traceback" not in outcome.err and len(outcome.err.splitlines()) <= 3
    assert outcome.err.count("Error") == 1
    assert not (out / "units").exists()


def test_an_output_dir_that_is_a_file_is_named(run, out):
    out.write_text("")
    outcome = run("model=tangent_space", check=False)
    assert outcome.status != 0 and str(out) in outcome.err and "Traceback" not in outcome.err


def test_the_defaults_in_yaml_and_in_python_agree():
    config = yaml.safe_load((CONF / "config.yaml").read_text())
    assert config["preprocess"] == asdict(PreprocessSettings()) and config["train"] == asdict(TrainSettings())
    assert config["hardware"] | {"slurm": None} == asdict(HardwareSettings())


def test_every_protocol_and_hardware_config_composes():
    jobs = [
        [f"{group}={path.stem}", *["protocol.source=physionet"] * (path.stem == "cross_dataset")]
        for group in ("protocol", "hardware", "logger")
        for path in (CONF / group).iterdir()
    ]
    names = {make_protocol(settings).name for settings in compose_all(jobs)}
    assert names == {path.stem for path in (CONF / "protocol").iterdir()} - {
        "subject_independent"
    }  # an alias


def test_a_model_takes_anothers_recipe_and_overrides_still_win():
    own, lender, borrowed = compose_all(
        [["dataset=bciciv2b", *job] for job in ([], ["model=stgf"], ["recipe=stgf", "train.batch_size=7"])]
    )
    assert asdict(borrowed.train) == asdict(lender.train) | {"batch_size": 7} != asdict(own.train)
    assert (borrowed.model, borrowed.preprocess) == (own.model, own.preprocess)


@given(st.text("ab \\'\"=,[]{}$é", min_size=1, max_size=8).filter(lambda text: "\\${" not in text))
def test_quoted_text_survives_as_an_override(text):
    (override,) = OverridesParser.create().parse_overrides([f"key={quoted(text)}"])
    assert OmegaConf.create({"key": override.value()}).key == text


def test_list_describes_every_choice(mibci):
    lines = [line.split(maxsplit=1) for line in mibci("list").out.splitlines() if line.startswith("  ")]
    assert {"dssicnn", "bciciv2a", "loso", "cuda"} <= {line[0] for line in lines}
    assert all(len(line) == 2 for line in lines)


@pytest.mark.parametrize(
    "words",
    [
        ("mibci-run", "--help"),
        ("mibci-run", "--cfg", "job"),
        ("mibci-run", "train.max_epoch=1"),
        ("mibci-run", *SMALL, "train.max_epochs=1", "output_dir={out}"),
        ("mibci", "--help"),
        ("mibci", "list"),
        ("mibci", "results", "{out}"),
    ],
    ids=lambda words: " ".join(words[:2]),
)
def test_quick_commands_import_nothing_heavy(run, out, words):
    if any("{out}" in word for word in words):
        run("train.max_epochs=1")
    program, *rest = (word.replace("{out}", str(out)) for word in words)
    finished = subprocess.run(
        [Path(sys.executable).with_name(program), *rest],
        env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"},
        capture_output=True,
        text=True,
    )
    imported = {line.split("|")[-1].strip() for line in finished.stderr.splitlines()}
    assert finished.returncode == (2 if "train.max_epoch=1" in words else 0) and "mibci.errors" in imported
    assert not imported & {"torch", "lightning", "moabb", "mne", "scipy", "pandas", "matplotlib", "wandb"}
