"""Overrides in any script, and the limits of their values."""

from dataclasses import replace

import pytest

from mibci.config.compose import check_limits, compose_settings, in_any_script
from mibci.errors import UserError
from mibci.preprocessing.filters import band_pass
from tests.decoding.signals import noise


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("preprocess.order=100000", "preprocess.order has 100000, which is past its limit of 100"),
        ("protocol=random_split protocol.repeats=100000000", "limit of 1,000"),
        (
            f"protocol=random_split protocol.repeats=1000 seeds={list(range(11))}".replace(", ", ","),
            "10,000 runs",
        ),
        (f"preprocess.bands=[{','.join(['[4,8]'] * 101)}]", "preprocess.bands lists 101"),
        ("preprocess.crop=[0,1e308]", "limit of 86,400"),
        ("model=lidsn model.spatial_depth=1000", "limit of 100"),
        ("dataset.n_sessions=100 dataset.n_trials=5000", "simulated subject would hold"),
        ("preprocess.filter=fir preprocess.band=[0.00001,30]", "at least 0.01 Hz"),
    ],
    ids=lambda text: text[:30],
)
def test_the_limit_is_named(run, out, words, message):
    outcome = run(*words.split(), check=False)
    assert outcome.status == 2 and message in outcome.err and not list(out.glob("units/*"))


def test_no_number_of_preprocessing_training_or_hardware_is_without_a_limit():
    settings = compose_settings([])
    for section in ("preprocess", "train", "hardware"):
        for key in vars(part := getattr(settings, section)):
            with pytest.raises(UserError, match=rf"{section}\.{key} has"):
                check_limits(replace(settings, **{section: replace(part, **{key: [10**12]})}))


def test_a_users_own_numbers_have_no_limit():
    check_limits(replace(compose_settings([]), model={"_target_": "lab.Net", "depth": 10**12}))


@pytest.mark.parametrize(("band", "order"), [((1e-9, 30), 4), ((8, 30), 100), ((8, 30), 1000)])
def test_an_unstable_filter_is_refused(band, order):
    with pytest.raises(UserError, match="unstable"):
        band_pass(noise(2, 500), 250, band, "butterworth", order, causal=True)


def test_letters_of_any_script_need_no_quotes():
    words = ['events={gauche:1,épaule:[2,плечо],右:"l\'été"}', "classes=[épaule,右,3]", "path=données/*.edf"]
    dataset = compose_settings(["dataset=files", *(f"dataset.{word}" for word in words)]).dataset
    assert list(dataset["events"].items()) == [("gauche", 1), ("épaule", [2, "плечо"]), ("右", "l'été")]
    assert (dataset["classes"], dataset["path"]) == (["épaule", "右", 3], "données/*.edf")


def test_a_sweep_stays_one_and_a_mistake_is_shown_as_typed():
    assert in_any_script("dataset.path=été,hiver") == "dataset.path='été','hiver'"
    with pytest.raises(UserError, match=r"Cannot read 'dataset\.events=\{é:1'"):
        compose_settings(["dataset=files", "dataset.events={é:1"])
