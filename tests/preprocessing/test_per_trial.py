import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal
from scipy.integrate import simpson

from mibci.data.signal import SignalInfo, resample
from mibci.preprocessing import per_trial
from mibci.preprocessing.filters import band_pass
from mibci.preprocessing.geometry import Windows, trial_shape
from mibci.preprocessing.per_trial import phase_locking, relative_band_power, strongest_pairs
from mibci.settings import PreprocessSettings

TIME = np.arange(1000) / 250
INFO = SignalInfo(("C3", "Cz", "C4"), ("a", "b"), 250.0, 0.0, 1000, None, None)


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape).astype(np.float32)


def tone(hertz):
    return np.sin(2 * np.pi * hertz * TIME)


@pytest.mark.parametrize("design", ["butterworth", "chebyshev2", "fir"])
@pytest.mark.parametrize("causal", [False, True])
def test_filters_pass_the_band_and_stop_the_rest(design, causal):
    x = np.stack([tone(20), tone(2), tone(60)]) + 50_000
    gains = band_pass(x, 250, (8, 32), design, 4, causal)[:, 250:750].std(-1) * 2**0.5
    assert gains[0] == pytest.approx(1, abs=0.05) and gains[1:].max() < 0.05


@pytest.mark.parametrize("design", ["butterworth", "fir"])
def test_zero_phase_filters_do_not_delay(design):
    assert np.abs(band_pass(tone(12), 250, (0.5, 40), design, 4, False) - tone(12))[200:800].max() < 0.05


@pytest.mark.parametrize("design", ["butterworth", "chebyshev2", "fir"])
def test_causal_filters_answer_after_the_input(design):
    pulse = np.zeros(1000)
    pulse[[500, 501]] = 1, -1
    response = band_pass(pulse, 250, (8, 12), design, 4, True)
    assert np.abs(response[:500]).max() < 1e-9 < np.abs(response[500:]).max()


@pytest.mark.parametrize("band", [(0.5, 40), (8, 12), (0, 40)])
@pytest.mark.parametrize("causal", [False, True])
def test_fir_mne_is_mnes_filter_of_the_cut_trial(band, causal):
    x, options = noise(2, 3, 1000).cumsum(-1) + 30, {"phase": "minimum"} if causal else {}
    expected = mne.filter.filter_data(
        x.astype(float), 250, band[0] or None, band[1], verbose="error", **options
    )
    single = PreprocessSettings(band=band, filter="fir_mne", causal=causal)
    bank = PreprocessSettings(bands=[band], bank_filter="fir_mne", bank_causal=causal)
    np.testing.assert_allclose(per_trial.signals(x, single, INFO), expected, atol=1e-4)
    np.testing.assert_allclose(per_trial.signals(x, bank, INFO)[:, 0], expected, atol=1e-4)


def test_fir_has_mnes_taps_on_the_mirrored_trial_less_its_mean():
    x = noise(3, 1000).astype(float).cumsum(-1) + 30
    mirrored = np.pad(x - x.mean(-1, keepdims=True), [(0, 0), (2000, 2000)], "reflect")
    expected = mne.filter.filter_data(mirrored, 250, 0.5, 40, verbose="error")[:, 2000:-2000]
    np.testing.assert_allclose(band_pass(x, 250, (0.5, 40), "fir", 4, False), expected, atol=1e-4)


def test_the_filter_bank_is_fbcnets():
    x = noise(2, 3, 1000)
    x -= x.mean(-1, keepdims=True)
    expected = signal.lfilter(*signal.cheby2(4, 30, [6, 14], "bandpass", fs=250), x)
    found = per_trial.signals(x, PreprocessSettings(bands=[(4, 8), (8, 12)]), INFO)
    np.testing.assert_allclose(found[:, 1], expected, atol=1e-4)


def test_phase_locking_follows_its_equation():
    x = noise(2, 4, 200)
    x -= x.mean(-1, keepdims=True)
    phase = np.angle(signal.hilbert(x))
    expected = np.abs(np.exp(1j * (phase[:, :, None] - phase[:, None])).mean(-1))
    np.testing.assert_allclose(phase_locking(x), expected, atol=1e-5)
    assert phase_locking(np.stack([tone(10), np.zeros(1000)])[None])[0, 0, 1] == 0


@given(st.integers(2, 22), st.integers(1, 150))
def test_the_graph_keeps_the_k_strongest_pairs_or_all(n_channels, k):
    strength = phase_locking(noise(1, n_channels, 50))
    graph, pairs = strongest_pairs(strength, k)[0], np.triu_indices(n_channels, 1)
    assert (graph == graph.T).all() and not graph.diagonal().any()
    assert graph[pairs].sum() == min(k, len(pairs[0]))
    assert strength[0][pairs][graph[pairs]].min() >= strength[0][pairs][~graph[pairs]].max(initial=0)


def test_relative_band_power_against_a_direct_computation():
    x, bands = noise(1, 2, 4000), [(1, 3), (8, 12), (30, 45)]
    found = relative_band_power(x, 200, bands, 400, 100).reshape(2, 36, 3)
    hertz, density = signal.welch(x[0, 1, 700:1100], 200, nperseg=200)
    expected = [simpson(density[(hertz >= low) & (hertz <= high)]) / simpson(density) for low, high in bands]
    np.testing.assert_allclose(found[1, 7], expected, rtol=1e-4)


@pytest.mark.parametrize(
    "settings",
    [
        PreprocessSettings(),
        PreprocessSettings(crop=(0.5, 3.0), sfreq=100, band=(0, 30)),
        PreprocessSettings(band=(1, 40), filter="fir", bands=[(4, 8), (8, 12)]),
        PreprocessSettings(power_bands=[(4, 8), (8, 12)]),
    ],
)
def test_the_shape_is_foretold_and_each_trial_stands_alone(settings):
    x = noise(3, 3, 1000)
    whole = per_trial.signals(x, settings, INFO)
    assert whole.shape == (3, *trial_shape(settings, INFO)) and whole.dtype == np.float32
    np.testing.assert_allclose(per_trial.signals(x[1:2], settings, INFO)[0], whole[1], atol=1e-6)


def test_resampling_keeps_a_tone_on_a_large_offset():
    found = resample(tone(10) + 10_000, 250, 160)
    assert np.abs(found - 10_000 - np.sin(2 * np.pi * 10 * np.arange(640) / 160))[20:-20].max() < 0.02


def test_windows_of_the_paper():
    windows, x = Windows.of(PreprocessSettings(window=160, stride=20), 640), noise(2, 3, 640)
    assert windows.count == 25
    np.testing.assert_array_equal(windows.cut(x)[25 + 3], x[1, :, 60:220])


@pytest.mark.parametrize(("n_channels", "edges"), [(3, 3), (20, 100), (22, 100), (64, 873)])
def test_an_automatic_graph_keeps_the_papers_density_on_a_larger_cap(n_channels, edges):
    trials = np.random.default_rng(0).normal(size=(2, n_channels, 100))
    info = SignalInfo(tuple(map(str, range(n_channels))), ("a", "b"), 100.0, 0.0, 100, None, None)
    graphs = per_trial.graphs(trials, PreprocessSettings(graph_edges="auto"), info)
    assert (graphs.sum((1, 2)) == 2 * edges).all()
