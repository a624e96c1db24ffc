"""The simulator plants one confound at a time, and the probes must tell which."""

import numpy as np
import pytest

from mibci.auditing.permutation import fires
from mibci.auditing.probes import PROBES
from mibci.auditing.probing import material_of, run_probes
from mibci.auditing.sentences import sentences
from mibci.config.compose import compose_settings
from mibci.data.simulated import Simulated
from mibci.units.plan import plan_experiment

DATA = ("dataset.n_subjects=2", "dataset.n_sessions=1", "dataset.n_trials=44", "dataset.tmax=2.5")
CAP = "dataset.channels=[F7,F8,T7,C3,C4,T8,PO7,PO8]"


def probed(*words):
    settings = compose_settings(
        ["model=tangent_space", "protocol=loso", "dataset.effect=0", *DATA, CAP, *words]
    )
    return run_probes(material_of(plan_experiment(settings)))


def firing(result):
    return {row["probe"] for row in result.probes if fires(row)}


@pytest.mark.parametrize(
    ("planted", "may_see"),
    [
        ("eyes", {"slow", "cue"}),  # a glance is slow, and starts within the first half second
        ("slow", set()),
        ("cue", {"slow"}),
        ("before_cue", set()),
        ("muscle", set()),
    ],
)
def test_the_matching_probe_fires_and_the_blind_stay_quiet(planted, may_see):
    result = probed(f"dataset.confounds=[{planted}]")
    assert all("p" in row for row in result.probes) and len(result.probes) == len(PROBES)
    assert firing(result) - may_see == {planted}


def test_imagery_fires_the_rhythms_alone():
    assert firing(probed("dataset.confounds=[]", "dataset.effect=0.7")) == {"rhythms"}


def test_blocks_fire_the_order_though_their_drift_scores_high():
    split = ("protocol=kfold", "protocol.shuffle=true", "protocol.leaky=true")
    result = probed("dataset.confounds=[order]", "dataset.n_trials=60", *split)
    assert firing(result) == {"order"} and result.probes[-1]["accuracy"] > 0.65
    assert any("tells blocks or runs apart" in text for text in sentences(result, [], "m", 2))


def test_planting_leaves_the_rest_of_the_signal_as_it_was(tmp_path):
    def load(**settings):
        return Simulated(
            name="s", data_dir=tmp_path, n_sessions=1, n_trials=8, tmin=-1, tmax=1, **settings
        ).load("1")

    plain, planted = load(eog=True), load(eog=True, confounds=["before_cue"])
    assert not plain.eog and planted.eog == ("HEOG", "VEOG")
    added = planted.signals[:, :-2] - plain.signals
    assert np.abs(added[..., :250]).max() > 5 and np.abs(added[..., 250:]).max() < 1e-4
