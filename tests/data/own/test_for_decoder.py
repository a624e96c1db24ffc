import numpy as np
import pytest

from mibci.data.own.for_decoder import trials_for_decoder
from mibci.data.own.read.units import inferred_units
from mibci.errors import UserError
from tests.data.own.recordings import (
    NAMES,
    load,
    said,
    trials,
    write,
    write_csv,
    write_gdf,
    write_npz,
)

DECODER = {
    "channels": ["C4", "C3"],
    "sfreq": 80.0,
    "tmin": 0.5,
    "n_samples": 200,
    "classes": ["left", "right"],
}


def test_trials_equal_those_of_training(tmp_path):
    path = write(tmp_path / "a_raw.fif", texts=["left", "pause", "cue", "right"])
    trained = load(
        path,
        channels=["C4", "C3"],
        sfreq=80,
        tmin=0.5,
        tmax=3,
        events={"left": ["left", "cue"], "right": "right"},
    )
    cut = trials_for_decoder(path, **DECODER)
    np.testing.assert_array_equal(cut.signals, trained.signals)
    assert (cut.labels.tolist(), cut.onsets.tolist()) == (["left", "", "right"], [1, 11, 16])


def test_cues_without_classes(tmp_path):
    path = write_gdf(tmp_path / "a.gdf", [783, 768, 783, 768])
    assert trials_for_decoder(path, **DECODER).onsets.tolist() == [1, 11]
    assert trials_for_decoder(path, **DECODER, events={"cue": 768}).onsets.tolist() == [6, 16]
    (tmp_path / "y.txt").write_text("right\nleft")
    assert trials_for_decoder(path, **DECODER, labels=tmp_path / "y.txt").labels.tolist() == ["right", "left"]
    with pytest.raises(UserError, match=r"No cues.*1 \(2\), 2 \(2\)"):
        trials_for_decoder(write_csv(tmp_path / "a.csv"), **DECODER)


def test_bare_arrays(tmp_path):
    path = write_npz(tmp_path / "a.npz", y=None, sfreq=None)
    cut = trials_for_decoder(path, **DECODER, file_channels=NAMES)
    np.testing.assert_allclose(cut.signals, trials()[:, [2, 0], 40:240], atol=1e-4)
    assert cut.labels.tolist() == [""] * 4
    assert "the decoder's 80 Hz" in said(cut)
    path = write_npz(path, X=cut.signals, y=None, sfreq=None)
    np.testing.assert_array_equal(trials_for_decoder(path, **DECODER).signals, cut.signals)


@pytest.mark.parametrize(("per_microvolt", "hum"), [(1e-6, 1600), (1e-3, 300)])
def test_hum_does_not_change_the_unit_that_training_was_read_in(tmp_path, per_microvolt, hum):
    def decoded(stored, **options):
        path = write_npz(tmp_path / "new.npz", X=stored, channels=NAMES)
        window = {"channels": NAMES, "sfreq": 100, "tmin": 0, "n_samples": 400}
        return trials_for_decoder(path, **window, usual=usual, **options).signals

    usual = {
        "inferred_units": inferred_units(
            load(write_npz(tmp_path / "a.npz", X=trials() * per_microvolt)).notes
        )
    }
    humming = trials(1) + hum * np.sin(np.arange(400) * 2.7)
    np.testing.assert_allclose(decoded(humming * per_microvolt), humming, atol=0.01)
    np.testing.assert_allclose(decoded(trials(1) * 1e-6), trials(1), atol=0.01)
    with pytest.raises(UserError, match=r"unit is unclear.*dataset\.unit"):
        decoded(trials(1) * per_microvolt * 1000)
    np.testing.assert_allclose(decoded(trials(1), unit="uV"), trials(1), atol=0.01)
