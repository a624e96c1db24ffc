import pytest
from hypothesis import given
from hypothesis import strategies as st

from mibci.config.compose import compose_settings
from mibci.tracking.naming import run_name, sweep_name, unit_labels
from mibci.units.plan import description_of


@pytest.mark.parametrize(
    ("words", "name"),
    [
        ("protocol=loso", "loso"),
        ("protocol=loso train.lr=0.002 seeds=[0,1]", "loso lr=0.002 seeds=[0,1]"),
        ("protocol=kfold protocol.folds=3 dataset.tmax=3", "kfold tmax=3 folds=3"),
    ],
)
def test_a_name_says_what_was_chosen_and_changed(words, name):
    settings = compose_settings(["model=dssicnn", "dataset=bciciv2a", *words.split()])
    record = {"settings": description_of(settings), "recipe": settings.recipe, "seeds": settings.seeds}
    assert run_name(record) == f"dssicnn/bciciv2a/{name}"


def test_a_sweep_keeps_its_name_on_other_hardware_and_long_names_still_differ():
    assert sweep_name(["model=a,b", "hardware.workers=2", "+logger.group=x", "output_dir=o"]) == "model=a,b"
    one, other = (sweep_name([f"model={'a' * 200}", f"train.lr={rates}"]) for rates in ("1,2", "3,4"))
    assert one != other and len(one) == 128


@given(st.lists(st.tuples(st.lists(st.text("1 ./é", max_size=2), max_size=2), *[st.integers(1, 2)] * 2)))
def test_no_two_units_share_a_label(units):
    planned = [{"key": str(n), "subjects": u[0], "fold": u[1], "seed": u[2]} for n, u in enumerate(units)]
    labels = set(unit_labels(planned).values())
    assert len(labels) == len(units) and all(label.isidentifier() for label in labels)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["logger=wandb", f"logger.tags=[{'x' * 65}]"], "64 characters"),
        (["+logger.name=wandb"], "kind: wandb"),
    ],
)
def test_what_no_dashboard_could_show_is_refused(own, out, words, cause):
    assert cause in own(*words, check=False).err and not out.exists()
