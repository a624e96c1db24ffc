import numpy as np
import pytest
from scipy.signal import butter, sosfiltfilt, welch
from scipy.special import eval_legendre
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from mibci.data.simulated import lead_field
from mibci.errors import UserError
from tests.data.layouts import make_source


def simulate(subject="1", **settings):
    return make_source("simulated", ".", **settings).load(subject)


def log_power(trials, band=(8, 30)):
    return np.log(sosfiltfilt(butter(4, band, "band", fs=trials.sfreq, output="sos"), trials.signals).var(-1))


def accuracy(trials):
    features, label, first = log_power(trials), trials.table.label, trials.table.session == 1
    return (
        LinearDiscriminantAnalysis().fit(features[first], label[first]).score(features[~first], label[~first])
    )


def test_the_lead_field_equals_the_legendre_series_of_a_radial_dipole():
    angles, depth, n = np.linspace(0, np.pi, 9), 0.6, np.arange(1, 80)[:, None]
    electrodes = np.stack([np.sin(angles), 0 * angles, np.cos(angles)], axis=1)
    series = ((2 * n + 1) * depth ** (n - 1) * eval_legendre(n, np.cos(angles))).sum(axis=0)
    assert np.allclose(lead_field(electrodes, np.array([[0, 0, depth]]), np.array([[0, 0, 1]]))[:, 0], series)


def test_accuracy_is_neither_chance_nor_perfect_and_comes_from_the_effect():
    scores = [accuracy(simulate(subject)) for subject in "1234"]
    assert min(scores) > 0.62
    assert max(scores) < 0.97
    assert abs(np.mean([accuracy(simulate(subject, effect=0.0)) for subject in "12"]) - 0.5) < 0.1


@pytest.mark.parametrize("band", [(8, 13), (17, 27)])
def test_each_class_weakens_the_rhythms_under_its_electrodes_after_the_cue(band):
    settings = {"classes": None, "n_sessions": 1, "n_trials": 160}
    task, baseline = simulate(**settings), simulate(tmin=-3.0, tmax=0.0, **settings)
    change = log_power(task, band) - log_power(baseline, band)
    weakest = {
        n: task.channels[change[task.table.label == i].mean(0).argmin()] for i, n in enumerate(task.classes)
    }
    assert weakest.pop("tongue") in ("C5", "C6")
    assert weakest == {"left_hand": "C4", "right_hand": "C3", "feet": "Cz"}


def test_the_spectrum_falls_with_frequency_and_has_a_mu_peak():
    trials = simulate(channels=["C3"], n_trials=20)
    power = welch(trials.signals, 250, nperseg=250)[1].mean(axis=(0, 1))
    assert power[2] > 2 * power[6] > 8 * power[40]
    assert power[9:13].max() > 2 * power[6]


def test_a_subject_depends_on_the_seed_and_its_number_alone():
    whole = simulate("2", n_trials=6, tmin=-1.0)
    part = simulate(
        "2",
        n_trials=6,
        n_subjects=9,
        n_sessions=1,
        channels=["oz", "c3"],
        classes=["right_hand", "left_hand"],
    )
    assert part.channels == ("Oz", "C3")
    assert np.allclose(part.signals[:, 1], whole.signals[:6, whole.channels.index("C3"), 250:], atol=1e-4)
    assert np.array_equal(part.table.label, 1 - whole.table.label[:6])
    for other in (simulate("3", n_trials=6, tmin=-1.0), simulate("2", n_trials=6, tmin=-1.0, seed=1)):
        assert abs(np.corrcoef(other.signals.ravel(), whole.signals.ravel())[0, 1]) < 0.1


def test_any_rate_and_window():
    trials = simulate(n_trials=4, sfreq=160.0, tmin=-0.5, tmax=2.0)
    assert (trials.signals.shape, trials.signals.dtype, trials.tmin) == ((8, 12, 400), np.float32, -0.5)
    assert make_source("simulated", ".").simulated()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"channels": ["C3", "Q9"]}, "Q9 cannot be simulated"),
        ({"channels": ["C3", "c3"]}, "named twice"),
        ({"classes": ["left_hand", "nose"]}, "Choose from: left_hand, right_hand, feet, tongue"),
        ({"tmax": 9.0}, "within -3 to 7 s"),
        ({"n_trials": 1}, "dataset.n_trials"),
        ({"effect": -1.0}, "dataset.effect"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(UserError, match=message):
        simulate(**settings)
