"""Tables of the comparisons behind the models' defaults, from the CSV files in docs/results."""

from operator import itemgetter
from statistics import mean

from mibci.results.scores import grouped
from scripts.manual.figures import lines_of
from scripts.manual.markup import table

_HEADINGS = {
    "variant": "Variant",
    "subjects": "Subjects",
    "epochs": "Epochs",
    "by_subject": "Each (%)",
    "accuracy": "Mean (%)",
    "p": "p",
    "best_epoch_accuracy": "Best epoch (!)",
}


def comparison(name: str) -> str:
    """From 2b-choices.csv, with the columns that it fills."""
    lines = [line for line in lines_of("2b-choices") if line["comparison"] == name]
    keys = [key for key in _HEADINGS if any(line[key] for line in lines)]
    return table([_HEADINGS[key] for key in keys], ([line[key] for key in keys] for line in lines))


def session_3_means(name: str, *keys: str) -> str:
    """Over subjects, for each combination of these columns."""
    groups = grouped(lines_of(name), itemgetter(*keys))
    rows = (
        [
            *(own[0][key] for key in keys),
            f"{mean(100 * float(line['session_3_accuracy']) for line in own):.1f}",
        ]
        for own in groups
    )
    return table([*map(str.capitalize, keys), _HEADINGS["accuracy"]], rows)
