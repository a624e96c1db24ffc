"""A newcomer can read the stack of a training run: few of its frames are ours."""

import json
from pathlib import Path

import pytest

import mibci

SOURCE = Path(mibci.__file__).parents[1]


@pytest.mark.parametrize(("workers", "outermost"), [(1, "main"), (2, "_serve")])
def test_at_most_ten_frames_of_ours_stand_above_the_optimisers_step(run, out, workers, outermost):
    watched = "model._target_=tests.execution.watched.Watched"
    run("model=eegnet", watched, f"hardware.workers={workers}", check=False)
    reason = json.loads(next(out.glob("work/*/failure.json")).read_text())["reason"]
    stack = json.loads(reason.removeprefix("RuntimeError: "))
    ours = [name for file, name in stack if Path(file).is_relative_to(SOURCE)]
    assert ours[0] == outermost and len(ours) <= 10, ours
