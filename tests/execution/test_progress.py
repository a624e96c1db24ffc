"""The share of the work that is shown as done."""

import re
from unittest.mock import Mock

import pytest

from mibci.config.compose import compose_settings
from mibci.execution.progress import Forecast, Work
from mibci.execution.slurm import tasks
from mibci.store.status import Status, Survey
from mibci.units.plan import plan_experiment
from tests.running import SMALL


def test_the_first_units_imports_are_no_share_of_the_work():
    forecast, now = Forecast([Work("a", 1)] * 18), 0
    for index, seconds in enumerate((20, 1, 1)):
        forecast.update(index, 0.0, now)
        forecast.finish(index, now := now + seconds, failed=False)
    assert forecast.left(now) == pytest.approx((15, 3 / 18))


@pytest.mark.parametrize(("n_tasks", "running", "share"), [(1, 1, range(12, 26)), (8, 7, range(13, 100))])
def test_on_slurm_a_tasks_units_take_turns_and_none_is_done_before_it_is_stored(
    out, monkeypatch, capsys, n_tasks, running, share
):
    words = [
        "model=csp_lda",
        "hardware=slurm",
        "hardware.workers=1",
        "hardware.device=cpu",
        "seeds=[0,1,2,3]",
    ]
    units = plan_experiment(compose_settings([*words, *SMALL, f"output_dir={out}"])).units
    clock = Mock(monotonic=lambda: 10.0 * clock.sleep.call_count)

    def survey(store, keys):
        states = (Status("running", job=f"1_{at % n_tasks}") for at in range(8))
        found = dict(zip((unit.key for unit in units), states, strict=True))
        return Survey(found | {unit.key: Status("done") for unit in units[: clock.sleep.call_count]})

    monkeypatch.setattr(tasks, "survey", survey)
    for module in ("slurm.tasks", "progress"):
        monkeypatch.setattr(f"mibci.execution.{module}.time", clock)
    assert not tasks.follow(units, None)
    shown = re.search(r"1 of 8 units, (\d) running.*\((\d+)%", capsys.readouterr().err)
    assert int(shown[1]) <= running and int(shown[2]) in share
