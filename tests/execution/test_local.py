"""Folds stay on the GPU where they can, and the run says when they cannot."""

from dataclasses import replace

import numpy as np
import pytest

from mibci.config.compose import compose_settings
from mibci.execution import local
from mibci.execution.local import fold_bytes
from mibci.execution.pool import Pool
from mibci.training.task import OUT_OF_MEMORY, TrainingError
from mibci.units.features import load_features
from mibci.units.ingredients import cache_of
from mibci.units.plan import plan_experiment
from tests.hardware.machines import card, pretend

TRIALS = 8 * 576 * 22 // 12  # the simulator has 12 channels, where 2a has 22


def large_units(*overrides):
    """Nine of the size of DSSICNN's on BCI Competition IV 2a, leaving one subject out."""
    words = ["model=dssicnn", "dataset.subjects=[1]", "dataset.n_trials=8", *overrides]
    (unit,) = plan_experiment(compose_settings(words)).units
    return [replace(unit, fold=replace(unit.fold, train=np.zeros(TRIALS, int)))] * 9


@pytest.fixture
def placing(monkeypatch, capsys, tmp_path):
    """Each unit's device is the first. Gives how many may share it, their resident_gb, and the messages."""

    def place(gpu, units, errors=()):
        pretend(monkeypatch, gpu)
        units = [replace(u, settings=replace(u.settings, output_dir=str(tmp_path))) for u in units]
        limits, crowds, errors = [], set(), list(errors)

        def train_unit(unit, folder, *rest):
            limits.append(unit.settings.hardware.resident_gb)
            if errors:
                raise errors.pop(0)
            folder.mkdir()

        def in_this_process(pool, job, items, on_result, on_progress=None, on_requeue=None, crowd=None, *_):
            for index, item in enumerate(items):
                crowds.update([crowd(index, pool.devices[0])] if crowd else [])
                on_result(index, job(item, pool.devices[0], None))

        monkeypatch.setattr("mibci.units.train.train_unit", train_unit)
        monkeypatch.setattr(Pool, "map", in_this_process)
        assert not local.train_units(units, local.make_pool(units))
        return crowds, limits, capsys.readouterr().err

    return place


def test_a_folds_size_is_known_before_it_is_loaded():
    unit = large_units()[0]
    signals, _ = load_features(unit.cohort, unit.settings.preprocess, cache_of(unit.settings))
    assert fold_bytes(unit) == signals[np.arange(1)].nbytes * TRIALS == pytest.approx(3.65e9, rel=1e-3)


@pytest.mark.parametrize(("gb", "at_once"), [(8, 1), (12, 2), (16, 2), (24, 3)])
def test_the_largest_shipped_example_is_resident_from_8_gb(placing, gb, at_once):
    crowds, limits, said = placing(card(gb=gb), large_units())
    assert crowds == {at_once} and min(limits) > 3.65 and at_once * max(limits) < gb and "stream" not in said
    assert (f"trains {at_once} unit(s) at once, not 3" in said) == (at_once < 3)


def test_a_fold_that_fits_no_way_streams_with_every_worker(placing):
    crowds, limits, said = placing(card(gb=5.5), large_units())
    assert crowds == {3} and set(limits) == {0} and said.count("A fold of 3.65 GB exceeds") == 1


def test_what_the_user_has_set_stands(placing):
    crowds, limits, said = placing(card(gb=8), large_units("hardware.workers=3"))
    assert crowds == {3} and set(limits) == {0} and "stream from the host" in said
    assert placing(card(gb=8), large_units("hardware.resident_gb=5"))[:2] == ({3}, [5] * 9)


def test_a_unit_that_runs_out_of_memory_goes_on_streamed(placing):
    _, limits, said = placing(card(gb=8), large_units()[:1], [TrainingError(f"{OUT_OF_MEMORY} Lower it.")])
    assert limits == [5.5, 0] and "now stream from the host" in said


@pytest.mark.parametrize(("gb", "small", "large"), [(80, 24, 20), (24, 24, 5), (8, 24, 1)])
def test_a_card_gets_as_many_units_as_their_steps_and_folds_fit(placing, gb, small, large):
    nine = large_units("hardware.graphs=true")
    few_trials = [replace(unit, fold=replace(unit.fold, train=np.zeros(48, int))) for unit in nine]
    for units, at_once in ((few_trials * 3, small), (nine * 3, large)):
        crowds, limits, _ = placing(card(gb=gb), units)
        assert crowds == {at_once} and fold_bytes(units[0]) < 1e9 * min(limits) <= 1e9 * gb / at_once


def test_a_large_step_leaves_room_for_fewer(placing):
    (usual,), (large,) = (placing(card(gb=24), large_units(f"train.batch_size={n}"))[0] for n in (32, 4096))
    assert large < usual == 3
