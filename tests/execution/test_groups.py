"""Workers that take several units at once store what workers of one unit do."""

import json
import os
import signal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mibci.execution.jobs import Failure
from mibci.execution.pool import Dealer, Pool, Seating
from mibci.store.units import Store
from tests.execution.pool_jobs import in_company
from tests.execution.test_processes import start, wait_for, weights
from tests.training.traced import DEVICES

GROUPED = ("hardware.units_per_worker=3", "hardware.workers=1")
EEGNET = ("model=eegnet", "seeds=[0,1]", "train.augmentation=cutmix", "train.batch_size=4")


def stored(folder):
    return {
        unit.key: (
            (unit.folder / "weights.safetensors").read_bytes(),
            unit.predictions()["probabilities"].tobytes(),
            [{name: value for name, value in row.items() if name != "seconds"} for row in unit.curve()],
        )
        for unit in Store(folder).units()
    }


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize(
    "words",
    [
        ("train.selection=two_stage", "train.patience=1", "train.vote=2", "train.max_epochs=4"),
        # Each subject's two units share a pretraining, so one waits for its neighbour's lock.
        ("-m", "protocol=transfer", "train.finetune_epochs=1,2", "train.max_epochs=2", "seeds=[0]"),
    ],
    ids=["votes", "transfer"],
)
def test_a_group_stores_what_lone_units_do(run, out, tmp_path, device, words):
    words = (*(w for w in EEGNET if not ("seeds" in w and "-m" in words)), *words)
    words += (f"hardware.device={device}", "hardware.graphs=true")
    assert "up to 3 in each" in run(*words, *GROUPED).err
    assert "in each" not in run(*words, "hardware.units_per_worker=1", f"output_dir={tmp_path / 'alone'}").err
    assert len(stored(out)) == 4 and stored(out) == stored(tmp_path / "alone")


def test_a_killed_group_resumes_unit_by_unit(run, out, tmp_path):
    words = (*EEGNET, "hardware=cpu", "train.max_epochs=12", "hardware.checkpoint_seconds=0")
    process = start(out, *words, *GROUPED)
    wait_for(lambda: len(list(out.glob("work/*/checkpoint"))) == 3, process)
    os.killpg(process.pid, signal.SIGKILL)
    process.communicate(timeout=60)
    assert not weights(out)
    run(*words, "hardware.units_per_worker=2")
    run(*words, f"output_dir={tmp_path / 'unbroken'}")
    runs = [json.loads(path.read_text())["run"] for path in out.glob("units/*/unit.json")]
    assert sum(bool(one["resumed_at"]) for one in runs) == 3 and stored(out) == stored(tmp_path / "unbroken")


@pytest.mark.parametrize(("fault", "restarts"), [("raise", 0), ("die", 2), ("exit", 2)])
def test_a_unit_fails_alone(fault, restarts, tmp_path):
    results, requeued, items = {}, [], [(tmp_path, name) for name in ("a", fault, "b", "c")]
    with Pool(["cpu"], ["mibci.training.group"]) as pool:
        pool.map(
            in_company,
            items,
            results.__setitem__,
            on_requeue=lambda at, *_: requeued.append(at),
            seating=Seating(3),
        )
    assert isinstance(results.pop(1), Failure) and results == {0: "a", 2: "b", 3: "c"}
    assert len(set(requeued) - {1}) == restarts


@given(
    workers=st.integers(1, 3),
    seats=st.integers(2, 4),
    items=st.integers(0, 30),
    random=st.randoms(use_true_random=False),
)
def test_a_worker_in_doubt_gets_no_more_and_no_item_is_lost(workers, seats, items, random):
    dealer, ended = Dealer(["cuda:0"] * workers, items, True, None, seats), []
    first = dealer.deal()
    assert [dealer.worker_of(slot) for slot, _ in first] == [
        n % workers for n in range(min(items, workers * seats))
    ]
    while dealer.running:
        item = dealer.running.pop(slot := random.choice(sorted(dealer.running)))
        if random.random() < 0.3:
            dealer.doubted.add(dealer.worker_of(slot))
            assert dealer.requeue(slot, item)
        else:
            ended.append(item)
        dealer.doubted &= set(map(dealer.worker_of, dealer.running))
        assert not dealer.doubted & {dealer.worker_of(slot) for slot, _ in dealer.deal()}
    assert sorted(ended + dealer.suspects) == list(range(items))
