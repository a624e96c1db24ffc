"""Telling a recording's EEG from all else that it holds: by its device, by names and by content.

Type: Whatever the file or `channels.tsv` types as another kind.
Name: EOG, ECG, EMG and other sensors; counters, clocks, battery, contact quality, band powers and markers;
    and a device's other columns.
Content: Counters and clocks; values that move in single steps, at most a quarter as often as the EEG; columns
    that are seldom filled; bytes among fractional channels; and three neighbours within ±8 that vary a
    hundredth as much as the rest.

Each rule on content asks for something that EEG cannot do, even when it drifts, clips or is dead. A channel
with an electrode's name is never judged by content. A recording without markers takes them from a channel
that is left out as markers.
"""

import re
from dataclasses import replace
from itertools import groupby

import numpy as np

from mibci.data.channels import channel_key, is_eog
from mibci.data.own.markers import trigger_markers
from mibci.data.own.read.companions import sidecar
from mibci.data.own.read.devices import Named, named_device
from mibci.data.own.read.text import headed_columns, read_text, words_of
from mibci.data.own.read.units import MICROVOLTS, channel_amplitudes, median_amplitude
from mibci.data.own.recording import Recording, not_eeg
from mibci.errors import UserError

_CODES = "codes"
MOST_CODES = 50  # kinds of marker, in a column or channel that is not named as markers
_FEWEST_SAMPLES = 50  # to judge by
_ELECTRODE = re.compile(r"[ACFIMNOPT]{1,3}(\d{1,2}H?|Z)(-\w+)?")
_MARKER_WORDS = re.compile(r"\b(marker|trigger|trig|trg|stim|stimulus|event|label|class|din)s?\d*\b")
_OTHER_WORDS = {
    "band power": re.compile(r"\b(delta|theta|alpha|beta|gamma|pow|power|psd)\d*\b"),
    "contact quality": re.compile(r"\b(cq|hsi|imp|resistance|rssi|loff|lead ?off)\d*\b"),
    "motion": re.compile(r"\b((gyr|mag|magnetometer|imu|quat|quaternion)[xyz]?\d*|[xyz] dir)\b"),
    "bookkeeping": re.compile(r"\b(interpolated?|sampl(ing|e) rate|seq|sequence|pkg|package|count)\b"),
}


def is_whole(values: np.ndarray) -> bool:
    return bool(np.all(np.nan_to_num(values) % 1 == 0))


def counts(values: np.ndarray) -> bool:
    """Whether it only ever rises, or rises in equal steps and starts again."""
    steps = np.diff(values[np.isfinite(values)].astype(np.float64))
    rises, falls = steps[steps > 0], np.sum(steps < 0)
    if len(steps) < _FEWEST_SAMPLES or len(rises) < 0.2 * len(steps) or falls > 0.1 * len(rises):
        return False
    even = np.isclose(rises, np.median(rises), rtol=0.01).mean() > 0.8
    return bool(even or (not falls and len(steps) > 500))


def _is_held(values: np.ndarray, liveliest: float) -> bool:
    """Whether it moves in single steps, and far more seldom than the `liveliest` channel."""
    moves = (steps := np.diff(values)) != 0
    if not 0 < moves.mean() <= 0.25 * liveliest:
        return False
    # Clipped EEG moves at every sample while it is in range; coarsely stored EEG moves by one digit.
    in_bursts = np.sum(moves[:-3] & moves[1:-2] & moves[2:-1] & moves[3:]) > 0.1 * moves.sum()
    sizes, (levels, numbers) = np.abs(steps[moves]), np.unique(values, return_counts=True)
    coarse = moves.mean() > 0.01 and np.mean(sizes < 1.5 * sizes.min()) > 0.8 and len(levels) > 5
    # A dead channel is flat but for a glitch, or lies at one or the other end of an amplifier's range.
    heights = np.abs(levels[levels != 0])
    railed = levels[numbers.argmax()] != 0 and heights.min() > 1000 and np.ptp(heights) < 1e-3 * heights.max()
    return not (in_bursts or coarse or railed or len(values) - numbers.max() <= 3)


def _kind(values: np.ndarray, liveliest: float, among_fractions: bool) -> str | None:
    known = np.isfinite(values)
    if 0 < known.mean() < 0.5 and np.sum(known[1:] & known[:-1]) <= 0.1 * known.sum():
        return "seldom filled"
    values = values[known]
    if len(values) < _FEWEST_SAMPLES:
        return None
    low, high = values.min(), values.max()
    if counts(values) or (low > 1e9 and high - low < 1e-4 * low and np.all(np.diff(values) >= 0)):
        return "counter or clock"
    if _is_held(values, liveliest):
        return _CODES if is_whole(values) and len(np.unique(values)) <= MOST_CODES else "held values"
    if among_fractions and 0 <= low < high <= 255 and is_whole(values):
        return "status bytes"
    return None


def _accelerometers(signals: np.ndarray, rows: list[int]) -> list[int]:
    """Three neighbours that stay within a few g, beside channels that vary a hundred times as much."""
    amplitudes = channel_amplitudes(signals)
    small = {row for row in rows if np.abs(np.nan_to_num(signals[row])).max() <= 8}
    usual = median_amplitude(amplitudes[[row for row in rows if row not in small]])
    slight = [row in small and 0 < amplitudes[row] < usual / 100 for row in range(len(signals))]
    runs = [list(run) for found, run in groupby(range(len(signals)), slight.__getitem__) if found]
    return [row for run in runs if len(run) % 3 == 0 for row in run] if usual >= 1 else []


def not_eeg_by_content(signals: np.ndarray, rows: list[int], doubted: list[int]) -> dict[int, str]:
    """What those of the `doubted` rows hold that cannot be EEG. `rows` are all that might be."""
    if (filled := signals.any(axis=0)).any() and not filled.all():  # zeros stand in for lost samples
        signals = signals[:, filled]
    if signals.shape[1] < _FEWEST_SAMPLES:
        return {}
    middle = signals[:, max(0, signals.shape[1] // 2 - 5000) :][:, :10_000]
    middle = np.where(np.isfinite(middle), middle, np.nan)
    moving = {row: np.mean(np.abs(np.diff(middle[row])) > 0) for row in rows if not counts(middle[row])}
    liveliest = max(moving.values(), default=0)
    whole = [is_whole(middle[row]) for row, share in moving.items() if share > 0.5]
    among_fractions = sum(whole) < len(whole)
    kinds = {row: kind for row in doubted if (kind := _kind(signals[row], liveliest, among_fractions))}
    moved = _accelerometers(signals, [row for row in rows if row not in kinds])
    return kinds | {row: "accelerometer" for row in moved if row in doubted}


def is_electrode(name: str) -> bool:
    return _ELECTRODE.fullmatch(channel_key(name)) is not None


def kind_by_name(name: str, device: Named) -> str | None:
    """What a channel is, if its name says that it is neither EEG nor markers."""
    if device.has("others", name):
        return f"{device.name}'s"
    if is_eog(name):
        return "EOG"
    words = words_of(name)
    kind = next((kind for kind, pattern in _OTHER_WORDS.items() if pattern.search(words)), None)
    return kind or ("other sensor" if not_eeg([words]) else None)


def with_other_channels(recording: Recording) -> Recording:
    """Marks as auxiliary what the reader took for EEG and is none. A user can still name such a channel."""
    names, device, signals = recording.channels, named_device(recording.channels), recording.signals
    bare = {name: re.sub(f"(?i)^{device.prefix}", "", name) for name in names}
    electrodes = {name: new for name, new in bare.items() if new not in names and is_electrode(new)}
    rows = [row for row, name in enumerate(names) if name not in recording.auxiliary]
    kinds = {row: kind for row in rows if (kind := kind_by_name(names[row], device))}
    marking = [row for row, name in enumerate(names) if device.has("markers", name)]
    worded = (row for row, name in enumerate(names) if _MARKER_WORDS.search(words_of(name)))
    marking += [row for row in worded if not kind_by_name(names[row], device)]
    kinds |= {row: "markers" for row in marking if row in rows}
    if len(kinds) == len(rows):  # then the names mean something else, or the user wants just these
        kinds = {}
    rest = [row for row in rows if row not in kinds]
    if doubted := [row for row in rest if not (is_electrode(names[row]) or names[row] in electrodes)]:
        stretch = np.hstack(list(signals[:: max(1, len(signals) // 64)])) if recording.epoched else signals
        # A program that knows only EEG was given the other channels as microvolts.
        scale = np.float32(MICROVOLTS[recording.unit or "uV"])
        found = not_eeg_by_content(stretch if scale == 1 else (stretch * scale).round(4), rest, doubted)
        kinds |= found if len(found) < len(rest) else {}
    known = {**recording.recognised, **{names[row]: kinds[row] for row in sorted(kinds)}}
    auxiliary = recording.auxiliary | set(known)
    recording = replace(recording, auxiliary=auxiliary, recognised=known, electrodes=electrodes)
    return _with_spare_markers(recording, marking + [row for row in kinds if kinds[row] == _CODES])


def _with_spare_markers(recording: Recording, rows: list[int]) -> Recording:
    """A recording without markers takes them from the first of these channels that holds any."""
    for row in () if recording.markers or recording.epoched else rows:
        markers = trigger_markers(recording.signals[row]) if is_whole(recording.signals[row]) else []
        if len(markers) > 1 and len({marker.text for marker in markers}) <= MOST_CODES:
            note = f"the markers are taken from {recording.channels[row]} (see dataset.marker_column)"
            return replace(recording, markers=markers).noting(note)
    return recording


def with_channel_types(recording: Recording) -> Recording:
    """Those in BIDS's channels.tsv."""
    if recording.epoched or not (path := sidecar(recording.path, "channels")):
        return recording
    if not (columns := headed_columns(read_text(path), re.compile("name"))[0]):
        raise UserError(f"{path.name} has no 'name' column, which BIDS requires.")
    types, states = (dict(zip(columns["name"], columns.get(k, ()), strict=False)) for k in ("type", "status"))
    types = {name: kind.upper() or "EEG" for name, kind in types.items() if name in recording.channels}
    others = recording.auxiliary | {name for name in types if types[name] not in ("EEG", "N/A")}
    ocular = recording.ocular | {name for name in types if "EOG" in types[name]}
    bad = [name for name in recording.channels if states.get(name, "").lower() == "bad"]
    return replace(recording, auxiliary=others, ocular=ocular).noting_bad(bad)
