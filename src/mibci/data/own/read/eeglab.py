"""The class of each epoch of an EEGLAB file. MNE joins the names of all the events that an epoch holds."""

from dataclasses import replace
from typing import Any

import numpy as np

from mibci.data.own.markers import Marker, marker_text
from mibci.data.own.recording import Recording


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
