import numpy as np
import pytest

from mibci.auditing.retraining import rhythms_only, without_cue
from mibci.config.compose import compose_settings
from mibci.data.signal import SignalInfo
from mibci.errors import UserError
from mibci.preprocessing import per_trial
from mibci.preprocessing.geometry import margins_of

INFO = SignalInfo(("F7", "C3", "C4"), ("a", "b"), 250.0, 0.0, 1000, None, None)


@pytest.mark.parametrize("model", ["recommended", "dpmsnet", "fbcnet", "stgf"])
def test_rhythms_only_keeps_the_eyes_and_slow_activity_out_to_the_edges(model):
    words = [f"model={model}"]
    settings = compose_settings([*words, *next(rhythms_only(compose_settings(words), INFO))])
    assert settings.dataset["channels"] == ["C3", "C4"]
    wide = INFO.widened(margins_of(settings.preprocess))
    t = wide.tmin + np.arange(wide.n_samples) / wide.sfreq
    glance, waves = np.clip((t - 0.25) / 0.05, 0, 1), [np.sin(2 * np.pi * hz * t + 1) for hz in (1, 4, 11)]
    trials = np.tile(np.array([glance, t, *waves], np.float32)[:, None], (1, 3, 1))
    left = np.abs(per_trial.signals(trials, settings.preprocess, INFO))
    *leaks, mu = left.reshape(len(trials), -1).max(axis=1)
    assert max(leaks) < 0.01 and mu > 0.95
    assert all(high > 8 for _, high in settings.preprocess.bands or ())  # which alignment would scale back up


def test_a_margin_does_not_bring_the_cue_back():
    words = ["model=eegnet", "preprocess.margin=1", "preprocess.crop=[0.75,3]"]
    assert next(without_cue(compose_settings(words), INFO)) == [
        "preprocess.crop=[0.75,3]",
        "preprocess.margin=0.25",
    ]
    with pytest.raises(UserError, match="already sees nothing"):
        next(without_cue(compose_settings([*words, "preprocess.margin=0.25"]), INFO))
