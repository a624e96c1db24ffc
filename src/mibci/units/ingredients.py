"""What settings name: the data sets, the protocol and the cache, and how a record describes them."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from mibci.checking import build, find_class
from mibci.data.cache import Cache
from mibci.data.cohort import Cohort, chosen_subjects, data_settings, load_cohort
from mibci.data.common import Side, common_forms, conformed
from mibci.data.independence import with_ties
from mibci.data.source import Source
from mibci.errors import UserError
from mibci.models.constructor import trains_itself
from mibci.preprocessing.geometry import margins_of
from mibci.protocols.cross_dataset import CrossDataset
from mibci.protocols.fold import Protocol
from mibci.settings import ROUNDING, STEERING, Settings
from mibci.training.building import users_maker

_REMEDY = "Leave one out with dataset.subjects or protocol.source_settings.subjects."


def make_source(settings: Settings) -> Source:
    cls = find_class(settings.dataset.get("_target_"), "dataset")
    if not issubclass(cls, Source):
        raise UserError("dataset._target_ must be a subclass of mibci.Source.")
    given: dict[str, Any] = {"data_dir": settings.data_dir}
    if "filter_margins" in settings.dataset:
        raise UserError("dataset.filter_margins is not a setting. Set preprocess.margin.")
    if any(margins := margins_of(settings.preprocess)):
        given["filter_margins"] = margins
    if settings.preprocess.reads_eog and not settings.dataset.get("eog"):
        given["eog"] = True
    if settings.preprocess.interpolate and hasattr(cls, "keep_bad"):
        given["keep_bad"] = True
    source = build(cls, settings.dataset | given, "dataset")
    if use_cache := getattr(source, "use_cache", None):  # one that opens its files to list its subjects
        use_cache(cache_of(settings))
    return source


def make_sources(settings: Settings) -> list[Source]:
    """The tested data set, then any other that is trained on."""
    sources, protocol = [make_source(settings)], make_protocol(settings)
    if isinstance(protocol, CrossDataset):
        with of_source(protocol):
            sources.append(make_source(replace(settings, dataset=protocol.source_settings)))
    return sources


def cohort_of(settings: Settings, say: Callable[[str], None]) -> Cohort:
    """All the subjects that the protocol splits."""
    (tested, *others), protocol, cache = make_sources(settings), make_protocol(settings), cache_of(settings)
    if isinstance(protocol, CrossDataset):
        cohort = joint_cohort(tested, others[0], protocol, settings.preprocess.reads_eog, cache, say)
    else:
        cohort = load_cohort(tested, cache, say)
    return with_ties(cohort, cache, protocol.leaky)


def make_protocol(settings: Settings) -> Protocol:
    return build(find_class(settings.protocol.get("_target_"), "protocol"), settings.protocol, "protocol")


def cache_of(settings: Settings) -> Cache:
    return Cache(Path(str(settings.cache_dir)))


def described(settings: Settings) -> dict[str, Any]:
    """The sections that bear on the result."""
    (tested, *others), protocol = make_sources(settings), asdict(make_protocol(settings))
    if not protocol["leaky"]:
        del protocol["leaky"]
    for source in others:
        protocol["source_settings"] = _dataset_of(source, settings) | {"subjects": chosen_subjects(source)}
    trainer = steering(settings)
    return {
        "model": settings.model,
        "dataset": _dataset_of(tested, settings),
        "protocol": protocol,
        "preprocess": asdict(settings.preprocess),
        "train": asdict(settings.train),
        **({"trainer": trainer} if trainer else {}),
        **({"own_loop": True} if trains_itself(users_maker(settings.model)) else {}),
        "hardware": {key: getattr(settings.hardware, key) for key in ROUNDING},
    }


def steering(settings: Settings) -> dict[str, Any]:
    """The `trainer` keys that are set and can change a result."""
    return {key: value for key, value in settings.trainer.items() if key in STEERING}


def _dataset_of(source: Source, settings: Settings) -> dict[str, Any]:
    dataset = data_settings(source)
    if settings.preprocess.reads_eog and dataset["eog"] is True:
        del dataset["eog"]  # implied; without it, reports compare these runs with the plain ones
    return dataset


@contextmanager
def of_source(protocol: CrossDataset) -> Iterator[None]:
    """A data set's errors name its settings as if it were the tested one."""
    try:
        yield
    except UserError as error:
        raise UserError(f"protocol.source={protocol.source}: {_renamed(str(error))}") from error


def _renamed(text: str) -> str:
    return re.sub(r"(?<![\w/\\.-])dataset\.(?=[a-z_])", "protocol.source_settings.", text)


def require_other_people(tested: Source, source: Source, protocol: CrossDataset) -> None:
    """As far as names and files tell, and before any is read."""
    with of_source(protocol):
        lent = chosen_subjects(source)
    for subject in chosen_subjects(tested):
        if subject.startswith(protocol.prefix):
            raise protocol.refusal(
                f"the tested subject {subject} is named like one of the source's. Rename it."
            )
        if subject in lent:
            ours, theirs = (
                {path.resolve() for path in replace(side, sessions=None).files(subject)}
                for side in (tested, source)
            )
            if shared := ours & theirs:
                raise protocol.refusal(f"subject {subject} is on both sides, in {min(shared)}. {_REMEDY}")


def joint_cohort(
    tested: Source,
    source: Source,
    protocol: CrossDataset,
    eog: bool,
    cache: Cache,
    say: Callable[[str], None],
) -> Cohort:
    """Of `protocol=cross_dataset`: the tested subjects, then the source's, in one form."""
    ours = load_cohort(tested, cache, say)
    with of_source(protocol):
        theirs = load_cohort(source, cache, say)
    kept, lent, notes = common_forms(
        Side(tested.name, ours.info), Side(source.name, theirs.info), protocol.channels, protocol.classes, eog
    )
    ours = conformed(ours, kept, tested.filter_margins, cache)
    with of_source(protocol):
        theirs = conformed(theirs, lent, source.filter_margins, cache, named_as=ours.info)
    entries = {
        s: replace(e, about=e.about | {"notes": notes + e.about["notes"]}) for s, e in ours.entries.items()
    }
    for subject, entry in theirs.entries.items():
        own = [f"In the source: {_renamed(note)}" for note in entry.about["notes"]]
        entries[protocol.prefix + subject] = replace(entry, about=entry.about | {"notes": own})
    return Cohort(entries, ours.simulated or theirs.simulated)
