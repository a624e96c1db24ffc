"""train.pretrained, train.freeze and train.lr_groups."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
import torch
from braindecode.models import EEGNet
from safetensors.numpy import load_file

from mibci.atomic import read_json, write_json
from mibci.errors import UserError
from mibci.models.spec import InputSpec
from mibci.settings import BRAINDECODE, Settings, TrainSettings
from mibci.store.units import StoredUnit
from mibci.units.starting import new_learner, people_in, people_of, with_start

QUICK = ("model=braindecode", "train.max_epochs=1")
SPEC, CLASSES = InputSpec(("C3", "Cz", "C4"), 500, 250.0, 2), ("left_hand", "right_hand")
MODEL = {"name": "EEGNet", "_target_": BRAINDECODE, "source": "EEGNet"}
HEAD, FIRST = "final_layer.conv_classifier.weight", "conv_temporal.weight"


def theirs(n_outputs=2, n_chans=3, **arguments):
    torch.manual_seed(7)
    return EEGNet(n_chans=n_chans, n_outputs=n_outputs, n_times=500, **arguments).eval()


def started(path, classes=CLASSES, **train):
    settings = with_start(Settings(MODEL, {}, {}, train=TrainSettings(pretrained=str(path), **train)))
    return new_learner(settings, replace(SPEC, n_classes=len(classes)), classes).network


def only_unit(out):
    (folder,) = out.glob("units/*")
    return folder


class Code:
    def __reduce__(self):
        return pytest.fail, ("the checkpoint's code was run",)


@pytest.mark.parametrize("form", ["torch", "lightning", "folder", "hub"])
def test_each_form_gives_the_saved_networks_answers(form, tmp_path, monkeypatch):
    # The activation leaves no trace in the weights: only braindecode's config tells it.
    network = theirs(**({"F1": 4, "activation": torch.nn.ReLU} if form in ("folder", "hub") else {}))
    path, state = tmp_path / "saved.ckpt", network.state_dict()
    if form == "torch":
        torch.save(state, path)
    elif form == "lightning":
        torch.save({"epoch": 3, "state_dict": {f"model.{name}": v for name, v in state.items()}}, path)
    else:
        repository, commit = tmp_path / "models--lab--net", "a" * 40
        network.save_pretrained(path := repository / "snapshots" / commit)
    if form == "hub":
        (repository / "refs").mkdir()
        (repository / "refs" / "main").write_text(commit)
        monkeypatch.setattr("huggingface_hub.constants.HF_HUB_CACHE", str(tmp_path))
        monkeypatch.setattr("huggingface_hub.constants.HF_HUB_OFFLINE", True)
        path = "lab/net"
        with pytest.raises(UserError, match="Hugging Face does not give it"):
            started("lab/other")
    x = torch.randn(4, 3, 500)
    torch.testing.assert_close(started(path)(x), network(x))


def test_the_head_is_new_for_other_classes(tmp_path, trained):
    torch.save(state := theirs(n_outputs=4).state_dict(), tmp_path / "four.pt")
    ours = started(tmp_path / "four.pt").net.state_dict()
    assert torch.equal(ours[FIRST], state[FIRST]) and len(ours[HEAD]) == 2
    unit = trained(*QUICK)
    stored = load_file(unit / "weights.safetensors")[f"net.{HEAD}"]
    assert np.array_equal(started(unit).net.state_dict()[HEAD], stored)
    assert not np.array_equal(started(unit, ("feet", "tongue")).net.state_dict()[HEAD], stored)


@pytest.mark.parametrize(
    ("content", "train", "said"),
    [
        (
            lambda: theirs(n_chans=5).state_dict(),
            {},
            r"conv_spatial\S* is \[16, 1, 5, 1\] there and \[16, 1, 3",
        ),
        (lambda: theirs().state_dict() | {"extra.bias": torch.ones(1)}, {}, "The model has no extra.bias"),
        (lambda: {k: v for k, v in theirs().state_dict().items() if k != FIRST}, {}, f"It lacks {FIRST}"),
        (lambda: {"state_dict": Code()}, {}, "would run code"),
        (lambda: theirs().state_dict(), {"freeze": ["konv*"]}, r"'konv\*' matches no layer.*conv_temporal"),
        (lambda: theirs().state_dict(), {"freeze": ["*"]}, "nothing to train"),
        (lambda: theirs().state_dict(), {"lr_groups": {"head": 0.1}}, "lr_groups: 'head' matches no layer"),
    ],
)
def test_a_mismatch_is_named(content, train, said, tmp_path):
    torch.save(content(), tmp_path / "saved.pt")
    with pytest.raises(UserError, match=said):
        started(tmp_path / "saved.pt", **train)


def test_frozen_layers_stay_and_groups_learn_at_their_rates(run, out, tmp_path):
    state = theirs().state_dict()
    torch.save(state, tmp_path / "saved.pt")
    layers = ("train.freeze=[conv_temporal,bnorm_temporal]", "+train.lr_groups={conv_sep*:1e-7}")
    run("model=eegnet", *QUICK[1:], "dataset.subjects=[1]", f"train.pretrained={tmp_path}/saved.pt", *layers)
    after = load_file(only_unit(out) / "weights.safetensors")
    moved = {name: np.abs(after[f"net.{name}"] - value.numpy()).max() for name, value in state.items()}
    assert not any(far for name, far in moved.items() if name.startswith(("conv_temporal", "bnorm_temporal")))
    assert 0 < moved["conv_separable_depth.weight"] < 1e-5 < moved["bnorm_2.weight"]
    assert moved["bnorm_2.running_var"] > 0


def test_the_key_follows_the_weights_and_not_their_path(run, out, tmp_path):
    torch.save(theirs().state_dict(), first := tmp_path / "first.pt")
    for path in (first, shutil.copy(first, tmp_path / "second.pt")):
        run(*QUICK, "dataset.subjects=[1]", f"train.pretrained={path}")
    assert only_unit(out)
    torch.save(theirs(n_outputs=3).state_dict(), first)
    run(*QUICK, "dataset.subjects=[1]", f"train.pretrained={first}")
    assert len(list(out.glob("units/*"))) == 2


def test_weights_that_saw_a_test_subject_are_refused_through_a_chain(run, out, mibci, trained, tmp_path):
    mibci("export", trained(*QUICK), "--out", tmp_path / "first")
    run(*QUICK, "dataset.subjects=[2]", f"train.pretrained={tmp_path}/first")
    assert StoredUnit.open(only_unit(out)).record["data"]["train_subjects"] == ["2"]
    mibci("export", only_unit(out), "--out", tmp_path / "second")
    for start in (only_unit(out) / "weights.safetensors", tmp_path / "second"):
        # In another window, no trial and no fingerprint is the same.
        words = ("dataset.subjects=[1,2,3]", "dataset.tmin=0.5", "dataset.tmax=2.5")
        refused = run(*QUICK, *words, f"train.pretrained={start}", check=False)
        assert refused.status and "has learnt from subject 1, 2," in refused.err
    assert only_unit(out)


def test_a_decoder_that_names_nobody_is_known_by_its_trials(run, mibci, trained, tmp_path):
    mibci("export", trained(*QUICK), "--out", folder := tmp_path / "old")
    record = read_json(folder / "decoder.json")
    del record["people"]
    write_json(folder / "decoder.json", record)
    assert "has learnt from subject 1," in run(*QUICK, f"train.pretrained={folder}", check=False).err


def test_a_person_is_known_under_each_name_of_their_data_set_and_no_other():
    def name(subject, dataset, protocol=None):
        return people_of(subject, "trials", dataset, protocol or {})[1:]

    graz, lab = {"name": "bciciv2b"}, {"name": "files", "path": "lab"}
    assert name("1", graz) == name("1", {"name": "moabb", "source": "BNCI2014_004"}) != name("2", graz)
    assert name("1", graz) == name("bciciv2b:1", lab, {"source": "bciciv2b", "source_settings": graz})
    assert name("1", lab) == name("1", lab | {"path": "./lab"}) != name("1", lab | {"path": "other"})


def test_a_unit_that_lists_nobody_is_known_by_its_subjects(trained):
    record = StoredUnit.open(trained(*QUICK)).record
    listed = record["data"].pop("people")
    assert people_in(record) == listed and len(listed) == 2


def test_in_transfer_the_others_train_what_fine_tuning_holds(run, out):
    run("model=eegnet", "train.max_epochs=1", "protocol=transfer", "train.freeze=[bnorm_temporal]")
    unit = StoredUnit.open(next(out.glob("units/*")))
    before = load_file(out / "pretrained" / unit.record["transfer"]["pretraining"] / "weights.safetensors")
    after, held = load_file(unit.folder / "weights.safetensors"), "net.bnorm_temporal.running_mean"
    assert before[held].any() and np.array_equal(before[held], after[held])
    assert not np.array_equal(before[f"net.{HEAD}"], after[f"net.{HEAD}"])
