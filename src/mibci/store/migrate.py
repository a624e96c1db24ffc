"""All that is known of the records of earlier releases.

Each function brings one kind of record to today's form, in place. No file changes, and readers know one form.
They run on every record that is read, so they must stay cheap and leave today's values alone.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from typing import Any

from mibci.atomic import FailedChecksum
from mibci.checking import find_class
from mibci.config.recipe import shipped_recipe
from mibci.hashing import key_of
from mibci.settings import PreprocessSettings, TrainSettings, flatten

Record = dict[str, Any]

# What these classes took for a setting that was left out. Today's records state every one of them.
OLD_DEFAULTS: dict[str, dict[str, Any]] = {
    "mibci.models.library.attention.TCFormer": {"layers": 2, "depth": 2},
    "mibci.models.lidsn.LIDSN": {"residual": False, "tokenizer": "printed", "position_deviation": 0.02},
    "mibci.models.dpmsnet.DPMSNet": {"afcam_xi": "global"},
    "mibci.models.mffdanet.MFFDANet": {"self_loop_share": 0.5, "hold_self_loops": False},
    "mibci.models.baselines.eeg_gat.EEGGAT": {"self_loop_share": 0.5, "graph_norm": True, "readout": "mean"},
    "mibci.models.classical.csp.FBCSPSVM": {"normalise": False},
    "mibci.models.classical.csp.FBCSPForest": {"normalise": False},
}
# The default of a key that is added to these does what was done without it.
_SECTIONS = {"preprocess": asdict(PreprocessSettings()), "train": asdict(TrainSettings())}
_CLASSICAL = ("mibci.models.classical.", "mibci.models.estimator.")


def unit(record: Record) -> None:
    _settings(record["settings"])
    record.setdefault("checksums", {})
    record["old_defaults"] = "trained_on" not in record["data"]  # that key came with today's defaults
    record["data"].setdefault("trained_on", [])
    record["run"].setdefault("commit", None)
    record["run"].setdefault("output", "scores" if "voters" in record else "probabilities")  # networks' too
    if not record["epochs"] and not record["run"].get("class_weighted"):
        _unweighted(record)
    for result in record["subjects"].values():  # today's records also leave it out if no trials are tied
        result.setdefault("n_independent", sum(map(sum, result["confusion"])))


def experiment(record: Record) -> None:
    settings = record["settings"]
    former = _settings(settings)
    if "recipe" in record:  # its config file, which left these out, now means other values
        record["recipe"]["departures"] |= flatten(former, "model.")
        return
    if settings["model"]["_target_"].startswith(_CLASSICAL):
        _unweighted(record)
    record["recipe"] = shipped_recipe(flatten(settings))


def may_be_a_trial(stored_experiment: Record) -> bool:
    """Before recipes were stored, a search with one study stored its trials as plain experiments."""
    return "recipe" not in stored_experiment


def search(record: Record) -> None:
    record.setdefault("metric", "accuracy")


def decoder(record: Record) -> None:
    _settings(record["settings"])
    record.setdefault("checksums", {})
    record.setdefault("old_defaults", "trained_on" not in record)
    record.setdefault("leaky", False)
    record.setdefault("epochs", None)
    for name in ("trained_on", "people", "tested_lengths", "calibrations"):
        record.setdefault(name, [])


def audit(record: Record) -> None:
    if "digest" in record and record["digest"] != key_of(record["findings"]):  # in place of `checksum`
        raise FailedChecksum
    _settings(record["findings"]["settings"])
    record["findings"].setdefault("fingerprints", {})


@contextmanager
def defaults_as_trained(record: Record) -> Iterator[None]:
    """For building a user's model. Its code may have left settings of our classes out, unrecorded."""
    with ExitStack() as undo:
        for target, old in OLD_DEFAULTS.items() if record["old_defaults"] else ():
            defaults = vars(find_class(target, "model"))["__init__"].__kwdefaults__
            undo.callback(defaults.update, dict(defaults))
            defaults.update(old)
        yield


def _settings(settings: Record) -> dict[str, Any]:
    """Returns the old defaults that the model got."""
    for section, defaults in _SECTIONS.items():
        settings[section] = defaults | settings[section]
    if settings.get("hardware", {}).get("compile") is False:  # a setting that is gone
        del settings["hardware"]["compile"]
    model = settings["model"]
    former = {key: old for key, old in OLD_DEFAULTS.get(model["_target_"], {}).items() if key not in model}
    model |= former
    return former


def _unweighted(record: Record) -> None:
    """train.class_weighted was stored for a classical decoder, and ignored."""
    record["settings"]["train"]["class_weighted"] = False
