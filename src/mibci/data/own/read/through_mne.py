"""Every format that MNE reads, continuous or epoched.

BrainVision: The marker `Stimulus/S  1` is `1`. The three files may have been renamed together.
EDF+D: One with gaps is refused.
.cnt, .nedf, .mff, .cdt and others: MNE names any package that it needs. A file beside its converted copy of
    the same name is passed over.
MNE epochs: Those that were shuffled or sorted by class are put in the order of their events.
Epoched EEGLAB: The marker is each epoch's event at time 0. If those are all alike, `dataset.events` can name
    the epochs' other events.

On a trigger channel, a code that lasts one or two samples while the bits switch is no marker. The code that
it leads to begins with the first bit.
"""

import io
import re
import warnings
from collections import Counter
from contextlib import redirect_stdout
from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from mibci.data.own.limits import check_channels, check_values, first_bytes
from mibci.data.own.markers import Marker, marker_text, run_starts
from mibci.data.own.read.companions import parts_of
from mibci.data.own.read.units import MICROVOLTS, unit_named
from mibci.data.own.read.variables import check_mat_size
from mibci.data.own.recording import (
    TRIGGER_NAME,
    Hints,
    Recording,
    find_column,
    not_eeg,
    owner_role,
    stretches_of,
)
from mibci.errors import UserError

_EDF_FAMILY, _FIF_FAMILY = (".edf", ".bdf", ".gdf"), (".fif", ".gz")
# MNE's warnings about file names, filters, dates and head sizes say nothing about the trials.
_WORTH_TELLING = re.compile(r"omitted|file size|truncat|scaling factor|physical range", re.I)
_VALUES_PER_READ = 50_000_000


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list) else np.ravel(value).tolist()


def _with_locking_events(recording: Recording) -> Recording:
    """Each EEGLAB epoch under the name of its event at time 0. MNE joins the names of all that it holds."""
    from pymatreader import read_mat

    content = read_mat(recording.path, variable_names=["EEG", "epoch"])
    epochs = content.get("EEG", content).get("epoch")
    if not isinstance(epochs, dict) or len(epochs.get("eventlatency", ())) != len(recording.markers):
        return recording
    reach = 1000 / (recording.sfreq or 1)  # latencies are in ms, and resampling moves them off the samples
    texts = []
    for kinds, latencies in zip(epochs["eventtype"], epochs["eventlatency"], strict=True):
        distances = np.abs(np.array(_listed(latencies), float))
        near = distances <= min(distances.min(initial=np.inf) + reach / 2, reach)
        texts.append("/".join(dict.fromkeys(map(marker_text, compress(_listed(kinds), near)))))
    if not any(texts):
        return recording
    note, markers = "the class of an epoch is its event at time 0", recording.markers
    if len(set(texts) - {""}) == 1:
        others = sorted({name for marker in markers for name in marker.text.split("/")} - set(texts))
        note += f"; dataset.events can name its others: {', '.join(others)}"
        recording = replace(recording, all_events=markers)
    return replace(recording, markers=list(map(Marker, range(len(texts)), texts))).noting(note)


def _open(path: Path, **options: Any) -> Any:
    import mne

    suffix = path.suffix.lower()
    if suffix == ".set":
        check_mat_size(path)
    elif suffix in _FIF_FAMILY and re.search(r"[-_]epo\.fif", path.name):
        return mne.read_epochs(path, proj=False, preload=False)
    else:
        _refuse_what_mne_misreads(path)
    try:
        return mne.io.read_raw(path, **options)
    except Exception as error:
        if suffix == ".set" and isinstance(error, TypeError):  # how MNE says that the file is epoched
            return mne.read_epochs_eeglab(path)
        if suffix in _FIF_FAMILY and mne.what(path) == "epochs":  # asked only now, as it imports half of MNE
            return mne.read_epochs(path, proj=False, preload=False)
        if suffix in _EDF_FAMILY and isinstance(error.__cause__, UnicodeDecodeError):
            return mne.io.read_raw(path, encoding="latin1")
        if str(error).startswith("Unsupported file type"):
            raise UserError(
                f"{path.name} is of no format that MNE or mibci reads. Export it from the program that "
                "recorded it as EDF, BrainVision, MAT or CSV."
            ) from error
        raise


def _refuse_what_mne_misreads(path: Path) -> None:
    head = first_bytes(path, 197)
    if head.startswith((b"BCI2000V=", b"HeaderLen=")):  # it would lose the gains, the names and most states
        raise UserError(
            f"{path.name} is in BCI2000's format, which cannot be read. Convert it to BrainVision with "
            "BCI2000Export, or save the signal and states that load_bcidat gives as MAT."
        )
    if (kind := head[192:]) in (b"EDF+D", b"BDF+D"):  # it would join the records, which moves the markers
        import edfio

        if not (edfio.read_edf if kind == b"EDF+D" else edfio.read_bdf)(path).is_continuous:
            raise UserError(f"{path.name} has gaps ({kind.decode()}). Export each part to a file of its own.")


def _scales(data: Any, path: Path, eeg: list[int]) -> tuple[str | None, np.ndarray, np.ndarray]:
    """The EEG's stored unit, and per channel the factors from MNE's numbers to that unit and to codes."""
    ones = np.ones(len(data.ch_names))
    if path.suffix.lower() not in _EDF_FAMILY:
        unit = "V" if path.suffix.lower() in _FIF_FAMILY else "uV"
        scales = ones * 1e6 / MICROVOLTS[unit]
        return unit, scales, np.where(np.array(data.get_channel_types()) == "eeg", scales, 1)
    # MNE knows only some of the spellings of a unit, so the header's own words are read too.
    gains, rows, count = (data._raw_extras[0][key] for key in ("units", "sel", "orig_nchan"))
    width = 6 if (head := first_bytes(path, 256 + 104 * count)).startswith(b"GDF 2") else 8
    fields = (head[256 + 96 * count + width * row :][:width] for row in rows)
    spelled = (unit_named(re.sub(b"\xc2?\xb5", b"u", field).decode(errors="replace")) for field in fields)
    units = [{1e-6: "uV", 1e-3: "mV"}.get(gain, own) for gain, own in zip(gains, spelled, strict=True)]
    common = Counter(units[i] for i in eeg).most_common(1)[0][0] if eeg else None
    ratios = [MICROVOLTS[own] / MICROVOLTS[common] if own and common else 1 for own in units]
    return common, ratios / gains, 1 / gains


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
    positions = np.array([data.info["chs"][row]["loc"][:3] for row in rows]).reshape(-1, 3)
    radius, rate = np.linalg.norm(positions, axis=1), float(data.info["sfreq"])
    positions[~((radius > 0.03) & (radius < 0.25))] = np.nan  # unset, or not metres on a head
    shape = (len(data.events), len(rows), len(data.times)) if epoched else (len(rows), n_samples)
    signals, step = np.empty(shape, np.float32), max(1, _VALUES_PER_READ // n_samples)
    for first in range(0, len(rows), step):
        some = rows[first : first + step]
        signals[..., first : first + step, :] = data.get_data(picks=some) * scales[some, None]
    recording = Recording(
        path=path,
        signals=signals,
        unit=unit,
        sfreq=rate,
        channels=tuple(names[i] for i in rows),
        auxiliary=frozenset(auxiliary),
        ocular=frozenset(names[i] for i in rows if types[i] == "eog"),
        positions=positions,
        unmarked="it has no markers, stim channel or label column. If one of its channels "
        f"({', '.join(names[:40])}) holds them, name it in dataset.marker_column",
        stamps=None if epoched or not date else np.array([date.timestamp() + data.first_time]),
    ).noting_bad(data.info["bads"])
    if path.suffix.lower() in _EDF_FAMILY:
        header = data._raw_extras[0]
        if slow := [names[i] for i in eeg if header["n_samps"][header["sel"][i]] != header["max_samp"]]:
            recording = recording.noting(f"mixed rates: {', '.join(slow)} resampled to {rate:g} Hz")
    if epoched:
        classes = {code: marker_text(name) for name, code in data.event_id.items()}
        numbered = path.suffix.lower() != ".set"  # MNE makes up the codes of EEGLAB's events
        markers = [Marker(i, classes[code], str(code) * numbered) for i, code in enumerate(data.events[:, 2])]
        recording, triggers = replace(recording, markers=markers, tmin=float(data.tmin)), []
    else:
        listed, start = data.annotations, data.first_time
        markers = [Marker(round((a["onset"] - start) * rate), marker_text(a["description"])) for a in listed]
        recording = recording.annotated(zip(markers, map(round, listed.duration * rate), strict=True))
        recording = replace(recording, first_sample=int(data.first_samp))
    for row in named or triggers:
        codes = data.get_data(picks=[row])[..., 0, :] * code_scales[row]
        if path.suffix.lower() == ".bdf":
            codes = np.rint(codes).astype(np.int64) & 0xFFFF  # the higher bits are the amplifier's state
        recording = (replace(recording, markers=()) if named else recording).triggered(codes)
    return recording


def _with_metadata(recording: Recording, epochs: Any) -> Recording:
    """Also the times of epochs that were shuffled or sorted by class, unless each run has its own clock."""
    frame, (samples, _, codes) = {} if epochs.metadata is None else epochs.metadata, epochs.events.T
    columns = {str(name).casefold(): frame[name] for name in frame}
    owners = {name: own.to_numpy(object, na_value="") for name, own in columns.items() if owner_role(name)}
    recording = replace(recording, stretches=stretches_of(owners, recording.path))
    reordered = len(run_starts(codes)) == len(set(codes)) or np.mean(np.diff(samples) < 0) > 0.25
    timed = reordered and len(set(samples)) == len(samples) and "run" not in columns
    return replace(recording, stamps=samples / epochs.info["sfreq"]) if timed else recording


def read_mne(path: Path, hints: Hints) -> Recording:
    import mne

    renamed = {role: part.absolute() for role, (part, stands_in) in parts_of(path).items() if stands_in}
    names = " and ".join(part.name for part in renamed.values())
    notes = [f"its header names files that are not there, so {names} are used"] if renamed else []
    # MNE logs to stdout, where `mibci predict` prints CSV.
    with (
        warnings.catch_warnings(record=True) as caught,
        mne.use_log_level("warning"),
        redirect_stdout(io.StringIO()),
    ):
        warnings.simplefilter("always")
        data = _open(path, **({"overrides": renamed} if renamed else {}))
        recording = convert(data, path, hints.marker_column).noting(*notes)
        recording = _with_metadata(recording, data) if recording.epoched else recording
        joined = recording.epoched and any("/" in marker.text for marker in recording.markers)
        recording = _with_locking_events(recording) if joined and path.suffix.lower() == ".set" else recording
    told = (" ".join(str(warning.message).split()).rstrip(".") for warning in caught)
    return recording.noting(*dict.fromkeys(f"MNE says: {own}" for own in told if _WORTH_TELLING.search(own)))
