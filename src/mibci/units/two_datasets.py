"""The cohort of `protocol=cross_dataset`: the tested subjects, then the source's, in one form."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from mibci.data.cache import Cache
from mibci.data.cohort import Cohort, chosen_subjects, load_cohort
from mibci.data.common import Side, common_forms, conformed
from mibci.data.source import Source
from mibci.errors import UserError
from mibci.protocols.cross_dataset import CrossDataset

_REMEDY = "Leave one out with dataset.subjects or protocol.source_settings.subjects."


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
