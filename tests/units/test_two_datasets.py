"""`protocol=cross_dataset`, from a lab's files and simulated data to scores and a decoder."""

import json
import re

import numpy as np
import pytest

from mibci import load_decoder
from mibci.config.compose import compose_settings, quoted
from mibci.data.signal import resample
from mibci.errors import UserError
from mibci.explain.reopening import Reopener
from mibci.papers.cells import Composer, parse_override
from mibci.report import build_report
from mibci.store.units import Store
from mibci.units.plan import plan_experiment

CROSS = ("protocol=cross_dataset", "model=tangent_space")
SIMULATED = (
    "protocol.source=simulated",
    "+protocol.source_settings.seed=1",
    "+protocol.source_settings.n_trials=12",
)
SIMULATED += ("protocol.source_settings.subjects=[1,2]",)
COMPOSER = Composer()  # which asks Hydra once


def recording(path, seed, channels, classes, sfreq, tmin=0.0, seconds=2):
    """A rhythm from 0.5 to 1.5 s, on the channel that the class's name starts with: l for C3 and r for C4."""
    generator, times = np.random.default_rng(seed), tmin + np.arange(round(seconds * sfreq)) / sfreq
    y = generator.permutation(np.repeat(classes, 10))
    x = generator.normal(0, 5, (len(y), len(channels), len(times)))
    for trial, name in zip(x, y, strict=True):
        for at, channel in enumerate(channels):
            if {"l": "C3", "r": "C4"}.get(name[0].lower(), "none") in channel.upper():
                trial[at] += (
                    9 * np.sin(2 * np.pi * 12 * times + generator.uniform(0, 7)) * (abs(times - 1) < 0.5)
                )
    path.parent.mkdir(exist_ok=True)
    np.savez(path, X=x, y=y, sfreq=sfreq, channels=channels, tmin=tmin, unit="uV")
    return x, y


@pytest.fixture
def labs(tmp_path):
    """Two labs with a subject 1 each, and nothing else alike."""
    recording(
        tmp_path / "a/sub-1.npz", 1, ["C3", "Cz", "C4", "Oz"], ["left_hand", "right_hand", "tongue"], 250
    )
    recording(
        tmp_path / "a/sub-2.npz", 2, ["Oz", "C4", "Cz", "C3"], ["left_hand", "right_hand", "tongue"], 250
    )
    theirs = ["EEG C4-REF", "Fz", "c3..", "CZ"], ["Right", "feet", "left"], 160
    recording(tmp_path / "b/sub-1.npz", 3, *theirs, tmin=-1.0, seconds=2.5)
    ours, path = ("dataset=files", f"dataset.path={tmp_path / 'a'}"), tmp_path / "b"
    return *CROSS, *ours, "protocol.source=files", f"protocol.source_settings.path={path}"


@pytest.fixture
def plan(labs):
    return lambda *words: plan_experiment(COMPOSER.settings([*map(parse_override, [*labs, *words])]))


def test_a_decoder_crosses_rates_windows_and_spellings(run, mibci, out, labs, tmp_path):
    shown = run(*labs).out
    rows = mibci("results", out).rows
    assert [(r["subject"], r["n_train"], r["n_test"]) for r in rows] == [("1", "20", "20"), ("2", "20", "20")]
    assert all(float(row["accuracy"]) == 1 for row in rows)
    (unit,) = Store(out).units()
    assert unit.record["data"]["train_subjects"] == ["files:1"]
    methods = build_report(Store(out)).sections[0].methods[0]
    assert "gave 2 subjects (1, 2)" in methods and "The source, files, gave 1 subject" in methods
    for text in (shown, methods):
        assert "left_hand (there left), right_hand (there Right); 0 to 1.5 s from the cue at 160 Hz" in text
        assert "1 channel(s) (Oz); the trials of tongue; the rest of 0 to 2 s; all above 80 Hz" in text
        assert "1 channel(s) (Fz); the trials of feet; the rest of -1 to 1.5 s." in text

    mibci("export", unit.folder, "--out", tmp_path / "decoder")
    with np.load(tmp_path / "a/sub-2.npz") as given:
        x = given["X"][given["y"] != "tongue"][..., :375]
        answers = load_decoder(tmp_path / "decoder").predict_proba(
            x, sfreq=250, channels=list(given["channels"])
        )
    np.testing.assert_allclose(answers, unit.predictions()["probabilities"][20:], atol=1e-4)
    assert Reopener().reopen(unit, "2")[1].info.channels == ("C3", "Cz", "C4")


def test_names_can_be_paired_by_hand(run, mibci, out, labs):
    run(*labs, "protocol.channels={C3:C4,C4:C3}")
    run(*labs, "protocol.classes={left_hand:right,right_hand:left}")
    assert [float(row["accuracy"]) for row in mibci("results", out).rows] == [0] * 4


def test_the_key_follows_the_sources_trials_and_not_their_place(plan, tmp_path):
    before, moved = plan().key, f"protocol.source_settings.path={tmp_path / 'c'}"
    (tmp_path / "b").rename(tmp_path / "c")
    assert plan(moved).key == before
    with np.load(tmp_path / "c/sub-1.npz") as saved:
        arrays = dict(saved)
    arrays["X"][np.argmax(arrays["y"] == "left"), 0, 300] += 1
    np.savez(tmp_path / "c/sub-1.npz", **arrays)
    assert plan(moved).key != before


def test_a_network_is_trained_on_the_source_once(run, out):
    words = ("protocol=cross_dataset", "model=recommended", "train.max_epochs=1", *SIMULATED)
    for subjects in ("[1,2]", "[2]"):
        run(*words, f"dataset.subjects={subjects}")
    both, one = sorted(Store(out).units(), key=lambda unit: -len(unit.record["subjects"]))
    assert len(list(out.glob("pretrained/*"))) == 1
    np.testing.assert_allclose(
        both.predictions()["probabilities"][48:], one.predictions()["probabilities"], atol=1e-6
    )


def test_a_labs_own_config_can_be_the_source(labs, tmp_path):
    (tmp_path / "conf/dataset").mkdir(parents=True)
    text = f"defaults: [files, _self_]\nname: lab\npath: {json.dumps(str(tmp_path / 'b'))}\n"
    (tmp_path / "conf/dataset/lab.yaml").write_text(text)
    words = [*labs[:4], "protocol.source=lab", "protocol.source_settings.tmin=0.5"]
    (unit,) = plan_experiment(compose_settings(words, tmp_path / "conf")).units
    assert list(unit.cohort.entries) == ["1", "2", "lab:1"] and unit.cohort.info.tmin == 0.5


def test_a_converted_copy_of_a_tested_recording_is_refused(run, labs, tmp_path):
    with np.load(tmp_path / "a/sub-2.npz") as saved:
        x, y = np.round(resample(saved["X"], 250, 160) * 3)[:, 1:], saved["y"]
    y = np.select([y == "left_hand", y == "right_hand"], ["left", "Right"], "feet")
    np.savez(tmp_path / "b/sub-1.npz", X=x, y=y, sfreq=160, channels=["C4", "Cz", "C3"], unit="uV")
    outcome = run(*labs, check=False)
    assert outcome.status == 2 and "present twice" in outcome.err
    assert "a/sub-2.npz of subject 2" in outcome.err and "b/sub-1.npz of subject files:1" in outcome.err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("protocol.source=null",), "as in protocol.source=physionet"),
        (("protocol.source=physionett",), "Did you mean 'physionet'"),
        (("protocol.source_settings.subjects=[7]",), "Choose protocol.source_settings.subjects from 1"),
        (("+protocol.source_settings.tmix=1",), "Did you mean 'protocol.source_settings.tmin'"),
        (("protocol.source_settings.channels=[Fz]",), "have no channels in common"),
        (
            ("protocol.source_settings.classes=[left,feet]",),
            "only left_hand (there left) among their classes",
        ),
        (("protocol.source_settings.tmax=0",), "no time in common"),
        (("protocol.classes={left_hand:left,right_hand:foo}",), "in protocol.classes 'foo'"),
        (("protocol.classes={left_hand:left,right_hand:left}",), "one to one"),
        (("protocol.source_settings.path=SAME",), "subject 1 is on both sides"),
        (("preprocess.regress_eog=true",), "EOG"),
    ],
)
def test_what_cannot_work_is_refused_with_its_remedy(plan, tmp_path, words, message):
    with pytest.raises(UserError, match=re.escape(message)):
        plan(*(word.replace("SAME", quoted(tmp_path / "a")) for word in words))


def test_margins_and_the_eog_cross_too(run, mibci, out, labs, tmp_path):
    for name in ("a/sub-1", "a/sub-2"):
        recording(tmp_path / f"{name}.npz", int(name[-1]), ["HEOG", "C3", "VEOG", "C4"], ["l", "r"], 250)
    recording(tmp_path / "b/sub-1.npz", 3, ["C4", "veog", "Fz", "C3"], ["r", "l"], 160)
    window = ("dataset.tmin=0.25", "dataset.tmax=1.5")
    window += ("protocol.source_settings.tmin=0.5", "protocol.source_settings.tmax=1.75")
    run(*labs, *window, "preprocess.margin=0.2", "preprocess.regress_eog=true")
    assert [row["accuracy"] for row in mibci("results", out).rows] == ["1.0", "1.0"]
    assert Reopener().reopen(Store(out).units()[0], "2")[1].info.channels == ("C3", "C4", "VEOG")


def test_a_model_is_tried_at_each_common_shape_before_a_sweep_trains(run, out):
    source = ("protocol=cross_dataset", "protocol.source=simulated", "protocol.source_settings.subjects=[3]")
    words = ("-m", "model=drda", "train.max_epochs=1", *source, "protocol.source_settings.tmax=1,0.3")
    assert run(*words, check=False).status == 2 and not (out / "units").exists()
