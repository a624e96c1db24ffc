import numpy as np
import pytest

from mibci.auditing.probes import Scalp
from mibci.data.channels import standard_positions
from mibci.data.signal import SignalInfo


def regions(names, positions=None):
    scalp = Scalp.of(SignalInfo(tuple(names), ("a", "b"), 250, 0, 10, positions, None))
    return [" ".join(names[i] for i in region) for region in (scalp.motor, scalp.frontal, scalp.rim)]


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("Fp1 F7 F3 FC5 C3 Cz CCP4h T3 P3 O1", ["FC5 C3 Cz CCP4h", "Fp1 F7", "Fp1 F7 T3 O1"]),
        ("F3 Fz C3-P3 EEG_C4-REF ch5", ["C3-P3 EEG_C4-REF", "F3 Fz", ""]),
        ("A1 B12 C3 C4 C17", ["", "", ""]),  # a cap that numbers its electrodes by letter
    ],
)
def test_regions_by_name(names, expected):
    assert regions(names.split()) == expected


def test_other_names_are_placed_by_their_positions():
    positions = tuple(map(tuple, standard_positions(["AF7", "C4", "Oz"]) + np.array([0.003, 0, 0])))
    assert regions(["E1", "E2", "E3"], positions) == ["E2", "E1", "E1 E3"]
