"""The models of conf/model, each built from its file and fed through its own preprocessing."""

from functools import cache

import numpy as np
import torch
import yaml
from torch.nn.modules.batchnorm import _BatchNorm

from mibci.checking import build
from mibci.data.channels import standard_positions
from mibci.data.signal import SignalInfo
from mibci.data.trials import TrialTable
from mibci.folders import CONF
from mibci.models.fast_path import use_fast_paths
from mibci.preprocessing import per_trial
from mibci.preprocessing.fitted import FittedSteps, Inputs
from mibci.preprocessing.geometry import Windows, input_spec
from mibci.settings import PreprocessSettings
from mibci.store.migrate import OLD_DEFAULTS
from mibci.training.building import make_learner
from mibci.training.examples import Examples

CONFIGS = {path.stem: yaml.safe_load(path.read_text()) for path in sorted(CONF.glob("model/*.yaml"))}
NETWORKS = [name for name, config in CONFIGS.items() if ".classical." not in config["model"]["_target_"]]


@cache
def recording(channels, seconds, sfreq):
    """The description of two-class trials on these space-separated electrodes."""
    names = tuple(channels.split())
    positions = tuple(map(tuple, standard_positions(names)))
    return SignalInfo(names, ("a", "b"), float(sfreq), 0.0, seconds * sfreq, positions, None)


def preprocessing_of(name):
    return build(PreprocessSettings, CONFIGS[name].get("preprocess", {}), "preprocess")


def learner_of(name, info, seed=0, **changes):
    return make_learner(CONFIGS[name]["model"] | changes, input_spec(preprocessing_of(name), info), seed)


def uncorrected(name):
    """The settings of the paper or source that the shipped file corrects."""
    return OLD_DEFAULTS[CONFIGS[name]["model"]["_target_"]]


def background(info, count, generator):
    """(trials, channels, samples) in microvolts: noise whose power falls as 1/f, half of it shared."""
    frequencies = np.fft.rfftfreq(info.n_samples, 1 / info.sfreq)
    white = generator.standard_normal((count, 1 + len(info.channels), info.n_samples))
    sources = np.fft.irfft(np.fft.rfft(white) / np.sqrt(frequencies.clip(1)), info.n_samples)
    mixed = sources[:, :1] + sources[:, 1:]
    return (5 * mixed / mixed.std()).astype(np.float32)


def preprocessed(name, info, raw, n_training):
    """The first trials, which the steps are fitted on; the others; and the windows of both."""
    settings = preprocessing_of(name)
    signals, graphs = per_trial.signals(raw, settings, info), per_trial.graphs(raw, settings, info)
    first, others = (Inputs(signals, graphs, rows) for rows in np.split(np.arange(len(raw)), [n_training]))
    steps, training = FittedSteps.fit(settings, first, TrialTable.of_subject("1", np.zeros(n_training)))
    return training, steps.apply(others) if len(others) else None, Windows.of(settings, signals.shape[-1])


def examples_of(inputs, windows):
    return Examples(inputs, windows, torch.device("cpu"), np.inf)


def background_batch(name, info, count, seed=0):
    """The arguments of `forward`, with one example from each of `count` trials."""
    trials, _, windows = preprocessed(name, info, background(info, count, np.random.default_rng(seed)), count)
    return examples_of(trials, windows).take(np.arange(count) * windows.count)


@torch.no_grad()
def started(network, inputs):
    """As training finds it at the first step."""
    network.initialise(lambda: iter([inputs]))
    network.constrain()
    return network.train()


def plain_and_steady(network):
    """In its plain form, which calls every module; normalising as in training, but without dropout."""
    use_fast_paths(network.eval(), False)
    for module in network.modules():
        if isinstance(module, _BatchNorm):
            module.train()
    return network
