import struct
import zipfile
import zlib

import mne
import numpy as np
import pytest
from scipy.io import savemat

from mibci.data.own import limits
from mibci.errors import UserError
from tests.data.own.recordings import (
    CLASSES,
    CODES,
    EVENTS,
    NAMES,
    RATE,
    class_names,
    load,
    make_raw,
    read_recording,
    said,
    signal,
    source,
    trials,
    trigger,
    write,
    write_bdf,
    write_csv,
    write_gdf,
    write_mat73,
    write_npz,
    write_xdf,
)


def assert_is_the_recording(loaded, expected=None):
    np.testing.assert_allclose(loaded.signals, trials() if expected is None else expected, atol=0.01)
    assert loaded.signals.dtype == np.float32
    assert (loaded.sfreq, list(loaded.channels), class_names(loaded)) == (RATE, NAMES, CLASSES)
    assert loaded.positions.shape == (3, 3)


@pytest.mark.parametrize("name", ["a.edf", "a.vhdr", "a.set", "a_raw.fif", "a_raw.fif.gz", "block.fif"])
def test_annotations_named_by_class_need_no_settings(tmp_path, name):
    assert_is_the_recording(load(write(tmp_path / name)))


@pytest.mark.parametrize(
    ("name", "writer"), [("a.bdf", write_bdf), ("a.xdf", write_xdf), ("a.csv", write_csv)]
)
def test_codes_in_a_status_channel_a_marker_stream_or_a_column(tmp_path, name, writer):
    assert_is_the_recording(load(writer(tmp_path / name), events=EVENTS))


def test_tsv(tmp_path):
    assert_is_the_recording(load(write_csv(tmp_path / "a.tsv", separator="\t"), events=EVENTS))


def test_gdf_unit_that_mne_does_not_know(tmp_path):
    loaded = load(write_gdf(tmp_path / "a.gdf", [769, 770, 770, 769]), events={"left": 769, "right": 770})
    assert_is_the_recording(loaded)
    assert not loaded.notes


@pytest.mark.parametrize("left", [1, "S  1", "S1", "Stimulus/S  1"])
def test_brainvision_stimulus_codes(tmp_path, left):
    path = write(tmp_path / "a.vhdr", texts=[f"Stimulus/S  {code}" for code in CODES])
    assert_is_the_recording(load(path, events={"left": left, "right": 2}))


def test_stim_channel_beside_annotations_in_a_fif_that_starts_late(tmp_path):
    raw = make_raw(first_samp=777)
    info = mne.create_info(["STI 014", "EOG"], RATE, ["stim", "eog"])
    raw.add_channels([mne.io.RawArray(np.stack([trigger(), signal(1)[0] * 1e-6]), info, 777)])
    path = write(tmp_path / "a_raw.fif", raw)
    assert_is_the_recording(load(path, events=EVENTS))
    assert_is_the_recording(loaded := load(path))
    assert "not EEG, so left out: EOG" in said(loaded)
    assert load(path, channels=["eog", "C3"]).channels == ("EOG", "C3")


def test_positions_come_from_the_file(tmp_path):
    places = {"C3": [-0.06, 0, 0.07], "Cz": [0, 0, 0.1], "C4": [0.06, 0, 0.07]}
    raw = make_raw().set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
    np.testing.assert_allclose(
        load(write(tmp_path / "a_raw.fif", raw)).positions, list(places.values()), atol=1e-6
    )


@pytest.mark.parametrize("name", ["a-epo.fif", "cut.fif", "a.set"])
def test_epochs_keep_their_own_window(tmp_path, name):
    events = np.c_[np.arange(4) * 400 + 50, [0] * 4, CODES]
    epochs = mne.EpochsArray(trials() * 1e-6, mne.create_info(NAMES, RATE, "eeg"), events, -0.5, EVENTS)
    path = write(tmp_path / name, epochs)
    assert_is_the_recording(loaded := load(path))
    assert loaded.tmin == -0.5
    assert_is_the_recording(load(path, tmin=0, tmax=2), trials()[..., 50:250])
    with pytest.raises(UserError, match=r"run from -0\.5 to 3\.5 s"):
        load(path, tmax=4)


def test_bids_folder(tmp_path):
    from mne_bids import BIDSPath, write_raw_bids

    for subject in (1, 2):
        raw = make_raw(np.vstack([signal(subject - 1), signal(9)[:1]]), [*NAMES, "X1"])
        raw.set_channel_types({"X1": "eog"})
        place = BIDSPath(subject=f"0{subject}", session="02", task="mi", root=tmp_path, datatype="eeg")
        write_raw_bids(raw, place, event_id=EVENTS, allow_preload=True, format="BrainVision", verbose="error")
    write(tmp_path / "derivatives" / "sub-03_eeg.fif")
    files = source(tmp_path)
    assert files.all_subjects() == ["1", "2"]
    endings = [path.name.rpartition("_")[2] for path in files.files("1")]
    assert endings == ["eeg.vhdr", "eeg.eeg", "eeg.vmrk", "events.tsv", "channels.tsv"]
    assert_is_the_recording(loaded := files.load("1"))
    assert set(loaded.table.session) == {2}
    files.files("1")[3].write_text("onset;duration;trial_type;value\n1,0;4;b;7\n6,0;n/a;a;8\n", "utf-16")
    assert class_names(load(tmp_path, events={"x": 7, "y": "a"})) == ["x", "y"]


def test_mat_with_a_struct_cells_and_matlab_axes(tmp_path):
    cells = {"labels": np.array(CLASSES, object), "channels": np.array(NAMES, object)}
    savemat(tmp_path / "a.mat", {"eeg": {"x": trials().T, "fs": RATE, **cells}}, do_compression=True)
    assert_is_the_recording(loaded := load(tmp_path / "a.mat"))
    assert "(samples, channels, trials)" in said(loaded)


def test_mat_version_7_3(tmp_path):
    path = write_mat73(tmp_path / "a.mat", X=trials(), y=np.array(CODES, float), fs=RATE)
    assert_is_the_recording(load(path, events=EVENTS, channels=NAMES))


@pytest.mark.parametrize("axes", [(0, 1, 2), (0, 2, 1), (1, 0, 2), (1, 2, 0), (2, 0, 1), (2, 1, 0)])
def test_swapped_axes_are_put_right_and_named(tmp_path, axes):
    loaded = load(write_npz(tmp_path / "a.npz", X=trials().transpose(axes)), channels=NAMES)
    assert_is_the_recording(loaded)
    assert ("axes are read as" in said(loaded)) == (axes != (0, 1, 2))


def test_without_labels_time_is_the_smooth_axis(tmp_path):
    smooth = trials().cumsum(axis=-1).astype(np.float32)
    np.save(tmp_path / "a.npy", smooth.T)
    np.testing.assert_array_equal(read_recording(tmp_path / "a.npy").signals, smooth)


def test_one_hot_labels(tmp_path):
    assert class_names(load(write_npz(tmp_path / "a.npz", y=np.eye(2)[[0, 1, 1, 0]]))) == ["0", "1", "1", "0"]


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"y": [1, 2, 1, 2, 1]}, "5 labels for signals of shape"),
        ({"y": None}, "no labels"),
        ({"sfreq": None}, "Set dataset.sfreq"),
        ({"sfreq": 0}, "rate as 0 Hz"),
        ({"X": signal()}, r"\(trials, channels, samples\)"),
        ({"channels": ["C3", "C4"]}, "2 channel names"),
    ],
)
def test_faulty_arrays_are_refused(tmp_path, variables, message):
    with pytest.raises(UserError, match=message):
        load(write_npz(tmp_path / "a.npz", **variables))


def test_pickles_are_never_loaded(tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "ran").touch, ()

    assert len(load(write_npz(tmp_path / "a.npz", extra=np.array([Trap()])))) == 4
    with pytest.raises(UserError, match="pickled"):
        load(write_npz(tmp_path / "b.npz", y=np.array([Trap()] * 4)))
    assert not (tmp_path / "ran").exists()


def test_small_files_that_would_unpack_hugely_are_refused_from_their_headers(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive, archive.open("X.npy", "w") as member:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**5, 64, 10**4)}
        np.lib.format.write_array_header_1_0(member, header)
    packed = zlib.compress(struct.pack("<II", 14, 4_200_000_000) + bytes(1000))
    for name in ("a.mat", "a.set"):
        (tmp_path / name).write_bytes(
            b"MATLAB 5.0".ljust(124) + b"\x00\x01IM" + struct.pack("<II", 15, len(packed)) + packed
        )
    write_mat73(tmp_path / "b.mat", X=(10**5, 64, 10**4))
    for name in ("a.npz", "a.mat", "a.set", "b.mat"):
        with pytest.raises(UserError, match="the limit is"):
            load(tmp_path / name)


@pytest.mark.parametrize(("name", "limit"), [("a.csv", limits.MAX_TEXT_BYTES), ("a.edf", limits.MAX_BYTES)])
def test_oversized_files_are_refused_unread(tmp_path, name, limit):
    with (tmp_path / name).open("wb") as file:
        file.truncate(limit + 1)
    with pytest.raises(UserError, match="the limit is"):
        load(tmp_path / name)


@pytest.mark.parametrize(
    "suffix", ["edf", "bdf", "gdf", "vhdr", "set", "fif", "xdf", "npz", "mat", "csv", "pkl"]
)
@pytest.mark.parametrize("content", [b"", b"\x00\x01 not a recording" * 40], ids=["empty", "junk"])
def test_junk_gives_a_message_that_names_the_file(tmp_path, suffix, content):
    (tmp_path / f"a.{suffix}").write_bytes(content)
    with pytest.raises(UserError, match=rf"a\.{suffix}"):
        load(tmp_path / f"a.{suffix}")


def test_truncated_edf_is_named(tmp_path):
    path = write(tmp_path / "a.edf")
    path.write_bytes(path.read_bytes()[:-4000])
    assert "file size" in said(load(path))


def test_edf_with_two_rates_and_two_units(tmp_path):
    import edfio

    data = signal()
    signals = [
        edfio.EdfSignal(data[0], RATE, label="C3", physical_dimension="uV"),
        edfio.EdfSignal(data[1] / 1000, RATE, label="Cz", physical_dimension="mV"),
        edfio.EdfSignal(data[2, ::2], RATE / 2, label="C4", physical_dimension="uV"),
    ]
    edfio.Edf(signals).write(tmp_path / "a.edf")
    recording = read_recording(tmp_path / "a.edf")
    np.testing.assert_allclose(recording.signals[:2], data[:2], atol=0.01)
    assert "mixed rates: C4" in said(recording)


def test_edf_with_a_gap_is_refused(tmp_path):
    path = write(tmp_path / "a.edf")
    path.write_bytes(path.read_bytes().replace(b"EDF+C", b"EDF+D"))
    assert len(load(path)) == 4
    path.write_bytes(path.read_bytes().replace(b"+20\x14\x14", b"+90\x14\x14"))
    with pytest.raises(UserError, match="has gaps"):
        load(path)


def test_xdf_dropout_costs_only_the_trial_in_it(tmp_path):
    loaded = load(write_xdf(tmp_path / "a.xdf", lost=slice(700, 800)), events=EVENTS)
    np.testing.assert_allclose(loaded.signals, trials()[[0, 2, 3]], atol=0.01)
    assert "gap in the window (number 2)" in said(loaded)


def test_xdf_with_several_streams(tmp_path):
    path = write_xdf(tmp_path / "a.xdf", streams=("one", "two"))
    with pytest.raises(UserError, match=r"one, two\. Set dataset\.stream"):
        load(path, events=EVENTS)
    assert_is_the_recording(load(path, events=EVENTS, stream="two"), trials(1))


@pytest.mark.parametrize(("scale", "unit"), [(1, "uV"), (1e-3, "mV"), (1e-6, "V")])
def test_a_missing_unit_is_inferred_and_named(tmp_path, scale, unit):
    loaded = load(write_npz(tmp_path / "a.npz", X=trials() * scale), channels=NAMES)
    assert_is_the_recording(loaded)
    assert f"read as {unit} " in said(loaded)


def test_microvolts_saved_as_volts_are_put_right_and_named(tmp_path):
    loaded = load(write(tmp_path / "a_raw.fif", data=signal() * 1e6))
    assert_is_the_recording(loaded)
    assert "says V, but has the size of uV" in said(loaded)


def test_dataset_unit(tmp_path):
    counts = write_npz(tmp_path / "a.npz", X=np.rint(trials() * 1000).astype(int))
    assert_is_the_recording(load(counts, unit=0.001, channels=NAMES))
    assert "check dataset.unit" in said(load(counts))
    assert "check dataset.unit" in said(load(counts, unit="V"))
    assert_is_the_recording(load(write(tmp_path / "a.edf"), unit="V"))
    with pytest.raises(UserError, match=r"Unknown dataset\.unit"):
        load(counts, unit="tesla")


def test_a_nedf_file_is_read_through_mne(tmp_path):
    """An XML header, then records of the motion sensors and five samples: 24 bits a channel, and a code."""
    sites = "".join(f"<Channel{number}>{name}</Channel{number}>" for number, name in enumerate(NAMES, 1))
    facts = {
        "TotalNumberOfChannels": 3,
        "NumberOfRecordsOfEEG": 2100,
        "EEGSamplingRate": 100,
        "EEGMontage": sites,
    }
    settings = "".join(f"<{tag}>{value}</{tag}>" for tag, value in facts.items())
    motion = "<NumberOfChannelsOfAccelerometer>3</NumberOfChannelsOfAccelerometer>"
    header = f"<nedf><NEDFversion>1.4</NEDFversion>{motion}<EEGSettings>{settings}</EEGSettings></nedf>"
    content = bytearray(header.encode().ljust(10_240, b"\0"))
    for index, (counts, code) in enumerate(zip(np.rint(signal().T / 0.047684), trigger(), strict=True)):
        content += bytes(6 * (index % 5 == 0))
        content += b"".join(int(count).to_bytes(3, signed=True) for count in counts) + int(code).to_bytes(4)
    (tmp_path / "a.nedf").write_bytes(content)
    loaded = load(tmp_path, events=EVENTS)
    assert (list(loaded.channels), class_names(loaded)) == (NAMES, CLASSES)
    np.testing.assert_allclose(loaded.signals, trials(), atol=0.05)
