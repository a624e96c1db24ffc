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
from mibci.papers.rule import Gap, Lead, Runs, gap_of, gap_over_seeds, judge_lead, judge_order, judge_value
from mibci.papers.schema import find_tables
from mibci.papers.verdicts import claims_of
from mibci.results.marks import Marks

SUBJECTS = [str(n) for n in range(1, 10)]
WOBBLE = np.array([1, -1, 0.5, -0.5, 0, 0.3, -0.3, 0.8, -0.8])  # its mean is 0


def by_subject(values):
    return dict(zip(SUBJECTS, map(float, values), strict=True))


def published(row):
    values = find_tables("dpmsnet/table4")["dpmsnet/table4"].values
    return np.array([values[row, "", "accuracy", subject].value for subject in SUBJECTS])


def filled(name, percents, columns=(), sd_over_seeds=None, **changes):
    """`changes` go to the first of the rows that have scores."""
    [selection] = select(find_tables(name), columns=columns)
    table, outcomes = selection.table, {}
    for row, column in selection.places:
        names = {"model": "m", "dataset": "d", "protocol": "p", "marks": Marks(), "settings_key": row}
        outcome = Outcome(**names, stand_in=False, departures=(), seeds=(0,), track_test=False)
        if row in percents:
            shares = by_subject(percents[row] / 100)
            mean = fmean(shares.values())
            scores = {
                s: Score(table.scale(s) * mean, proportions=shares, sd_over_seeds=sd_over_seeds)
                for s in table.rates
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
    assert fmean(low <= -2 <= high for low, high in map(Gap.interval, gaps)) == pytest.approx(0.95, abs=0.015)


@pytest.mark.parametrize("noise", [0.5, 5, 50])
def test_no_amount_of_noise_lets_a_shortfall_pass(noise):
    draws = np.random.default_rng(0).normal(-3.01, noise, (600, 9))
    verdicts = [judge_value(gap_of(list(draw)))[0] for draw in draws]
    assert fmean(verdict in ("reproduced", "above published") for verdict in verdicts) < 0.07


@pytest.mark.parametrize("noise", [0.5, 5, 50])
def test_no_amount_of_noise_fails_an_exact_reproduction(noise):
    draws = np.random.default_rng(0).normal(0, noise, (600, 9))
    assert fmean(judge_value(gap_of(list(draw)))[0] == "not reproduced" for draw in draws) < 0.05
    leads = [judge_lead(gap_of(list(draw + 2)), Lead(2))[0] for draw in draws]
    assert fmean(verdict == "not reproduced" for verdict in leads) < 0.05


@given(st.lists(st.integers(-400, 400), min_size=2, max_size=20, unique=True))
def test_the_interval_is_scipys(tenths):
    gap, expected = gap_of([t / 10 for t in tenths]), stats.ttest_1samp(np.array(tenths) / 10, 0)
    for level in 0.9, 0.95:
        assert gap.interval(level) == pytest.approx(tuple(expected.confidence_interval(level)), abs=1e-9)


@given(*[st.lists(st.integers(600, 900), min_size=2, max_size=8, unique=True)] * 2)
def test_the_interval_over_seeds_is_welchs(ours, theirs):
    gap = gap_over_seeds(*(Runs(fmean(side), np.std(side, ddof=1), len(side)) for side in (ours, theirs)))
    expected = stats.ttest_ind(ours, theirs, equal_var=False).confidence_interval()
    assert gap.interval() == pytest.approx(tuple(expected), abs=1e-6)


@pytest.mark.parametrize(
    ("mean", "half", "verdict"),
    [
        (-3.1, 0.05, "not reproduced"),
        (-4.03, 8, "inconclusive"),
        (-3.1, 1, "lower"),
        (-2, 1.2, "lower"),
        (-2, 1.9, "inconclusive"),  # only its 90% interval is below 0
        (-2.9, 0.05, "reproduced"),
        (0, 2.9, "reproduced"),
        (0, 3.1, "inconclusive"),
        (3.1, 1, "reproduced"),
        (4.1, 1, "above published"),
    ],
)
def test_a_values_verdict(mean, half, verdict):
    assert judge_value(Gap(mean, half / stats.t.ppf(0.95, 8), 8))[0] == verdict


@pytest.mark.parametrize(
    ("mean", "half", "lead", "verdict", "why"),
    [
        (5, 2, Lead(4), "reproduced", "ahead"),
        (1, 0.5, Lead(4), "reproduced", "ahead, by less than published"),
        (7, 2, Lead(4), "reproduced", "ahead, by more than published"),
        (7, 2, Lead(4, at_least=True), "reproduced", "ahead"),
        (1, 2, Lead(4), "not reproduced", "any lead is below the published one"),
        (-1, 6, Lead(4), "inconclusive", "wide interval"),
        (-1, 2, None, "inconclusive", "wide interval"),
        (-3, 2, None, "not reproduced", "it is behind"),
    ],
)
def test_a_leads_verdict(mean, half, lead, verdict, why):
    assert judge_lead(Gap(mean, half / stats.t.ppf(0.975, 8), 8), lead) == (verdict, why)


@pytest.mark.parametrize(
    ("lead", "noise", "verdict"),
    [(5, 1, "reproduced"), (1, 20, "inconclusive"), (-4, 20, "inconclusive"), (-1, 0.1, "not reproduced")],
)
def test_an_order_fails_only_by_a_significant_swap(lead, noise, verdict):
    sides = by_subject(70 + lead + noise * WOBBLE), by_subject([70] * 9)
    assert judge_order({("A", "B"): sides})[0] == verdict


def test_a_swap_among_many_pairs_must_survive_holms_correction():
    level = by_subject([70] * 9)
    swap = {("A", "B"): (by_subject(69.4 + WOBBLE), level)}  # p is 0.036
    others = {("A", name): (by_subject(70.1 + WOBBLE), level) for name in "CDE"}
    assert [judge_order(pairs)[0] for pairs in (swap, swap | others)] == ["not reproduced", "inconclusive"]


def test_a_table_is_judged_claim_by_claim():
    scores = {
        "FBCSP": published("FBCSP"),
        "FBCNet": published("FBCNet") - 6 + WOBBLE,
        "SST-DPN": published("DPMS-Net") + 1.5,
        "Conformer": published("Conformer") + WOBBLE,
        "DPMS-Net": published("DPMS-Net") - WOBBLE,
    }
    found = claims("dpmsnet/table4", scores)
    value, paired = found["value", "FBCNet"], stats.ttest_rel(scores["FBCNet"], published("FBCNet"))
    assert (value.verdict, value.paired) == ("not reproduced", True)
    assert (value.interval_low, value.interval_high) == pytest.approx(
        paired.confidence_interval(0.9), abs=0.01
    )
    assert value.correlation == pytest.approx(stats.pearsonr(scores["FBCNet"], published("FBCNet"))[0])
    assert found["value", "DPMS-Net"].verdict == "reproduced"
    lead, paired = found["difference", "FBCNet"], stats.ttest_rel(scores["DPMS-Net"], scores["FBCNet"])
    assert (lead.claim, lead.verdict) == ("DPMS-Net beats FBCNet", "reproduced")
    assert (lead.p, lead.interval_low) == pytest.approx((paired.pvalue, paired.confidence_interval().low))
    assert found["difference", "SST-DPN"].verdict == found["first", "DPMS-Net"].verdict == "not reproduced"
    assert ("difference", "Conformer") not in found  # the paper found none
    assert found["ranking", None].claim == "The order of 4 of the 11 rows"
    assert found["ranking", None].reason.startswith("5 of 6 pairs in order")
    reasons = [found["value", row].reason for row in ("EEGNet", "SWCNet", "FBCSP")]
    assert reasons == ["not yet run", "the model cannot be run", "scored differently in the paper"]
    assert found["difference", "FBCSP"].verdict == "no verdict"


def test_without_published_subjects_the_error_is_over_three_seeds_and_not_over_subjects():
    def value(seeds):
        scores = {"LI-DSN": 74.19 + 20 * WOBBLE}
        column = next(c for c in find_tables("lidsn/table2")["lidsn/table2"].columns if "2014004" in c)
        return claims("lidsn/table2", scores, [column], sd_over_seeds=0.4, seeds=seeds)["value", "LI-DSN"]

    assert (value((0, 1)).verdict, value((0, 1)).reason) == ("no verdict", "needs 3 seeds")
    found = value((0, 1, 2))
    assert (found.verdict, found.paired, found.difference) == ("reproduced", False, pytest.approx(-1))
    assert 0.3 < found.interval_high - found.difference < 2


def test_a_verdict_names_the_models_departures_from_its_paper():
    found = claims("dpmsnet/table4", {row: published(row) for row in ("DPMS-Net", "FBCNet")}, model="dpmsnet")
    assert "pooling" in found["value", "DPMS-Net"].model_departures
    assert "pooling" in found["difference", "FBCNet"].model_departures
    assert not found["value", "FBCNet"].model_departures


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
    ("loss", "verdict"), [(2, "reproduced"), (0.1, "not reproduced"), (-2, "not reproduced")]
)
def test_an_ablation_is_held_against_the_loss_that_its_paper_states(loss, verdict):
    scores = {"DPMS-Net": published("DPMS-Net"), "Without FIPM": published("DPMS-Net") - loss + WOBBLE}
    found = claims("dpmsnet/fig5", scores, ["Subject dependent / Dataset 2 (2b)"])
    assert set(found) == {("value", "DPMS-Net"), ("ablation", "Without FIPM")}
    ablation = found["ablation", "Without FIPM"]
    assert (ablation.verdict, ablation.difference, ablation.published) == (verdict, pytest.approx(loss), 2)


def test_the_files_carry_the_verdicts_and_the_picture_shows_what_is_not_run(tmp_path):
    write_table(filled("dpmsnet/table4", {"EEGNet": published("EEGNet") - 6 + WOBBLE}), tmp_path / "t")
    with (tmp_path / "t.verdicts.csv").open(encoding="utf-8") as file:
        first = next(line for line in csv.DictReader(file) if line["row"] == "EEGNet")
    assert (first["claim"], first["verdict"]) == ("EEGNet scores 82.37", "not reproduced")
    assert "**not reproduced**" in (tmp_path / "t.md").read_text(encoding="utf-8")
    picture = (tmp_path / "t.svg").read_text(encoding="utf-8")
    assert [picture.count(text) for text in ("not reproduced", "not yet run", "cannot be run")] == [1, 8, 2]
    assert (tmp_path / "t.png").read_bytes().startswith(b"\x89PNG")
