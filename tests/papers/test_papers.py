"""Every table that ships, without any recording."""

from statistics import fmean, pstdev, stdev

import pytest
import torch

from mibci.config.compose import compose_all
from mibci.papers.cells import Composer, compose_cells, select
from mibci.papers.planning import Planner
from mibci.papers.schema import read_table, table_files
from mibci.preprocessing.geometry import input_spec
from mibci.profiling.workload import nominal_shape
from mibci.results.statistics import stars
from mibci.training.building import make_learner
from mibci.training.learner import EstimatorLearner
from mibci.training.step import batch_loss
from mibci.units.ingredients import make_source

PAPERS = {
    "dssicnn": "table1 table2 table3 table4 table5 table7 table8 fig2",
    "dpmsnet": " ".join(f"table{number}" for number in range(3, 14)) + " fig5 fig6 fig7",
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


def cells_of(selections, *names):
    """(row, column, settings) of the tables whose names start with one of `names`."""
    chosen = [selection for name, selection in selections.items() if name.startswith(names)]
    assert chosen
    return [(*place, cell.settings) for selection in chosen for place, cell in selection.cells.items()]


def network_of(settings):
    spec = input_spec(settings.preprocess, nominal_shape(make_source(settings), "1")[0])
    return make_learner(settings.model, spec).network


def parameters_of(settings):
    return sum(p.numel() for p in network_of(settings).parameters() if p.requires_grad)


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


def test_every_baseline_of_dpms_net_has_its_filter(selections):
    found = {
        (s.preprocess.band, s.preprocess.filter, s.preprocess.causal)
        for *_, s in cells_of(selections, "dpmsnet")
        if s.model["name"] not in ("dpmsnet", "drda")  # DRDA keeps its authors' filter, as the table says
    }
    assert found == {((0.5, 40), "fir", False)}


def test_dpms_net_follows_its_own_file_and_shares_its_units(selections):
    for name, selection in selections.items():
        for place, cell in selection.cells.items():
            if cell.settings.model["name"] == "dpmsnet":
                own = {o.text for o in selection.own(*place) if o.section in ("preprocess", "train")}
                assert own <= {"preprocess.sfreq=250"}, (name, place)
    in_table = selections["dpmsnet/table4"].cells["DPMS-Net", ""].settings
    folders = [f"{key}={in_table.output_dir}" for key in ("data_dir", "cache_dir", "output_dir")]
    assert compose_all([["model=dpmsnet", "dataset=bciciv2b", "seeds=[0,1,2,3,4]", *folders]]) == [in_table]


def test_a_users_band_still_reaches_the_baselines_of_dpms_net():
    (selection,) = select({"table4": read_table(table_files()["dpmsnet/table4"])}, rows=["eegnet"])
    compose_cells([selection], ["preprocess.band=[4,40]"], Composer())
    assert selection.cells["EEGNet", ""].settings.preprocess.band == (4, 40)


def test_no_row_of_dssicnn_is_normalised_augmented_or_filtered_its_own_way(selections):
    found = {
        (s.dataset["name"], s.preprocess.band, s.preprocess.standardise, s.train.augmentation)
        for *_, s in cells_of(selections, "dssicnn")
    }
    assert found == {("bciciv2a", None, "none", "none"), ("openbmi", (8, 30), "none", "none")}


@pytest.mark.parametrize(
    ("table", "band", "window"),
    [
        ("stgf", (0.5, 40), None),
        ("mffdanet", (1, 35), 160),
        ("lidsn/table2", (8, 32), None),
        ("lidsn/table4", (7, 45), None),
    ],
)
def test_every_row_has_the_band_and_window_of_its_paper(selections, table, band, window):
    found = {(s.preprocess.band, s.preprocess.window) for *_, s in cells_of(selections, table)}
    assert found == {(band, window)}


def test_dssicnns_baselines_have_the_published_sizes_in_all_its_tables(selections):
    sizes = selections["dssicnn/table4"]
    short = {
        row: sizes.table.values[row, "", "parameters", None].value - parameters_of(cell.settings)
        for (row, _), cell in sizes.cells.items()
    }
    assert {row: count for row, count in short.items() if count} == {"FBMSNet": 36}  # as its notes say
    for row, _, settings in cells_of(selections, "dssicnn/table1", "dssicnn/table2", "dssicnn/table3"):
        if counted := sizes.cells.get((row, "")):
            assert settings.model == counted.settings.model, row
            assert settings.preprocess.crop == counted.settings.preprocess.crop, row


def test_adfcnn_has_three_seconds_and_five_votes_wherever_it_is_a_row(selections):
    tables = [selection for selection in selections.values() if "ADFCNN" in selection.rows]
    cells = [cell.settings for s in tables for (row, _), cell in s.cells.items() if row == "ADFCNN"]
    assert len(tables) == 9
    assert {(settings.preprocess.crop, settings.train.vote) for settings in cells} == {((0, 3), 5)}


def test_li_dsns_baselines_have_the_sizes_of_dbconformers_code(selections):
    cells = {(row, column): settings for row, column, settings in cells_of(selections, "lidsn/table2")}
    # By arithmetic on that code's layers, for 3 channels, 1125 samples and 2 classes.
    counts = {
        "EEGNet": 4 * 125 + 8 + 8 * 3 + 16 + 8 * 16 + 8 * 8 + 16 + 2 * (8 * 35 + 1),
        "IFNet": 64 * 3 + 128 + 64 * 63 + 128 + 2 * (64 * 9 + 1),
        "FBCNet": 32 * (3 + 1) + 64 + 2 * (32 * 3 + 1),  # with the electrodes as one group
    }
    assert {row: parameters_of(cells[row, "CV / BNCI2014004"]) for row in counts} == counts
    for (row, column), settings in cells.items():
        model, rate, seconds = settings.model, settings.dataset["sfreq"], settings.dataset["tmax"]
        assert (settings.preprocess.bands, settings.preprocess.standardise) == (None, "none")
        if row == "EEGNet":
            assert (model["filters"], model["kernel"]) == (4, rate // 2), column
        elif row == "IFNet":
            assert rate * seconds / model["windows"] == {250: 125, 512: 128}[rate], column
        elif row == "CTNet":
            assert (model["width"], model["heads"]) == (16, 2)
    depths = {column: s.model["depth"] for (row, column), s in cells.items() if row == "DBConformer"}
    deeper = {column: depth for column, depth in depths.items() if depth != 2}
    assert deeper == {"CO / BNCI2014002": 4, "LOSO / BNCI2014002": 6, "LOSO / Zhou2016": 6}
    assert all(s == cells[row, "LOSO / BNCI2014001"] for row, _, s in cells_of(selections, "lidsn/fig5"))


def test_li_dsns_motor_imagery_tables_have_one_stopping_rule(selections):
    tables = ("lidsn/table2", "lidsn/fig3", "lidsn/fig5", "lidsn/table5")
    trains = [s.train for *_, s in cells_of(selections, *tables)]
    assert {(t.selection, t.monitor, t.patience) for t in trains} == {("validation", "loss", 30)}
    main = {c: s for row, c, s in cells_of(selections, "lidsn/table2") if row == "LI-DSN"}
    for row, column, settings in cells_of(selections, "lidsn/fig3", "lidsn/table5"):
        assert settings.train == main[f"LOSO / {column}"].train, (row, column)


def test_st_gfs_published_deviations_are_of_the_kinds_that_its_notes_say(selections):
    kinds = {"population": set(), "sample": set(), "neither": set()}
    for table in (selection.table for name, selection in selections.items() if name.startswith("stgf")):
        for row in table.rows:
            scores = [table.values[row, "", "accuracy", str(n)].value for n in range(1, 10)]
            fits = {f"{pstdev(scores):.2f}": "population", f"{stdev(scores):.2f}": "sample"}
            kinds[fits.get(f"{float(table.values[row, '', 'accuracy', None].sd):.2f}", "neither")].add(row)
    assert kinds["sample"] == {"FBCSP-SVM", "FBCNet", "IFNet"}
    assert kinds["neither"] == {"ST-GF", "CSL", "CCG&TSG", "RC"}  # the full model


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
