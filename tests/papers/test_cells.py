from unittest import mock

import hydra
import pytest

from mibci.config.compose import compose_settings
from mibci.errors import UserError
from mibci.papers.cells import Composer, compose_cells, select
from mibci.papers.outcome import empty_outcome, settings_key
from mibci.papers.schema import find_tables

COMPOSER = Composer()
TWO_B, STROKE = "Subject dependent / Dataset 2 (2b)", "Subject dependent / Dataset 3 (stroke)"


def comparable(cell):
    return empty_outcome(cell).comparable


def cells(name, *words, rows=(), columns=()):
    selections = select(find_tables(name), rows, columns)
    compose_cells(selections, words, COMPOSER)
    return {place: cell for selection in selections for place, cell in selection.cells.items()}


def test_hydra_composes_once_for_a_row_and_its_cells_are_what_hydra_would_give():
    (selection,) = select(find_tables("lidsn/table2"), ["EEGNet"])
    with mock.patch("mibci.papers.cells.compose", wraps=hydra.compose) as compose:
        compose_cells([selection], [], Composer())
    assert (compose.call_count, len(selection.cells)) == (1, 12)
    for place in selection.places[::5]:
        assert selection.cells[place].settings == compose_settings(selection.table.overrides_of(*place))


def test_rows_and_columns_answer_to_labels_and_to_what_they_run():
    (chosen,) = select(find_tables("lidsn/table2"), ["eeg_conformer,li-dsn"], ["bciciv2b", "CO"])
    assert chosen.rows == ["Conformer", "LI-DSN"]
    assert len(chosen.columns) == 4 + 2
    (chosen,) = select(find_tables("lidsn/fig4"), ["depth=(1,2),Width = 16"])
    assert chosen.rows == ["Depth = (1, 2)", "Width = 16"]
    assert [s.name for s in select(find_tables("dpmsnet"), ["eegnet"], ["bciciv2b"])] == [
        "dpmsnet/table4",
        "dpmsnet/table7",
    ]


def test_only_what_changes_a_result_is_a_departure(tmp_path):
    harmless = ["hardware=cpu", "hardware.workers=3", f"output_dir={tmp_path}", "train.track_test=true"]
    as_in_paper = ["dataset=bciciv2a", "seeds=[2024]", "dataset.subjects=[1,2,3,4,5,6,7,8,9]"]
    found = cells("stgf/table1", *harmless, *as_in_paper, "train.max_epochs=2000", rows=["stgf,eegnet"])
    assert found["ST-GF", ""].departures == ()
    assert comparable(found["ST-GF", ""])
    assert found["EEGNet", ""].departures == ("train.max_epochs=2000",)
    words = ("hardware.precision=bfloat16", "recipe=eegnet")
    assert cells("stgf/table1", *words, rows=["stgf"])["ST-GF", ""].departures == words


def test_a_models_setting_goes_to_the_rows_that_have_it():
    found = cells("stgf/table1", "model.maps=8", rows=["stgf,eegnet"])
    assert found["ST-GF", ""].settings.model["maps"] == 8
    assert found["EEGNet", ""].departures == ()


def test_a_row_keeps_the_value_that_it_is_named_after():
    found = cells("dssicnn/fig2", "model.filters=8", rows=["m=16,w=100"], columns=["bciciv2a"])
    assert [cell.settings.model["filters"] for cell in found.values()] == [16, 8]


def test_a_data_set_takes_the_subjects_that_it_has():
    found = cells("dpmsnet/fig5", "dataset.subjects=[1,30]")
    assert found["DPMS-Net", TWO_B].settings.dataset["subjects"] == [1]
    assert found["DPMS-Net", STROKE].settings.dataset["subjects"] == [1, 30]


def test_own_data_replace_the_stand_in_only(tmp_path):
    found = cells("dpmsnet/fig5", "dataset=files", f"dataset.path={tmp_path}", "dataset.tmax=3")
    public, own = found["DPMS-Net", TWO_B], found["DPMS-Net", STROKE]
    assert (public.settings.dataset["name"], public.settings.dataset["tmax"], comparable(public)) == (
        "bciciv2b",
        4,
        True,
    )
    assert (own.settings.dataset["name"], own.settings.dataset["tmax"], comparable(own)) == (
        "files",
        3,
        False,
    )
    assert own.settings.protocol["name"] == "chronological"


def test_another_data_set_or_protocol_drops_the_tables_settings_of_it():
    words = ("dataset=simulated", "protocol=loso")
    (cell,) = cells("lidsn/table2", *words, rows=["lidsn"], columns=["CO / BNCI2014004"]).values()
    assert (cell.settings.dataset["sessions"], cell.settings.dataset["tmax"]) == (None, 4)
    assert (cell.departures, comparable(cell)) == (words, False)


@pytest.mark.parametrize(
    ("words", "rows", "complaint"),
    [
        (["train.max_epoch=1"], [], "Did you mean 'train.max_epochs'"),
        (["train.max_epochs=0"], [], "train.max_epochs=0 is not valid"),
        (["model=eegnet"], [], "Choose some with --rows"),
        (["train.lr=0.1,0.2"], [], "is a sweep"),
        (["table2"], [], "Write KEY=VALUE"),
        (["dataset.subjects=[1,77]"], [], "No chosen data set has subject 77"),
        (["preprocess.graph_edges=10"], [], "defined by its value"),
        ([], ["60th"], "Unknown row '60th'"),
    ],
)
def test_mistakes_are_refused(words, rows, complaint):
    with pytest.raises(UserError, match=complaint):
        cells("dssicnn/table5", *words, rows=rows)


@pytest.mark.parametrize(("dataset", "same"), [("bciciv2a", True), ("openbmi", True), ("physionet", False)])
def test_an_automatic_graph_is_the_cell_of_100_edges_only_where_it_has_as_many(dataset, same):
    auto, hundred = (
        settings_key(compose_settings(["model=dssicnn", f"dataset={dataset}", *edges]))
        for edges in ([], ["preprocess.graph_edges=100"])
    )
    assert (auto == hundred) == same


def test_a_cell_has_the_key_that_the_release_wrote_in_its_csv():
    (cell,) = cells("dpmsnet/table4", rows=["eegnet"]).values()
    assert settings_key(cell.settings) == "k77b8be1499a1981cb024"


@pytest.mark.parametrize(("word", "same"), [("gradient_clip_val=1", False), ("detect_anomaly=true", True)])
def test_a_trainer_setting_that_steers_makes_another_cell(word, same):
    plain, other = (settings_key(compose_settings(words)) for words in ([], [f"trainer.{word}"]))
    assert (plain == other) == same
