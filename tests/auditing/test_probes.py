"""Where on the scalp, and when, each probe looks."""

import numpy as np
import pytest

from mibci.auditing.probes import ON_SIGNAL, Recorded, Scalp, Unsupported
from mibci.data.channels import standard_positions
from mibci.data.signal import SignalInfo, resample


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


def recorded(channels=("F7", "C3"), sfreq=250.0, tmin=-1.0, recorded_sfreq=None, eog=()):
    info = SignalInfo((*channels, *eog), ("a", "b"), sfreq, tmin, int(4 * sfreq), None, recorded_sfreq, eog)
    return Recorded(info, (max(0, tmin), info.tmax), eog_moves=False)


def test_resampling_carries_nothing_into_the_time_before_the_cue():
    quiet = np.random.default_rng(0).normal(size=(6, 2, 1000)).astype(np.float32)
    answering = quiet.copy()
    answering[..., 250:260] += np.repeat([500, -500], 5)
    slower = recorded(sfreq=50.0, recorded_sfreq=250.0)
    sight = ON_SIGNAL["before_cue"](slower)
    before, after = (sight.features(resample(x, 250, 50), slower.info) for x in (quiet, answering))
    assert np.allclose(before, after, atol=0.01)


@pytest.mark.parametrize(
    ("probe", "data", "why"),
    [
        (
            "eyes",
            recorded(("C3", "C4"), eog=("EOG1",)),
            "the EOG is flat or empty, and no channel is frontal",
        ),
        ("eyes", recorded(("ch1", "ch2")), "no channel is known to be frontal"),
        ("cue", recorded(tmin=0.5), "do not hold the first 0.5 s"),
        ("muscle", recorded(recorded_sfreq=80.0), "nothing above 40 Hz"),
        ("rhythms", recorded(("O1", "O2")), "no channel lies over the motor cortex"),
    ],
)
def test_a_probe_that_cannot_run_says_why(probe, data, why):
    with pytest.raises(Unsupported, match=why):
        ON_SIGNAL[probe](data)
