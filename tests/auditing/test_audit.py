import csv
import shlex

import mne
import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import mibci
from mibci.auditing.probes import PROBES
from mibci.data.simulated import Simulated
from tests.running import SMALL, call_mibci, call_run


def rows_of(path):
    with path.open(encoding="utf-8") as file:
        return {next(iter(row.values())): row for row in csv.DictReader(file)}


def simulated(folder, subject, **settings):
    classes = ["left_hand", "right_hand"]
    return Simulated(name="s", data_dir=folder, n_sessions=1, classes=classes, **settings).load(subject)


def test_the_probes_alone_train_nothing_and_reach_the_report(out):
    said = call_mibci("audit", *SMALL, "seeds=[0,1]", f"output_dir={out}").out
    rows = rows_of(out / "audit/probes.csv")
    assert tuple(rows) == PROBES and not (out / "units").exists()
    assert (rows["eyes"]["accuracy"], rows["eyes"]["p"]) == ("", "") and "no EOG" in rows["eyes"]["note"]
    low, accuracy, high, p = (float(rows["rhythms"][name]) for name in ("low", "accuracy", "high", "p"))
    assert low < accuracy <= high and accuracy > 0.75 and p == 0.001 and rows["rhythms"]["n_test"] == "48"
    assert "does not prove that the model uses it" in said and "SIMULATED" in said

    call_mibci("report", out)
    page = (out / "report/index.html").read_text(encoding="utf-8")
    assert f"The motor rhythms give {100 * accuracy:.1f}%" in page and "data:image/png" in page

    (record,) = out.glob("audit/*/audit.json")
    record.write_text(record.read_text().replace('"accuracy": 0.', '"accuracy": 1.'))
    assert "audit.json is damaged" in call_mibci("report", out, check=False).err


def test_retraining_shows_what_a_waveform_decoder_owes_to_the_eyes(out):
    model = make_pipeline(
        FunctionTransformer(lambda x: x[..., ::5].reshape(len(x), -1) / 100), LogisticRegression(C=0.01)
    )
    words = [
        "dataset.n_subjects=1",
        "dataset.n_trials=60",
        "dataset.channels=[F7,F8,C3,C4]",
        "dataset.tmax=2",
    ]
    words += ["dataset.effect=0", "dataset.confounds=[eyes]", "hardware.workers=1", f"output_dir={out}"]
    audit = mibci.audit(model, overrides=words, retrain=True)
    left = audit.retraining.set_index("variant").accuracy
    assert min(left.as_given, left.without_cue) > 0.85 and max(left.rhythms_only, left.without_eog) < 0.68
    assert f"{100 * left.rhythms_only:.1f}% on the rhythms only" in " ".join(audit.sentences)
    assert audit.figure.read_bytes().startswith(b"\x89PNG")

    again = mibci.audit(model, overrides=words)
    assert again.retraining.equals(audit.retraining) and again.probes.equals(audit.probes)


def test_cut_trials_without_names_are_retrained_as_ordinary_units(out, tmp_path):
    trials = simulated(tmp_path, "1", n_trials=30, channels=["F7", "C3", "C4"])
    np.savez(tmp_path / "a.npz", X=trials.signals, y=np.array(["left", "right"])[trials.table.label])
    words = [
        "model=tangent_space",
        "dataset=files",
        f"dataset.path={tmp_path / 'a.npz'}",
        "dataset.sfreq=250",
    ]
    words += [
        "dataset.channels=[F7,C3,C4]",
        "protocol=chronological",
        "hardware.workers=1",
        f"output_dir={out}",
    ]
    said = call_mibci("audit", *words, "--retrain").out
    assert "less than 0.2 s before the cue" in rows_of(out / "audit/probes.csv")["before_cue"]["note"]
    assert "There is no score with the EOG regressed out" in said
    overrides = shlex.split(rows_of(out / "audit/retraining.csv")["rhythms_only"]["overrides"])
    assert {"dataset.channels=[_,C3,C4]", "dataset.tmin=0.5", "dataset.tmax=3.5"} <= set(overrides)
    units = set(out.glob("units/*"))
    call_run(out, *words, *overrides)
    assert len(units) == 3 and set(out.glob("units/*")) == units


def test_a_subject_with_a_confound_of_their_own_is_named(out, tmp_path):
    epochs = {}
    for subject, name in enumerate(["a", "b", "<i>c"], 1):
        confounds, channels = ["muscle"] * (subject == 3), ["T7", "C3", "C4", "T8"]
        settings = {"n_trials": 40, "effect": 0, "tmin": -0.5, "tmax": 3, "channels": channels}
        trials = simulated(tmp_path, str(subject), confounds=confounds, **settings)
        events = np.c_[np.arange(40) * 2500, np.zeros(40, int), trials.table.label + 1]
        info = mne.create_info(channels, 250, "eeg")
        epochs[name] = mne.EpochsArray(trials.signals * 1e-6, info, events, -0.5, verbose="error")
    audit = mibci.audit("tangent_space", epochs, "kfold", overrides=[f"output_dir={out}"])
    assert [text.split(" (")[0] for text in audit.sentences if "stands out" in text] == [
        "Subject <i>c stands out for muscle"
    ]
    assert audit.probes.set_index("probe").sees.before_cue.endswith("from -0.5 to 0 s")
    page = mibci.load_results(out).write_report().read_text(encoding="utf-8")
    assert "&lt;i&gt;c stands out" in page and "<i>c" not in page


@pytest.mark.parametrize(
    "words",
    [["protocol=transfer"], ["protocol=cross_dataset", "protocol.source=simulated", "dataset.seed=1"]],
)
def test_protocols_that_learn_from_others_are_scored_on_their_own_test_trials(out, words):
    source = ["protocol.source_settings.subjects=[3]", "+protocol.source_settings.n_trials=16"] * (
        len(words) > 1
    )
    audit = mibci.audit("tangent_space", overrides=[*SMALL, *words, *source, f"output_dir={out}"])
    rhythms = audit.subjects.query("probe == 'rhythms'")
    assert list(rhythms.subject) == ["1", "2"] and set(rhythms.n_test) == {48 if source else 24}
    assert rhythms.accuracy.min() > 0.7


@pytest.mark.parametrize(
    ("word", "remedy"),
    [("protocol=all", "Choose a protocol with test trials"), ("model=eegnet,stgf", "one experiment")],
)
def test_what_cannot_be_audited_is_refused(out, word, remedy):
    refused = call_mibci("audit", *SMALL, word, f"output_dir={out}", check=False)
    assert refused.status == 2 and remedy in refused.err and not (out / "audit").exists()


def test_on_physionet_the_eyes_outdo_the_rhythms(out, real_data):
    words = ["dataset.classes=[left_hand,right_hand]", "dataset.subjects=[1,2,3]", f"output_dir={out}"]
    audit = mibci.audit(
        "tangent_space", "physionet", "loso", overrides=[*words, f"data_dir={real_data}/mne_data"]
    )
    probes = audit.probes.set_index("probe")
    assert probes.accuracy.eyes > probes.accuracy.rhythms + 0.1
    assert max(probes.p.eyes, probes.p.order) == 0.001 and probes.p.before_cue > 0.05
    assert "each set of 2" in " ".join(str(audit).split())
