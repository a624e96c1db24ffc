"""Event-related desynchronisation: 100 (P - R) / R, for a class's mean power P and a reference power R."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from mne.time_frequency import tfr_array_morlet

from mibci.data.cache import Cache
from mibci.data.channels import channel_key, standard_positions
from mibci.data.cohort import Cohort, load_cohort
from mibci.data.signal import NO_MARGINS, SignalInfo
from mibci.data.source import Source
from mibci.errors import UserError
from mibci.explain.gallery import (
    Axis,
    Labelled,
    Picture,
    class_means,
    known_mean,
    named_subjects,
    short,
    spread_evenly,
)
from mibci.explain.panels import Head, colour_bar, grid
from mibci.preprocessing.filters import band_pass

_STARTS = (-2.0, -1.5, -1.0)  # seconds from the cue, tried in turn
_CYCLES_PER_HZ = 0.5  # every wavelet has a deviation of 0.08 s and of 2 Hz
_EDGE = 0.25  # seconds: three deviations, within which a wavelet feels the trial's end or the cue
_ONSET = 0.5  # seconds after the cue from which the scalp maps average
_SHORTEST = 1.0
_BANDS = ((8, 13), (13, 30))
_MOTOR = ("C3", "Cz", "C4")
_MOST_TRIALS, _MOST_CHANNELS, _FEWEST_FOR_AVERAGE = 400, 8, 16


class NoMap(UserError):
    """The trials are too short or too slowly sampled for a time-frequency map."""


def with_baseline(source: Source, cohort: Cohort, cache: Cache) -> Cohort:
    """The same trials from before the cue on, or as they are if the source has no signal there."""
    for start in _STARTS:
        if cohort.info.tmin <= start:
            break
        try:
            return load_cohort(
                replace(source, tmin=start, tmax=cohort.info.tmax, filter_margins=NO_MARGINS), cache
            )
        except UserError:
            continue
    return cohort


def erd_pictures(subjects: Sequence[tuple[Source, Cohort]], cache: Cache) -> Iterator[Picture]:
    """Of one-subject cohorts with the same channels, rate and classes."""
    cohorts = [with_baseline(source, cohort, cache) for source, cohort in subjects]
    if len({(c.info.tmin, c.info.n_samples) for c in cohorts}) > 1:  # only some have signal before the cue
        cohorts = [cohort for _, cohort in subjects]
    plan = _Plan(cohorts[0].info.without_eog())
    info, head = plan.info, Head.of(plan.info)
    if info.tmax - info.tmin < _SHORTEST or len(plan.frequencies) < 2:
        raise NoMap(f"The maps need {_SHORTEST:g} s of each trial (dataset.tmax) and 16 Hz (dataset.sfreq).")
    maps, scalp, counts = zip(*map(plan.changes, cohorts), strict=True)
    names = [name for cohort in cohorts for name in cohort.entries]
    who = f"subject {names[0]}" if len(names) == 1 else f"mean of {len(names)} subjects"
    what = "ERD/ERS" if plan.has_baseline else "Power against the mean trial"
    method = f"{plan.reference()} {sum(counts)} trials of {named_subjects(names)}, training and test alike."
    method += " No artefact is removed." + " Common average reference." * plan.rereferenced
    classes, (picks, why) = Axis("class", info.classes), plan.channels()
    axes = [
        classes,
        Axis("channel", [info.channels[at] for at in picks]),
        Axis("frequency (Hz)", [f"{value:g}" for value in plan.frequencies]),
        Axis("time (s)", [f"{value:.3f}" for value in plan.times[plan.steps]]),
    ]
    array = Labelled(known_mean(maps), axes, "change in power (%)")
    caption = f"Power from Morlet wavelets of f/2 cycles. {method} {why}".strip()
    yield Picture("erd", f"{what}, {who}", caption, partial(_draw, array), array.rows)
    if plan.bands and plan.task.any():
        bands = Axis("band", [f"{low}–{high} Hz" for low, high in plan.bands])
        array = Labelled(known_mean(scalp).swapaxes(0, 1), [bands, classes, head.channels], array.unit)
        caption = f"Band power from {_span(plan.times[plan.task])}. {method}"
        yield head.maps("erd_scalp", f"{what} by electrode, {who}", caption, array, signed=True)


def _span(times: np.ndarray) -> str:
    return f"{round(times[0] * 20) / 20:g} to {round(times[-1] * 20) / 20:g} s"


@dataclass
class _Plan:
    """Which times, frequencies and channels are used for trials of one shape."""

    info: SignalInfo

    def __post_init__(self) -> None:
        info = self.info
        self.times = info.tmin + np.arange(info.n_samples) / info.sfreq
        self.frequencies = np.arange(4.0, min(40, info.sfreq / 2 - 3) + 0.5)
        self.bands = [band for band in _BANDS if band[1] < info.sfreq / 2]
        inside = (self.times >= info.tmin + _EDGE) & (self.times <= info.tmax - _EDGE)
        step = max(1, round(info.sfreq / 20), info.n_samples // 400)
        self.steps = np.flatnonzero(inside)[::step]
        before = inside & (self.times >= _STARTS[0] + _EDGE) & (self.times <= -_EDGE)
        self.has_baseline = bool(before.sum() >= _EDGE * info.sfreq)
        self.baseline = before if self.has_baseline else inside
        self.task = inside & (self.times >= _ONSET) if self.has_baseline else inside
        self.rereferenced = info.positions is not None and len(info.channels) >= _FEWEST_FOR_AVERAGE

    def reference(self) -> str:
        if self.has_baseline:
            return (
                f"Change from the subject's mean power at {_span(self.times[self.baseline])} from the cue, "
                "over all classes: blue is desynchronisation (ERD), red is synchronisation (ERS)."
            )
        return (
            "These data have too little signal before the cue, so this is NOT ERD from rest: it is the "
            "change from the subject's mean power over all classes and times. What the classes share is lost."
        )

    def channels(self) -> tuple[list[int], str]:
        keys = [channel_key(name) for name in self.info.channels]
        if {"C3", "C4"} <= set(keys):
            return [keys.index(name.upper()) for name in _MOTOR if name.upper() in keys], ""
        if self.info.positions is None or len(keys) <= len(_MOTOR):
            shown = list(range(min(len(keys), _MOST_CHANNELS)))
            return shown, f"C3 and C4 are not both present, so the first {len(shown)} channel(s) are shown."
        offsets = np.asarray(standard_positions(_MOTOR))[:, None] - np.array(self.info.positions)
        nearest = list(dict.fromkeys(np.linalg.norm(offsets, axis=-1).argmin(axis=1).tolist()))
        return (
            nearest,
            "C3 and C4 are not both present, so the electrodes nearest to C3, Cz and C4 are shown.",
        )

    def changes(self, cohort: Cohort) -> tuple[np.ndarray, np.ndarray, int]:
        """(classes, channels shown, frequencies, steps), (classes, bands, channels) and the trials used."""
        rows = spread_evenly(cohort.table.label, _MOST_TRIALS)
        signals, order = cohort.signals(), [cohort.info.channels.index(name) for name in self.info.channels]
        powers = [self._powers(signals[row][0, order]) for row in rows[:, None]]
        maps, map_rest, scalp, scalp_rest = (
            class_means(np.stack(part), cohort.table.label[rows], len(self.info.classes))
            for part in zip(*powers, strict=True)
        )
        return _change(maps, known_mean(map_rest)), _change(scalp, known_mean(scalp_rest)), len(rows)

    def _powers(self, trial: np.ndarray) -> tuple[np.ndarray, ...]:
        """For the maps and then for the scalp: one trial's power, and its power in the reference period."""
        x, rate = trial - trial.mean(axis=-1, keepdims=True, dtype=np.float64), self.info.sfreq
        if self.rereferenced:
            x -= x.mean(axis=0)
        cycles = _CYCLES_PER_HZ * self.frequencies
        shown = x[None, self.channels()[0]]
        maps = tfr_array_morlet(shown, rate, self.frequencies, cycles, output="power", verbose="error")[0]
        filtered = [band_pass(x, rate, band, "butterworth", 4, causal=False) for band in self.bands]
        scalp = np.square(filtered).reshape(-1, *x.shape)
        return (
            maps[..., self.steps],
            maps[..., self.baseline].mean(axis=-1, keepdims=True),
            scalp[..., self.task].sum(axis=-1) / max(1, self.task.sum()),
            scalp[..., self.baseline].mean(axis=-1),
        )


def _change(power: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """NaN for a flat channel."""
    return 100 * (power / np.where(reference > 1e-12, reference, np.nan) - 1)


def _draw(array: Labelled) -> Figure:
    classes, channels = (axis.labels for axis in array.axes[:2])
    frequencies, times = (np.array(axis.labels, dtype=float) for axis in array.axes[2:])
    figure, all_axes = grid(len(classes) * len(channels), len(channels), 2.3, 1.75)
    sizes = np.abs(array.values[np.isfinite(array.values)])
    reach = float(np.clip(10 * np.ceil(np.percentile(sizes, 99) / 10), 10, 100)) if sizes.size else 100
    scale = ScalarMappable(Normalize(-reach, reach), "RdBu_r")
    extent = (times[0], times[-1], frequencies[0] - 0.5, frequencies[-1] + 0.5)
    for at, (axes, (_, values)) in enumerate(zip(all_axes, array.panels(2), strict=True)):
        row, column = divmod(at, len(channels))
        axes.imshow(
            scale.to_rgba(values), origin="lower", aspect="auto", extent=extent, interpolation="bilinear"
        )
        if times[0] < 0 < times[-1]:
            axes.axvline(0, color="black", linewidth=0.8, linestyle="--")
        if not np.isfinite(values).any():
            axes.text(0.5, 0.5, "no signal", ha="center", transform=axes.transAxes)
        axes.set(xlabel="time from the cue (s)", ylabel=f"{short(classes[row], 20)}\nfrequency (Hz)")
        axes.set_title(short(channels[column]) * (row == 0))
        axes.label_outer()
    colour_bar(figure, scale, array.unit, extend="both")
    return figure
