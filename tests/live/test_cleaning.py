import numpy as np
import pytest

from tests.preprocessing.dirty import recording
from tests.units.test_cleaning import ALL, MODEL, on, save, units_of

pytest.importorskip("mne_lsl")


def test_a_stream_is_cleaned_as_the_run_was(run, mibci, out, tmp_path):
    (files := tmp_path / "files").mkdir()
    for session in (1, 2):
        save(raw := recording(1, session, ["T7"]), files, 1, session)
    run(MODEL, *on(files, "[1]"), *ALL)
    unit = units_of(out)["1"]
    save(raw.crop(0, 10).apply_function(lambda x: x * np.nan, picks=["T7"]), tmp_path, 1, 2)
    live = mibci("online", unit.folder, "--replay", tmp_path / "sub-1_ses-2_eeg.fif", "--speed", 50).rows
    stored = unit.predictions()["probabilities"][:3, 0]
    np.testing.assert_allclose([float(row["p_left"]) for row in live], stored, atol=1e-4)
