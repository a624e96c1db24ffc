"""Each step of the cleaning against MNE's own, on trials in memory."""

from dataclasses import replace

import mne
import numpy as np
import pytest

from mibci import Classifier, UserError
from mibci.data.channels import standard_positions
from mibci.data.signal import SignalInfo
from mibci.models.classical.tangent_space import TangentSpace
from mibci.preprocessing import ica
from mibci.preprocessing.filters import band_pass, notch
from mibci.preprocessing.fitted import covariances, whitening
from mibci.preprocessing.geometry import input_spec
from mibci.preprocessing.per_trial import calm_rows, fit_correction, peaks, signals
from mibci.settings import PreprocessSettings
from tests.preprocessing import dirty
from tests.preprocessing.dirty import JOLTED, LABELS, NAMES, RATE, epochs_of, microvolts, recording

PLACES = tuple(map(tuple, standard_positions(NAMES).tolist()))
INFO = SignalInfo(NAMES, ("left", "right"), RATE, 0.0, dirty.LENGTH, PLACES, None)


@pytest.fixture(autouse=True)
def quiet():
    with mne.use_log_level("ERROR"):
        yield


def cleaned(x, info=INFO, marked=(), **settings):
    settings = PreprocessSettings(**settings)
    return signals(x, settings, info, fit_correction(x, settings, info, marked))


@pytest.mark.parametrize(
    ("ours", "theirs"), [("average", "average"), ("cz", ["Cz"]), (["T7", "T8"], ["T7", "T8"])]
)
def test_a_reference_is_mnes(ours, theirs):
    epochs = epochs_of(recording())
    found = cleaned(microvolts(epochs), reference=ours)
    np.testing.assert_allclose(found, microvolts(epochs.set_eeg_reference(theirs)), atol=2e-3)


def test_interpolation_and_then_the_laplacian_are_mnes():
    epochs = epochs_of(recording(bad=["T7"]))
    x = microvolts(epochs)
    epochs.info["bads"] += ["Pz"]
    settings = {"interpolate": ["Pz"], "marked": ["T7"]}
    np.testing.assert_allclose(cleaned(x, **settings), microvolts(epochs.interpolate_bads()), atol=5e-3)
    density = microvolts(mne.preprocessing.compute_current_source_density(epochs)) / 100**2
    np.testing.assert_allclose(cleaned(x, reference="laplacian", **settings), density, atol=5e-3)


@pytest.mark.parametrize(
    ("baseline", "crop"), [((0, 0.25), None), ((-0.5, 0), (0.5, 1.5)), ((0.1, 0.2), (0, 1))]
)
def test_a_baseline_is_mnes_even_outside_the_crop(baseline, crop):
    epochs, info = epochs_of(recording(), -0.5), replace(INFO, tmin=-0.5, n_samples=320)
    found = cleaned(microvolts(epochs), info, baseline=baseline, crop=crop)
    epochs.apply_baseline(baseline).crop(*crop or (), include_tmax=not crop)
    np.testing.assert_allclose(found, microvolts(epochs), atol=2e-3)


def test_a_baseline_follows_the_filter_and_the_new_rate():
    x = microvolts(epochs_of(recording()))
    found = cleaned(x, baseline=(1, 1.49), sfreq=64, band=(0.5, 20))
    plain = cleaned(x, sfreq=64, band=(0.5, 20))
    np.testing.assert_allclose(found, plain - plain[..., 64:96].mean(-1, keepdims=True), atol=1e-3)


@pytest.mark.parametrize("causal", [False, True])
def test_the_notch_is_mnes_where_that_has_settled_and_takes_the_hum_to_a_trials_ends(causal):
    rng, times = np.random.default_rng(0), np.arange(7500) / 250
    hum = 100 * np.sin(2 * np.pi * 50.02 * times + 1) + 30 * np.sin(2 * np.pi * 100.04 * times)
    theirs = x = rng.normal(0, 10, (2, 7500)) + hum + 5000
    for hertz in (50, 100):
        theirs = mne.filter.notch_filter(
            theirs, 250, hertz, method="iir", phase="forward" if causal else "zero"
        )
    settled = slice(2500, 5000)
    np.testing.assert_allclose(notch(x, 250, [50, 100], causal)[:, settled], theirs[:, settled], atol=0.02)
    assert notch(hum[:500] + 5000, 250, [50, 100], causal).std() < 0.01 * hum.std()


def test_rejection_is_mnes_in_microvolts_whatever_scales_the_signal_later():
    x, plain = microvolts(epochs_of(recording())), {"band": (1, 30), "reference": "average"}
    epochs = mne.EpochsArray(cleaned(x, **plain) * 1e-6, mne.create_info(list(NAMES), RATE, "eeg"))
    spans = np.ptp(microvolts(epochs), axis=-1).max(-1)
    limit = float(np.median(spans))
    kept = epochs.drop_bad({"eeg": limit * 1e-6}).selection
    assert len(kept) == 10
    for later in ({}, {"reference": "laplacian", "standardise": "trial", "bands": [(8, 12)]}):
        settings = PreprocessSettings(**plain | later, reject=limit)
        assert np.array_equal(calm_rows(x, LABELS, settings, INFO, fit_correction(x, settings, INFO)), kept)


@pytest.mark.parametrize("by", ["frontal", "eog"])
def test_ica_is_mnes_and_takes_the_eyes_but_not_the_brain(by):
    x = microvolts(epochs_of(recording(eog=True)))
    info = replace(INFO, channels=(*NAMES, "VEOG", "HEOG"), eog=("VEOG", "HEOG"))
    settings = PreprocessSettings(ica=by, band=(1, 30))
    correction = fit_correction(x, settings, info)
    brain, eyes, _ = dirty.parts()
    assert correction.n_removed == 2 and correction.mixed(eyes).std() < 0.06 * eyes.std()
    motor = slice(7, 10)
    assert (correction.mixed(brain) - brain)[motor].std() < 0.25 * brain[motor].std()
    assert np.array_equal(np.flatnonzero(peaks(x, settings, info, correction) > 100), JOLTED)

    raw = ica.fitted_signal([(x, replace(correction, ica=None))], settings, info)
    theirs = mne.preprocessing.ICA(12, rng=0).fit(raw, picks="eeg")
    theirs.exclude = theirs.find_bads_eog(raw, threshold=0.5, measure="correlation")[0]
    expected, found = theirs.apply(raw.copy()).get_data("eeg"), correction.mixed(raw.get_data("eeg"))
    assert np.ptp(found - expected, axis=1).max() < 1e-9  # MNE gives back each channel's mean


def test_alignment_drops_the_directions_that_cleaning_empties_despite_large_offsets():
    x = microvolts(epochs_of(recording())) + np.float32(1e5) * np.arange(12, dtype=np.float32)[:, None]
    steps = {"ica": "frontal", "interpolate": ["T7"], "bands": [(8, 10)]}
    made = cleaned(x, **steps)[:, 0]
    assert np.linalg.matrix_rank(whitening(covariances(made).mean(0)), 1e-4) == 12 - 1 - 2


def test_aligned_subjects_coincide_for_a_covariance_model_though_each_lacks_other_directions():
    settings, centres = PreprocessSettings(ica="frontal", interpolate=True, band=(8, 30), alignment="all"), []
    model = TangentSpace(input_spec(settings, INFO))
    for subject, bad in ((1, ["T7"]), (2, ["Pz"])):
        x = np.delete(microvolts(epochs_of(recording(subject, 1, bad))), JOLTED, axis=0)
        x = signals(x, settings, INFO, fit_correction(x, settings, INFO, bad))
        centres.append(model.summarise(whitening(covariances(x).mean(0)) @ x).mean((0, 1)))
    np.testing.assert_allclose(np.linalg.eigvalsh(centres), 1, atol=0.01)


def test_the_classifier_cleans_as_it_would_be_given_mnes_cleaning():
    training, test = (
        epochs_of(recording(1, session, bad)) for session, bad in ((1, ["T7"]), (2, ["T7", "Pz"]))
    )
    words = ["preprocess.interpolate=true", "preprocess.reference=average", "preprocess.reject=300"]
    ours = Classifier("tangent_space", overrides=words).fit(training, LABELS).predict_proba(test)
    calm = np.delete(np.arange(20), JOLTED)
    training, test = (epochs.interpolate_bads() for epochs in (training, test))
    test.info["bads"] = ["T7"]  # again, now from a mended Pz
    training, test = training.set_eeg_reference()[calm], test.interpolate_bads().set_eeg_reference()
    theirs = Classifier("tangent_space").fit(training, LABELS[calm]).predict_proba(test)
    np.testing.assert_allclose(ours, theirs, atol=2e-3)


@pytest.mark.parametrize(
    ("word", "said"),
    [
        ("reject=5", "rejects all 10 training trials in class '0'"),
        ("reject_test=true", "answers every trial"),
        ("interpolate=[1:T7]", "knows no subjects"),
    ],
)
def test_the_classifier_refuses(word, said):
    with pytest.raises(UserError, match=said):
        Classifier("csp_lda", overrides=[f"preprocess.{word}"]).fit(epochs_of(recording()), LABELS)


def test_on_real_eeg_ica_takes_most_of_the_blinks_and_leaves_the_motor_rhythms(real_data):
    path = next(real_data.rglob("S002R04.edf"))
    raw = mne.io.read_raw(path, preload=True).rename_channels(lambda name: name.strip("."))
    x = microvolts(mne.make_fixed_length_epochs(raw, 4))
    info = SignalInfo(tuple(raw.ch_names), ("a", "b"), 160, 0, 640, None, None)
    both = [x, cleaned(x, info, ica="frontal")]
    for name, band, least, most in (("Fpz", (0.5, 4), 0, 0.25), ("C3", (8, 30), 0.85, 1.15)):
        row = raw.ch_names.index(name)
        before, after = (band_pass(one[:, row], 160, band, "butterworth", 4, False).var() for one in both)
        assert least < after / before < most
