"""Every model learns which of two electrodes carries a rhythm, and finds it in trials that it has not seen.

The other electrode carries a decoy of equal power in another band. So the mean over electrodes says
nothing of the class, and nor does an electrode's total power.
"""

import numpy as np
import pytest
import torch
from scipy.signal import welch
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import cross_val_score
from torch.nn.functional import cross_entropy
from torch.nn.modules.batchnorm import _BatchNorm

from mibci.settings import HardwareSettings, TrainSettings
from mibci.training.task import Task
from tests.models.shipped import (
    CONFIGS,
    NETWORKS,
    background,
    examples_of,
    learner_of,
    preprocessed,
    preprocessing_of,
    recording,
    started,
    uncorrected,
)

INFO = recording("C3 C4 Fz Cz CP3 CP4", 3, 100)
RHYTHM, DECOY, DECOY_TO_FILTER_OUT = 10, 22, 44  # Hz
N_TRAINING, N_HELD_OUT = 256, 64
BATCH, STEPS_PER_EPOCH, MOST_EPOCHS = 16, 8, 25
LR = 0.003
LEARNED = 0.85  # guessing reaches it less than once in 10^8 times
pytestmark = pytest.mark.filterwarnings("ignore")


def planted(seed, decoy=DECOY):
    """Trials and labels. The label is the index of the electrode with the rhythm."""
    generator, count = np.random.default_rng(seed), N_TRAINING + N_HELD_OUT
    raw, labels = background(INFO, count, generator), generator.permutation(count) % 2
    times = np.arange(INFO.n_samples) / INFO.sfreq
    for electrodes, centre in ((labels, RHYTHM), (1 - labels, decoy)):
        frequency, phase = generator.uniform([centre - 1, 0], [centre + 1, 1], (count, 2)).T[..., None]
        raw[np.arange(count), electrodes] += 15 * np.sin(2 * np.pi * (frequency * times + phase))
    return raw, labels


def fit_briefly(learner, trials, windows, labels, seed):
    """One recipe for all, since the papers' take thousands of steps."""
    network, examples = learner.network, examples_of(trials, windows)
    generator, targets = np.random.default_rng(seed), torch.from_numpy(labels.repeat(windows.count))
    for module in started(network, examples.take(np.arange(64))).modules():
        if isinstance(module, _BatchNorm):
            module.momentum = 0.5  # some would need hundreds of steps to forget their starting statistics
    optimizer = torch.optim.Adam(network.parameters(), LR, fused=True)
    unused = np.arange(32)  # trials that say when to stop
    for epoch in range(MOST_EPOCHS):
        network.train()
        for _ in range(STEPS_PER_EPOCH):
            batch = generator.integers(len(unused) * windows.count, len(examples), BATCH)
            optimizer.zero_grad()
            network.loss(examples.take(batch), targets[batch], cross_entropy)[1].backward()
            optimizer.step()
            with torch.no_grad():
                network.constrain()
        with torch.no_grad():
            network.eval().end_epoch(epoch + 1, examples.in_order)
        answers = learner.predict(trials.only(unused), windows).mean(1)
        if (answers[unused, labels[unused]] > 0.6).all():
            break


def held_out_accuracy(name, seed=0, **changes):
    # One covariance cannot tell the bands within it apart: there, the band-pass must remove the decoy.
    one_covariance = name not in NETWORKS and not preprocessing_of(name).bands
    raw, labels = planted(seed, DECOY_TO_FILTER_OUT if one_covariance else DECOY)
    training, held_out, windows = preprocessed(name, INFO, raw, N_TRAINING)
    learner, known = learner_of(name, INFO, seed, **changes), labels[:N_TRAINING]
    if name in NETWORKS:
        fit_briefly(learner, training, windows, known, seed)
    else:
        nothing = np.zeros(N_TRAINING, bool)
        learner.fit(Task(training, known, nothing, windows, TrainSettings(), HardwareSettings(), seed))
    return np.mean(learner.predict(held_out, windows).mean(1).argmax(-1) == labels[N_TRAINING:])


@pytest.mark.parametrize("name", [name for name in CONFIGS if name not in ("cca", "trca", "xdawn")])
def test_the_planted_rhythm_is_learned(name):
    """test_evoked.py plants responses for the decoders that read no rhythm."""
    assert held_out_accuracy(name) >= LEARNED


def test_uncorrected_eeg_gat_cannot_tell_left_from_right():
    assert held_out_accuracy("eeg_gat", **uncorrected("eeg_gat")) < 0.7


@pytest.mark.parametrize("lost", ["nothing", "electrode", "band"])
def test_the_task_needs_both_the_electrode_and_the_band(lost):
    raw, labels = planted(0)
    power = welch(raw, INFO.sfreq, nperseg=25)[1]  # (trials, electrodes, bands of 4 Hz)
    power = power.sum({"nothing": (), "electrode": 1, "band": 2}[lost]).reshape(len(raw), -1)
    accuracy = cross_val_score(LinearDiscriminantAnalysis(), np.log(power), labels).mean()
    assert accuracy == pytest.approx(1 if lost == "nothing" else 0.5, abs=0.1)
