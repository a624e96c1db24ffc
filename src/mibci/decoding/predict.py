"""A decoder's answers on the trials of a session's files."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mibci.data.own.cutting import FileTrials
from mibci.data.own.for_decoder import trials_for_decoder
from mibci.decoding.answers import Answer
from mibci.decoding.calls import is_one_class
from mibci.decoding.decoder import Decoder, calls_of, decoded_window, training_dataset
from mibci.decoding.reading_options import ReadingOptions, errors_with_flags, with_flags
from mibci.errors import UserError


def predict_files(
    decoder: Decoder, paths: Sequence[Path], options: ReadingOptions
) -> tuple[list[list[Answer]], list[str]]:
    """Each file's answers, and what the user must be told. Together they are one recording."""
    if options.labels and len(paths) > 1:
        raise UserError("--labels lists the classes of one file. Give one file, or leave it out.")
    files, said = zip(*(file_trials(decoder, path, options) for path in paths), strict=True)
    notes = [f"{p.name}: " * (len(paths) > 1) + n for p, own in zip(paths, said, strict=True) for n in own]
    parts = [(trials.widened or trials).signals for trials in files]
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
    return [_answers(*both) for both in zip(files, by_file, strict=True)], notes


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
    """The trials as the decoder takes them, and what the user must be told about the file."""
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
            **options.for_reader(),
        )
    labels, notes = trials.labels.tolist(), [with_flags(note) for note in trials.notes]
    if foreign := sorted(set(labels) - {"", *decoder.classes}):
        notes.append(f"not classes of the decoder, so not scored: {', '.join(foreign[:10])} (see --events)")
    return trials, notes
