import mne
import numpy as np
import pytest

from mibci.data.cache import Cache
from mibci.data.own.epochs.source import KeptEpochs, keep_epochs
from mibci.data.own.for_decoder import trials_for_decoder
from tests.data.own.recordings import CUES, NAMES, RATE, load, make_raw, signal, trials, write, write_npz

EYES = 30 * signal(1)[:2]


def with_eyes(path, names=NAMES, eeg=None, eyes=EYES):
    data = np.vstack([eyes[:1], signal() if eeg is None else eeg, eyes[1:]])
    return write(path, make_raw(data, ["LOC", *names, "VEOU"]).set_channel_types({"LOC": "eog"}))


def test_eog_follows_the_eeg_by_type_or_by_name(tmp_path):
    path = with_eyes(tmp_path / "a_raw.fif")
    assert list(load(path).channels) == NAMES
    for channels in (None, ["VEOU", *NAMES]):
        loaded = load(path, eog=True, channels=channels)
        assert (loaded.channels, loaded.eog) == ((*NAMES, "LOC", "VEOU"), ("LOC", "VEOU"))
        np.testing.assert_allclose(loaded.signals[:, :3], trials(), atol=1e-4)
        np.testing.assert_allclose(loaded.signals[:, 3:], 30 * trials(1)[:, :2], atol=1e-3)
        assert loaded.positions.shape == (3, 3)


def test_eog_has_no_say_in_the_eeg_or_in_which_trials_are_kept(tmp_path):
    eeg, eyes = signal(), EYES.copy()
    eeg[:, CUES[1] : CUES[2]], eyes[0, CUES[0] + 5] = 0, np.nan
    path = with_eyes(tmp_path / "a_raw.fif", eeg=eeg, eyes=eyes)
    plain, loaded = (load(path, eog=eog, filter_margins=(0.1, 0.1)) for eog in (False, True))
    np.testing.assert_array_equal(loaded.widened.signals[:, :3], plain.widened.signals)
    assert not loaded.widened.signals[0, 3].any()
    assert len(plain) == 3
    np.testing.assert_array_equal(loaded.signals[:, :3], plain.signals)
    assert loaded.signals[:, 3].any(axis=1).tolist() == [False, True, True]


def test_an_array_without_names_is_given_eog_by_dataset_channels(tmp_path):
    loaded = load(write_npz(tmp_path / "a.npz"), channels=["EOG1", "C3", "C4"], eog=True)
    assert (loaded.channels, loaded.eog) == (("C3", "C4", "EOG1"), ("EOG1",))
    np.testing.assert_allclose(loaded.signals, trials()[:, [1, 2, 0]], atol=1e-4)
    decoder = {"channels": loaded.channels, "sfreq": RATE, "tmin": 0, "n_samples": 400}
    cut = trials_for_decoder(tmp_path / "a.npz", **decoder, usual={"channels": ["EOG1", "C3", "C4"]})
    np.testing.assert_array_equal(cut.signals, loaded.signals)


@pytest.mark.parametrize(
    ("names", "given", "reading"),
    [
        (NAMES, None, {}),
        (["1", "2", "3"], NAMES, {}),
        (["1", "2", "3"], ["C3", "_", "C4"], {"usual": {"channels": ["C3", "_", "C4"]}}),
        (["1", "2", "3"], ["C3", "_", "C4"], {"file_channels": NAMES}),
    ],
)
def test_a_decoder_finds_its_eog(tmp_path, names, given, reading):
    eeg = signal()
    eeg[:, CUES[1] : CUES[2]] = 0
    path = with_eyes(tmp_path / "a_raw.fif", names, eeg)
    trained = load(path, eog=True, channels=given)
    window = {"sfreq": RATE, "tmin": 0, "n_samples": 400, "classes": trained.classes}
    cut = trials_for_decoder(path, channels=trained.channels, **window, **reading)
    np.testing.assert_array_equal(cut.signals, trained.signals)


def test_epochs_from_python_keep_their_eog(tmp_path):
    raw = mne.io.read_raw(with_eyes(tmp_path / "a_raw.fif"))
    epochs = mne.Epochs(raw, tmin=0, tmax=3.99, baseline=None, preload=True)
    kept = keep_epochs(epochs, Cache(tmp_path / "cache"))
    plain, loaded = (
        KeptEpochs(name="epochs", data_dir=tmp_path, path=str(kept), eog=eog).load("1")
        for eog in (False, True)
    )
    assert (list(plain.channels), loaded.eog) == (NAMES, ("LOC", "VEOU"))
    np.testing.assert_allclose(loaded.signals[:, 3:], 30 * trials(1)[:, :2], atol=1e-3)
