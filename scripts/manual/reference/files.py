"""What a store, a report, a table, an audit and a figure hold, from the code that writes each."""

from mibci.papers import filling, verdicts
from mibci.report.content import TEST_COLUMNS
from mibci.results import scores
from mibci.store.migrate import OLD_DEFAULTS
from scripts.manual.docstrings import details
from scripts.manual.markup import overrides, page, table

_FILES, _COLUMNS = ("File", "Holds"), ("Column", "Meaning")
_INTRO = """\
In CSV files, percentages run from 0 to 1 unless a section says otherwise, and a value that does not exist is
an empty cell. Text that a spreadsheet would take for a formula gets a leading apostrophe. Later releases may
add columns, so read them by name."""


def text() -> str:
    former = ([f"`{cls.rpartition('.')[2]}`", overrides({"model": old})] for cls, old in OLD_DEFAULTS.items())
    return page(
        "Files and columns",
        "the docstrings of the code that writes each file",
        _INTRO,
        "## Scores",
        "`mibci results` and `Results.scores` have a row per unit and test subject.",
        details("results/scores.py:score_rows", *_COLUMNS, names=scores.COLUMNS),
        "`mibci results --trials` and `Results.trials` have a row per trial, with these for scores.",
        details("results/scores.py:trial_rows", *_COLUMNS),
        "## A report",
        "[`mibci report`](docs/reports.md) writes `output_dir/report/`.",
        details("report/__init__.py:write_report", *_FILES),
        "These are the columns of `tests.csv` and `compare`. The other CSV files name and mark a row alike.",
        details("report/content.py:test_rows", *_COLUMNS, names=TEST_COLUMNS),
        "## A paper's table",
        "[`mibci reproduce`](docs/tables.md) writes `output_dir/tables/PAPER/`, in the table's units.",
        details("papers/reproduction.py:write_table", *_FILES),
        "`TABLE.csv` has these columns.",
        details("papers/filling.py:Entry", *_COLUMNS, names=filling.COLUMNS),
        "`TABLE.verdicts.csv` has these.",
        details("papers/verdicts.py:Claim", *_COLUMNS, names=verdicts.CLAIM_COLUMNS),
        "## A profile",
        "These are the measures of `mibci profile`, by their names under `--csv`.",
        details("profiling/profile.py:Profile", *_COLUMNS),
        "## An audit",
        "[`mibci audit`](docs/audit.md) writes `output_dir/audit/KEY/`, by the experiment's key, and keeps "
        "the latest in `output_dir/audit/` too. Every row has `simulated` and `leaky`.",
        details("store/audits.py:write_findings", *_FILES),
        "## Figures",
        "[`mibci explain`](docs/audit.md#figures) writes a folder under `output_dir/explain/` for each "
        "experiment, unit and data set.",
        details("explain/gallery.py:Gallery", *_FILES),
        details("explain/explainer.py", "Figure", "Shows"),
        "A network's own [`View`](docs/reference/python.md#mibciview) is drawn by the names of its axes.",
        details("explain/model_pictures.py:view_pictures", "Axes", "Drawn as"),
        "## A unit",
        "Each has a folder `units/KEY/` in the [store](docs/stored-format.md).",
        details("store/units.py:StoredUnit", *_FILES),
        details("units/record.py:write_unit", "Key", "Holds"),
        "## The store's other records",
        details("store/units.py:Store", *_FILES),
        "## Earlier defaults",
        "A stored model of an earlier release that lacks one of these settings is read with this value.",
        table(["Class", "Settings"], former),
    )
