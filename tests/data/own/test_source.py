import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
import yaml
from scipy.io import savemat

from mibci.data.own.source import Files
from mibci.errors import UserError
from tests.data.own.recordings import (
    CLASSES,
    EVENTS,
    NAMES,
    RATE,
    class_names,
    load,
    make_raw,
    said,
    signal,
    source,
    trials,
    write,
    write_csv,
    write_gdf,
    write_npz,
)


def test_yaml_lists_every_field():
    config = yaml.safe_load((Path(__file__).parents[3] / "conf/dataset/files.yaml").read_text())
    assert set(config) - {"_target_"} == {field.name for field in fields(Files)} - {
        "data_dir",
        "filter_margins",
        "keep_bad",
    }


def test_listing_files_and_parsing_text_import_no_heavy_library(tmp_path):
    script = (
        "import sys; from mibci.data.own.source import Files;"
        "from mibci.data.own.read.any_format import Hints, read_stored;"
        "files = Files(name='files', data_dir='.', path=sys.argv[1]); files.revision();"
        "read_stored(files.files('1')[0], Hints());"
        "print({'mne', 'scipy', 'pandas', 'pyxdf'} & set(sys.modules))"
    )
    path = write_csv(tmp_path / "a.csv")
    assert subprocess.check_output([sys.executable, "-c", script, path], text=True).strip() == "set()"


def test_missing_path(tmp_path):
    with pytest.raises(UserError, match=r"needs dataset\.path"):
        Files(name="files", data_dir=tmp_path).all_subjects()
    with pytest.raises(UserError, match="Nothing is found"):
        load(tmp_path / "*.edf")
    with pytest.raises(UserError, match="has no recordings"):
        load(tmp_path)


def test_sessions_runs_and_trial_numbers(tmp_path):
    names = ["sub-04_ses-1_run-10", "sub-04_ses-1_run-2", "sub-04/ses-3/x", "sub-10_ses-1"]
    for seed, name in enumerate(names):
        write_npz(tmp_path / f"{name}.npz", seed)
    (tmp_path / "._sub-04_ses-1.npz").write_bytes(b"macOS")
    assert source(tmp_path).all_subjects() == ["4", "10"]
    loaded = load(tmp_path, "4")
    np.testing.assert_allclose(loaded.signals, np.concatenate([trials(1), trials(0), trials(2)]), atol=1e-4)
    assert loaded.table.session.tolist() == [1] * 8 + [3] * 4
    assert loaded.table.run.tolist() == [1] * 4 + [2] * 4 + [1] * 4
    assert loaded.table.group.tolist() == loaded.table.trial.tolist() == [*range(1, 9), *range(1, 5)]
    assert len(load(tmp_path, "4", sessions=[3])) == 4
    assert source(tmp_path / "sub-1*.npz").all_subjects() == ["10"]


def test_channels_match_across_spellings_and_orders(tmp_path):
    write(tmp_path / "a_raw.fif", names=["EEG C3-REF", "t3", "C4.."])
    write(tmp_path / "b_raw.fif", data=signal(1)[::-1], names=["c4", "T7", "C3"])
    loaded = load(tmp_path)
    assert loaded.channels == ("C3", "T7", "C4")
    np.testing.assert_allclose(loaded.signals[4:], trials(1), atol=1e-4)
    assert "taken as one person's" in said(loaded)
    write(tmp_path / "c_raw.fif", data=signal(2))
    with pytest.raises(UserError, match="has t3, Cz"):
        load(tmp_path)
    np.testing.assert_allclose(
        load(tmp_path, channels=["C4", "C3"]).signals[8:], trials(2)[:, [2, 0]], atol=1e-4
    )


def test_naming_and_picking_channels_of_a_file_without_names(tmp_path):
    path = write_npz(tmp_path / "a.npz")
    assert load(path).positions is None
    for channels in (["C3", "_", "C4"], ["Channel 1", "Channel 3"]):
        np.testing.assert_allclose(load(path, channels=channels).signals, trials()[:, ::2], atol=1e-4)
    with pytest.raises(UserError, match="3 channels without names, and 2 names"):
        load(path, channels=["C3", "C4"])
    with pytest.raises(UserError, match="two channels named C3"):
        load(path, channels=["C3", "C3", "C4"])


def test_mixed_rates_are_refused_or_resampled(tmp_path):
    def tone(hertz, rate):
        return np.tile(20 * np.sin(2 * np.pi * hertz * np.arange(21 * rate) / rate), (3, 1))

    write(tmp_path / "a_raw.fif", data=signal(1))
    write(tmp_path / "b_raw.fif", data=tone(7.13, 256), rate=256)
    with pytest.raises(UserError, match="different rates, 100 and 256 Hz"):
        load(tmp_path)
    loaded = load(tmp_path, sfreq=RATE)
    np.testing.assert_allclose(loaded.signals[4, :, 20:-20], tone(7.13, RATE)[:, 120:480], atol=0.1)
    assert load(tmp_path / "b_raw.fif", sfreq=RATE).recorded_sfreq == 256
    assert load(tmp_path, sfreq=160, tmax=1.004).signals.shape == (8, 3, 161)


def test_events_and_classes(tmp_path):
    path = write(tmp_path / "a_raw.fif", texts=["1.0", "2", "3", "Go"])
    loaded = load(path, events={"right": [2, 3], "left": [1, "go"]})
    assert (loaded.classes, class_names(loaded)) == (("right", "left"), CLASSES)
    assert class_names(load(path, classes=[3, 1])) == ["1", "3"]
    assert class_names(load(path, events={"a": 1, "b": 2, "c": 3}, classes=["c", "a"])) == ["a", "c"]
    for settings, message in [
        ({"events": {"a": 7, "b": 8}}, r"It has 1 \(1\), 2 \(1\)"),
        ({"events": {"a": 1, "b": 8}}, "no trials of b"),
        ({"events": {"a": 1, "b": "1.0"}}, "to both a and b"),
        ({"events": EVENTS, "classes": ["lef", "right"]}, "Did you mean 'left'"),
        ({"tmin": 2, "tmax": 1}, "is empty"),
        ({"tmax": 1e9}, "the limit is"),
        ({"tmax": 100}, "past the start or end"),
        ({"sfreq": -1}, "must be a sampling rate"),
    ]:
        with pytest.raises(UserError, match=message):
            load(path, **settings)


def test_markers_that_cannot_all_be_classes_need_events(tmp_path):
    path = write(tmp_path / "a_raw.fif", texts=["768", "769", "768", "770"], onsets=[1, 3, 8, 10])
    with pytest.raises(UserError, match=r"dataset\.events.*768 \(2\)"):
        load(path)
    with pytest.raises(UserError, match="differ only in case"):
        load(write(tmp_path / "b_raw.fif", texts=["left", "Left", "right", "right"]))


def test_trials_past_the_end_and_across_splices_are_left_out(tmp_path):
    raw = make_raw()
    raw.annotations.append([7, 12], [0, 1], ["boundary", "BAD_blink"])
    loaded = load(write(tmp_path / "a_raw.fif", raw), tmin=0.5, tmax=5.5)
    np.testing.assert_allclose(loaded.signals, [signal()[:, 150:650], signal()[:, 1150:1650]], atol=1e-4)
    for words in ("end of the recording (number 4)", "gap in the window (number 2)", "marked as bad"):
        assert words in said(loaded)


def test_overlapping_trials_share_a_group(tmp_path):
    loaded = load(write(tmp_path / "a_raw.fif", onsets=[1, 3, 7, 12]))
    assert loaded.table.group.tolist() == [1, 1, 3, 4]
    assert "overlap" in said(loaded)


def test_nan_flat_and_odd_channels(tmp_path):
    data = np.concatenate([trials(), trials(1)], axis=1)
    data[:, 1], data[1, 0, 5], data[2] = 7, np.nan, 0
    data[:, 2] *= 1000
    loaded = load(write_npz(tmp_path / "a.npz", X=data))
    np.testing.assert_allclose(loaded.signals, data[[0, 3]], rtol=1e-6)
    for words in (
        "NaN or infinite values in Channel 1",
        "every channel is flat",
        "out: Channel 2",
        "channels: Channel 3",
    ):
        assert words in said(loaded)
    data[:, 4] = np.inf
    with pytest.raises(UserError, match="every trial of Channel 5"):
        load(write_npz(tmp_path / "a.npz", X=data))
    with pytest.raises(UserError, match="Every channel"):
        load(write_npz(tmp_path / "a.npz", X=np.zeros_like(data)))


def test_repeated_trials(tmp_path):
    loaded = load(write_npz(tmp_path / "a.npz", X=trials()[[0, 1, 1, 3]]))
    assert len(loaded) == 3
    assert "copy of an earlier trial (number 3)" in said(loaded)


def test_competition_style_training_and_evaluation_files(tmp_path):
    write(tmp_path / "A01T.fif", data=signal(1), texts=["770", "769", "771", "769"])
    write_gdf(tmp_path / "A01E.gdf", [783] * 4)
    savemat(tmp_path / "A01E.mat", {"classlabel": np.array([[1], [2], [4], [1]], "u1")})
    settings = {"events": {"right": 770, "left": 769}, "pattern": "A{subject}{session}"}
    files = source(tmp_path, labels=str(tmp_path / "*.mat"), **settings)
    assert [path.name for path in files.files("1")] == ["A01T.fif", "A01E.gdf", "A01E.mat"]
    loaded = files.load("1")
    assert class_names(loaded) == ["right", "left", "left", "left", "right", "left"]
    assert loaded.table.session.tolist() == [1, 1, 1, 2, 2, 2]
    assert "T is 1, E is 2" in said(loaded)
    assert "label of no class: 4" in said(loaded)
    assert "Check dataset.labels" in said(load(tmp_path / "A01*f", **settings))


def test_labels_file_with_named_cues(tmp_path):
    path = write(tmp_path / "a_raw.fif", texts=["start", "go", "go", "go"])
    labels = tmp_path / "truth.txt"
    labels.write_text("2\n1\n2\n")
    assert class_names(load(path, labels=labels, events={"cue": "go"})) == ["2", "1", "2"]
    assert class_names(load(path, labels=labels, events={"cue": "go", **EVENTS})) == [
        "right",
        "left",
        "right",
    ]
    with pytest.raises(UserError, match="fit no class"):
        load(path, labels=labels, events={"cue": "go", "a": 5, "b": 6})
    labels.write_text("2\n1\n")
    with pytest.raises(UserError, match=r"truth\.txt has 2 labels, but a_raw\.fif has 3 cues"):
        load(path, labels=labels, events={"cue": "go"})


def test_labels_file_for_arrays(tmp_path):
    np.save(tmp_path / "X.npy", trials())
    np.save(tmp_path / "y.npy", CLASSES)
    assert class_names(load(tmp_path, labels=tmp_path / "y.npy", sfreq=RATE)) == CLASSES


def test_a_fast_block_with_numbers_for_classes_needs_no_settings(tmp_path):
    path = write(tmp_path / "a_raw.fif", texts=["13", "17", "17", "13"], onsets=[1, 4, 7, 10])
    assert class_names(load(path)) == ["13", "17", "17", "13"]


def test_the_2b_arrays_are_the_trials_of_bciciv2b(real_data):
    from mibci.data.public.graz import Bciciv2b

    public = Bciciv2b(name="bciciv2b", data_dir=real_data / "mne_data").load("4")
    own = load(real_data / "own/arrays", "4", sfreq=250, channels=NAMES, tmax=4)
    np.testing.assert_allclose(own.signals, public.signals, atol=1e-4)
    assert (own.channels, class_names(own)) == (public.channels, class_names(public))
    assert own.table.session.tolist() == public.table.session.tolist()


def test_real_edf_files_by_pattern(real_data):
    path = real_data / "mne_data/**/S001R0[48].edf"
    loaded = load(path, pattern="S{subject}R{run}", events={"left": "T1", "right": "T2"})
    assert (loaded.signals.shape, loaded.channels[0], loaded.notes) == ((30, 64, 640), "FC5", ())
    assert loaded.positions.shape == (64, 3)
