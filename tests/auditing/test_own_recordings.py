"""A lab's continuous files, with confounds that the simulator does not plant."""

import mne
import numpy as np
import pytest

from mibci.auditing.permutation import fires
from mibci.auditing.probing import material_of, run_probes
from mibci.auditing.sentences import method_notes, sentences
from mibci.config.compose import compose_settings
from mibci.units.plan import plan_experiment

RATE, CHANNELS = 100, ["F7", "F8", "C3", "C4", "Oz"]
TIME = np.arange(-RATE, 2 * RATE) / RATE  # of a trial, from its cue
SHUFFLED = np.random.default_rng(1).permutation(np.arange(48) % 2)


@pytest.fixture(autouse=True)
def fewer_permutations(monkeypatch):
    monkeypatch.setattr("mibci.auditing.probing.PERMUTATIONS", 199)


def record(folder, labels=SHUFFLED, steps=None, during=(0, 2), channels=CHANNELS, subject=1):
    """Noise of 10 µV. `steps` gives the microvolts that a channel gains per class."""
    x = np.random.default_rng(subject).normal(0, 10, (len(channels), len(labels), len(TIME)))
    for name, step in (steps or {}).items():
        x[channels.index(name)] += step * np.outer(labels, (during[0] <= TIME) & (during[1] > TIME))
    raw = mne.io.RawArray(
        1e-6 * x.reshape(len(x), -1), mne.create_info(channels, RATE, "eeg"), verbose="error"
    )
    raw.set_annotations(mne.Annotations(1 + 3 * np.arange(len(labels)), 0, [f"c{k}" for k in labels]))
    raw.save(folder / f"sub-{subject}_raw.fif", verbose="error")


def audited(folder, *words):
    """The probes that fire, and all that is said."""
    words = ["dataset=files", f"dataset.path={folder}", "dataset.tmax=2", "protocol=kfold", *words]
    material = material_of(plan_experiment(compose_settings(["model=tangent_space", *words])))
    probed = run_probes(material)
    said = sentences(probed, [], "m", len(material.recorded.info.classes)) + method_notes(probed, material)
    return {row["probe"] for row in probed.probes if fires(row)}, " ".join(said)


@pytest.mark.parametrize(
    ("steps", "during", "seen_by"),
    [
        ({"F7": 30, "F8": -30}, (0, 2), {"eyes", "slow", "cue"}),
        ({"Oz": 30, "C3": 30}, (0, 0.5), {"cue", "slow"}),
        ({"C3": 30, "C4": 30}, (-1, 0), {"before_cue"}),
    ],
)
def test_a_level_that_fills_a_probes_window_is_seen(tmp_path, steps, during, seen_by):
    record(tmp_path, steps=steps, during=during)
    assert audited(tmp_path)[0] == seen_by


@pytest.mark.parametrize("steps", [{"HEOG": 400}, {"F7": 400, "F8": -400}])
def test_a_large_glance_is_not_taken_for_a_marker_channel(tmp_path, steps):
    record(tmp_path, steps=steps, during=(0.6, 1.5), channels=list(dict.fromkeys([*CHANNELS, *steps])))
    assert "eyes" in audited(tmp_path)[0]


@pytest.mark.parametrize("words", [[], ["dataset.channels=[C3,C4]"]])
def test_eog_that_cannot_be_loaded_is_not_said_to_be_absent(tmp_path, words):
    record(tmp_path, channels=[*CHANNELS, "HEOG"])
    record(tmp_path, subject=2)
    said = audited(tmp_path, *words)[1]
    assert "Subjects 1 and 2 differ in EOG channels" in said and "there is no EOG" not in said


def test_nobody_stands_out_for_what_all_share(tmp_path):
    for subject in (1, 2):
        record(tmp_path, steps={"F7": 30, "F8": -30}, during=(0.6, 1.5), subject=subject)
    said = audited(tmp_path)[1]
    assert "stands out" not in said and "In every subject" in said


def test_two_blocks_clear_no_suspect(tmp_path):
    record(tmp_path, np.repeat([0, 1], 20), {"F7": 30, "F8": -30}, (0.6, 1.5))
    said = audited(tmp_path, "protocol.stratify=true", "protocol.leaky=true")[1]
    assert "sign of the class" not in said and "the eyes (100.0%)" in said and "so few blocks" in said


def test_twelve_blocks_of_four_classes_can_be_tested(tmp_path):
    record(tmp_path, np.repeat([0, 1, 2, 3, 2, 0, 3, 1, 3, 2, 1, 0], 5))
    assert "so few blocks" not in audited(tmp_path)[1]


def test_what_the_commonest_class_would_score_is_said(tmp_path):
    record(tmp_path, np.random.default_rng(0).permutation(np.arange(40) % 4 // 3))
    assert "75.0% of the test trials are of one class" in audited(tmp_path)[1]
