"""What earlier releases stored opens whole, answers alike and is reused.

The samples, from simulated data, are never regenerated. 323fcd4 wrote format1/. In f25f654/, the units of
lidsn, dpmsnet, mffdanet and fbcsp_rf, and one of fbcsp_svm, come from configs without the settings whose
defaults have changed since; two of tangent_space are a search's trials; and the audit's picture is deleted.
"""

import csv
import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import mibci as package
from mibci.checking import find_class
from mibci.config.compose import compose_settings
from mibci.config.from_python import settings_for
from mibci.store.audits import stored_audits
from mibci.store.trained import pretrained
from mibci.store.units import Store
from mibci.units.plan import plan_experiment

HERE = Path(__file__).parent
EXPECTED = {name: json.loads((HERE / name / "expected.json").read_text()) for name in ("format1", "f25f654")}
DATA = ["dataset.channels=[C3,Cz,C4]", "dataset.tmax=1.0", "dataset.n_trials=16"]
ONE = "dataset.subjects=[1]"
EEGNET = "model=eegnet model.filters=2 train.max_epochs=2"
USERS_UNIT = "store/units/a37827104658e8904588"  # of own_decoder.Few


def probe():
    return 10 * np.random.RandomState(0).standard_normal((3, 3, 250))


@pytest.fixture(autouse=True)
def beside_the_users_module(tmp_path, monkeypatch):
    shutil.copy(HERE / "f25f654/own_decoder.py", tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [folder for folder in sys.path if folder])
    yield
    sys.modules.pop("own_decoder", None)


def copy_of(release):
    return Store(shutil.copytree(HERE / release / "store", Path.cwd() / "store"))


def stored_of(store, words):
    units = plan_experiment(compose_settings([*DATA, *words.split(), f"output_dir={store.root}"])).units
    return {store.has(unit.key) for unit in units}


@pytest.mark.parametrize(
    ("release", "folder"), [(name, folder) for name in EXPECTED for folder in EXPECTED[name]["probabilities"]]
)
def test_stored_models_give_the_answers_that_they_gave(release, folder):
    found = package.load_decoder(HERE / release / folder, trust_code=True).predict_proba(probe())
    np.testing.assert_allclose(found, EXPECTED[release]["probabilities"][folder], atol=1e-5)


@pytest.mark.parametrize("folder", ["classical_decoder", USERS_UNIT])
def test_they_do_after_another_export(mibci, folder):
    """The second is the user's model, whose module lies in the current folder."""
    mibci("export", HERE / "f25f654" / folder, "--out", "again", "--trust-code")
    found = package.load_decoder("again", trust_code=True).predict_proba(probe())
    np.testing.assert_allclose(found, EXPECTED["f25f654"]["probabilities"][folder], atol=1e-5)


def test_a_module_in_the_current_folder_is_imported_only_if_it_is_trusted(mibci):
    refusal = mibci("export", HERE / "f25f654" / USERS_UNIT, "--out", "x", check=False)
    assert refusal.status and "--trust-code" in refusal.err and "own_decoder" not in sys.modules


@pytest.mark.parametrize("release", EXPECTED)
def test_stored_results_read_as_they_did(mibci, release):
    store = copy_of(release)
    for flags, part in (((), "results"), (("--trials",), "first_trials")):
        listed, expected = mibci("results", store.root, *flags), EXPECTED[release][part]
        rows = [{name: row[name] for name in expected[0]} for row in listed.rows]
        assert all(row in rows for row in expected) and (flags or len(rows) == len(expected))
        assert "damaged" not in listed.err
    assert all(store.has(folder.name) for folder in store.unit_folders())
    assert "damaged" not in mibci("report", store.root).err
    summary = csv.DictReader((store.root / "report/summary.csv").read_text().splitlines())
    (lidsn,) = (row for row in summary if row["model"].startswith("lidsn"))
    assert lidsn["model.tokenizer"] == "printed"


def test_a_pretrained_network_and_an_audit_are_read():
    store = copy_of("f25f654")
    for folder in store.root.glob("pretrained/*"):
        assert len(pretrained(store, folder.name, {}, pytest.fail).history.curve) == 2
    (audit,) = stored_audits(store)
    assert audit.settings["model"]["name"] == "fbcsp_svm" and audit.rows("probes")
    path = audit.folder(store) / "audit.json"
    path.write_text(path.read_text().replace('"simulated": true', '"simulated": false'))
    assert not stored_audits(store)


@pytest.mark.parametrize(
    ("release", "words"),
    [
        ("format1", f"model=tangent_space {ONE} train.max_epochs=3 train.lr=0.01"),
        ("format1", f"model=eegnet model.filters=2 {ONE} train.max_epochs=3 train.lr=0.01"),
        ("f25f654", f"model=fbcsp_svm {ONE}"),
        ("f25f654", f"{EEGNET} {ONE} train.selection=validation train.vote=2 train.adaptation=batch_norm"),
        (
            "f25f654",
            f"{EEGNET} protocol=transfer dataset.subjects=[1,2] train.finetune_epochs=1 "
            "preprocess.alignment=past",
        ),
    ],
)
def test_stored_units_are_reused(release, words):
    assert stored_of(copy_of(release), words) == {True}


@pytest.mark.parametrize(
    "words",
    [
        f"model=fbcsp_rf {ONE} ~model.normalise model.n_trees=3",
        f"model=mffdanet {ONE} train.max_epochs=2 model.heads=1 model.layers=1 ~model.self_loop_share",
        f"model=tangent_space {ONE} train.class_weighted=true",
    ],
)
def test_a_unit_is_not_reused_by_its_command_if_that_now_means_another_model(words):
    assert stored_of(copy_of("f25f654"), words) == {False}


def test_nor_is_one_of_an_object_that_builds_on_such_a_model():
    sys.path.append(str(Path.cwd()))
    code = settings_for(find_class("own_decoder.Few", "model"), []).model["_code_"]
    assert code != "bab492add2a88de7c5cb"  # its digest in f25f654, under Python 3.11
