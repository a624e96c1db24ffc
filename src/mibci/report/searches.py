"""What a report says of a search."""

from mibci.report.marks import mark_notes
from mibci.results.grouping import Condition, Entry
from mibci.results.rendering import Column, Table
from mibci.results.search_summary import choice_rows


def choice_tables(condition: Condition) -> list[Table]:
    tables = []
    for entry in condition.entries:
        if entry.search:
            headings, *rows = choice_rows(entry.search)
            columns = [Column(heading, left=not at) for at, heading in enumerate(headings)]
            notes = ["Validation chose these values, so its score is optimistic."]
            notes += mark_notes([entry], condition.simulated)
            tables.append(Table(f"Choices of {entry.label}: {condition.title}", columns, rows, notes))
    return tables


def search_sentences(entry: Entry) -> str:
    """To follow the description of the entry's first unit."""
    if not entry.search:
        return ""
    record, studies = entry.search.record, entry.search.studies
    space = f"{' '.join(record['space'] or record['varied'])} ({record['sampler']})"
    if not entry.search.nested:
        return (
            f" These settings had the best validation accuracy among {entry.search.n_trials} trials of a "
            f"search over {space}. No test score had a part in the choice."
        )
    return (
        f" These details are those of fold {entry.units[0].record['fold']}. Each fold's settings were "
        f"chosen by a nested search over {space}. "
        f"Each of {len(studies)} studies, of up to {entry.search.n_trials} trials, "
        "maximised the validation accuracy of its own folds, and saw none of their test data."
    )
