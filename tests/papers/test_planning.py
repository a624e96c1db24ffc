"""Estimates and time left, on a made-up clock."""

import csv
from dataclasses import replace
from types import SimpleNamespace

import pytest

from mibci.config.compose import compose_settings
from mibci.execution import local
from mibci.execution.progress import Forecast, Work
from mibci.papers.planning import time_cells
from mibci.preprocessing.geometry import input_spec
from mibci.profiling.duration import Estimate, estimate_units, unit_estimate
from mibci.profiling.profile import Profile
from mibci.profiling.workload import workload_of
from mibci.settings import Settings, TrainSettings
from tests.running import SMALL

TABLE = "title: T\nrows: {CSP: model=csp_lda, Tangent: model=tangent_space}"


def run_for(forecast, index, start, seconds, reports=10, until=1.0):
    """Returns the time at its end. It stops early at the share `until`."""
    for step in range(round(reports * until)):
        forecast.update(index, step / reports, start + seconds * step / reports)
    forecast.finish(index, start + seconds * until, failed=False)
    return start + seconds * until


def test_cheap_units_done_do_not_hide_dear_ones_to_come():
    forecast, now = Forecast([Work("cheap", 10, True)] * 9 + [Work("dear", 1000, True)] * 9), 0
    assert forecast.left(now) == (9090, 0)
    for index in range(9):
        now = run_for(forecast, index, now, 10)
    assert forecast.left(now) == pytest.approx((9000, 90 / 9090))


def test_a_slow_machine_slows_the_rows_to_come_and_an_early_stop_only_its_own():
    forecast = Forecast([Work("a", 10_000, True)] * 2 + [Work("b", 50_000, True)])
    now = run_for(forecast, 0, 0, 20_000, until=0.5)
    assert forecast.left(now)[0] == pytest.approx(10_000 + 100_000, rel=0.01)


def test_workers_share_the_rest_and_a_resumed_unit_is_not_taken_for_a_fast_one():
    forecast = Forecast([Work("a", 1)] * 6)
    forecast.update(0, 0, 0), forecast.update(1, 0, 0), forecast.update(0, 0.8, 1)
    assert forecast.left(1) is None
    forecast.update(0, 0.9, 11), forecast.update(1, 0.1, 11)
    assert forecast.left(11)[0] == pytest.approx((10 + 90 + 400) / 2)
    forecast.finish(0, 21, failed=False), forecast.update(1, 0.2, 21)
    assert forecast.left(21)[0] == pytest.approx((80 + 400) / 2)


@pytest.mark.parametrize(
    ("train", "passes", "early"),
    [
        ({}, 50 * 300, False),
        ({"max_steps": 100}, 10 * 300, False),
        ({"track_test": True}, 50 * (300 + 90 / 3), False),
        ({"selection": "validation", "patience": 5}, 50 * (240 + 60 / 3), True),
        ({"selection": "validation", "vote": 3}, 3 * 50 * (200 + 100 / 3), False),
        ({"selection": "two_stage", "second_stage_epochs": 20}, 50 * 240 + 20 * 300 + 70 * 60 / 3, True),
    ],
)
def test_an_epochs_time_is_scaled_to_the_whole_recipe(train, passes, early):
    timed_with = Settings({}, {}, {}, train=TrainSettings(max_epochs=50, batch_size=30))
    settings = replace(timed_with, train=replace(timed_with.train, **train))
    timing = Profile(None, windows=1, n_train=100, data="", epoch_seconds=1.0)
    found = unit_estimate(settings, SimpleNamespace(n_train=300, n_test=90), timed_with, timing)
    assert (found.seconds, found.may_stop_early) == (pytest.approx(passes / 100), early)


def test_hours_are_shared_among_workers_and_marked_as_bounds():
    assert time_cells([(8, Estimate(900))], 4) == ["8", "0:15:00", "2.00", "0:30:00"]
    assert time_cells([(1, Estimate(3600, may_stop_early=True))], 4)[2:] == ["≤ 1.00", "≤ 1:00:00"]
    assert time_cells([(1, Estimate(3600)), (2, Estimate())], 1) == ["3", "1:00:00", "> 1.00", "> 1:00:00"]


def test_no_timing_begins_after_the_budget_and_none_needs_the_data(tmp_path):
    words = ["dataset=bciciv2b", "dataset.max_trials=20", "protocol=chronological", f"data_dir={tmp_path}"]
    first, other = (compose_settings([f"model={model}", *words]) for model in ("csp_lda", "tangent_space"))
    shorter = replace(first, dataset=first.dataset | {"tmax": 2})
    timed, scaled, late = estimate_units([first, shorter, other], budget=0)
    assert timed.seconds > 0 and not timed.scaled
    assert scaled.scaled and scaled.seconds == pytest.approx(timed.seconds / 2, rel=0.02)
    assert late.seconds is None and "ran out" in late.why_not
    assert not any(tmp_path.iterdir())


@pytest.fixture
def reproduce(mibci, out, tmp_path):
    (tmp_path / "table").mkdir()
    (tmp_path / "table/t.yaml").write_text(TABLE)
    options = ("--config-dir", tmp_path, f"output_dir={out}", "hardware.workers=1", *SMALL)
    return lambda *words, **more: mibci("reproduce", "t", *options, *words, **more)


def test_an_interrupted_table_has_its_finished_rows_and_a_dry_run_times_the_rest(reproduce, out, monkeypatch):
    def run_unit(unit, *rest, train=local.run_unit, **options):
        if unit.settings.model["name"] == "tangent_space":
            raise KeyboardInterrupt
        return train(unit, *rest, **options)

    monkeypatch.setattr(local, "run_unit", run_unit)
    outcome = reproduce(check=False)
    assert outcome.status == 130 and "of the work), about" in outcome.err
    with (out / "tables/t.csv").open(encoding="utf-8") as file:
        status = {line["row"]: line["status"] for line in csv.DictReader(file)}
    assert status == {"CSP": "complete", "Tangent": "incomplete"}
    assert "CSP 0 Tangent 2 0:00:" in " ".join(reproduce("--dry-run").out.split())
    assert len(list(out.glob("units/*"))) == 2
    assert "time to train" not in reproduce("--dry-run", "--no-timing").out


@pytest.mark.parametrize(("method", "passes"), [("balanced", 2 * 50 * 80), ("finetune", 50 * 80 + 30 * 20)])
def test_the_way_of_transfer_sets_the_time(monkeypatch, method, passes):
    monkeypatch.setattr("mibci.profiling.duration.training_time", lambda *_: timing)
    words = ["model=eegnet", "protocol=transfer", "dataset.subjects=[1,2,3]", "dataset.n_trials=20"]
    settings = compose_settings(
        [*words, "train.max_epochs=50", "train.selection=last", f"train.transfer={method}"]
    )
    spec = input_spec(settings.preprocess, workload_of(settings).info)
    timing = Profile(spec, windows=1, n_train=100, data="", epoch_seconds=1.0)
    assert estimate_units([settings])[0].seconds == pytest.approx(passes / 100)
