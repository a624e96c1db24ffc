"""What ran, in words, from a unit's record."""

from collections.abc import Mapping, Sequence
from typing import Any

from mibci.checking import build
from mibci.config.recipe import Recipe
from mibci.data.signal import SignalInfo
from mibci.metrics import metric_name
from mibci.preprocessing.eog import FITTED_BELOW_HZ
from mibci.preprocessing.geometry import margins_of
from mibci.protocols.validation import LEAST_PER_CLASS
from mibci.results.marks import ALIGNMENTS, LEAKY_KEY, Marks
from mibci.settings import PreprocessSettings, TrainSettings, is_leaky
from mibci.store.units import StoredUnit

_FILTERS = {"butterworth": "Butterworth", "chebyshev2": "Chebyshev II", "fir": "FIR", "fir_mne": "MNE's FIR"}
_REFERENCES = {"average": "an average reference", "laplacian": "the surface Laplacian by spherical splines"}
_MARGIN_KEYS = ("margin", "band", "causal", "bands", "bank_causal", "notch")


def shown(value: Any) -> str:
    """As it would be typed in an override."""
    if isinstance(value, list | tuple):
        return f"[{','.join(map(shown, value))}]"
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def overrides(settings: Mapping[str, Any]) -> str:
    return " ".join(f"{key}={shown(value)}" for key, value in settings.items())


def departures_of(recipe: Recipe) -> dict[str, Any]:
    """The overrides that lead from the model's file to the run."""
    return ({"recipe": recipe["name"]} if recipe["name"] else {}) | recipe["departures"]


def name_of(settings: Mapping[str, Any], recipe: Recipe) -> str:
    """Of one experiment. Among others, a report adds whatever else tells them apart."""
    model, dataset, protocol = (settings[section]["name"] for section in ("model", "dataset", "protocol"))
    row = f"{model} {overrides(departures_of(recipe))}".strip()
    return f"{row} on {dataset}, {protocol}" + f" {LEAKY_KEY}=true" * is_leaky(settings)


def describe(units: Sequence[StoredUnit]) -> dict[str, str]:
    """Labelled phrases for the units of one experiment."""
    record, preprocess = units[0].record, units[0].settings["preprocess"]
    signal = record["signal"]
    start, end = preprocess["crop"] or (
        signal["tmin"],
        signal["tmin"] + signal["n_samples"] / signal["sfreq"],
    )
    train, test = (
        ", ".join(map(str, sorted({s for unit in units for s in unit.record["data"][side]})))
        for side in ("train_sessions", "test_sessions")
    )
    if any(unit.record.get("transfer", {}).get("n_own") for unit in units):
        train += " of the other subjects"  # the subject's own are under `transfer`
    window = f"{start:g} to {end:.4g} s from the cue, {preprocess['sfreq'] or signal['sfreq']:g} Hz"
    info = SignalInfo.from_json(signal)
    window += f", {len(info.eeg)} channels"
    if preprocess["window"]:
        window += f"; cut into windows of {preprocess['window']} samples after the split"
    phrases = {
        "classes": ", ".join(signal["classes"]),
        "sessions": f"train {train}; test {test or 'none'}",
        "source": _source(units[0].settings["protocol"]),
        "window": window,
        "eog": _eog(info, record) if info.eog else "",
        "cleaning": _cleaning(units),
        "band": _band(preprocess),
        "rejected": _rejected(units),
        "alignment": ALIGNMENTS.get(preprocess["alignment"], ""),
        "selection": _selection(units[0].settings["train"], record["epochs"]),
        "transfer": _transfer(units),
        "adaptation": _adaptation(units[0]),
    }
    return {label: phrase for label, phrase in phrases.items() if phrase}


def _adaptation(unit: StoredUnit) -> str:
    if not (how := Marks.of(unit).adapted):
        return ""
    train = unit.settings["train"]
    rate = f", learning rate {train['adaptation_lr']:g}" * (train["adaptation"] == "entropy")
    return f"{how} (memory of {train['adaptation_trials']} trials{rate})"


def _source(protocol: dict[str, Any]) -> str:
    lent = protocol.get("source_settings", {}).get("subjects")
    return f"trained on {len(lent)} subject(s) of {protocol['source']}" if lent else ""


def fine_tuned(units: Sequence[StoredUnit]) -> list[StoredUnit]:
    return [unit for unit in units if unit.record.get("transfer", {}).get("method") == "finetune"]


def _transfer(units: Sequence[StoredUnit]) -> str:
    facts = [unit.record["transfer"] for unit in units if unit.record.get("transfer", {}).get("n_own")]
    if not facts:
        return ""
    counts = sorted({fact["n_own"] for fact in facts})
    sessions = ", ".join(map(str, sorted({s for fact in facts for s in fact["own_sessions"]})))
    own = f"{' to '.join(map(str, dict.fromkeys([counts[0], counts[-1]])))} own trials (sessions {sessions})"
    train = build(TrainSettings, units[0].settings["train"], "train")
    if tuned := fine_tuned(units):
        from mibci.transfer.fine_tuning import fine_tuning_recipe  # it loads all of preprocessing

        recipe = fine_tuning_recipe(train, validates=True)
        rate = recipe.optimizer.get("lr", recipe.lr) if isinstance(recipe.optimizer, dict) else recipe.lr
        how = f"at a rate of {format(rate, 'g') if isinstance(rate, float) else rate} with cosine decay"
        if isinstance(recipe.schedule, dict):  # which may set rates of its own
            how = f"under {recipe.schedule['_target_']}"
        text = f"trained on the other subjects, then fine-tuned on {own} for up to {recipe.max_epochs} epochs"
        text += f" {how}"
        if left := len(facts) - len(tuned):
            text += f", but for {left} unit(s) whose own trials lack a class"
    else:
        text = {
            "pool": f"{own} pooled with the other subjects'",
            "balanced": f"every step on as many of {own} as of the other subjects'",
            None: f"trained on the other subjects, and not on the labels of {own}",
        }[facts[0]["method"]]
    if train.selection != "last" and train.voters == 1 and facts[0]["method"]:
        text += f"; own trials validate where that holds out {LEAST_PER_CLASS} of each class"
    return text


def _eog(info: SignalInfo, record: dict[str, Any]) -> str:
    trained = record["data"]["train_subjects"]
    pooled = ", and pooled over subjects for a new one" * bool(record["subjects"].keys() - set(trained))
    return (
        f"{', '.join(info.eog)} regressed out, with coefficients fitted below {FITTED_BELOW_HZ:g} Hz on each "
        f"subject's training trials{pooled}"
    )


def _cleaning(units: Sequence[StoredUnit]) -> str:
    preprocess, facts = units[0].settings["preprocess"], [unit.record.get("cleaning", {}) for unit in units]
    parts = []
    if preprocess["interpolate"]:
        bad = {subject: names for fact in facts for subject, names in fact.get("interpolated", {}).items()}
        count = sum(map(len, bad.values()))
        parts.append(f"{count} bad channel(s) of {len(bad)} subject(s) interpolated by spherical splines")
    if counts := sorted(count for fact in facts for count in fact.get("components", {}).values()):
        span = " to ".join(map(str, dict.fromkeys([counts[0], counts[-1]])))
        new = any(u.record["subjects"].keys() - set(u.record["data"]["train_subjects"]) for u in units)
        by = "EOG" if preprocess["ica"] == "eog" else "frontal channels"
        parts.append(
            f"{span} eye component(s) removed, found by the {by} with FastICA on each subject's training "
            "trials" + " (for a new subject, on all of theirs together)" * new
        )
    if baseline := preprocess["baseline"]:
        parts.append(f"the mean from {baseline[0]:g} to {baseline[1]:g} s subtracted")
    if reference := preprocess["reference"]:
        named = reference if isinstance(reference, str) else " and ".join(reference)
        parts.append(_REFERENCES.get(named, f"referenced to {named}"))
    return ", then ".join(parts)


def _rejected(units: Sequence[StoredUnit]) -> str:
    """Summed over the folds, of which each counts once however many seeds it has."""
    preprocess = units[0].settings["preprocess"]
    records = {u.record["split"]: u.record for u in units if "rejected_train" in u.record.get("cleaning", {})}
    if preprocess["reject"] is None:
        return ""

    def count(side: str, left: int) -> str:
        gone = sum(sum(own) for r in records.values() for own in r["cleaning"][f"rejected_{side}"].values())
        return f"{gone} of {gone + left}"

    text = count("train", sum(record["n_train"] for record in records.values()))
    text += f" training trials rejected{f' in {len(records)} folds' * (len(records) > 1)}"
    text += f", for over {preprocess['reject']:g} uV peak to peak"
    tested = sum(sum(map(sum, s["confusion"])) for r in records.values() for s in r["subjects"].values())
    if preprocess["reject_test"]:
        return f"{text}, and {count('test', tested)} TEST TRIALS, which are not scored"
    return text + ", and no test trial" * bool(tested)


def _band(preprocess: dict[str, Any]) -> str:
    def design(name: str, causal: bool) -> str:
        return f"{_FILTERS[name]}, {'causal' if causal else 'zero phase'}"

    def span(bands: list[list[float]]) -> str:
        return f"{len(bands)} bands from {min(b[0] for b in bands):g} to {max(b[1] for b in bands):g} Hz"

    parts = []
    if notches := PreprocessSettings(notch=preprocess["notch"]).notches:
        at = ", ".join(f"{hertz:g}" for hertz in notches)
        parts.append(f"a notch at {at} Hz ({design('butterworth', preprocess['causal'])})")
    if band := preprocess["band"]:
        parts.append(f"{band[0]:g} to {band[1]:g} Hz ({design(preprocess['filter'], preprocess['causal'])})")
    if bands := preprocess["bands"]:
        parts.append(f"{span(bands)} ({design(preprocess['bank_filter'], preprocess['bank_causal'])})")
    before, after = margins_of(PreprocessSettings(**{key: preprocess[key] for key in _MARGIN_KEYS}))
    if before:
        parts[-1] += (
            f", filtered with {before:g} s of signal {'on either side of' if after else 'before'} the trial"
        )
    if bands := preprocess["power_bands"]:
        parts.append(f"relative power in {span(bands)}")
    return ", then ".join(parts) or "unfiltered"


def _selection(train: dict[str, Any], epochs: int) -> str:
    held_out = f"the last {train['validation_fraction']:.0%} of the training {train['validation_split']}"
    if not epochs:
        return f"fitted once, without {held_out}" if train["selection"] == "validation" else "fitted once"
    length = f"{train['max_epochs']} epochs"
    if steps := train["max_steps"]:
        length += f" or {steps} steps, whichever is less"
    if train["selection"] == "last":
        return f"last of {length}"
    patience = f", patience {train['patience']}" if train["patience"] else ""
    if (voters := train["vote"]) > 1:
        held_out = f"its own of {voters} shuffled folds of the training {train['validation_split']}"
    best = f"best {metric_name(train['monitor'])} on {held_out} (up to {length}{patience})"
    kept = best if train["selection"] == "validation" else f"two stages: {best}, then on all training trials"
    return f"a vote of {voters} networks, each by {kept}" if voters > 1 else kept
