"""Markers: one spelling for each, and finding them in a trigger channel or label column."""

import re
from collections import Counter
from collections.abc import Iterable
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from mibci.data.trials import natural_order

# GDF's event table, which the BCI competitions use. Their label files count these classes from 1.
GDF_CLASSES = {"769": "left_hand", "770": "right_hand", "771": "feet", "772": "tongue"}
GDF_UNKNOWN_CUE = "783"

_NUMBER = re.compile(r"[+-]?\d{1,18}(\.\d*)?([eE][+-]?\d{1,2})?", re.ASCII)
_BRAINVISION = re.compile(r"(?:Stimulus/S *|S +)(\d+)|(?:Response/R *|R +)(\d+)|(?:Comment|Stimulus)/(.+)")
# What a failed formula leaves in a cell, in any language: #REF!, #¿NOMBRE?, #N/A, #NV, Err:502.
SHEET_ERROR = re.compile(
    r"#([¡¿]?[^\W\d][\w/.]+[!?]|\w/\w|nv|yok|hiányzik|není_k_dispozici|getting_data)"
    r"|(err\w*|fehler|fout|feil|fejl|fel|virhe|chyba|błąd|hiba|ошибка) ?:5\d\d",
    re.IGNORECASE,
)
_SWITCHING = 2  # samples that the bits of a trigger may take to switch
_MOST_STEPS = 3  # codes that it may show on the way


class Marker(NamedTuple):
    sample: int  # in an epoched file: the index of the trial
    text: str
    code: str = ""  # a second name for the same event, such as the number beside an annotation


sample_of = attrgetter("sample")  # to sort markers in time, and those of one sample as they came


def marker_text(value: object) -> str:
    """One spelling for a marker: 1, '1.000' and BrainVision's 'Stimulus/S  1' all give '1'."""
    text = " ".join((value.decode(errors="replace") if isinstance(value, bytes) else str(value)).split())
    if match := _BRAINVISION.fullmatch(text):
        stimulus, response, comment = match.groups()
        text = stimulus or comment or f"R{int(response)}"
    if text.isascii() and text.isdigit():
        return text.lstrip("0") or "0"
    if _NUMBER.fullmatch(text):
        number = float(text)
        return str(int(number)) if number.is_integer() else str(number)
    return "" if text.lower() in ("nan", "n/a") or SHEET_ERROR.fullmatch(text) else text


def is_code(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def run_starts(values: np.ndarray) -> np.ndarray:
    """Where each run of equal values begins."""
    return np.flatnonzero(np.r_[True, values[1:] != values[:-1]])


def settled(codes: np.ndarray) -> np.ndarray:
    """Without the codes that a port shows for a sample or two while its bits switch one after the other.

    The code that they lead to begins with the first bit.
    """
    for _ in range(_MOST_STEPS):
        starts = run_starts(codes)
        runs, lengths = np.r_[0, codes[starts], 0], np.r_[0, np.diff(starts, append=len(codes)), 0]
        before, code, after, length = runs[:-2], runs[1:-1], runs[2:], lengths[1:-1]
        on_the_way = (code & ~(before | after) == 0) & (before & after & ~code == 0) & (code != 0)
        held = np.maximum(lengths[:-2] * (before != 0), lengths[2:] * (after != 0))
        passing = on_the_way & (length <= _SWITCHING) & (held >= 2 * length)
        if not passing.any() or codes.min() < 0:
            break
        for run in np.flatnonzero(passing[:-1])[::-1]:
            code[run] = code[run + 1]
        codes = np.repeat(code, length)
    return codes


def trigger_markers(values: np.ndarray) -> list[Marker]:
    """A marker wherever a trigger channel steps to a code other than 0."""
    codes = settled(np.rint(np.nan_to_num(values)).astype(np.int64))
    return [Marker(int(start), str(codes[start])) for start in run_starts(codes) if codes[start]]


def merge_markers(first: Iterable[Marker], second: Iterable[Marker]) -> list[Marker]:
    """Both lists in time order. An event that is in both, by name and by number, appears once."""
    merged = list(first)
    uncoded = {marker.sample: i for i, marker in enumerate(merged) if not marker.code}
    for marker in second:
        twin = uncoded.pop(marker.sample, None)
        if twin is None:
            merged.append(marker)
        elif is_code(merged[twin].text) and not is_code(marker.text):
            merged[twin] = marker._replace(code=merged[twin].text)
        else:
            merged[twin] = merged[twin]._replace(code=marker.text)
    return sorted(merged, key=sample_of)


def list_markers(markers: Iterable[Marker], most: int = 30) -> str:
    """'769 (20), 770 (20)'."""
    counts = Counter(
        f"{text}={code}" if code not in ("", text) else text for _, text, code in markers if text
    )
    shown = natural_order(name for name, _ in counts.most_common(most))
    more = f" and {len(counts) - most} more" if len(counts) > most else ""
    return ", ".join(f"{name} ({counts[name]})" for name in shown) + more or "none"
