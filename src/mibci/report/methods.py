"""A methods section, built from the stored settings."""

from collections.abc import Iterable, Sequence

from mibci.config.recipe import Flat
from mibci.data.common import KEPT, LEFT_OUT
from mibci.data.signal import SignalInfo
from mibci.metrics import named
from mibci.report.tables import Comparison, metric_notes
from mibci.results.description import describe, overrides, shown
from mibci.results.grouping import Condition, Entry
from mibci.results.marks import LEAKY_NOTE
from mibci.results.naming import subject_list, varying_keys
from mibci.results.scores import grouped
from mibci.results.statistics import TESTS

_PROTOCOLS = {
    "session_independent": "Each subject's model was trained on some sessions and tested on others",
    "session_dependent": "Each subject was cross-validated within one session",
    "kfold": "Each subject was cross-validated alone",
    "chronological": "Each subject's model was trained on the earliest trials and tested on the rest",
    "random_split": "Each subject's trials were split at random into class-balanced training and test sets",
    "loso": "Each subject was tested with a model trained on all the others",
    "loso_sessions": "Each subject's test sessions were scored by a model of the others' training sessions",
    "transfer": "Each subject's model learnt from the others and from some own sessions, and the rest tested",
    "calibration": "Each subject's model learnt from the others and from the first trials of the test "
    "sessions, and was tested on the rest",
    "subject_kfold": "Groups of subjects were tested in turn with a model trained on the others",
    "subject_split": "Training and test subjects were drawn at random",
    "cross_dataset": "One model was trained on another data set, and tested on every subject of this one",
    "all": "Each model was trained on all trials, and none was tested",
}
_STANDARDISED = {
    "channel": "standardised per channel with the training trials' statistics",
    "trial": "standardised per trial",
    "exponential": "standardised with an exponential moving mean and variance",
}
_OPTIMIZERS = {"adam": "Adam", "adamw": "AdamW", "sgd": "SGD"}
_SCHEDULES = {
    "constant": "",
    "cosine": " with cosine decay",
    "plateau": ", halved on plateaus",
    "step": " (a tenth of that after 60% of the epochs)",
}
_LIBRARIES = {"mibci": "mibci", "torch": "PyTorch", "scikit-learn": "scikit-learn"}


def methods(condition: Condition, comparisons: Sequence[Comparison]) -> list[str]:
    """Paragraphs on the data, on each model, and on the statistics."""
    if not condition.units:
        return []
    models = grouped((e for e in condition.entries if e.units), lambda entry: (entry.model, entry.search))
    return [_data(condition), *map(_model, models), _statistics(condition, comparisons)]


def _data(condition: Condition) -> str:
    units, settings = condition.units, condition.settings
    signal = units[0].record["signal"]
    subjects = {subject for unit in units for subject in unit.record["data"]["fingerprints"]}
    n_eeg = len(SignalInfo.from_json(signal).eeg)
    end = signal["tmin"] + signal["n_samples"] / signal["sfreq"]
    own = {k: v for k, v in settings.items() if k.startswith("protocol.") and k != "protocol.name"}
    if lent := settings.get("protocol.source_settings.subjects"):
        subjects -= set(units[0].record["data"]["train_subjects"])
        own = {}
    details = [
        f"protocol {settings['protocol.name']}",
        overrides(own),
        f"sessions: {describe(units)['sessions']}",
    ]
    tested = [sum(map(sum, r["confusion"])) for unit in units for r in unit.record["subjects"].values()]
    split = _PROTOCOLS.get(settings["protocol.name"], "The trials were split")
    sentences = [
        f"The {'SIMULATED ' * condition.simulated}data set {settings['dataset.name']} gave "
        f"{_count(len(subjects), 'subject')} ({subject_list(subjects)}) and {len(signal['classes'])} classes "
        f"({', '.join(signal['classes'])}).",
        f"A trial is {_count(n_eeg, 'channel')} at {signal['sfreq']:g} Hz, from "
        f"{signal['tmin']:g} to {end:.4g} s after the cue.",
        f"{split} ({'; '.join(filter(None, details))}).",
        f"A fold has {_span(unit.record['n_train'] for unit in units)} training trials"
        + (f", and {_span(tested)} test trials per subject." if tested else "."),
    ]
    if lent:
        source = settings["protocol.source"]
        sentences.append(f"The source, {source}, gave {_count(len(lent), 'subject')} ({subject_list(lent)}).")
        sentences += [note for note in units[0].record["data"]["notes"] if note.startswith((KEPT, LEFT_OUT))]
    return " ".join(sentences + [LEAKY_NOTE] * condition.leaky)


def _model(entries: list[Entry]) -> str:
    """The first row in full, then what the others change."""
    first, keys = entries[0], varying_keys([entry.settings for entry in entries])
    settings, phrases, record = first.settings, describe(first.units), first.units[0].record
    steps = [phrases[label] for label in ("eog", "band", "cleaning", "window") if label in phrases]
    if edges := settings.get("preprocess.graph_edges"):
        kept = "100, or above 22 channels 43% of the pairs" if edges == "auto" else edges
        steps.append(f"a graph of each trial's strongest phase-locking values (up to {kept})")
    if "alignment" in phrases:
        shrinkage = settings["preprocess.alignment_shrinkage"]
        steps.append(
            f"alignment: {phrases['alignment']}" + (f", shrunk by {shrinkage:g}" if shrinkage else "")
        )
    if settings["preprocess.steps"]:
        steps.append(_part(settings, "preprocess.steps"))
    steps += filter(None, [_STANDARDISED.get(settings["preprocess.standardise"])])
    each = " in each voter" * ("voters" in record)
    size = f" ({record['run']['parameters']:,} parameters{each})" if "parameters" in record["run"] else ""
    text = f"The input of {first.model}{size} was: {'; '.join(steps)}. "
    if record["epochs"]:
        text += f"It was trained with {_recipe(settings)}. Weights kept: {phrases['selection']}."
    else:
        text += f"It was {phrases['selection']}."
    if "rejected" in phrases:
        text += f" Rejection: {phrases['rejected']}."
    if "transfer" in phrases:
        text += f" Transfer: {phrases['transfer']}."
    if "adaptation" in phrases:
        text += f" Adaptation: {phrases['adaptation']}."
    text += f" {'Seeds' if first.scores.seeds[1:] else 'Seed'}: {', '.join(map(str, first.scores.seeds))}."
    text += _search_sentences(first)
    for key in keys:
        values = dict.fromkeys(shown(entry.settings.get(key)) for entry in entries)
        text += f" Across its {len(entries)} rows, {key} took the values {', '.join(values)}."
    if keys or first.told:
        text += f" The details above are those of {first.label}."
    if others := [entry.label for entry in entries[1:] if entry.marks.aligned]:
        text += f" Alignment used UNLABELLED TEST TRIALS in {'; '.join(others)}."
    adapted = [(describe(e.units)["adaptation"], e.label) for e in entries[1:] if e.marks.adapted]
    for alike in grouped(adapted, lambda pair: pair[0]):
        text += f" Adaptation in {'; '.join(label for _, label in alike)}: {alike[0][0]}."
    for label, title in (("cleaning", "Cleaning"), ("rejected", "Rejection")):
        own = [(describe(entry.units).get(label, ""), entry.label) for entry in entries[1:]]
        unsaid = [pair for pair in own if pair[0] not in ("", phrases.get(label))]
        for alike in grouped(unsaid, lambda pair: pair[0]):
            text += f" {title} in {'; '.join(name for _, name in alike)}: {alike[0][0]}."
    regressed = [entry for entry in entries if entry.settings["preprocess.regress_eog"]]
    if "eog" not in phrases and regressed:
        text += f" With preprocess.regress_eog: {describe(regressed[0].units)['eog']}."
    if short := [f"{entry.label} had {epochs}" for entry in entries if (epochs := entry.shortfall)]:
        text += f" Training was shorter than the recipe: {'; '.join(short)}."
    return text


def _search_sentences(entry: Entry) -> str:
    """To follow the description of the entry's first unit."""
    if not entry.search:
        return ""
    record, studies = entry.search.record, entry.search.studies
    metric = named(record["metric"]).label
    space = f"{' '.join(record['space'] or record['varied'])} ({record['sampler']})"
    if not entry.search.nested:
        return (
            f" These settings had the best validation {metric} among {entry.search.n_trials} trials of a "
            f"search over {space}. No test score had a part in the choice."
        )
    return (
        f" These details are those of fold {entry.units[0].record['fold']}. Each fold's settings were "
        f"chosen by a nested search over {space}. "
        f"Each of {len(studies)} studies, of up to {entry.search.n_trials} trials, "
        f"optimised the validation {metric} of its own folds, and saw none of their test data."
    )


def _recipe(settings: Flat) -> str:
    train = {key.removeprefix("train."): value for key, value in settings.items() if key.startswith("train.")}
    parts = [
        _OPTIMIZERS.get(train["optimizer"]) or _part(train, "optimizer"),
        f"learning rate {shown(train.get('optimizer.lr', train['lr']))}"
        + _SCHEDULES.get(train["schedule"], f" under {_part(train, 'schedule')}"),
        f"batches of {train['batch_size']}",
    ]
    if settings.get("own_loop"):
        parts[:2] = ["its own training step and optimiser"]
    if train["optimizer"] == "sgd":
        parts.insert(1, f"momentum {train['beta1']:g}")
    if warmup := train["warmup_epochs"]:
        parts.append(f"a warm-up of {_count(warmup, 'epoch')}")
    if train.get("loss"):
        parts.append(f"the loss {_part(train, 'loss')}")
    weights = {"weight_decay": "weight decay", "label_smoothing": "label smoothing", "rdrop": "R-Drop weight"}
    parts += [f"{name} {train[key]:g}" for key, name in weights.items() if train[key]]
    parts += ["class weights"] * train["class_weighted"]
    parts += [f"{_part(train, 'augmentation')} augmentation"] * (train["augmentation"] != "none")
    callbacks = [key for key in train if key.startswith("callbacks.") and key.count(".") == 1]
    parts += [f"the callback {_part(train, key)}" for key in callbacks]
    if start := train.get("pretrained"):
        parts.append(f"starting weights from {start}")
    others = {
        k: v
        for k, v in settings.items()
        if v and k.startswith(("trainer.", "train.freeze", "train.lr_groups."))
    }
    parts += [overrides(others)] * bool(others)
    if (precision := settings["hardware.precision"]) != "float32":
        parts.append(f"{precision} mixed precision")
    return f"{', '.join(parts[:-1])} and {parts[-1]}"


def _part(flat: Flat, key: str, name: str | None = None) -> str:
    """A name, a part with its arguments, or several of either."""
    if name is None and isinstance(flat[key], list):
        return " then ".join(_part(flat, f"{key}.{at}", one) for at, one in enumerate(flat[key]))
    own = [f"{k.removeprefix(f'{key}.')}={shown(v)}" for k, v in flat.items() if k.startswith(f"{key}.")]
    return (name or flat[key]) + f"({', '.join(own)})" * bool(own)


def _statistics(condition: Condition, comparisons: Sequence[Comparison]) -> str:
    sentences = []
    if condition.scored:
        sentences.append(
            "Scores were averaged over each subject's folds and seeds, and are given as the mean ± sample "
            "standard deviation over subjects."
        )
        sentences += metric_notes(condition)
    if any(entry.scores.by_subject("best_test_epoch_accuracy") for entry in condition.entries):
        sentences.append("Test accuracy was recorded after each epoch as a diagnostic, and chose no result.")
    if comparisons:
        import scipy

        references = "; ".join(dict.fromkeys(comparison.reference.label for comparison in comparisons))
        family, of_t = (sum(c.tests[test].p is not None for c in comparisons) for test in TESTS)
        tested = (
            f"{condition.metric.title} was compared with that of {references} by two-sided Wilcoxon "
            f"signed-rank and paired t tests over subjects (SciPy {scipy.__version__}), with Holm's "
            f"correction over {_count(family, 'comparison')}"
            f"{f' ({of_t} for the t tests)' * (of_t != family)}."
        )
        sentences.append(tested if family else "There were too few paired subjects for a test.")
    if incomplete := [entry.label for entry in condition.entries if entry.missing]:
        sentences.append(f"INCOMPLETE: units are missing from {'; '.join(incomplete)}.")
    runs = [unit.record["run"] for unit in condition.units]
    software = [
        f"{title} {' and '.join(sorted(found))}"
        for name, title in _LIBRARIES.items()
        if (found := {run["versions"][name] for run in runs if name in run["versions"]})
    ]
    devices = " and ".join(sorted({{"cuda": "GPU"}.get(run["device"], "CPU") for run in runs}))
    return " ".join([*sentences, f"Training ran on the {devices} with {', '.join(software)}."])


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def _span(values: Iterable[int]) -> str:
    ordered = sorted(set(values))
    return f"{ordered[0]} to {ordered[-1]}" if ordered[1:] else str(ordered[0])
