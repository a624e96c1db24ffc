"""A bad GPU costs no unit, a bad unit costs no GPU, and a dead worker costs one job."""

from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mibci.config.compose import compose_settings
from mibci.execution import local
from mibci.execution.jobs import Failure
from mibci.execution.pool import Dealer, Pool
from mibci.hardware.devices import worker_devices
from mibci.settings import HardwareSettings
from mibci.units.plan import plan_experiment
from tests.execution.pool_jobs import job, meet_the_last_item, on_the_second_gpu_only, process_of, risky
from tests.hardware.machines import card, pretend
from tests.running import SMALL


def mapped(devices, items):
    results, requeued = {}, []
    with Pool(devices) as pool:
        pool.map(job, items, results.__setitem__, on_requeue=lambda at, device, why: requeued.append(device))
    return [results[index] for index in range(len(items))], requeued


@pytest.mark.parametrize("bad", ["cuda:1", "cuda:2"], ids=["raises", "crashes"])
def test_one_bad_gpu_of_two_fails_no_unit(bad):
    assert mapped(["cuda:0", bad] * 2, range(27)) == (["cuda:0"] * 27, [bad] * 2)


def test_a_unit_that_spoils_its_process_fails_alone():
    results, _ = mapped(["cuda:0"] * 2, ["assert", *range(6)])
    assert isinstance(results[0], Failure) and results[1:] == ["cuda:0"] * 6


def test_a_users_mistake_is_not_tried_again():
    results, requeued = mapped(["cuda:0"] * 2, ["mistake"])
    assert isinstance(results[0], Failure) and not requeued


def test_a_run_names_the_gpu_that_failed_and_fails_no_unit(monkeypatch, capsys, out):
    pretend(monkeypatch, card(), card())
    monkeypatch.setattr(local, "run_unit", on_the_second_gpu_only)
    units = plan_experiment(compose_settings([*SMALL, f"output_dir={out}"])).units
    with Pool(worker_devices(HardwareSettings(), len(units))) as pool:
        assert not local.train_units(units, pool)
    said = capsys.readouterr().err
    assert "A worker on cuda:0 is retired" in said and "ECC error" in said and "Failed" not in said


@given(
    gpus=st.integers(1, 4),
    each=st.integers(1, 3),
    bad=st.sets(st.integers(0, 3)),
    items=st.lists(st.tuples(st.booleans(), st.integers(1, 3)), max_size=20),
    random=st.randoms(use_true_random=False),
)
def test_an_item_fails_only_if_no_gpu_can_run_it(gpus, each, bad, items, random):
    dealer = Dealer(list(range(gpus)) * each, len(items), False, lambda item, device: items[item][1])
    ended, tries = {}, Counter()
    while dealer.waiting or dealer.running:
        tries.update(item for _, item in dealer.deal())
        for gpu in range(gpus):
            assert sum(6 // items[i][1] for slot, i in dealer.running.items() if slot % gpus == gpu) <= 6
        slot = random.choice(sorted(dealer.running))
        item = dealer.running.pop(slot)
        works = items[item][0] and slot % gpus not in bad
        if works or not dealer.requeue(slot, item):
            assert item not in ended
            ended[item] = works
    assert ended == {i: sound and not bad >= set(range(gpus)) for i, (sound, _) in enumerate(items)}
    assert max(tries.values(), default=0) <= max(2, gpus)


def test_workers_return_when_the_item_was_at_fault():
    dealer = Dealer(["cuda:0", "cuda:1"], 1, False, None)
    for slot, again in ((0, True), (1, False)):
        assert dealer.deal() == [(slot, 0)]
        assert dealer.requeue(slot, dealer.running.pop(slot)) is again
    dealer.waiting.extend([1, 2])
    assert dealer.deal() == [(0, 1), (1, 2)]


def test_a_worker_that_dies_costs_one_job():
    results = {}
    with Pool(["cpu", "cpu"]) as pool:
        pool.map(risky, [1, "die", 0, 4, 5], results.__setitem__)
    assert [results[index] for index in (0, 3, 4)] == [1, 0.25, 0.2]
    assert isinstance(results[1], Failure) and "exit code -9" in results[1].reason
    assert "ZeroDivisionError" in results[2].reason


def test_a_lone_last_item_gets_a_spare_worker(tmp_path):
    found = {}
    with Pool(["cpu"] * 2, spare=True) as pool:
        pool.map(meet_the_last_item, [(tmp_path, number) for number in range(5)], found.__setitem__)
    assert all(isinstance(pid, int) for pid in found.values()) and len(set(found.values())) == 3


@pytest.mark.parametrize(("count", "spare"), [(4, True), (5, False)])
def test_there_is_no_spare_worker_otherwise(count, spare):
    found = {}
    with Pool(["cpu"] * 2, spare=spare) as pool:
        pool.map(process_of, range(count), found.__setitem__)
    assert len(found) == count and len(set(found.values())) == 2
