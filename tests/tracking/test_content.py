import pytest
from hypothesis import given
from hypothesis import strategies as st

from mibci.tracking.content import as_curve, curve_rows, mean_curve, without_dots


def curve(*stages, **later):
    """A list of losses for each stage. The last stage alone has the `later` columns."""
    return as_curve(
        [
            {"stage": stage, "train_loss": loss} | (later if stage == len(stages) else {})
            for stage, losses in enumerate(stages, start=1)
            for loss in losses
        ]
    )


def column(rows, name):
    return [row.get(name) for row in rows]


def test_stages_are_aligned_and_a_unit_that_stopped_stays_at_its_last_value():
    mean = mean_curve([curve([8, 6, 4], [2]), curve([4], [6, 0]), curve()])
    assert column(mean, "train_loss") == [6, 5, 4, 4, 1]
    assert column(mean, "stage") == [1, 1, 1, 2, 2] and column(mean, "units_training") == [2, 1, 1, 2, 1]


def test_fine_tuning_brings_stages_and_columns_that_only_some_units_have():
    mean = mean_curve([curve([4], [], [3, 1], domain_loss=7), curve([2], [], [1]), curve([6])])
    assert column(mean, "train_loss") == [4, 2, 1] and column(mean, "stage") == [1, 3, 3]
    assert column(mean, "domain_loss") == [None, 7, 7]


@given(st.lists(st.lists(st.lists(st.floats(0, 9), max_size=4), max_size=4), max_size=4))
def test_the_mean_has_a_rising_axis_and_ends_at_the_mean_of_the_last_stage(units):
    mean = mean_curve([curve(*stages) for stages in units])
    assert column(mean, "epoch") == list(range(1, len(mean) + 1))
    if mean:
        last = mean[-1]["stage"] - 1
        ends = [stages[last][-1] for stages in units if len(stages) > last and stages[last]]
        assert mean[-1]["train_loss"] == pytest.approx(sum(ends) / len(ends))


def test_the_table_of_a_large_experiment_keeps_every_unit_and_its_ends():
    planned = [{"key": str(n), "subjects": [str(n)], "fold": 1, "seed": 0} for n in range(540)]
    rows = curve_rows(planned, dict.fromkeys(column(planned, "key"), curve(range(1500))))
    assert 9000 < len(rows) <= 10_000
    for epoch in (1, 1500):
        assert sum((row["epoch"], row["train_loss"]) == (epoch, epoch - 1) for row in rows) == 540


def test_a_dot_in_a_users_key_is_replaced_and_overwrites_nothing():
    settings = {"events": {"1.5": "left", "1_5": "right"}, "layers": [{"a.b": 0.5}]}
    assert without_dots(settings) == {"events": {"1_5_": "left", "1_5": "right"}, "layers": [{"a_b": 0.5}]}
