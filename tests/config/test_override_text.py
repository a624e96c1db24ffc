import pytest

from mibci.config.compose import compose_settings, in_any_script
from mibci.errors import UserError


def test_letters_of_any_script_need_no_quotes():
    words = ['events={gauche:1,épaule:[2,плечо],右:"l\'été"}', "classes=[épaule,右,3]", "path=données/*.edf"]
    dataset = compose_settings(["dataset=files", *(f"dataset.{word}" for word in words)]).dataset
    assert list(dataset["events"].items()) == [("gauche", 1), ("épaule", [2, "плечо"]), ("右", "l'été")]
    assert (dataset["classes"], dataset["path"]) == (["épaule", "右", 3], "données/*.edf")


def test_a_sweep_stays_one_and_a_mistake_is_shown_as_typed():
    assert in_any_script("dataset.path=été,hiver") == "dataset.path='été','hiver'"
    with pytest.raises(UserError, match=r"Cannot read 'dataset\.events=\{é:1'"):
        compose_settings(["dataset=files", "dataset.events={é:1"])
