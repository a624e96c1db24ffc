"""The measures, on answers that are written down. Windows last 1 s at 10 Hz, and come every 0.5 s."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mibci import UserError
from mibci.decoding.continuous import Rule, Task, Track, accuracy_curve, scores_of

SHARES = {"A": [0.9, 0.1], "a": [0.6, 0.4], "B": [0.2, 0.8], "b": [0.3, 0.7]}  # a capital is sure


def track(answers, tasks, classes=("a", "b"), wait=10, resumptions=(), **rule):
    """Letter i is of the window from i / 2 s, and a space is no answer. Tasks are in seconds."""
    kept = [i for i, letter in enumerate(answers) if letter != " "]
    return Track(
        classes=classes,
        rule=Rule(step=0.5, **rule),
        rate=10,
        stride=5,
        length=10,
        wait=wait,
        starts=5 * np.array(kept, int),
        probabilities=np.array([SHARES[answers[i]] for i in kept], np.float32).reshape(-1, 2),
        tasks=tasks and [Task(n, 10 * at, 10 * end, name) for n, (at, end, name) in enumerate(tasks, 1)],
        resumptions=resumptions,
    )


TASKS = [(2, 4, "a"), (7, 9, "b"), (12, 14, "a"), (17, 19, "b")]
#           0 s       5 s       10 s      15 s
SESSION = "AbbbaAAbbb" "bbbBbbbbbb" "Bbbbbbbbbb" "bbbbbbAbb"  # fmt: skip


def test_a_session_whose_scores_are_known():
    found = track(SESSION, TASKS)
    assert [(d.command, d.seconds) for d in found.decisions] == [("a", 1.5), ("b", 0.5), ("", 2), ("a", 2)]
    assert np.flatnonzero(found.commands).tolist() == [0, 5, 13, 20, 36]
    assert np.flatnonzero(found.at_rest).tolist() == [
        0,
        1,
        2,
        *range(8, 13),
        *range(18, 23),
        *range(28, 33),
        38,
    ]
    bits = 3 * (1 + 0.75 * math.log2(0.75) + 0.25 * math.log2(0.25))
    assert scores_of([found]) == pytest.approx(
        {
            "windows": 39,
            "commands": 5,
            "trials": 4,
            "decided": 3 / 4,
            "decision_accuracy": 2 / 3,
            "decision_balanced_accuracy": 3 / 4,
            "decision_f1": 2 / 3,
            "decision_seconds": 1.5,
            "interval_seconds": (19 - 3.5) / 2,
            "rest_minutes": 9.5 / 60,
            "false_activations": 2,
            "false_per_minute": 2 * 60 / 9.5,
            "bits_per_minute": bits * 60 / 20,
            "bits_per_busy_minute": bits * 60 / 6,
        }
    )


def test_accuracy_over_time_is_of_the_answer_that_stands():
    curve = [tuple(point.values()) for point in accuracy_curve([track(SESSION, TASKS)])]
    assert curve == list(zip(np.arange(7) / 2, [4] * 7, [0.5, 0.5, 0.75, 0.75, 0.5, 0.5, 0.5], strict=True))
    # An answer that waits 0.3 s for its margin is not there at the step, and none stands through a gap.
    late = accuracy_curve([track("bbbbaa  aaaa", TASKS[:1], wait=13)])
    assert {p["time"]: p["accuracy"] for p in late} == {0: 0, 0.5: 0, 1: 0, 1.5: 1, 2: 1}


def test_a_dwell_needs_one_class_without_a_break():
    found = track("AAaAAABBBB BBB", None, dwell=1.0)
    assert (found.starts[found.active] // 5).tolist() == [5, 8, 9, 13]
    assert track("AAAA", None, dwell=0.6).active.tolist() == [False, False, True, True]
    assert [track("A" * 12, TASKS[:1], dwell=dwell).decisions[0].seconds for dwell in (0, 1)] == [0.5, 1.5]


def test_a_constant_answer_earns_no_bits_and_fires_all_through_the_rest():
    scores = scores_of([track("A" * 39, TASKS)])
    assert (scores["bits_per_minute"], scores["decision_accuracy"], scores["commands"]) == (0, 0.5, 20)
    assert scores_of([track("A" * 240, [])])["false_per_minute"] == 60
    one_sided = scores_of([track("bbbAbbbbbb" + "b" * 29, TASKS)])
    assert (one_sided["decision_accuracy"], one_sided["bits_per_minute"]) == (1, 0)


def test_a_class_for_rest_is_no_command():
    scores = scores_of([track("BBBBBAABBB", TASKS[:1], classes=("a", "rest"), rest="rest")])
    assert (scores["false_activations"], scores["decision_seconds"], scores["bits_per_minute"]) == (
        0,
        1.5,
        None,
    )


def test_what_cannot_be_measured_is_none():
    unknown = scores_of([track(SESSION, None)])
    assert {name for name, value in unknown.items() if value} == {"windows", "commands"}
    assert unknown["false_per_minute"] is None and accuracy_curve([track(SESSION, None)]) == []
    unlabelled = scores_of([track(SESSION, [(*task[:2], "") for task in TASKS])])
    assert (unlabelled["trials"], unlabelled["false_activations"]) == (0, 2)
    parted = scores_of([track(SESSION, TASKS, resumptions=[50, 100, 150])])
    assert parted["interval_seconds"] is None and parted["bits_per_minute"] is None


@given(st.text("AaBb ", min_size=39, max_size=39), st.sampled_from([0, 0.5, 1.2]), st.integers(0, 39))
def test_later_answers_change_no_command_and_files_pool(answers, dwell, cut):
    whole, early = track(answers, TASKS, dwell=dwell), track(answers[:cut], None, dwell=dwell)
    assert whole.commands[: len(early.starts)].tolist() == early.commands.tolist()
    once, twice = scores_of([whole]), scores_of([whole, whole])
    sums = ("windows", "commands", "trials", "rest_minutes", "false_activations")
    assert twice == pytest.approx({k: v and v * (1 + (k in sums)) for k, v in once.items()})


@pytest.mark.parametrize(
    "bad",
    [{"step": 0}, {"step": math.nan}, {"step": "1"}, {"threshold": 80}, {"dwell": -1}, {"task": math.inf}],
)
def test_a_bad_rule_names_its_flag(bad):
    with pytest.raises(UserError, match=f"--{next(iter(bad))} must be"):
        Rule(**{"step": 1} | bad)
