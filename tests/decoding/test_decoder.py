import json
import shutil

import mne
import numpy as np
import pytest

from mibci import Decoder, UserError, load_decoder
from mibci.atomic import write_json
from mibci.data.signal import resample
from tests.decoding.signals import CHANNELS, noise, shares, simulated_trials, write_fif

NETWORK = ("model=eegnet", "train.max_epochs=1", "preprocess.window=250", "preprocess.stride=125")
TWO_TEST_SESSIONS = ("dataset.n_sessions=3", "protocol=chronological", "protocol.test_fraction=0.6")


@pytest.mark.parametrize(
    "words",
    [
        NETWORK,
        ("preprocess.alignment=train", "preprocess.crop=[0.5,2]", "preprocess.sfreq=125"),
        ("preprocess.alignment=past", *TWO_TEST_SESSIONS),
        ("preprocess.alignment=all", *TWO_TEST_SESSIONS),
    ],
)
def test_an_exported_decoder_gives_the_stored_probabilities(trained, mibci, tmp_path, words):
    unit = trained(*words)
    assert "SIMULATED" in mibci("export", unit, "--out", tmp_path / "d").out
    decoder = load_decoder(str(shutil.move(tmp_path / "d", tmp_path / "moved")))
    trials, stored = simulated_trials(unit), np.load(unit / "predictions.npz")
    sessions = np.unique(stored["session"])
    assert isinstance(decoder, Decoder) and decoder.simulated
    assert len(sessions) == (2 if TWO_TEST_SESSIONS[0] in words else 1)
    for session in sessions:
        mine = stored["session"] == session
        x = trials.signals[
            (trials.table.session == session) & np.isin(trials.table.trial, stored["trial"][mine])
        ]
        np.testing.assert_allclose(decoder.predict_proba(x), stored["probabilities"][mine], atol=1e-5)
        assert list(decoder.predict(x)) == [
            decoder.classes[i] for i in stored["probabilities"][mine].argmax(1)
        ]


def test_past_alignment_goes_on_from_call_to_call(trained):
    decoder = load_decoder(trained("preprocess.alignment=past", *TWO_TEST_SESSIONS))
    x, reference = noise(24, 3, 500), decoder.new_reference()
    one_by_one = [decoder.predict_proba(trial, reference=reference) for trial in x]
    np.testing.assert_allclose(one_by_one, decoder.predict_proba(x), atol=1e-5)


def test_names_rates_and_epochs(trained):
    decoder, fast = load_decoder(trained()), noise(4, 4, 1500)
    wanted = decoder.predict_proba(resample(fast[:, [3, 1, 0], 250:1250], 500, 250))
    names = ["EEG C4", "CZ", "Pz", "c3."]
    epochs = mne.EpochsArray(fast * 1e-6, mne.create_info(names, 500, "eeg"), tmin=-0.5, verbose="error")
    np.testing.assert_allclose(decoder.predict_proba(epochs), wanted, atol=1e-4)
    one = decoder.predict_proba(fast[2, :, 250:1250], channels=names, sfreq=500)
    np.testing.assert_allclose(one, wanted[2], atol=1e-5)
    assert decoder.predict(np.empty((0, 3, 500))).shape == (0,)
    with pytest.raises(UserError, match="needs 0 to 2 s"):
        decoder.predict(epochs.crop(0, 1))


@pytest.mark.parametrize(
    ("trials", "message"),
    [
        (noise(2, 500, 3), "Swap the last two axes"),
        (noise(2, 4, 500), "C3, Cz, C4 in this order"),
        (noise(2, 3, 501), "not including 2 s"),
        (noise(500), r"\(channels, samples\)"),
        (noise(2, 3, 500) * 1e-6, "volts, multiply"),
        (noise(2, 3, 500) * 1e-3, "millivolts, multiply it by 1000"),
        (noise(2, 3, 500) * [[1], [np.nan], [1]], "NaN or infinite values in Cz"),
        (np.zeros((3, 500)), "flat"),
        ("day2.edf", "array of numbers"),
    ],
)
def test_wrong_trials_are_named(trained, trials, message):
    with pytest.raises(UserError, match=message):
        load_decoder(trained()).predict(trials)


def test_export_replaces_only_a_decoder(trained, mibci, tmp_path):
    unit, out = trained(), tmp_path / "d"
    mibci("export", trained(*NETWORK), "--out", out)
    mibci("export", unit.parents[1], "--out", out)
    assert "tangent_space" in repr(load_decoder(out))
    assert "not a neural network" in mibci("export", unit, "--out", out, "--onnx", check=False).err
    (out / "notes.txt").write_text("mine")
    for target in (out, out / "notes.txt", unit):
        assert "is kept" in mibci("export", unit, "--out", target, check=False).err
    assert (out / "notes.txt").read_text() == "mine" and list(tmp_path.iterdir()) == [out]


def test_folders_that_cannot_be_opened(trained, mibci, tmp_path):
    mibci("export", trained(), "--out", tmp_path / "d")
    path = tmp_path / "d" / "decoder.json"
    record = json.loads(path.read_text())
    outside = record["settings"] | {"model": {"name": "net", "_target_": "a_lab.Net"}}
    for change, message in [
        ({"format": 2}, "Upgrade"),
        ({"signal": {}}, "damaged"),
        ({"settings": outside}, "trust"),
    ]:
        write_json(path, record | change)
        with pytest.raises(UserError, match=message):
            load_decoder(path.parent)
    with pytest.raises(UserError, match="neither a decoder's nor a unit's"):
        load_decoder(tmp_path)


@pytest.mark.parametrize(
    "words",
    [
        NETWORK,
        ("model=dssicnn", "train.max_epochs=1", "train.selection=last"),
        (
            *NETWORK,
            "train.selection=validation",
            "train.vote=2",
            "preprocess.band=[8,30]",
            "preprocess.margin=0.5",
        ),
    ],
)
def test_onnx_gives_the_decoders_probabilities(trained, mibci, tmp_path, words):
    onnxruntime = pytest.importorskip("onnxruntime")
    from scipy.special import softmax

    unit = trained(*words)
    mibci("export", unit, "--out", tmp_path / "d", "--onnx")
    decoder, path = load_decoder(tmp_path / "d"), tmp_path / "d" / "network.onnx"
    x = noise(5, 3, decoder.n_samples)
    assert (
        json.loads((tmp_path / "d" / "decoder.json").read_text())["onnx"]["outputs"]["logits"][0] == "batch"
    )
    (logits,) = onnxruntime.InferenceSession(path).run(None, decoder.network_inputs(x))
    probabilities = softmax(logits, axis=-1).reshape(5, -1, 2).mean(axis=1)
    np.testing.assert_allclose(probabilities, decoder.predict_proba(x), atol=1e-4)
    assert b".py" not in path.read_bytes().replace(b".pyt", b"")


def test_an_onnx_file_that_differs_is_not_kept(trained, mibci, tmp_path, monkeypatch):
    pytest.importorskip("onnxruntime")
    from onnx import TensorProto, helper, save

    def wrong_network(network, path, fast, any_batch):
        nodes = [
            helper.make_node("ReduceMax", ["signals"], ["peak"], axes=[2], keepdims=0),
            helper.make_node("Gather", ["peak", "two"], ["logits"], axis=1),
        ]
        ends = [
            [helper.make_tensor_value_info(name, TensorProto.FLOAT, None)] for name in ("signals", "logits")
        ]
        graph = helper.make_graph(
            nodes, "g", *ends, [helper.make_tensor("two", TensorProto.INT64, [2], [0, 1])]
        )
        save(helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", 13)]), path)

    monkeypatch.setattr("mibci.decoding.onnx_network._trace", wrong_network)
    outcome = mibci("export", trained(*NETWORK), "--out", tmp_path / "d", "--onnx", check=False)
    assert "eegnet cannot be exported to ONNX: onnxruntime's logits differ" in outcome.err
    assert not list(tmp_path.iterdir())


def test_predict_reads_a_file_as_the_training_files_were_read(trained, mibci, tmp_path):
    counts, marker = noise(10_000, 4) * 50, np.zeros(10_000)
    marker[250:9000:750] = [5, 6] * 6
    path = tmp_path / "a.csv"
    np.savetxt(path, np.c_[counts, marker], "%.2f", ",", header="ch1,ch2,ch3,ch4,marker", comments="")
    settings = [
        "events={yes_:5,no_:6}",
        "channels=[C3,_,Cz,C4]",
        "unit=0.02",
        "sfreq=250",
        "tmax=2",
        f"path={path}",
    ]
    unit = trained("dataset=files", "protocol=kfold", *(f"dataset.{setting}" for setting in settings))
    mibci("export", unit, "--out", tmp_path / "d")
    assert str(tmp_path) not in (tmp_path / "d" / "decoder.json").read_text()
    outcome, stored = mibci("predict", tmp_path / "d", path), np.load(unit / "predictions.npz")
    assert [row["label"] for row in outcome.rows] == ["yes_", "no_"] * 6 and "Accuracy" in outcome.err
    np.testing.assert_allclose(shares(outcome.rows)[stored["trial"] - 1], stored["probabilities"], atol=1e-5)

    # A saved block has names, a unit and class names of its own, and training's must not overrule them.
    block = write_fif(tmp_path / "b.fif", counts[:, [0, 2, 3]].T * 0.02, [(1, "yes_"), (4, "cue")], CHANNELS)
    rows = mibci("predict", tmp_path / "d", block).rows
    assert [(row["onset"], row["label"]) for row in rows] == [("1.0", "yes_"), ("4.0", "")]
    np.testing.assert_allclose(shares(rows), shares(outcome.rows)[:2], atol=1e-3)


def test_predict_names_its_own_flags(trained, mibci, tmp_path):
    path = write_fif(tmp_path / "b.fif", noise(3, 2500), [(1, "T1"), (4, "T2"), (9.5, "T1")])
    assert "--events left:769,right:770" in mibci("predict", trained(), path, check=False).err
    assert (
        "Did you mean 'left_hand'"
        in mibci("predict", trained(), path, "--events", "left:T1", check=False).err
    )
    assert "of the form" in mibci("predict", trained(), path, "--events", "left=1", check=False).err
    outcome = mibci("predict", trained(), path, "--events", "left_hand:T1,right_hand:[T2,T3]")
    assert [row["label"] for row in outcome.rows] == ["left_hand", "right_hand"]
    assert "1 of 3 trials left out" in outcome.err and "SIMULATED" in outcome.err


def test_predict_is_told_a_files_layout(trained, mibci, tmp_path):
    trials = noise(4, 3, 1500)
    np.savez(tmp_path / "a.npz", first=trials[::-1], second=trials, kind=["é", "è", "é", "è"])
    assert (
        "--variables signals:X,labels:y" in mibci("predict", trained(), tmp_path / "a.npz", check=False).err
    )
    flags = (
        "--variables",
        "signals:second,labels:kind",
        "--cue-at",
        "1",
        "--events",
        "left_hand:é,right_hand:è",
    )
    rows = mibci("predict", trained(), tmp_path / "a.npz", *flags).rows
    np.savez(tmp_path / "b.npz", X=trials[..., 250:])
    assert [row["label"] for row in rows] == ["left_hand", "right_hand"] * 2
    np.testing.assert_allclose(shares(rows), shares(mibci("predict", trained(), tmp_path / "b.npz").rows))
