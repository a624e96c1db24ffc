"""Percent of simulated studies with each verdict, where the truth is known. It times nothing."""

from collections import Counter
from collections.abc import Callable
from functools import partial
from itertools import combinations

import numpy as np
from numpy.random import Generator

from benchmarks.timing import Rows, Setup
from mibci.papers import rule

_SUBJECTS, _PAPERS_SEEDS, _ROWS = 9, 5, 10
_BETWEEN_SUBJECTS = 12.0  # points, as on 2b
_NOISE = 4.5  # of one subject's score between seeds, so 1.5 for their mean, as in LI-DSN's Table II


def _runs(random: Generator, truth: np.ndarray, seeds: int) -> np.ndarray:
    return truth + random.normal(0, _NOISE, (seeds, *truth.shape))


def _by_subject(scores: np.ndarray) -> rule.Points:
    return {str(subject): score for subject, score in enumerate(scores)}


def _people(random: Generator) -> np.ndarray:
    return random.normal(75, _BETWEEN_SUBJECTS, _SUBJECTS)


def _paired_value(random: Generator, shortfall: float) -> rule.Judgement:
    truth = _people(random)
    ours, theirs = _runs(random, truth - shortfall, 1)[0], _runs(random, truth, _PAPERS_SEEDS).mean(0)
    return rule.judge_value(rule.gap_of(list(ours - theirs)))


def _value_over_seeds(random: Generator, shortfall: float, papers_seeds: int) -> rule.Judgement:
    truth = _people(random)
    sides = _runs(random, truth - shortfall, 3).mean(1), _runs(random, truth, papers_seeds).mean(1)
    runs = (
        rule.Runs(means.mean(), means.std(ddof=1) if len(means) > 1 else None, len(means)) for means in sides
    )
    return rule.judge_value(rule.gap_over_seeds(*runs))


def _lead(random: Generator, size: float, real: bool) -> rule.Judgement:
    """The leading model suits some people more than others, alike in the paper and here."""
    gains = random.normal(0, 3, _SUBJECTS)
    truth = np.stack([size + gains - gains.mean(), np.zeros(_SUBJECTS)])
    published = -np.diff(_runs(random, truth, _PAPERS_SEEDS).mean((0, 2)))[0]
    ours = _runs(random, truth * real, 1)[0]
    return rule.judge_lead(rule.gap_of(list(ours[0] - ours[1])), rule.Lead(published))


def _order(random: Generator, first_only: bool) -> rule.Judgement:
    """All models are equally good, which is the hardest case for a published order."""
    truth = np.tile(_people(random), (_ROWS, 1))
    order = np.argsort(-_runs(random, truth, _PAPERS_SEEDS).mean((0, 2)))
    ours = [_by_subject(scores) for scores in _runs(random, truth, 1)[0]]
    pairs = [(a, b) for a, b in combinations(order, 2) if a == order[0] or not first_only]
    return rule.judge_order({(str(a), str(b)): (ours[a], ours[b]) for a, b in pairs})


def rows(setup: Setup) -> Rows:
    verdicts = rule.REPRODUCED, rule.INCONCLUSIVE, rule.LOWER, rule.NOT_REPRODUCED
    cases: dict[tuple[str, str], Callable[[Generator], rule.Judgement]] = {}
    for truth, shortfall in ("Exact", 0), ("6 points lower", 6):
        over_seeds = partial(_value_over_seeds, shortfall=shortfall)
        cases["A value, with published subjects", truth] = partial(_paired_value, shortfall=shortfall)
        cases["A value, with a published spread", truth] = partial(over_seeds, papers_seeds=_PAPERS_SEEDS)
        cases["A value from one published run", truth] = partial(over_seeds, papers_seeds=1)
    for truth, real in ("Exact", True), ("No lead", False):
        cases["A lead of 5 points", truth] = partial(_lead, size=5, real=real)
    cases["First of ten equal models", "Exact"] = partial(_order, first_only=True)
    cases["Their order", "Exact"] = partial(_order, first_only=False)
    yield "Claim", "Truth", *(verdict.capitalize() for verdict in verdicts)
    studies = setup.rounds or 2000
    for (claim, truth), study in sorted(cases.items(), key=lambda case: case[0][1] != "Exact"):
        random = np.random.default_rng(0)
        found = Counter(study(random)[0].replace(rule.ABOVE, rule.REPRODUCED) for _ in range(studies))
        yield claim, truth, *(f"{100 * found[verdict] / studies:.1f}" for verdict in verdicts)
