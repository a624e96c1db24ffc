"""A decoder's answers on a session's files: how they are read, decoded and shown."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from mibci.data.independence import trial_digests
from mibci.data.own.cues import CUE
from mibci.data.own.cutting import FileTrials
from mibci.data.own.for_decoder import trials_for_decoder
from mibci.decoding.calls import is_one_class
from mibci.decoding.decoder import (
    REMEMBERED,
    Decoder,
    as_trained_on,
    calls_of,
    decoded_window,
    has_learnt_from,
    mended,
    training_dataset,
)
from mibci.errors import UserError, unknown_choice
from mibci.metrics import accuracy, balanced_accuracy, is_unbalanced, macro_f1
from mibci.plain_text import aligned

_FLAGS = "events|labels|unit|channels|sfreq|stream|marker_column|trial_column|variables|cue_at"
IF_UNSEEN = "These are test scores only if the decoder was not trained on these trials."


@dataclass(frozen=True)
class ReadingOptions:
    """As the keys of `dataset=files` with the same names."""

    events: dict[Any, Any] | None = None
    labels: Path | None = None
    sfreq: float | None = None
    channels: Sequence[str] | None = None
    unit: str | float | None = None
    stream: str | None = None
    marker_column: str | int | None = None
    trial_column: str | int | None = None
    variables: dict[str, str] | None = None
    cue_at: float | None = None

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        return cls(**{field.name: given[field.name] for field in fields(cls)})

    def for_reader(self) -> dict[str, Any]:
        same = {name: getattr(self, name) for name in ("labels", *REMEMBERED)}
        return same | {"file_sfreq": self.sfreq, "file_channels": self.channels}

    def check_files(self, count: int) -> None:
        if self.labels and count > 1:
            raise UserError("--labels lists the classes of one file. Give one file, or leave it out.")

    def check_classes(self, classes: Sequence[str]) -> None:
        for name in map(str, self.events or ()):
            if name not in (*classes, CUE):
                raise unknown_choice("class in --events", name, [*classes, CUE])


def with_flags(text: str) -> str:
    """The readers' messages name settings; here the same things are flags."""
    text = re.sub(r"dataset\.(events|variables)=\{(.*?)\}", r"--\1 \2", text)
    text = re.sub(r",? but kept unless dataset\.channels leaves them out", "", text)
    return re.sub(rf"dataset\.({_FLAGS})\b", lambda match: f"--{match[1].replace('_', '-')}", text)


@contextmanager
def errors_with_flags() -> Iterator[None]:
    try:
        yield
    except UserError as error:
        raise UserError(with_flags(str(error))) from error


class Answer(NamedTuple):
    trial: int  # the cue's or the window's number, from 1
    onset: float | None  # seconds from the first sample to the cue, or to a sliding window's start
    label: str  # '' if unknown
    probabilities: np.ndarray
    inference_seconds: float = 0.0

    def predicted(self, classes: Sequence[str]) -> str:
        return classes[int(self.probabilities.argmax())]

    def row(self, classes: Sequence[str]) -> dict[str, Any]:
        onset = None if self.onset is None else round(float(self.onset), 4)
        shares = [float(f"{share:.7g}") for share in self.probabilities]
        values = [int(self.trial), onset, self.label, self.predicted(classes), *shares]
        return dict(zip(columns(classes), values, strict=True))


def columns(classes: Sequence[str]) -> list[str]:
    """Of an answer's row. A command adds those from `file` on.

    trial: The cue's number in its file, from 1, or the sliding window's. One that is left out, as over a gap,
        leaves a hole.
    onset: Seconds from the first sample to the cue, or to a sliding window's start. It is empty for cut
        trials.
    label: The true class, if it is known.
    predicted, p_CLASS: The likeliest class, and each class's probability.
    file: With several files only.
    time, command: In a replay only, the end of the window and its margin, and the class if this is a command.
    inference_ms: Live only, the time from the cut window to its answer.
    """
    return ["trial", "onset", "label", "predicted", *(f"p_{name}" for name in classes)]


def score_rows(answers: Sequence[Answer], classes: Sequence[str]) -> list[tuple[str, str]]:
    """Accuracy and macro F1 over the answers whose true class is known; nothing if there are none."""
    confusion = [[0] * len(classes) for _ in classes]
    for answer in answers:
        if answer.label in classes:
            confusion[classes.index(answer.label)][int(answer.probabilities.argmax())] += 1
    if not (scored := sum(map(sum, confusion))):
        return []
    balanced = [
        ("Balanced accuracy, as classes are unequal (%)", f"{100 * balanced_accuracy(confusion):.2f}")
    ]
    return [
        ("Trials scored", str(scored)),
        *balanced * is_unbalanced(map(sum, confusion)),
        ("Accuracy (%)", f"{100 * accuracy(confusion):.2f}"),
        ("F1, macro (%)", f"{100 * macro_f1(confusion):.2f}"),
    ]


def closing_table(
    answers: Sequence[Answer], classes: Sequence[str], sent_at: Sequence[float], skipped: int
) -> str:
    """The measures of the online tables of DPMS-Net (Table XIII) and DSSICNN (Table 8).

    Commands, Not decoded: The answers sent, and the cues or windows that got none.
    Accuracy, F1: Over the decoded cues whose class is known. With unequal classes, balanced accuracy comes
        first.
    Inference time: From the cut window to the probabilities, with the preprocessing, on one thread.
    Mean interval between commands: By the wall clock, so a fast replay shortens it.
    """
    rows = [("Commands", str(len(answers))), ("Not decoded", str(skipped)), *score_rows(answers, classes)]
    if times := [1000 * answer.inference_seconds for answer in answers]:
        measures = {"minimum": min(times), "mean": sum(times) / len(times), "maximum": max(times)}
        rows += [(f"Inference time, {name} (ms)", f"{value:.2f}") for name, value in measures.items()]
    if len(sent_at) > 1:
        rows.append(("Mean interval between commands (s)", f"{np.diff(sent_at).mean():.3f}"))
    return aligned(rows)


def seen_warning(files: Sequence[str]) -> str:
    """Empty without any."""
    return f"WARNING: the decoder was TRAINED ON {', '.join(files)}, so these are no test scores." * bool(
        files
    )


def predict_files(
    decoder: Decoder, paths: Sequence[Path], options: ReadingOptions
) -> tuple[list[list[Answer]], list[str], list[str]]:
    """Each file's answers, what the user must be told, and the files that the decoder has learnt from.

    Together they are one recording.
    """
    options.check_files(len(paths))
    files, said = zip(*(file_trials(decoder, path, options) for path in paths), strict=True)
    notes = [f"{p.name}: " * (len(paths) > 1) + n for p, own in zip(paths, said, strict=True) for n in own]
    parts = [mended(decoder, replace(one, signals=(one.widened or one).signals)).signals for one in files]
    labels, calls = np.concatenate([trials.labels for trials in files]), calls_of(decoder)
    order, known = np.arange(len(labels)), bool((labels != "").all())
    if calls.follows and (_in_blocks(labels) if known else len(parts) > 1 and any(map(calls.leans, parts))):
        order = np.random.default_rng(0).permutation(order)
        notes.append("the classes come in blocks, so the trials are decoded in a shuffled order")
    if calls.follows and is_one_class(labels.tolist()):
        notes.append("all trials are of one class, so they are decoded without aligning or adapting to them")
    start = calls.start(labels.tolist()) if known else None
    probabilities = decoder.predict_proba(np.concatenate(parts)[order], reference=start)[np.argsort(order)]
    by_file = np.split(probabilities, np.cumsum([len(part) for part in parts[:-1]], dtype=int))
    seen = [str(trials.path) for trials in files if has_learnt_from(decoder, trial_digests(trials.eeg))]
    return [_answers(*both) for both in zip(files, by_file, strict=True)], notes, seen


def _in_blocks(labels: np.ndarray) -> bool:
    """Whether the class changes at most a quarter as often as it would in a random order."""
    shares = np.unique(labels, return_counts=True)[1] / len(labels)
    by_chance = len(labels) * (1 - np.square(shares).sum())
    return bool(0 < np.count_nonzero(labels[1:] != labels[:-1]) <= by_chance / 4)


def _answers(trials: FileTrials, probabilities: np.ndarray) -> list[Answer]:
    onsets = [None] * len(trials.numbers) if trials.onsets is None else trials.onsets.tolist()
    parts = (trials.numbers.tolist(), onsets, trials.labels.tolist(), probabilities)
    return [Answer(*values) for values in zip(*parts, strict=True)]


def file_trials(decoder: Decoder, path: Path, options: ReadingOptions) -> tuple[FileTrials, list[str]]:
    """The trials as the decoder takes them but not yet mended, and what the user must be told of them."""
    options.check_classes(decoder.classes)
    window = decoded_window(decoder)
    with errors_with_flags():
        trials = trials_for_decoder(
            path,
            channels=decoder.channels,
            sfreq=decoder.sfreq,
            tmin=window.tmin,
            n_samples=window.n_samples,
            margins=decoder.margins,
            classes=decoder.classes,
            usual=training_dataset(decoder),
            mend=partial(as_trained_on, decoder),
            **options.for_reader(),
        )
    labels, notes = trials.labels.tolist(), [with_flags(note) for note in trials.notes]
    if foreign := sorted(set(labels) - {"", *decoder.classes}):
        notes.append(f"not classes of the decoder, so not scored: {', '.join(foreign[:10])} (see --events)")
    return trials, notes
