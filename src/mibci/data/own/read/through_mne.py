"""Every format that MNE reads, continuous or epoched."""

import io
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mibci.data.own.limits import check_channels, check_values
from mibci.data.own.markers import (
    Marker,
    epoch_markers,
    marker_text,
    merge_markers,
    run_starts,
    sort_annotations,
    trigger_markers,
)
from mibci.data.own.read.companions import renamed_parts
from mibci.data.own.read.units import MICROVOLTS, unit_named
from mibci.data.own.read.variables import check_mat_size
from mibci.data.own.recording import (
    TRIGGER_NAME,
    Recording,
    bad_channel_note,
    find_column,
    not_eeg,
    owner_columns,
    stretches_of,
)
from mibci.errors import UserError

_EDF_FAMILY = (".edf", ".bdf", ".gdf")
# MNE's warnings about file names, filters, dates and head sizes say nothing about the trials.
_WORTH_TELLING = re.compile(r"omitted|file size|truncat|scaling factor|physical range", re.I)
_VALUES_PER_READ = 50_000_000


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list) else np.ravel(value).tolist()


def with_locking_events(recording: Recording) -> Recording:
    """Each epoch under the name of its event at time 0."""
    from pymatreader import read_mat

    if not any("/" in marker.text for marker in recording.markers):
        return recording
    content = read_mat(recording.path, variable_names=["EEG", "epoch"])
    epochs = content.get("EEG", content).get("epoch")
    if not isinstance(epochs, dict) or len(epochs.get("eventlatency", ())) != len(recording.markers):
        return recording
    reach = 1000 / (recording.sfreq or 1)  # latencies are in ms, and resampling moves them off the samples
    texts = []
    for kinds, latencies in zip(epochs["eventtype"], epochs["eventlatency"], strict=True):
        events = [
            (abs(float(ms)), marker_text(kind))
            for kind, ms in zip(_listed(kinds), _listed(latencies), strict=True)
        ]
        nearest = min((ms for ms, _ in events), default=0)
        texts.append(
            "/".join(dict.fromkeys(text for ms, text in events if ms <= min(nearest + reach / 2, reach)))
        )
    if not any(texts):
        return recording
    markers, note = (
        list(map(Marker, range(len(texts)), texts)),
        "the class of an epoch is its event at time 0",
    )
    if len(set(texts) - {""}) > 1:
        return replace(recording, markers=markers).noting(note)
    others = sorted({name for marker in recording.markers for name in marker.text.split("/")} - set(texts))
    return replace(recording, markers=markers, all_events=recording.markers).noting(
        f"{note}; dataset.events can name its others: {', '.join(others)}"
    )


def _open(path: Path, **options: Any) -> Any:
    import mne

    suffix = path.suffix.lower()
    if suffix == ".set":
        check_mat_size(path)
    elif suffix in (".fif", ".gz") and ("epochs" in mne.what(path) or re.search(r"[-_]epo\.fif", path.name)):
        return mne.read_epochs(path, proj=False, preload=False)
    elif path.is_file():
        _refuse_what_mne_misreads(path)
    try:
        return mne.io.read_raw(path, **options)
    except Exception as error:
        if suffix == ".set" and isinstance(error, TypeError):  # how MNE says that the file is epoched
            return mne.read_epochs_eeglab(path)
        if suffix in _EDF_FAMILY and isinstance(error.__cause__, UnicodeDecodeError):
            return mne.io.read_raw(path, encoding="latin1")
        if str(error).startswith("Unsupported file type"):
            raise UserError(
                f"{path.name} is of no format that MNE or mibci reads. Export it from the program that "
                "recorded it as EDF, BrainVision, MAT or CSV."
            ) from error
        raise


def _refuse_what_mne_misreads(path: Path) -> None:
    with path.open("rb") as stream:
        head = stream.read(197)
    if head.startswith((b"BCI2000V=", b"HeaderLen=")):  # it would lose the gains, the names and most states
        raise UserError(
            f"{path.name} is in BCI2000's format, which cannot be read. Convert it to BrainVision with "
            "BCI2000Export, or save the signal and states that load_bcidat gives as MAT."
        )
    if (kind := head[192:]) in (b"EDF+D", b"BDF+D"):  # it would join the records, which moves the markers
        import edfio

        if not (edfio.read_edf if kind == b"EDF+D" else edfio.read_bdf)(path).is_continuous:
            raise UserError(f"{path.name} has gaps ({kind.decode()}). Export each part to a file of its own.")


def _header_units(path: Path, count: int) -> list[str | None]:
    """The units that an EDF, BDF or GDF header spells out. MNE knows only some of the spellings."""
    with path.open("rb") as stream:
        width = 6 if stream.read(5) == b"GDF 2" else 8
        stream.seek(256 + 96 * count)
        fields = [stream.read(width) for _ in range(count)]
    return [
        unit_named(field.replace(b"\xc2\xb5", b"u").replace(b"\xb5", b"u").decode(errors="replace"))
        for field in fields
    ]


def _scales(data: Any, path: Path, eeg: list[int]) -> tuple[str | None, np.ndarray, np.ndarray]:
    """The EEG's stored unit, and per channel the factors from MNE's numbers to that unit and to codes."""
    ones = np.ones(len(data.ch_names))
    if path.suffix.lower() not in _EDF_FAMILY:
        unit = "V" if path.suffix.lower() in (".fif", ".gz") else "uV"
        scales = ones * 1e6 / MICROVOLTS[unit]
        return unit, scales, np.where(np.array(data.get_channel_types()) == "eeg", scales, 1)
    header = data._raw_extras[0]
    gains = header["units"]
    spelled = _header_units(path, header["orig_nchan"])
    units = [
        {1e-6: "uV", 1e-3: "mV"}.get(gain, spelled[i]) for gain, i in zip(gains, header["sel"], strict=True)
    ]
    common = Counter(units[i] for i in eeg).most_common(1)[0][0] if eeg else None
    ratios = [MICROVOLTS[own] / MICROVOLTS[common] if own and common else 1 for own in units]
    return common, ratios / gains, 1 / gains


def _positions(info: Any) -> np.ndarray:
    positions = np.array([channel["loc"][:3] for channel in info["chs"]])
    radius = np.linalg.norm(positions, axis=1)
    positions[~((radius > 0.03) & (radius < 0.25))] = np.nan  # unset, or not metres on a head
    return positions


def _annotations(raw: Any) -> Iterator[tuple[Marker, int]]:
    sfreq = raw.info["sfreq"]
    for entry in raw.annotations:
        start = round((entry["onset"] - raw.first_time) * sfreq)
        yield Marker(start, marker_text(entry["description"])), round(entry["duration"] * sfreq)


def _true_times(epochs: Any) -> np.ndarray | None:
    """Those of epochs that were shuffled or sorted by class; not of runs whose clocks each start again."""
    samples, _, codes = epochs.events.T
    columns = () if epochs.metadata is None else epochs.metadata.columns
    if len(set(samples)) < len(samples) or any(str(name).casefold() == "run" for name in columns):
        return None
    by_class = len(run_starts(codes)) == len(set(codes))
    return samples / epochs.info["sfreq"] if by_class or np.mean(np.diff(samples) < 0) > 0.25 else None


def convert(data: Any, path: Path, marker_channel: str | int | None = None) -> Recording:
    """A Raw or Epochs. The ending of `path` says which format it came from."""
    names, types = data.ch_names, data.get_channel_types()
    epoched, date = hasattr(data, "events"), data.info["meas_date"]
    check_channels(path, len(names))
    n_samples = len(data.times) * len(data.events) if epoched else int(data.n_times)
    check_values(path.name, len(names) * n_samples)
    triggers = [i for i, name in enumerate(names) if types[i] == "stim" or TRIGGER_NAME.fullmatch(name)]
    named = [] if marker_channel is None else [find_column("marker_column", marker_channel, names, path)]
    rows = [i for i in range(len(names)) if i not in triggers + named]
    auxiliary = not_eeg(names) | {names[i] for i in rows if types[i] not in ("eeg", "csd", "ecog", "seeg")}
    eeg = [i for i in rows if names[i] not in auxiliary]
    unit, scales, code_scales = _scales(data, path, eeg)
    notes = []
    if data.info["bads"]:
        notes.append(bad_channel_note(data.info["bads"]))
    if path.suffix.lower() in _EDF_FAMILY:
        header = data._raw_extras[0]
        if slow := [names[i] for i in eeg if header["n_samps"][header["sel"][i]] != header["max_samp"]]:
            notes.append(f"mixed rates: {', '.join(slow)} resampled to {data.info['sfreq']:g} Hz")

    gaps: list[tuple[int, int]] = []
    bad_spans: list[tuple[int, int]] = []
    if epoched:
        signals = (data.get_data(picks=rows) * scales[rows, None]).astype(np.float32)
        classes = {code: marker_text(name) for name, code in data.event_id.items()}
        numbered = path.suffix.lower() != ".set"  # MNE makes up the codes of EEGLAB's events
        markers = [Marker(i, classes[code], str(code) * numbered) for i, code in enumerate(data.events[:, 2])]
        for row in named:
            markers = epoch_markers(data.get_data(picks=[row])[:, 0, data.times >= 0] * code_scales[row])
    else:
        signals = np.empty((len(rows), n_samples), np.float32)
        step = max(1, _VALUES_PER_READ // n_samples)
        for first in range(0, len(rows), step):
            some = rows[first : first + step]
            signals[first : first + step] = data.get_data(picks=some) * scales[some, None]
        markers, gaps, bad_spans = sort_annotations(_annotations(data))
        markers = [] if named else markers
        for row in named or triggers:
            codes = data.get_data(picks=[row])[0] * code_scales[row]
            if path.suffix.lower() == ".bdf":
                codes = np.rint(codes).astype(np.int64) & 0xFFFF  # the higher bits are the amplifier's state
            markers = merge_markers(markers, trigger_markers(codes))
    return Recording(
        path=path,
        signals=signals,
        unit=unit,
        sfreq=float(data.info["sfreq"]),
        channels=tuple(names[i] for i in rows),
        auxiliary=frozenset(auxiliary),
        ocular=frozenset(names[i] for i in rows if types[i] == "eog"),
        positions=_positions(data.info)[rows],
        markers=markers,
        unmarked="it has no markers, stim channel or label column. If one of its channels "
        f"({', '.join(names[:40])}) holds them, name it in dataset.marker_column",
        tmin=float(data.tmin) if epoched else None,
        stamps=None if epoched or not date else np.array([date.timestamp() + data.first_time]),
        first_sample=0 if epoched else int(data.first_samp),
        gaps=gaps,
        bad_spans=bad_spans,
        notes=tuple(notes),
    )


def read_mne(path: Path, marker_channel: str | int | None = None) -> Recording:
    import mne

    with warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"):
        warnings.simplefilter("always")
        # MNE logs to stdout, where `mibci predict` prints CSV.
        with redirect_stdout(io.StringIO()):
            renamed = renamed_parts(path)
            data = _open(path, **({"overrides": renamed} if renamed else {}))
            recording = convert(data, path, marker_channel)
        if renamed:
            names = " and ".join(part.name for part in renamed.values())
            recording = recording.noting(f"its header names files that are not there, so {names} are used")
        if recording.epoched:
            recording = replace(
                recording,
                stretches=stretches_of(owner_columns(data.metadata), path),
                stamps=_true_times(data),
            )
        if recording.epoched and path.suffix.lower() == ".set" and marker_channel is None:
            recording = with_locking_events(recording)
    told = (" ".join(str(warning.message).split()).rstrip(".") for warning in caught)
    notes = dict.fromkeys(f"MNE says: {message}" for message in told if _WORTH_TELLING.search(message))
    return recording.noting(*notes)
