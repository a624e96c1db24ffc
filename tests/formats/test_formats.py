"""What earlier releases stored still opens whole. The samples, from simulated data, are never regenerated."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import mibci as package

SAMPLES = Path(__file__).parent / "format1"
EXPECTED = json.loads((SAMPLES / "expected.json").read_text())


def probe():
    return 10 * np.random.RandomState(0).standard_normal((3, 3, 250))


@pytest.mark.parametrize("folder", EXPECTED["probabilities"])
def test_stored_models_give_the_answers_that_they_gave(folder):
    found = package.load_decoder(SAMPLES / folder).predict_proba(probe())
    np.testing.assert_allclose(found, EXPECTED["probabilities"][folder], atol=1e-4)


def test_stored_results_read_as_they_did(mibci, tmp_path):
    store = shutil.copytree(SAMPLES / "store", tmp_path / "store")
    for flags, expected in (((), EXPECTED["results"]), (("--trials",), EXPECTED["first_trials"])):
        rows = mibci("results", store, *flags).rows[: len(expected)]
        assert [{name: row[name] for name in expected[0]} for row in rows] == expected
    mibci("report", store)
    assert "dssicnn" in (store / "report/summary.csv").read_text()
