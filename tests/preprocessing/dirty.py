"""Recordings with known dirt: eyes that follow the class, hum, offsets, jolts and a dead electrode."""

import mne
import numpy as np

from mibci.data.channels import standard_positions

NAMES = ("Fp1", "Fp2", "F7", "F8", "Fz", "T7", "T8", "C3", "Cz", "C4", "Pz", "O1")
RATE, LENGTH, EVERY, TRIALS = 128, 256, 384, 20
JOLTED = (2, 5, 6)  # trials, in every session
BLINK = np.array([1, 1, 0.5, 0.5, 0.4, 0.1, 0.1, 0.15, 0.15, 0.15, 0.05, 0])
GLANCE = np.array([0.4, -0.4, 1, -1, 0, 0.3, -0.3, 0.1, 0, -0.1, 0, 0])
LABELS = np.array([0, 1, 1, 0, 1, 0, 0, 1, 0, 1, 1, 1, 0, 0, 1, 0, 1, 0, 0, 1])
CUES = RATE + EVERY * np.arange(TRIALS)


def parts(subject=1, session=1):
    """The brain's and the eyes' share of each channel in microvolts, and the eyes' two courses."""
    rng, length = np.random.default_rng([subject, session]), CUES[-1] + EVERY
    head = np.eye(12) + np.random.default_rng(subject).normal(0, 0.1, (12, 12))
    brain, eyes = head @ rng.laplace(0, 3, (12, length)), np.zeros((2, length))
    for cue, label in zip(CUES, LABELS, strict=True):
        blink = cue + rng.integers(0, LENGTH - 40)
        eyes[0, blink : blink + 40] = 150 * np.hanning(40)
        eyes[1, cue + 30 : cue + 94] = (60 if label else -60) * np.hanning(64)
    return brain, np.c_[BLINK, GLANCE] @ eyes, eyes


def recording(subject=1, session=1, bad=(), eog=False):
    brain, eyes, courses = parts(subject, session)
    rng, times = np.random.default_rng([subject, session, 1]), np.arange(brain.shape[1]) / RATE
    signal = brain + eyes + rng.normal(0, 3000, (12, 1))
    signal += rng.uniform(5, 20, (12, 1)) * np.sin(2 * np.pi * 50.02 * times)
    for cue in CUES[list(JOLTED)]:
        signal[NAMES.index("O1"), cue + 100 : cue + 164] += 400 * np.sin(2 * np.pi * 15 * times[:64])
    signal[np.isin(NAMES, bad)] = rng.normal(0, 500, (len(bad), len(times)))
    signal = np.vstack([signal, courses + rng.normal(0, 3, courses.shape)])
    info = mne.create_info([*NAMES, "VEOG", "HEOG"], RATE, ["eeg"] * 12 + ["eog"] * 2)
    raw = mne.io.RawArray(signal * 1e-6, info, verbose="error")
    places = dict(zip(NAMES, standard_positions(NAMES), strict=True))
    raw.set_montage(mne.channels.make_dig_montage(places, coord_frame="head")).info["bads"] = list(bad)
    raw.set_annotations(mne.Annotations(CUES / RATE, 0, np.array(["left", "right"])[LABELS]))
    return raw if eog else raw.pick(list(NAMES))


def epochs_of(raw, tmin=0.0):
    events = np.c_[CUES, 0 * CUES, LABELS + 1]
    window = (tmin, (LENGTH - 1) / RATE)
    return mne.Epochs(raw, events, {"left": 1, "right": 2}, *window, None, preload=True, verbose="error")


def microvolts(epochs):
    return (epochs.get_data(picks=epochs.ch_names) * 1e6).astype(np.float32)
