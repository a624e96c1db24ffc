"""Trainings that take turns in one process each give what they give alone."""

import random
import threading
from dataclasses import replace
from functools import partial
from itertools import groupby

import numpy as np
import pytest
import torch
from threadpoolctl import threadpool_info

from mibci.atomic import locked
from mibci.settings import HardwareSettings
from mibci.training.group import Group, wait_for
from mibci.training.learner import seed_plain_generators
from mibci.training.runtime import training_runtime
from mibci.training.task import Replays
from tests.training.test_graphs import Quiet, scores
from tests.training.test_loop import fit_network, make_task, same_weights
from tests.training.traced import DEVICES, stand_in

CPU = torch.device("cpu")
pytestmark = pytest.mark.filterwarnings("ignore")


class Noisy(Quiet):
    """Draws from each generator of the process, in validation too."""

    def forward(self, x):
        return super().forward(x + 0.1 * (random.random() + np.random.rand() + torch.rand(())))


def trained(make, task):
    network = make()
    seed_plain_generators(task.seed)
    return network, scores(fit_network(network, task))


def fail_late(share):
    if share > 0.4:
        raise ZeroDivisionError


@pytest.mark.parametrize("graphs", [False, True])
@pytest.mark.parametrize("device", DEVICES)
def test_interleaved_trainings_equal_separate_ones(device, graphs, monkeypatch):
    if graphs and device == "cpu":
        stand_in(monkeypatch)
    hardware, order = HardwareSettings(graphs=graphs), []
    kinds = [
        (Quiet, make_task(batch_size=2, max_epochs=5)),  # long epochs, within which replays change turns
        (Quiet, make_task(batch_size=3, max_epochs=5, augmentation=["cutmix", "mixup"])),
        (Noisy, make_task("validation", max_epochs=60, patience=3)),
        (Noisy, make_task("two_stage", max_epochs=8, schedule="cosine")),
        (Quiet, make_task("two_stage", max_epochs=10, optimizer="sgd")),
    ]
    jobs = [
        (
            make,
            replace(task, seed=n, device=device, hardware=hardware, progress=lambda _, n=n: order.append(n)),
        )
        for n, (make, task) in enumerate(kinds)
    ]
    alone = [trained(make, replace(task, replays=Replays())) for make, task in jobs]
    order.clear()
    with Group(4, device, 1) as group:
        failing = group.start(partial(trained, Noisy, replace(jobs[3][1], progress=fail_late)))
        together = [group.start(partial(trained, *job)) for job in jobs]
    assert isinstance(failing.exception(), ZeroDivisionError)
    for (network, curve), future in zip(alone, together, strict=True):
        assert curve == future.result()[1] and same_weights(network, future.result()[0])
    assert len(alone[2][1]) < 60 and len(list(groupby(order))) > 2 * len(jobs)
    assert [task.replays.count > 0 for _, task in jobs] == [graphs and make is Quiet for make, _ in jobs]


def test_only_one_runs_at_a_time_and_turns_go_round():
    order, everyone = [], threading.Event()

    def job(name):
        everyone.wait()
        while len(order) < 30:
            order.append(name)
            wait_for(CPU)

    with Group(3, "cpu", 1) as group:
        for name in "abc":
            group.start(partial(job, name))
        threading.Timer(0.2, everyone.set).start()
    assert order == order[:3] * 10 and set(order) == set("abc")


def test_a_unit_that_waits_for_a_neighbours_lock_lets_it_finish(tmp_path):
    order = []

    def job(name):
        with locked(tmp_path / "lock", wait=True):
            for _ in range(50):
                order.append(name)
                wait_for(CPU)

    with Group(2, "cpu", 1) as group:
        assert [one.result(60) for one in [group.start(partial(job, name)) for name in "ab"]] == [None] * 2
    assert len(list(groupby(order))) == 2


def test_the_group_sets_the_threads_of_blas_for_all():
    with Group(2, "cpu", 2) as group:
        pools = group.start(threadpool_info).result()
    assert {pool["num_threads"] for pool in pools if pool["user_api"] == "blas"} == {2}


def test_each_unit_has_its_own_switches_whoever_ends_first():
    def switch():
        return torch.backends.cudnn.allow_tf32

    def job(turns):
        seen = [switch()]
        with training_runtime(HardwareSettings(), CPU):
            for _ in range(turns):
                wait_for(CPU)
                seen.append(switch())
        return [*seen, switch()]

    with Group(2, "cpu", 1) as group:
        short, long = (group.start(partial(job, turns)) for turns in (200, 400))
    assert [short.result(), long.result()] == [[True, *[False] * turns, True] for turns in (200, 400)]
    assert switch()
