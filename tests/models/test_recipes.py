"""What `mibci-run model=NAME` gives for the five papers' networks, against the values that they print."""

from dataclasses import asdict

import pytest

from mibci.config.compose import compose_settings
from mibci.settings import flatten
from tests.models.shipped import learner_of, recording
from tests.models.specs import MONTAGES

PRINTED = {
    "dpmsnet": {
        "Table II": {
            "model.hscm_height": 2,
            "model.temporal_lengths": [5, 25, 45, 65],
            "model.temporal_maps": 32,
            "model.spatial_maps": 64,
            "model.variance_windows": 10,
            "model.stratified_length": 25,
            "model.kernels": 4,
            "model.compression": 0.25,
        },
        "Section III-B": {
            "preprocess.band": (0.5, 40),
            "model.dropout": 0.4,
            "train.batch_size": 32,
            "train.optimizer": "adam",
            "train.schedule": "cosine",
            "train.lr": 0.001,
        },
    },
    "dssicnn": {
        "Section 3.1.1": {"preprocess.bands": [(low, low + 4) for low in range(4, 40, 4)]},
        "Section 3.1.2": {"preprocess.graph_edges": "auto"},
        "Section 3.5": {
            "model.filters": 64,
            "model.dropout": 0.1,
            "train.optimizer": "adam",
            "train.weight_decay": 0.001,
            "train.lr": 0.001,
        },
        "Section 5.1": {"train.augmentation": "none"},
    },
    "lidsn": {
        "Algorithm 1": {"train.class_weighted": True},
        "Section IV-D": {
            "model.width": 40,
            "model.spatial_maps": 16,
            "model.temporal_depth": 3,
            "model.spatial_depth": 3,
            "model.dropout": 0.25,
            "train.lr": 0.001,
            "train.batch_size": 32,
            "train.max_epochs": 100,
            "train.optimizer": "adam",
            "train.beta2": 0.95,
            "train.weight_decay": 0,
        },
    },
    "mffdanet": {
        "Section 2.3": {"model.layers": 3},
        "Section 3.1": {"preprocess.band": (1, 35)},
        "Section 3.2.1": {"preprocess.window": 160, "preprocess.stride": 20},
        "Section 3.2.4": {
            "model.kernels": [3, 7, 15],
            "model.maps": 3,
            "model.gamma": 1,
            "model.delta": 2,
            "model.xi": 0.5,
            "model.prior": "distance",
            "model.update_every": 10,
            "train.optimizer": "adam",
            "train.lr": 0.01,
            "train.weight_decay": 0.0001,  # printed as "learning rate decay"
            "train.max_epochs": 800,
        },
    },
    "stgf": {
        "Section III-A": {"preprocess.band": (0.5, 40), "train.augmentation": "cutmix", "train.copies": 5},
        # It also prints Adam, where the recipe follows the AdamW of the authors' code.
        "Section III-B": {
            "model.graph_layers": 2,
            "train.lr": 2**-12,
            "train.weight_decay": 0.01,
            "train.batch_size": 32,
            "train.max_epochs": 2000,
        },
    },
}


def recipe(name):
    return flatten(asdict(compose_settings([f"model={name}", "dataset=bciciv2a"])))


@pytest.mark.parametrize("name", PRINTED)
def test_the_recipe_has_the_printed_values(name):
    settings = recipe(name)
    for place, values in PRINTED[name].items():
        assert {key: settings[key] for key in values} == values, place


def test_methods_that_are_named_without_a_value_are_on():
    dpmsnet = recipe("dpmsnet")  # Section III-B
    assert dpmsnet["train.rdrop"] > 0 and "fir" in dpmsnet["preprocess.filter"]
    assert recipe("lidsn")["preprocess.alignment"] != "none"  # Section IV-D


def test_windows_that_follow_the_rate_are_the_printed_ones_on_2a():
    as_2a = recording(MONTAGES[22], 4, 250)
    assert learner_of("dssicnn", as_2a).network.window == 250  # Section 3.5
    stgf = learner_of("stgf", as_2a).network
    assert (stgf.window, stgf.stride, stgf.n_windows) == (125, 100, 9)  # Section III-B
