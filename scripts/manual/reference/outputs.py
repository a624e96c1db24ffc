"""What decoders, dashboards and `mibci status` give, from the code that gives each."""

from scripts.manual.docstrings import details
from scripts.manual.markup import page


def text() -> str:
    return page(
        "Other outputs",
        "the docstrings of the code that gives each output",
        "## Predictions",
        "[`mibci predict`](docs/decoders.md#predicting) prints these columns as CSV.",
        details("decoding/predict.py:columns", "Column", "Meaning"),
        "## A replay",
        "[`mibci predict --step`](docs/decoders.md#replaying-a-recording) uses these terms.",
        details("decoding/continuous.py:Track", "Term", "Meaning"),
        "`scores.csv` and `Replay.scores` have these measures. The file adds the flags.",
        details("decoding/continuous.py:scores_of", "Column", "Meaning"),
        details("decoding/continuous.py:accuracy_curve"),
        "## Live output",
        details("live/__init__.py", "Output", "Holds"),
        "A block ends with this table, on standard error.",
        details("decoding/predict.py:closing_table", "Row", "Meaning"),
        "## A decoder's folder",
        details("decoding/export.py:write_decoder", "File", "Holds"),
        details("decoding/decoder.py:_record_of", "Key", "Holds"),
        "## A W&B run",
        "[Each experiment](docs/sweeps.md#dashboards) is one run.",
        details("tracking/content.py", "Part", "Holds"),
        "## TensorBoard",
        "Each experiment has a folder under `output_dir/tensorboard`, named as its W&B run would be.",
        details("tracking/boards.py:Board", "Run", "Holds"),
        "## A unit's state",
        "These are the states of [`mibci status`](docs/cluster.md).",
        details("store/status.py:Status", "State", "Meaning"),
    )
