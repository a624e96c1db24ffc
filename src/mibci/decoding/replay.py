"""`mibci predict --step` and `mibci.replay`: recordings through a decoder, as if they were live."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mibci.atomic import written_aside
from mibci.data.independence import trial_digests
from mibci.data.own.cues import Cue
from mibci.data.own.cutting import DEFAULT_TMAX, rate_of
from mibci.data.own.for_decoder import cues_for_decoder, recording_for_decoder
from mibci.data.own.markers import GDF_CLASSES, list_markers
from mibci.data.own.recording import Recording
from mibci.data.signal import resample
from mibci.decoding.continuous import CURVE_COLUMNS, Rule, Task, Track, accuracy_curve, scores_of
from mibci.decoding.decoder import (
    Decoder,
    as_trained_on,
    calls_of,
    decoded_window,
    has_learnt_from,
    load_decoder,
    marks,
    mended,
    training_dataset,
)
from mibci.decoding.predict import (
    IF_UNSEEN,
    Answer,
    ReadingOptions,
    columns,
    errors_with_flags,
    seen_warning,
    with_flags,
)
from mibci.decoding.sliding import Signal, WindowDecoder, require_causal
from mibci.errors import UserError, unknown_choice
from mibci.plain_text import Row, aligned, csv_text
from mibci.results.marks import REPLAY_NOTE
from mibci.results.scores import frame

if TYPE_CHECKING:
    from pandas import DataFrame

MAX_WINDOWS = 2_000_000  # of one recording
_TRIAL_COLUMNS = ("trial", "onset", "label", "decision", "seconds", "file")
_CURVE_POINTS = 16  # steps that are printed, at most
_SHOWN = {
    "windows": ("Windows decoded", "d"),
    "commands": ("Commands", "d"),
    "trials": ("Trials scored", "d"),
    "decided": ("Trials decided (%)", ".1%"),
    "decision_accuracy": ("Accuracy of decisions (%)", ".1%"),
    "decision_balanced_accuracy": ("Balanced accuracy of decisions (%)", ".1%"),
    "decision_f1": ("F1 of decisions, macro (%)", ".1%"),
    "decision_seconds": ("Time to a decision, median (s)", ".2f"),
    "interval_seconds": ("Mean interval between decisions (s)", ".2f"),
    "rest_minutes": ("Rest (min)", ".2f"),
    "false_activations": ("False activations", "d"),
    "false_per_minute": ("False activations per minute of rest", ".2f"),
    "bits_per_minute": ("Transfer rate, at the cues' pace (bits/min)", ".2f"),
    "bits_per_busy_minute": ("Transfer rate, without pauses (bits/min)", ".2f"),
}


class RecordedSignal(Signal):
    """A recording as a stream would have delivered it."""

    def __init__(self, recording: Recording) -> None:
        super().__init__(rate_of(recording))
        self._values, total, at = recording.signals, recording.signals.shape[1], 0
        self.origins: list[int] = []  # the first sample of each stretch, as the recording numbers them
        for start, stop in sorted([*recording.gaps, (total, total)]):
            if (end := min(start, total)) > at:
                self.origins.append(at)
                self.settled += end - at
                self.breaks.append(self.settled)
            at = max(at, stop)
        self._firsts = [0, *self.breaks]

    def signals(self, start: int, stop: int) -> np.ndarray:
        first = self._in_recording(start)
        return self._values[:, first : first + stop - start]

    def onset_of(self, sample: int) -> float:
        return self._in_recording(sample) / self.sfreq

    def find(self, start: int, length: int) -> int | None:
        """The number of a window's first sample, from the recording's. None unless the window is whole."""
        if (stretch := bisect_right(self.origins, start) - 1) < 0:
            return None
        sample = self._firsts[stretch] + start - self.origins[stretch]
        return sample if sample + length <= self.breaks[stretch] else None

    def _in_recording(self, sample: int) -> int:
        stretch = bisect_right(self.breaks, sample)
        return self.origins[stretch] + sample - self._firsts[stretch]


class Replayer:
    """Plays the recordings of one session in time order. Without a `rule`, each cue's window is answered."""

    def __init__(self, decoder: Decoder, rule: Rule | None) -> None:
        require_causal(decoder)
        self.decoder, self._slides = decoder, rule is not None
        rule = rule or Rule(step=1, threshold=0)
        if rule.rest not in (None, *decoder.classes):
            raise unknown_choice("class in --rest", rule.rest, decoder.classes)
        resting = (name for name in decoder.classes if name.casefold() in ("rest", "idle"))
        self.rule = replace(rule, rest=rule.rest or next(resting, None))
        self.tracks: list[Track] = []
        self.answers: list[np.ndarray] = []  # of each track: the windows' numbers and inference times
        self.skipped: Counter[str] = Counter()
        self.new_session()

    def new_session(self) -> None:
        self._reference = calls_of(self.decoder).start()  # as a stream's, which has no labels to go by

    def play(self, recording: Recording, cues: Sequence[Cue] | None) -> Track:
        """It has the decoder's channels in microvolts. If `cues` is None, no part is known as rest."""
        signal = RecordedSignal(mended(self.decoder, recording))
        windows = WindowDecoder(self.decoder, signal, self.decoder.channels, self._reference)
        if self._slides:
            stride = self._stride(recording, windows)
            answers = windows.sliding(stride, windows.batch)
        else:
            starts = (signal.find(cue.sample + windows.offset, windows.length) for cue in cues or ())
            whole = ((number, start) for number, start in enumerate(starts, 1) if start is not None)
            stride, answers = windows.length, (answer for one in whole for answer in windows.one(*one))
        layout = [
            ("number", int),
            ("onset", float),
            ("p", "f4", len(self.decoder.classes)),
            ("seconds", float),
        ]
        found = np.fromiter(
            ((a.trial, a.onset, a.probabilities, a.inference_seconds) for a in answers), layout
        )
        track = Track(
            classes=self.decoder.classes,
            rule=self.rule,
            rate=signal.sfreq,
            stride=stride,
            length=windows.length,
            wait=windows.wait,
            starts=np.rint(found["onset"] * signal.sfreq).astype(int),
            probabilities=found["p"],
            tasks=None if cues is None else list(self._tasks(recording, sorted(cues))),
            resumptions=signal.origins[1:],
        )
        self._reference, self.skipped = windows.reference, self.skipped + windows.skipped
        self.tracks.append(track)
        self.answers.append(found)
        return track

    def _stride(self, recording: Recording, windows: WindowDecoder) -> int:
        step, rate, total, name = (
            self.rule.step,
            windows.signal.sfreq,
            windows.signal.settled,
            recording.path.name,
        )
        if step * rate < 0.999:
            raise UserError(f"--step {step:g} is less than a sample of {name}. Give {1 / rate:.3g} or more.")
        if (stride := round(step * rate)) > recording.signals.shape[1]:
            seconds = recording.signals.shape[1] / rate
            raise UserError(
                f"--step {step:g} is longer than {name}, which lasts {seconds:g} s. It is in seconds."
            )
        if total // stride > MAX_WINDOWS:
            raise UserError(
                f"--step {step:g} makes {total // stride:,} windows of {name}; the limit is {MAX_WINDOWS:,}. "
                "Give a longer step."
            )
        return stride

    def _tasks(self, recording: Recording, cues: Sequence[Cue]) -> Iterator[Task]:
        usual = self.rule.task or max(DEFAULT_TMAX, decoded_window(self.decoder).tmax)
        length, total = max(1, round(usual * rate_of(recording))), recording.signals.shape[1]
        ends = {cue.sample for cue in cues}
        if recording.blocks:  # a label per row says how long each task lasts
            ends |= {marker.sample for marker in recording.markers}
            length = length if self.rule.task else total
        later = sorted(ends)
        for number, (start, label) in enumerate(cues, 1):
            following = bisect_right(later, start)
            if label != self.rule.rest:
                yield Task(
                    number, start, min([start + length, total, *later[following : following + 1]]), label
                )


def digests_at(decoder: Decoder, recording: Recording, samples: Sequence[int]) -> list[int | None]:
    """Of the trial that training would cut at each of these samples. None where the recording lacks it."""
    window, rate, eeg = decoded_window(decoder), rate_of(recording), recording.signals
    lead, length = round(window.tmin * rate), round((window.tmax - window.tmin) * rate)

    def digest(start: int) -> int | None:
        trial = eeg[None, : len(window.eeg), max(0, start) : max(0, start + length)]
        if trial.shape[-1] < length or not np.isfinite(trial).all():
            return None
        return trial_digests(resample(np.ascontiguousarray(trial), rate, window.sfreq, window.n_samples))[0]

    return [digest(sample + lead) for sample in samples]


class Replay:
    """What `replay` returns. Printed, it is the summary of `mibci predict --step`.

    scores: The measures of scores.csv, by name.
    notes: On how the recordings were read.
    trained_on: The recordings that the decoder is known to have learnt from.
    """

    def __init__(
        self, played: Replayer, files: Sequence[str], notes: Sequence[str], seen: Sequence[str]
    ) -> None:
        self._played, self._files = played, files
        self.scores = scores_of(played.tracks)
        self.notes = tuple(notes)
        self.trained_on = tuple(seen)

    def __repr__(self) -> str:
        return f"<mibci.Replay: {self.scores['windows']} windows, {self.scores['trials']} scored trials>"

    @cached_property
    def windows(self) -> "DataFrame":
        """The rows that the command prints."""
        return frame(self.window_columns(), self.window_rows())

    @cached_property
    def trials(self) -> "DataFrame":
        """Each scored trial's decision, and the seconds from its cue."""
        return frame(_TRIAL_COLUMNS, self._trial_rows())

    @cached_property
    def curve(self) -> "DataFrame":
        """Accuracy over time from the cue."""
        return frame(CURVE_COLUMNS, self._curve)

    @cached_property
    def _curve(self) -> list[Row]:
        return accuracy_curve(self._played.tracks)

    def window_columns(self) -> list[str]:
        return [*columns(self._played.decoder.classes), "time", "command", *["file"] * (len(self._files) > 1)]

    def window_rows(self) -> Iterator[Row]:
        for file, track, answers in zip(self._files, self._played.tracks, self._played.answers, strict=True):
            labels = np.full(len(answers), "", object)
            for task in track.tasks or ():
                labels[track.of(task)] = task.label
            for (number, onset, shares, _), label, acts in zip(answers, labels, track.commands, strict=True):
                row = Answer(number, onset, label, shares).row(track.classes)
                time = round(float(onset) + track.wait / track.rate, 4)
                yield row | {"time": time, "command": row["predicted"] * bool(acts), "file": file}

    def _trial_rows(self) -> Iterator[Row]:
        for file, track in zip(self._files, self._played.tracks, strict=True):
            for task, _, command, seconds in track.decisions:
                onset, took = round(task.start / track.rate, 4), round(seconds, 4) if command else None
                yield dict(
                    zip(_TRIAL_COLUMNS, (task.number, onset, task.label, command, took, file), strict=True)
                )

    def __str__(self) -> str:
        track, rule = self._played.tracks[0], self._played.rule
        lines = [f"Note: {note}" for note in self.notes] + marks(self._played.decoder)
        lines.append(
            f"A window of {track.length / track.rate:g} s every {track.stride / track.rate:g} s, active "
            f"from a probability of {rule.threshold:g}{f' held for {rule.dwell:g} s' * bool(rule.dwell)}.\n"
        )
        known = ((*_SHOWN[name], value) for name, value in self.scores.items() if value is not None)
        lines += [aligned([(name, format(value, form).rstrip("%")) for name, form, value in known]), ""]
        span = max([rule.step, *(point["time"] for point in self._curve)])
        if points := accuracy_curve(self._played.tracks, 2 ** np.ceil(np.log2(span / _CURVE_POINTS))):
            times = ["Seconds from the cue", *(f"{point['time']:.3g}" for point in points)]
            lines += [aligned([times, ["Accuracy (%)", *(f"{100 * p['accuracy']:.0f}" for p in points)]]), ""]
        return "\n".join([*lines, REPLAY_NOTE, seen_warning(self.trained_on) or IF_UNSEEN])

    def write(self, folder: str | PathLike[str]) -> list[Path]:
        """Write scores.csv, decisions.csv, accuracy.csv and its figure, and summary.txt."""
        decoder, folder = self._played.decoder, Path(folder).expanduser()
        about = vars(self._played.rule) | {
            "trained_on": bool(self.trained_on),
            "simulated": decoder.simulated,
        }
        row = self.scores | about | {"alignment": decoder.alignment, "adaptation": decoder.adaptation}
        contents = {
            "summary.txt": f"{self}\n".encode(),
            "scores.csv": csv_text(list(row), [row]).encode(),
            "decisions.csv": csv_text(_TRIAL_COLUMNS, self._trial_rows()).encode(),
            "accuracy.csv": csv_text(CURVE_COLUMNS, self._curve).encode(),
            "accuracy.pdf": self._figure(),
        }
        for name, content in contents.items():
            with written_aside(folder / name) as aside:
                aside.write_bytes(content)
        return [folder / name for name in contents]

    def _figure(self) -> bytes:
        from io import BytesIO

        from matplotlib import rc_context
        from matplotlib.figure import Figure
        from scipy.stats import binomtest

        decoder, times = self._played.decoder, [point["time"] for point in self._curve]
        counts = ((round(point["accuracy"] * point["trials"]), point["trials"]) for point in self._curve)
        intervals = [binomtest(*count).proportion_ci(method="wilson") for count in counts]
        figure = Figure((3.5, 2.4), layout="constrained")
        with rc_context({"font.size": 8, "pdf.fonttype": 42}):
            axes = figure.subplots()
            axes.fill_between(times, *100 * np.reshape(intervals, (-1, 2)).T, alpha=0.25, linewidth=0)
            axes.plot(times, [100 * point["accuracy"] for point in self._curve])
            axes.axhline(100 / len(decoder.classes), color="grey", linestyle=":", linewidth=0.8)
            flags = ", TRAINING DATA" * bool(self.trained_on) + ", SIMULATED decoder" * decoder.simulated
            axes.set_title(f"Replay of {self.scores['trials']} trials{flags}", size=8)
            axes.set(xlabel="Seconds from the cue", ylabel="Accuracy (%)", ylim=(0, 101))
            axes.spines[["top", "right"]].set_visible(False)
            figure.savefig(content := BytesIO(), format="pdf")
        return content.getvalue()


def replay(
    decoder: Decoder | str | PathLike[str],
    recordings: Any,
    step: float,
    *,
    threshold: float = Rule.threshold,
    dwell: float = Rule.dwell,
    task: float | None = None,
    rest: str | None = None,
    **reading: Any,
) -> Replay:
    """Decode a sliding window every `step` seconds, as the live decoder would, and score the answers.

    decoder: a Decoder, or a folder that `load_decoder` opens.
    recordings: a file or an MNE Raw, or a list of one session's in time order.
    reading: how a file is read, as in `events={"left": 769, "right": 770}`.

    The other arguments, and those of `reading`, are the flags of `mibci predict --step`.
    """
    rule = Rule(step=step, threshold=threshold, dwell=dwell, task=task, rest=rest)
    for name in reading.keys() - (known := vars(ReadingOptions())):
        raise unknown_choice("argument of replay", name, known)
    options = ReadingOptions(**reading)
    decoder = decoder if isinstance(decoder, Decoder) else load_decoder(decoder)
    given = recordings if isinstance(recordings, list | tuple) else [recordings]
    if not given or not all(isinstance(one, str | PathLike) or hasattr(one, "ch_names") for one in given):
        raise UserError(
            "Give replay a file or an MNE Raw, or a list of them. mne.io.RawArray takes an array."
        )
    options.check_files(len(given))
    options.check_classes(decoder.classes)
    played, files, notes, seen = Replayer(decoder, rule), [], [], []
    for number, one in enumerate(given, 1):
        files.append(name := f"Raw {number}" if hasattr(one, "ch_names") else str(one))
        recording, cues = _read(decoder, one, options)
        samples = {mark.sample for mark in (*recording.markers, *(cues or ()))}
        if has_learnt_from(decoder, digests_at(decoder, recording, sorted(samples))):
            seen.append(name)
        said = [*recording.notes, *_remarks(played.play(recording, cues), recording, cues or ())]
        notes += [f"{Path(name).name}: " * (len(given) > 1) + with_flags(note) for note in said]
    notes += [f"{count} window(s) not decoded: {why}" for why, count in played.skipped.most_common(5)]
    if not any(len(track.starts) for track in played.tracks):
        window = decoded_window(decoder)
        short = f"no unbroken stretch is as long as the decoder's window, {window.tmax - window.tmin:g} s"
        raise UserError(f"No window could be decoded: {next(iter(played.skipped), short)}.")
    return Replay(played, files, notes, seen)


def _read(decoder: Decoder, given: Any, options: ReadingOptions) -> tuple[Recording, list[Cue] | None]:
    """No cues are `[]` if the whole is rest, and None if its markers are not understood."""
    usual = training_dataset(decoder)
    with errors_with_flags():
        recording, cues = recording_for_decoder(
            given,
            channels=decoder.channels,
            sfreq=decoder.sfreq,
            usual=usual,
            cued=False,
            mend=partial(as_trained_on, decoder),
            **options.for_reader(),
        )
        if recording.epoched:
            raise UserError(
                f"{recording.path.name} holds cut trials, and a sliding window needs a continuous recording. "
                "Leave out --step to decode them."
            )
        if not (recording.markers or options.events):
            return recording.noting("it has no markers, so all of it is taken as rest"), []
        try:
            cues = cues or cues_for_decoder(recording, options.events, decoder.classes, usual)
        except UserError as error:
            if options.events:
                raise
            return recording.noting(f"nothing is scored. {error}"), None
    cued = {cue.sample for cue in cues}
    tasks = {m.sample for m in recording.markers if m.text in GDF_CLASSES} - cued  # of other classes: no rest
    if others := [m for m in recording.markers if m.sample not in cued and m.sample not in tasks]:
        recording = recording.noting(
            f"these markers are not cues: {list_markers(others, 10)}. "
            "If one begins a task, that counts as rest until --events names it, as cue:MARKER"
        )
    return recording, sorted([*cues, *(Cue(sample, "") for sample in tasks)])


def _remarks(track: Track, recording: Recording, cues: Sequence[Cue]) -> Iterator[str]:
    if track.resumptions:
        yield f"the signal has {len(track.resumptions)} gap(s), which no window crosses"
    if recording.bad_spans:
        yield f"{len(recording.bad_spans)} span(s) are marked as bad, and are decoded, as they would be live"
    known = sum(task.label in track.classes for task in track.tasks or ())
    if unknown := len(track.tasks or ()) - known:
        yield f"{unknown} cue(s) are of no class of the decoder, so their tasks are neither scored nor rest"
    if lost := known - len(track.decisions):
        yield f"{lost} trial(s) have no answer, for want of signal or of a shorter --step, and are not scored"
    if cues and not track.at_rest.any():
        yield "no window lies wholly at rest, so false activations are not measured (see --task)"
