"""Every table that ships, without any recording."""

from statistics import fmean

import pytest
import torch

from mibci.analysis.statistics import stars
from mibci.analysis.tables.catalogue import read_table, table_files
from mibci.analysis.tables.cells import compose_cells, select
from mibci.analysis.tables.composer import Composer
from mibci.analysis.workload import nominal_shape
from mibci.cli.cell_plans import Planner
from mibci.preprocessing.geometry import input_spec
from mibci.runs.compose import compose_all
from mibci.runs.plan import make_source
from mibci.training.learner import EstimatorLearner, make_learner
from mibci.training.losses import batch_loss

PAPERS = {
    "dssicnn": "table1 table2 table3 table4 table5 table7 fig2",
    "dpmsnet": "table3 table4 table5 table6 table7 table8 table9 table10 table11 table12 fig5 fig6 fig7",
    "stgf": "table1 table2 table3 table4",
    "lidsn": "table2 table3 table4 table5 fig3 fig4 fig5",
    "mffdanet": "table1 table2",
}


@pytest.fixture(scope="module")
def selections(tmp_path_factory):
    found = select({name: read_table(path) for name, path in table_files().items()})
    empty = tmp_path_factory.mktemp("empty")
    compose_cells(found, [f"{key}={empty}" for key in ("data_dir", "cache_dir", "output_dir")], Composer())
    return {selection.name: selection for selection in found}


def test_the_papers_have_their_tables(selections):
    assert set(selections) == {f"{paper}/{name}" for paper, names in PAPERS.items() for name in names.split()}
    assert not any(cell.departures for s in selections.values() for cell in s.cells.values())


def test_every_cell_has_a_plan(selections):
    planner = Planner(to_train=False)
    plans = {
        (name, *place): planner.plan(cell.settings)
        for name, selection in selections.items()
        for place, cell in selection.cells.items()
    }
    assert {place: plan.problem for place, plan in plans.items() if plan.problem or not plan.n_units} == {}
    assert plans["dssicnn/table2", "DSSICNN", "Session-dependent"].n_units == 54 * 10
    assert plans["lidsn/table2", "LI-DSN", "CV / Zhou2016"].n_units == 4 * 5 * 5
    assert plans["lidsn/table3", "EmT", "FACED"].n_units == 10


def test_a_cell_has_the_settings_that_mibci_run_would_give(selections):
    jobs = [(s, s.places[len(s.places) // 3]) for s in selections.values()][::3]
    jobs.append((selections["lidsn/table3"], ("EmT", "FACED")))
    expected = [selection.cells[place].settings for selection, place in jobs]
    folders = [f"{key}={expected[0].output_dir}" for key in ("data_dir", "cache_dir", "output_dir")]
    assert compose_all([[*s.table.overrides_of(*place), *folders] for s, place in jobs]) == expected


def test_a_value_that_a_paper_prints_twice_is_trained_once(selections):
    runs, occurrences = {}, 0
    for selection in selections.values():
        for (row, column), cell in selection.cells.items():
            if value := selection.table.values.get((row, column, "accuracy", None)):
                names = (
                    cell.settings.model["name"],
                    cell.settings.dataset["name"],
                    cell.settings.protocol["name"],
                )
                runs.setdefault((*names, value.value), set()).add(repr(cell.settings))
                occurrences += 1
    assert occurrences - len(runs) > 50
    assert [printed for printed, settings in runs.items() if len(settings) > 1] == []


def test_the_rows_of_a_table_differ_but_for_the_centre_of_two_sweeps(selections):
    for name, selection in selections.items():
        twice = len(selection.columns) * (name in ("dssicnn/fig2", "lidsn/fig4"))
        assert len({repr(cell.settings) for cell in selection.cells.values()}) == len(selection.cells) - twice


def test_published_values_agree_with_each_other(selections):
    """A value in the wrong place would part a mean from its subjects, or stars from their p."""
    for name, selection in selections.items():
        values = selection.table.values
        for (row, column, score, subject), value in values.items():
            if subject is None and (row, column, score, "1") in values:
                mean = fmean(values[row, column, score, str(n)].value for n in range(1, 10))
                assert value.value == pytest.approx(mean, abs=0.35), (name, row)
            if score == "p" and (accuracy := values[row, column, "accuracy", None]).sd:
                assert len(accuracy.stars) == stars(value.value, selection.table.stars), (name, row)
            assert score not in selection.table.rates or value.value < 100


def test_every_model_takes_a_training_step_at_its_data_sets_shape(selections):
    stepped = set()
    for cell in (cell for s in selections.values() for cell in s.cells.values()):
        settings, source = cell.settings, make_source(cell.settings)
        spec = input_spec(settings.preprocess, nominal_shape(source, "1")[0])
        if (key := repr((settings.model, source.name, spec.shape))) in stepped:
            continue
        stepped.add(key)
        learner = make_learner(settings.model, spec)
        if isinstance(learner, EstimatorLearner):
            labels = torch.arange(6 * spec.n_classes).numpy() % spec.n_classes
            summaries = learner.estimator.summarise(torch.randn(len(labels), *spec.shape).numpy())
            fitted = learner.estimator.fit(summaries, labels, 0)
            assert learner.estimator.predict_proba(fitted, summaries).sum(1) == pytest.approx(1, abs=1e-4), (
                key
            )
            continue
        network, inputs = learner.network.train(), learner.example_inputs(2)
        network.initialise(lambda batch=inputs: iter([batch]))
        before = torch.nn.utils.parameters_to_vector(network.parameters()).detach()
        criterion = torch.nn.CrossEntropyLoss()
        batch_loss(network, inputs, torch.arange(2), criterion, settings.train.rdrop)[1].backward()
        torch.optim.Adam(network.parameters(), settings.train.lr).step()
        after = torch.nn.utils.parameters_to_vector(network.parameters())
        assert after.isfinite().all() and not after.equal(before), key
    assert len(stepped) > 150
