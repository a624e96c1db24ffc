import numpy as np
import pytest

from tests.decoding.signals import noise, shares, write_fif

pytest.importorskip("mne_lsl")


def test_a_replay_goes_through_the_fitted_steps_as_its_file_does(trained, mibci, tmp_path):
    unit = trained("preprocess.steps=[{_target_:pyriemann.spatialfilters.Xdawn,nfilter:1}]")
    path = write_fif(tmp_path / "a.fif", noise(3, 2000), [(1, "left_hand"), (4, "right_hand")])
    live = mibci("online", unit, "--replay", path, "--speed", 50, "--trust-code")
    assert len(live.rows) == 2
    offline = mibci("predict", unit, path, "--trust-code")
    np.testing.assert_allclose(shares(live.rows), shares(offline.rows), atol=1e-5)
