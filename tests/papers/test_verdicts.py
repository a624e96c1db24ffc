"""The rule on made-up scores, set against the values that the papers published."""

import csv
from dataclasses import replace
from statistics import fmean

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mibci.papers.cells import select
from mibci.papers.filling import FilledTable
from mibci.papers.outcome import Outcome, Score
from mibci.papers.reproduction import write_table
from mibci.papers.schema import find_tables
from mibci.papers.verdicts import Gap, claims_of, gap_of, judge_lead, judge_order, judge_value, paired_gap
from mibci.results.marks import Marks
from mibci.results.statistics import paired_test

SUBJECTS = [str(n) for n in range(1, 10)]
WOBBLE = np.array([1, -1, 0.5, -0.5, 0, 0.3, -0.3, 0.8, -0.8])  # its mean is 0


def by_subject(values):
    return dict(zip(SUBJECTS, map(float, values), strict=True))


def published(row):
    values = find_tables("dpmsnet/table4")["dpmsnet/table4"].values
    return np.array([values[row, "", "accuracy", subject].value for subject in SUBJECTS])


def filled(name, percents, columns=(), **changes):
    """`changes` go to the first of the rows that have scores."""
    [selection] = select(find_tables(name), columns=columns)
    table, outcomes = selection.table, {}
    for row, column in selection.places:
        names = {"model": "m", "dataset": "d", "protocol": "p", "marks": Marks(), "settings_key": row}
        outcome = Outcome(**names, stand_in=False, departures=(), seeds=(0,), track_test=False)
        if row in percents:
            shares = by_subject(percents[row] / 100)
            scores = {
                s: Score(table.scale(s) * fmean(shares.values()), proportions=shares) for s in table.rates
            }
            trials = {subject: subject for subject in SUBJECTS}
            outcome = replace(outcome, units=9, planned=9, subjects=SUBJECTS, scores=scores, trials=trials)
            outcome = replace(outcome, **changes) if row == next(iter(percents)) else outcome
        outcomes[row, column] = outcome
    return FilledTable(selection, outcomes)


def claims(*arguments, score="accuracy", **changes):
    return {(c.kind, c.row): c for c in claims_of(filled(*arguments, **changes)) if c.score == score}


@pytest.mark.parametrize("n", [2, 4, 9, 30])
def test_the_interval_covers_the_truth_95_times_in_100(n):
    gaps = [gap_of(list(draw)) for draw in np.random.default_rng(n).normal(-2, 6, (1500, n))]
    assert fmean(gap.low <= -2 <= gap.high for gap in gaps) == pytest.approx(0.95, abs=0.015)


@pytest.mark.parametrize("noise", [0.5, 5, 50])
def test_no_amount_of_noise_lets_a_shortfall_pass(noise):
    draws = np.random.default_rng(0).normal(-3.01, noise, (600, 9))
    verdicts = [judge_value(gap_of(list(draw)))[0] for draw in draws]
    assert fmean(verdict in ("reproduced", "above published") for verdict in verdicts) < 0.04


@given(st.lists(st.integers(-400, 400), min_size=2, max_size=20, unique=True))
def test_the_interval_is_scipys(tenths):
    gap, expected = gap_of([t / 10 for t in tenths]), stats.ttest_1samp(np.array(tenths) / 10, 0)
    assert (gap.low, gap.high) == pytest.approx(tuple(expected.confidence_interval()), abs=1e-9)


@pytest.mark.parametrize(
    ("mean", "half", "verdict"),
    [
        (-3.1, 0.05, "not reproduced"),
        (-3.1, 20, "not reproduced"),
        (-2.9, 0.05, "reproduced"),
        (0, 3.1, "inconclusive"),
        (5, 9, "inconclusive"),
        (2.9, 1, "reproduced"),
        (3.1, 1, "above published"),
    ],
)
def test_a_values_verdict(mean, half, verdict):
    found, why = judge_value(Gap(mean, mean - half, mean + half, 9))
    assert found == verdict and ("above" in why) == (mean > 0)


@pytest.mark.parametrize(
    ("lead", "noise", "order", "first", "beats"),
    [
        (5, 1, "reproduced", "reproduced", "reproduced"),
        (1, 20, "inconclusive", "inconclusive", "inconclusive"),
        (-1, 20, "inconclusive", "not reproduced", "not reproduced"),
        (-1, 0.1, "not reproduced", "not reproduced", "not reproduced"),
        (-4, 20, "not reproduced", "not reproduced", "not reproduced"),
    ],
)
def test_the_verdicts_between_two_rows(lead, noise, order, first, beats):
    sides = by_subject(70 + lead + noise * WOBBLE), by_subject([70] * 9)
    assert [judge_order({("A", "B"): sides}, strict)[0] for strict in (False, True)] == [order, first]
    assert judge_lead(paired_gap(*sides), paired_test(*sides, "paired_t"), 0.05)[0] == beats


def test_a_table_is_judged_claim_by_claim():
    scores = {
        "FBCSP": published("FBCSP") - 6 + WOBBLE,
        "EEGNet": published("EEGNet") + 9 + WOBBLE - 10 * (published("EEGNet") > 90),
        "SST-DPN": published("SST-DPN") + 2.5,
        "Conformer": published("Conformer") + WOBBLE,
        "DPMS-Net": published("DPMS-Net") - WOBBLE,
    }
    found = claims("dpmsnet/table4", scores)
    value, paired = found["value", "FBCSP"], stats.ttest_rel(scores["FBCSP"], published("FBCSP"))
    assert (value.verdict, value.paired) == ("not reproduced", True)
    assert (value.interval_low, value.interval_high) == pytest.approx(paired.confidence_interval(), abs=0.01)
    assert value.correlation == pytest.approx(stats.pearsonr(scores["FBCSP"], published("FBCSP"))[0])
    assert found["value", "DPMS-Net"].verdict == "reproduced"
    lead = found["difference", "FBCSP"]
    assert (lead.claim, lead.verdict, lead.published_p) == ("DPMS-Net beats FBCSP", "reproduced", 0.0047)
    assert lead.p == pytest.approx(stats.ttest_rel(scores["DPMS-Net"], scores["FBCSP"]).pvalue)
    assert found["difference", "SST-DPN"].verdict == found["first", "DPMS-Net"].verdict == "not reproduced"
    assert ("difference", "Conformer") not in found  # the paper found none
    assert found["ranking", None].claim == "The order of 5 of the 11 rows"
    assert found["ranking", None].reason.startswith("8 of 10 pairs in order")
    reasons = [found["value", row].reason for row in ("FBCNet", "SWCNet")]
    assert reasons == ["not yet run", "the model cannot be run"]


def test_without_published_subjects_the_interval_is_of_one_sample_in_the_tables_unit():
    scores = published("DPMS-Net")
    found = claims("dpmsnet/table4", {"DPMS-Net": scores}, score="f1")["value", "DPMS-Net"]
    expected = stats.ttest_1samp(scores / 100 - 0.8801, 0).confidence_interval()
    assert (found.interval_low, found.interval_high) == pytest.approx(expected)
    assert (found.verdict, found.paired, found.correlation) == ("inconclusive", False, None)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"marks": Marks(simulated=True)}, "simulated data"),
        ({"stand_in": True}, "stand-in data"),
        ({"planned": 18}, "incomplete"),
        ({"departures": ("seeds=[0]", "train.max_epochs=2")}, "changed settings"),
        ({"departures": ("seeds=[0]",), "track_test": True}, None),
    ],
)
def test_what_bars_a_verdict(change, reason):
    found = claims("dpmsnet/table4", {row: published(row) for row in ("DPMS-Net", "FBCNet")}, **change)
    for claim in (found["value", "DPMS-Net"], found["difference", "FBCNet"], found["first", "DPMS-Net"]):
        assert claim.verdict == ("no verdict" if reason else "reproduced")
        assert reason in (None, claim.reason)
    assert found["value", "FBCNet"].verdict == "reproduced"


def test_rows_on_different_trials_are_not_compared():
    scores, trials = {row: published(row) for row in ("DPMS-Net", "FBCNet")}, by_subject(range(9))
    found = claims("dpmsnet/table4", scores, trials=trials)
    assert found["difference", "FBCNet"].reason == found["first", "DPMS-Net"].reason
    assert found["first", "DPMS-Net"].reason == "scored on different trials"


@pytest.mark.parametrize(
    ("loss", "verdict"), [(2, "reproduced"), (0.1, "inconclusive"), (-0.1, "not reproduced")]
)
def test_an_ablation_without_a_published_value(loss, verdict):
    scores = {"DPMS-Net": published("DPMS-Net"), "Without FIPM": published("DPMS-Net") - loss + WOBBLE}
    found = claims("dpmsnet/fig5", scores, ["Subject dependent / Dataset 2 (2b)"])
    assert set(found) == {("value", "DPMS-Net"), ("ablation", "Without FIPM")}
    ablation = found["ablation", "Without FIPM"]
    assert (ablation.verdict, ablation.difference) == (verdict, pytest.approx(loss))


def test_the_files_carry_the_verdicts_and_the_picture_shows_what_is_not_run(tmp_path):
    write_table(filled("dpmsnet/table4", {"FBCSP": published("FBCSP") - 6 + WOBBLE}), tmp_path / "t")
    with (tmp_path / "t.verdicts.csv").open(encoding="utf-8") as file:
        first = next(csv.DictReader(file))
    assert (first["claim"], first["verdict"]) == ("FBCSP scores 80.00", "not reproduced")
    assert "**not reproduced**" in (tmp_path / "t.md").read_text(encoding="utf-8")
    picture = (tmp_path / "t.svg").read_text(encoding="utf-8")
    assert [picture.count(text) for text in ("not reproduced", "not yet run", "cannot be run")] == [1, 8, 2]
    assert (tmp_path / "t.png").read_bytes().startswith(b"\x89PNG")
