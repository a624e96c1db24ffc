"""One small recording, and writers that save it in every format."""

import struct

import numpy as np

from mibci.data.own.for_decoder import recording_for_decoder
from mibci.data.own.source import Files

RATE = 100
NAMES = ["C3", "Cz", "C4"]
CUES = [100, 600, 1100, 1600]
CODES = [1, 2, 2, 1]
CLASSES = ["left", "right", "right", "left"]
EVENTS = {"left": 1, "right": 2}


def signal(seed=0, rate=RATE):
    """(3, 21 s) in microvolts."""
    return np.random.default_rng(seed).normal(0, 10, (3, 21 * rate)).round(2)


def trials(seed=0):
    return np.stack([signal(seed)[:, cue : cue + 4 * RATE] for cue in CUES])


def trigger():
    codes = np.zeros(21 * RATE)
    for cue, code in zip(CUES, CODES, strict=True):
        codes[cue : cue + 3] = code
    return codes


def source(path, **settings):
    return Files(name="files", data_dir=path, path=str(path), **settings)


def load(path, subject="1", **settings):
    return source(path, **settings).load(subject)


def read_recording(path, channels=None):
    return recording_for_decoder(path, channels=channels, sfreq=None, cued=False)[0]


def said(loaded):
    return " ".join(loaded.notes)


def class_names(loaded):
    return [loaded.classes[label] for label in loaded.table.label]


def make_raw(data=None, names=NAMES, texts=CLASSES, onsets=None, rate=RATE, first_samp=0):
    import mne

    data = signal(rate=rate) if data is None else data
    raw = mne.io.RawArray(data * 1e-6, mne.create_info(list(names), rate, "eeg"), first_samp, verbose="error")
    return raw.set_annotations(mne.Annotations(np.divide(CUES, RATE) if onsets is None else onsets, 0, texts))


def write(path, raw=None, **options):
    raw = make_raw(**options) if raw is None else raw
    path.parent.mkdir(parents=True, exist_ok=True)
    if ".fif" in path.name:
        raw.save(path, verbose="error")
    else:
        raw.export(path, verbose="error")
    return path


def write_npz(path, seed=0, **variables):
    path.parent.mkdir(parents=True, exist_ok=True)
    content = {"X": trials(seed), "y": CLASSES, "sfreq": RATE} | variables
    np.savez(path, **{name: value for name, value in content.items() if value is not None})
    return path


def write_bdf(path):
    """As BioSemi does: 24 bits, with the amplifier's state in the top byte of 'Status'."""
    digital = np.vstack([np.rint(signal() * 100), trigger() + 0x110000]).astype("<i4")
    fields = [(16, [*NAMES, "Status"]), (80, [""] * 4), (8, ["uV"] * 3 + ["Boolean"])]
    fields += [(8, [-1000] * 3 + [-8388608]), (8, [1000] * 3 + [8388607])]
    fields += [(8, [-100000] * 3 + [-8388608]), (8, [100000] * 3 + [8388607])]
    fields += [(80, [""] * 4), (8, [RATE] * 4), (32, [""] * 4)]
    header = f"{'':160}01.01.2000.00.00{256 * 5:<8}{'24BIT':44}{21:<8}{1:<8}{4:<4}"
    header += "".join(f"{value!s:{width}}" for width, values in fields for value in values)
    records = np.ascontiguousarray(digital.reshape(4, 21, RATE).transpose(1, 0, 2))
    path.write_bytes(b"\xffBIOSEMI" + header.encode() + records.view("u1").reshape(-1, 4)[:, :3].tobytes())
    return path


def write_gdf(path, codes):
    """GDF 1.25 with the unit spelled 'µV', which MNE leaves unscaled."""
    header = struct.pack(
        "<8s160s16sq44sq3I", b"GDF 1.25", b"X X", b"2020010100000000", 1024, b"", 2100, 1, RATE, 3
    )
    header += b"".join(name.encode().ljust(16) for name in NAMES) + b" " * 240 + b"\xb5V      " * 3
    header += struct.pack("<6d6q", *[-300] * 3, *[300] * 3, *[-30000] * 3, *[30000] * 3) + b" " * 240
    header += struct.pack("<6I", 1, 1, 1, 3, 3, 3) + b" " * 96
    events = struct.pack("<B3BI4I4H", 1, RATE, 0, 0, 4, *np.add(CUES, 1), *codes)
    path.write_bytes(header + np.rint(signal().T * 100).astype("<i2").tobytes() + events)
    return path


def write_xdf(path, streams=("amp",), lost=slice(0, 0)):
    kept = np.delete(np.arange(21 * RATE), lost)
    cues = lsl_stream("cues", "Markers", 0, 50 + np.divide(CUES, RATE), [f"{code:.3f}" for code in CODES])
    amplifiers = (
        lsl_stream(name, "EEG", RATE, 50 + kept / RATE, signal(seed).T[kept], NAMES, "microvolts")
        for seed, name in enumerate(streams)
    )
    return write_streams(path, cues, *amplifiers)


def write_csv(path, header="time,C3,Cz,C4,marker", times=None, markers=None, separator=","):
    times = np.arange(21 * RATE) / RATE if times is None else times
    markers = trigger() if markers is None else markers
    rows = zip(times, *signal(), markers, strict=True)
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]).replace(",", separator))
    return path


def write_mat73(path, **arrays):
    """MATLAB's HDF5 layout: axes reversed, behind a 512-byte header. A tuple is a shape without data."""
    import h5py

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            content = (
                {"shape": array, "chunks": True}
                if isinstance(array, tuple)
                else {"data": np.atleast_2d(array).T}
            )
            file.create_dataset(name, dtype="f8", **content).attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path


# A longer recording, for rules that need more than four trials. Neighbours share a class.
MANY_CODES = np.array([1, 2, 2, 1, 1, 1, 2, 1, 2, 2, 1, 2])
MANY_CUES = 100 + 150 * np.arange(12)
MANY_CLASSES = [["left", "right"][code - 1] for code in MANY_CODES]
SECOND = {"events": EVENTS, "tmax": 1}
SAMPLES = np.arange(21 * RATE)


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(0, 10, (count, len(SAMPLES))).round(2)


def pulses(codes=MANY_CODES, width=1):
    values = np.zeros(len(SAMPLES))
    for cue, code in zip(MANY_CUES, codes, strict=True):
        values[cue : cue + width] = code
    return values


def cells(texts, rows=MANY_CUES):
    column = np.full(len(SAMPLES), "", object)
    column[rows] = texts
    return column


def seconds_after_cues(data):
    return np.stack([data[:, cue : cue + RATE] for cue in MANY_CUES])


def assert_has_every_trial(loaded, data):
    assert class_names(loaded) == MANY_CLASSES
    np.testing.assert_allclose(loaded.signals, seconds_after_cues(data), atol=0.01)


def write_table(path, columns, above="", separator=","):
    """`columns` by heading, or a list for a table without a header. A single value fills its column."""
    headed = isinstance(columns, dict)
    filled = np.broadcast_arrays(*(np.asarray(c, object) for c in (columns.values() if headed else columns)))
    rows = [list(columns)] * headed + list(zip(*filled, strict=True))
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(above + "".join(separator.join(map(str, row)) + "\n" for row in rows))
    return path


def lsl_stream(name, kind, rate, stamps, rows, labels=(), unit=""):
    """`rows` are (samples, channels), of numbers or of text."""
    rows = np.asarray(rows).reshape(len(stamps), -1)
    if text := rows.dtype.kind == "U":
        samples = [b"".join(bytes([1, len(cell)]) + cell.encode() for cell in row) for row in rows]
    else:
        samples = [row.astype("<f8").tobytes() for row in rows]
    channels = "".join(f"<channel><label>{label}</label><unit>{unit}</unit></channel>" for label in labels)
    header = (
        f"<info><name>{name}</name><type>{kind}</type><channel_count>{rows.shape[1]}</channel_count>"
        f"<nominal_srate>{rate}</nominal_srate><desc><channels>{channels}</channels></desc>"
        f"<channel_format>{'string' if text else 'double64'}</channel_format></info>"
    )
    body = b"".join(struct.pack("<Bd", 8, t) + sample for t, sample in zip(stamps, samples, strict=True))
    return header.encode(), struct.pack("<BI", 4, len(stamps)) + body


def write_streams(path, *streams):
    chunks = [(1, b"<info><version>1.0</version></info>")]
    for number, (header, samples) in enumerate(streams, 1):
        chunks += [(2, struct.pack("<I", number) + header), (3, struct.pack("<I", number) + samples)]
    path.write_bytes(b"XDF:" + b"".join(struct.pack("<BIH", 4, len(c) + 2, tag) + c for tag, c in chunks))
    return path
