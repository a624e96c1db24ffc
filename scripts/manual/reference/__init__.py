"""The pages of docs/reference, each made by the module of its name."""

from scripts.manual.reference import (
    commands,
    datasets,
    files,
    formats,
    models,
    outputs,
    python,
    settings,
    tables,
)

PAGES = {
    module.__name__.rpartition(".")[2]: module.text
    for module in (settings, commands, python, models, datasets, formats, tables, files, outputs)
}
