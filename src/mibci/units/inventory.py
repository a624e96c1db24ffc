"""What is on disk of each data set, and getting it ready ahead of a run."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from mibci.config.compose import dataset_section
from mibci.data.cohort import chosen_subjects, is_prepared
from mibci.data.source import Source
from mibci.errors import UserError
from mibci.folders import CONF
from mibci.news import say
from mibci.plain_text import aligned
from mibci.preprocessing.geometry import input_spec
from mibci.settings import Settings
from mibci.units.features import features_of
from mibci.units.ingredients import cache_of, cohort_of, make_source, make_sources


def missing_files(source: Source, subject: str) -> list[Path]:
    return [path for path in source.files(subject) if not path.exists()]


def subjects_at_hand(source: Source, settings: Settings) -> list[str]:
    subjects = chosen_subjects(source)
    return [s for s in subjects if not missing_files(source, s) or is_prepared(source, s, cache_of(settings))]


def shipped_sources(settings: Settings) -> Iterator[tuple[str, Source, list[str]]]:
    """Each with the name of its config, and its subjects."""
    for path in sorted((CONF / "dataset").glob("*.yaml")):
        try:
            source = make_source(replace(settings, dataset=dataset_section(path)))
            subjects = chosen_subjects(source)
        except UserError:
            continue  # it has no files until the user names them
        yield path.stem, source, subjects


def every_data_set(settings: Settings) -> str:
    rows = [["data set", "subjects on disk", "cut and cached"]]
    for name, source, subjects in shipped_sources(settings):
        present = sum(not missing_files(source, subject) for subject in subjects)
        cached = sum(is_prepared(source, subject, cache_of(settings)) for subject in subjects)
        rows.append([name, f"{present} of {len(subjects)}", str(cached)])
    hint = "These counts are for the default classes. `mibci data dataset=NAME` lists the missing files."
    return f"{aligned(rows)}\n\n{hint}"


def one_data_set(settings: Settings) -> str:
    return "\n\n".join(_files_of(source, settings) for source in make_sources(settings))


def _files_of(source: Source, settings: Settings) -> str:
    rows, missing = [["subject", "files on disk", "cut and cached"]], []
    for subject in chosen_subjects(source):
        needed, absent = len(source.files(subject)), missing_files(source, subject)
        cached = is_prepared(source, subject, cache_of(settings))
        rows.append([subject, f"{needed - len(absent)} of {needed}", "yes" if cached else "no"])
        missing += absent
    lines = [source.name + " (simulated)" * source.simulated(), aligned(rows)]
    if missing:
        lines += [
            "",
            "Missing (add --fetch, or copy them there):",
            *(f"  {path}" for path in dict.fromkeys(missing)),
        ]
    return "\n".join(lines)


def fetch(settings: Settings) -> None:
    for source in make_sources(settings):
        if absent := [subject for subject in chosen_subjects(source) if missing_files(source, subject)]:
            source.fetch(absent)


def prepare(settings: Settings) -> None:
    cache = cache_of(settings)
    cohort = cohort_of(settings, say)
    input_spec(settings.preprocess, cohort.info)
    missing = [f for f in features_of(cohort, settings.preprocess, cache) if not f.is_cached()]
    cache.require_room(sum(feature.n_bytes for feature in missing))
    say(f"Preprocessing for model={settings.model['name']}.")
    for feature in missing:
        feature.array()
    for note in cohort.notes:
        say(f"Note: {note}")
