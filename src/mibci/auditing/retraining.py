"""How much of a model's score is left without each suspect. The variants are ordinary experiments.

Each of `VARIANTS` yields overrides that say it, the best first, or raises a UserError that says why none do.
"""

import re
import shlex
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from statistics import fmean

from mibci.auditing.permutation import interval
from mibci.auditing.probes import CUE_SECONDS, RHYTHMS, Scalp
from mibci.auditing.probing import cause_of, seen_window
from mibci.config.compose import quoted
from mibci.data.channels import channel_key
from mibci.data.own.read.selection import SKIP
from mibci.data.signal import SignalInfo
from mibci.errors import UserError
from mibci.execution.jobs import Failures
from mibci.execution.session import stored_units
from mibci.news import say
from mibci.plain_text import Row
from mibci.preprocessing.geometry import margins_of
from mibci.results.scores import Scores
from mibci.results.statistics import paired_test
from mibci.settings import Band, PreprocessSettings, Settings
from mibci.store.audits import AS_GIVEN
from mibci.units.plan import plan_experiment
from mibci.units.unit import Experiment

Compose = Callable[[Sequence[str]], Settings]  # the audited settings, with further overrides

_SETTLING_SECONDS = 0.5  # for the ringing of the rhythms' filter to die away
_ORDER = 4


@dataclass(frozen=True)
class Variant:
    name: str
    experiment: Experiment | None
    overrides: Sequence[str] = ()
    note: str = ""  # why there is no experiment, or how it falls short of its name


def retraining_rows(given: Experiment, variants: Sequence[Variant], failures: Failures) -> list[Row]:
    """A row for the model as given, and one for each variant. Only a whole experiment has a score."""
    reference, rows = _accuracies(given), []
    for variant in (Variant(AS_GIVEN, given), *variants):
        row: Row = {"variant": variant.name, "overrides": shlex.join(variant.overrides)}
        if variant.note:
            row["note"] = variant.note
        if (experiment := variant.experiment) and (scores := _accuracies(experiment)):
            row |= _scored(experiment, scores) | ({} if experiment is given else _change(scores, reference))
        elif experiment:
            failure = next((failures[unit.key] for unit in experiment.units if unit.key in failures), None)
            row["note"] = f"training failed: {failure.reason}" if failure else "its units are not all stored"
        rows.append(row)
    return rows


def plan_variant(name: str, given: Experiment, compose: Compose) -> Variant:
    unplaced = name == rhythms_only.__name__ and not Scalp.of(given.cohort.info).known
    refusals, note = [], "no channel's place is known, so those near the eyes are kept too" * unplaced
    try:
        for overrides in VARIANTS[name](given.settings, given.cohort.info):
            try:
                return Variant(name, plan_experiment(compose(overrides), say), overrides, note)
            except UserError as refusal:
                refusals.append(refusal)
    except UserError as refusal:
        refusals.append(refusal)
    return Variant(name, None, note=cause_of(refusals[0]))


def _accuracies(experiment: Experiment) -> dict[str, float]:
    units = stored_units(experiment)
    return Scores(units).by_subject() if len(units) == len(experiment.units) else {}


def _scored(experiment: Experiment, scores: dict[str, float]) -> Row:
    accuracy = fmean(scores.values())
    tested = {
        (*unit.cohort.entries, group)
        for unit in experiment.units
        for group in unit.cohort.table.groups()[unit.fold.test].tolist()
    }
    low, high = interval(accuracy, len(tested), list(scores.values()))
    settings = experiment.settings
    marks = {"alignment": settings.preprocess.alignment, "adaptation": settings.train.adaptation}
    return {"accuracy": accuracy, "low": low, "high": high, "by_subject": scores, **marks}


def _change(scores: dict[str, float], reference: dict[str, float]) -> Row:
    test = paired_test(scores, reference, "paired_t")
    low, high = (max(-1.0, test.interval[0]), min(1.0, test.interval[1])) if test.interval else (None, None)
    return {"difference": test.difference, "difference_low": low, "difference_high": high, "p": test.p}


def rhythms_only(settings: Settings, info: SignalInfo) -> Iterator[list[str]]:
    """Mu and beta at the motor channels, after the cue's first half second.

    A band-pass alone would not do. A glance at the cue is a step, whose edge passes any filter, so the
    frontal channels and the time of that glance go too. At the ends of what it is given, a filter turns a
    slow slope into ringing, so it settles in a margin, which the window gives up if nothing lies around it.
    """
    preprocess = settings.preprocess
    start, stop = _after_cue(preprocess, info)
    margin = f"preprocess.margin={max(preprocess.margin, _SETTLING_SECONDS):g}"
    windows = [[margin, f"preprocess.crop=[{start:g},{stop:g}]"]]
    start, stop = max(start, info.tmin + _SETTLING_SECONDS), min(stop, info.tmax - _SETTLING_SECONDS)
    if start < stop:
        inner = [f"dataset.tmin={start:g}", f"dataset.tmax={stop:g}", "preprocess.crop=null"]
        windows.append([f"preprocess.margin={_SETTLING_SECONDS:g}", *inner])
    for channels, window in product(_motor_channels(settings, info), windows):
        unfound = ["preprocess.ica=none"] * bool(channels and preprocess.ica == "frontal")
        yield [*_rhythm_filters(preprocess), *window, *channels, *unfound, *_without_baseline(preprocess)]


def without_cue(settings: Settings, info: SignalInfo) -> Iterator[list[str]]:
    preprocess = settings.preprocess
    before = margins_of(preprocess)[0]
    if seen_window(preprocess, info)[0] - before >= CUE_SECONDS:
        raise UserError(f"the model already sees nothing of the first {CUE_SECONDS:g} s")
    start, stop = _after_cue(preprocess, info)
    # A wider margin would hand the cue's response back to the filters.
    margin = [f"preprocess.margin={start - CUE_SECONDS:g}"] * bool(before)
    yield [f"preprocess.crop=[{start:g},{stop:g}]", *margin, *_without_baseline(preprocess)]


def _without_baseline(settings: PreprocessSettings) -> list[str]:
    """An early one would hand the cue's response back to the filters and the model."""
    return ["preprocess.baseline=null"] * bool(settings.baseline and settings.baseline[0] < CUE_SECONDS)


def without_eog(settings: Settings, info: SignalInfo) -> Iterator[list[str]]:
    if settings.preprocess.regress_eog:
        raise UserError("the experiment already regresses the EOG out")
    yield ["preprocess.regress_eog=true"]


VARIANTS = {variant.__name__: variant for variant in (rhythms_only, without_cue, without_eog)}


def _motor_channels(settings: Settings, info: SignalInfo) -> list[list[str]]:
    scalp = Scalp.of(info)
    if scalp.known and not scalp.motor:
        raise UserError("no channel lies over the motor cortex")
    if len(scalp.motor) in (0, len(info.eeg)):
        return [[]]
    choices = [[info.eeg[index] for index in scalp.motor]]
    if given := settings.dataset.get("channels"):  # perhaps the names for a file that has none
        kept = {channel_key(name) for name in (*choices[0], *info.eog)}
        choices.append([name if channel_key(name) in kept else SKIP for name in given])
    return [[f"dataset.channels=[{','.join(map(_as_word, names))}]"] for names in choices]


def _as_word(name: str) -> str:
    return name if re.fullmatch(r"[A-Z]+(\d+h?|z)|_", name) else quoted(name)


def _after_cue(settings: PreprocessSettings, info: SignalInfo) -> tuple[float, float]:
    start, stop = seen_window(settings, info)
    if stop <= CUE_SECONDS:
        raise UserError(f"the window ends within {CUE_SECONDS:g} s of the cue")
    return max(start, CUE_SECONDS), stop


def _rhythm_filters(settings: PreprocessSettings) -> list[str]:
    low, high = settings.band or RHYTHMS
    band = max(low, RHYTHMS[0]), min(high, RHYTHMS[1])
    if band[0] >= band[1]:
        raise UserError("preprocess.band leaves out the mu and beta rhythms")
    words = [f"preprocess.band=[{band[0]:g},{band[1]:g}]"]
    words += ["preprocess.filter=butterworth"] * (settings.filter != "butterworth")
    words += [f"preprocess.order={_ORDER}"] * (settings.order < _ORDER)
    # A causal filter would delay the first half second into the window.
    words += ["preprocess.causal=false"] * settings.causal
    words += ["preprocess.bank_causal=false"] * bool(settings.bands and settings.bank_causal)
    for key, bands in (("bands", settings.bands), ("power_bands", settings.power_bands)):
        if bands and (kept := _mostly_within(bands, band, key)) != bands:
            words.append(f"preprocess.{key}=[{','.join(f'[{low:g},{high:g}]' for low, high in kept)}]")
    return words


def _mostly_within(bands: Sequence[Band], passed: Band, key: str) -> list[Band]:
    """Alignment or a norm would scale any other band back up, and with it what the filter left there."""
    kept = [
        (low, high) for low, high in bands if min(high, passed[1]) - max(low, passed[0]) >= (high - low) / 2
    ]
    if not kept:
        raise UserError(f"no band of preprocess.{key} lies mostly within the mu and beta rhythms")
    return kept
