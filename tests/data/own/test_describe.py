import shlex

import numpy as np
import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser
from hypothesis import given
from hypothesis import strategies as st
from omegaconf import OmegaConf
from scipy.io import savemat

from mibci.data.own.describe import command_line, describe_path
from mibci.errors import UserError
from tests.data.own.read.test_arrays import LAYOUTS, save, write_each_trial
from tests.data.own.recordings import (
    CLASSES,
    CODES,
    NAMES,
    class_names,
    load,
    signal,
    source,
    trials,
    write,
    write_csv,
    write_npz,
    write_xdf,
)


def pasted(text):
    """The `dataset` settings of the suggested command, as the shell, Hydra and OmegaConf pass them on."""
    line = next(line for line in text.splitlines() if line.strip().startswith("mibci-run"))
    overrides = OverridesParser.create().parse_overrides(shlex.split(line)[1:])
    settings = {o.key_or_group[8:]: o.value() for o in overrides if o.key_or_group.startswith("dataset.")}
    return OmegaConf.to_container(OmegaConf.create(settings), resolve=True)


@given(st.lists(st.sampled_from([*"a1 '\"\\${}[],:=*ü~", "${", "null"]), min_size=1, max_size=8).map("".join))
def test_any_text_survives_the_shell_and_hydra(text):
    assert pasted(command_line({"dataset.path": text, "dataset.events": {"a": text}})) == {
        "path": text,
        "events": {"a": text},
    }


def test_a_file_is_described_and_its_command_works(tmp_path):
    data = signal()
    data[1] = 0
    texts = ["it's left, now", "2", "2", "it's left, now", *["trial"] * 4, "start"]
    path = write(
        tmp_path / "my data (1)" / "a_raw.fif", data=data, texts=texts, onsets=[1, 4, 11, 16, 0, 3, 9, 15, 0]
    )
    text = describe_path(path)
    for words in ("3: C3, Cz, C4", "100 Hz", "flat     Cz", "2 (2)", "trial (4)", "protocol=kfold"):
        assert words in text
    loaded = load(**pasted(text))
    assert (loaded.signals.shape, loaded.classes) == ((4, 2, 300), ("class_2", "it_s_left_now"))


def test_a_folder_is_described_file_by_file(tmp_path):
    write_npz(tmp_path / "sub-1_ses-1.npz", X=trials() * 1e-6)
    write_npz(tmp_path / "sub-1_ses-2.npz", 1, sfreq=200)
    assert load(**pasted(describe_path(tmp_path))).signals.shape == (8, 3, 200)
    (tmp_path / "broken.edf").write_text("x")
    text = describe_path(tmp_path)
    for words in ("probably V", "probably uV", "broken.edf could not be read"):
        assert words in text


def test_several_xdf_streams(tmp_path):
    text = describe_path(write_xdf(tmp_path / "a.xdf", streams=("one", "two")))
    assert "one, two" in text
    assert len(load(**pasted(text))) == 4


@pytest.mark.parametrize(
    ("name", "shape", "n_classes"),
    [
        ("graz.gdf", (40, 4, 1024), 2),
        ("openbci.xdf", (30, 11, 500), 3),
        ("openbci-epo.fif", (105, 8, 626), 3),
        ("openbci.csv", (12, 5, 1000), 3),
        ("arrays/sub-01_ses-1.npz", (120, 3, 1050), 2),
    ],
)
def test_real_files_load_with_the_suggested_command(real_data, name, shape, n_classes):
    loaded = load(**pasted(describe_path(real_data / "own" / name)))
    assert (loaded.signals.shape, len(loaded.classes)) == (shape, n_classes)
    assert 1 < np.median(loaded.signals.std(axis=-1)) < 200


def test_all_real_arrays(real_data):
    files = source(real_data / "own/arrays", sfreq=250, channels=NAMES, tmax=4)
    assert files.all_subjects() == list("123456789")
    assert sum(len(files.load(subject)) for subject in files.all_subjects()) == 6520


def test_a_file_per_trial_is_described_once_and_its_command_works(tmp_path):
    text = describe_path(write_each_trial(tmp_path, "{label}/{n}.csv"))
    assert text.count("channels") == 1
    assert load(**pasted(text)).classes == ("left_hand", "right_hand")
    for path in tmp_path.glob("*/*.csv"):
        path.write_text("no,numbers\nat,all\n")
    with pytest.raises(UserError) as caught:
        describe_path(tmp_path)
    assert str(caught.value).count("no columns of numbers") == 1


@pytest.mark.parametrize("name", ["competition.mat", "openvibe.mat", "biosig.mat", "trigger_vector.mat"])
def test_the_command_finds_every_trial_and_lets_none_overlap(tmp_path, name):
    (tmp_path / "notes.csv").write_text("no,numbers\nat,all\n")
    save(tmp_path / name, LAYOUTS[name][0])
    loaded = load(**pasted(describe_path(tmp_path)))
    assert (len(set(loaded.table.group)), len(loaded.classes)) == (12, 2)


def test_the_protocol_fits_the_trials(tmp_path):
    def command(**variables):
        return describe_path(write_npz(tmp_path / "a.npz", **variables))

    assert "protocol=kfold protocol.folds=2" in command()
    eeg = np.r_[trials(), trials(1), trials(2)]
    heading, line, advice = command(X=eeg, y=[1] * 6 + [2] * 6, channels=NAMES).splitlines()[-3:]
    assert "once the fault below is mended" in heading and "interleaved" not in line
    assert "sorted by class" in advice and "dataset.interleaved=true protocol.stratify=true" in advice
    assert "interleaved" not in command(X=eeg, y=CODES * 3)
    sets = {"X_train": trials(), "y_train": CODES, "X_test": trials(1), "y_test": CODES}
    assert "protocol=" not in command(X=None, y=None, **sets)


def test_no_command_is_suggested_for_a_recording_without_classes(tmp_path):
    text = describe_path(write_csv(tmp_path / "a.csv", markers=np.zeros(2100)))
    assert "mibci-run" not in text
    assert "dataset.marker_column" in text


@pytest.mark.parametrize(
    ("name", "pattern"),
    [
        ("S0{person}/{label}_{n}.npy", "S{subject}/{label}_*"),
        ("0{person}/{label}/{n}.npy", "{subject}/{label}/*"),
        ("{label}/Patient_{person}_{n}.npy", "{label}/Patient_{subject}_*"),
        ("P{person}_{label}_{n}.npy", "P{subject}_{label}_*"),
        ("{label}/s{person}{n}.npy", "{label}/*"),
        ("{name}/{label}_{n}.npy", "{label}_*"),
    ],
)
def test_people_are_not_suggested_as_classes(tmp_path, name, pattern):
    for person, n in np.ndindex(2, 6):
        path = tmp_path / name.format(
            person=person + 1, name=["ann", "bo"][person], label=CLASSES[n % 2], n=n
        )
        path.parent.mkdir(parents=True, exist_ok=True)
        np.save(path, trials(6 * person + n)[0])
    assert pasted(describe_path(tmp_path))["pattern"] == pattern


@pytest.mark.parametrize(
    ("folders", "pattern"),
    [(["S1", "S2"], "S{subject}/*"), (["S1", "subject2"], "{subject}/*"), (["ann", "bo"], None)],
)
def test_folders_of_unlabelled_people_need_labels(tmp_path, folders, pattern):
    for person, run in np.ndindex(2, 3):
        write_npz(tmp_path / folders[person] / f"run{run}.npz", 3 * person + run, y=None)
    text = describe_path(tmp_path)
    assert "with dataset.labels=FILE" in text
    assert pasted(text).get("pattern") == pattern


def test_epochs_of_one_kind_have_one_class_whatever_else_they_hold(tmp_path):
    events = [
        (kind, 400 * n + 1 + ms / 10, n + 1)
        for n in range(4)
        for kind, ms in [("go", 0), ("key", 300)][: 1 + n % 2]
    ]
    epochs = [([1], ["go"], [0.0]), ([2, 3], ["go", "key"], [0.0, 300.0])] * 2
    content = {"nbchan": 3, "trials": 4, "pnts": 400, "srate": 100.0, "xmin": 0.0, "xmax": 3.99}
    for name, rows, fields in [
        ("event", events, ("type", "latency", "epoch")),
        (
            "epoch",
            [tuple(np.array(own, object) for own in row) for row in epochs],
            ("event", "eventtype", "eventlatency"),
        ),
        ("chanlocs", [(name,) for name in NAMES], ("labels",)),
    ]:
        content[name] = np.array(rows, [(field, object) for field in fields])
    savemat(path := tmp_path / "a.set", content | {"data": trials().transpose(1, 2, 0)}, appendmat=False)
    text = describe_path(path)
    assert "go (4)" in text and "its others: key" in text and "mibci-run" not in text
    assert class_names(load(path, events={"miss": "go", "hit": "go/key"})) == ["miss", "hit"] * 2
