import json
from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch import nn

from mibci import UserError, load_decoder
from mibci.config.compose import compose_all
from mibci.data.trials import TrialTable
from mibci.models.network import Network
from mibci.protocols.validation import validation_folds
from mibci.settings import HardwareSettings
from mibci.training.examples import probabilities
from mibci.training.vote import VoteLearner, tally
from mibci.units.plan import plan_experiment
from tests.decoding.signals import shares, simulated_trials
from tests.explain.galleries import captions, folder_of, skip_drawing
from tests.models.specs import make_spec
from tests.running import SMALL
from tests.training.test_loop import make_task, same_weights


class Voter(Network):
    def __init__(self):
        super().__init__(make_spec(3, 8, 2, positions=None))
        self.layers = nn.Sequential(nn.Flatten(), nn.BatchNorm1d(24), nn.Dropout(0.3), nn.Linear(24, 2))
        self.seen = set()

    def initialise(self, training):
        self.layers[-1].bias.normal_()

    def forward(self, x):
        self.seen |= set(x[:, 0, 0].tolist() if self.training else ())
        return self.layers(x)


def vote_task(selection="validation", **train):
    task = make_task(selection, vote=3, **{"max_epochs": 4} | train)

    def observer(predict):
        return {"sure": float(predict(task.inputs)[:, 0, 0].mean())}

    return replace(task, folds=np.arange(41) % 3, observer=observer)


def voted(task):
    learner = VoteLearner.of(Voter, 0, 3)
    return learner, learner.fit(task)


def test_the_majority_wins_and_probabilities_break_ties():
    outvoted = torch.tensor([[0.51, 0.49], [0.51, 0.49], [0.0, 1.0]])
    assert tally(outvoted).tolist() == pytest.approx([(2 + 0.34) / 4, (1 + 0.66) / 4])
    assert tally(outvoted[1:]).argmax() == 1


@given(st.lists(st.integers(0, 2), min_size=12, max_size=40), st.integers(1, 3), st.integers(2, 5))
def test_folds_keep_groups_whole_and_balance_the_classes(labels, size, count):
    group = np.repeat(np.arange(len(labels)), size)
    table = TrialTable.join([TrialTable.of_subject(s, np.repeat(labels, size), group=group) for s in "12"])
    folds = validation_folds(table, count, "trials").reshape(2, -1, size)
    assert (folds == folds[..., :1]).all()
    for own in folds[..., 0]:
        for label in set(labels):
            chosen = own[np.array(labels) == label]
            assert chosen.tolist() == [-1] or np.ptp(np.bincount(chosen, minlength=count)) <= 1
    assert np.ptp(np.bincount(folds[folds >= 0])) <= size


def test_folds_are_shuffled_or_of_subjects_and_too_few_are_refused():
    table = TrialTable.join([TrialTable.of_subject(s, [0, 1] * 20) for s in "123"])
    first = validation_folds(table, 5, "trials")[:40:2]
    assert (first != np.sort(first)).any() and (first != np.arange(20) % 5).any()
    assert sorted(map(set, validation_folds(table, 3, "subjects").reshape(3, 40)), key=min) == [{0}, {1}, {2}]
    with pytest.raises(UserError, match=r"train\.vote=5 needs 5 .* has 3"):
        validation_folds(table, 5, "subjects")


def test_each_voter_is_chosen_on_a_fold_that_it_never_trains_on():
    task = vote_task(max_epochs=8)
    learner, history = voted(task)
    each, hits = [probabilities(v, task.inputs, task.windows) for v in learner.network.members], 0
    for number, voter in enumerate(learner.network.members):
        held_out = task.folds == number
        assert voter.seen == set(task.inputs.signals[~held_out, 0, 0].tolist())
        hits += (each[number][held_out, 0].argmax(-1) == task.labels[held_out]).sum()
    assert history.validation["accuracy"] == pytest.approx(hits / 41)
    assert min(voter["selected_epoch"] for voter in history.voters) < 8 == len(history.curve)
    majority = np.stack(each).argmax(-1).sum(0) >= 2
    np.testing.assert_array_equal(learner.predict(task.inputs, task.windows).argmax(-1), majority)


def test_the_observer_scores_the_vote_and_changes_nothing():
    task = vote_task(max_epochs=1)
    learner, history = voted(task)
    assert history.curve[0]["sure"] == pytest.approx(
        learner.predict(task.inputs, task.windows)[:, 0, 0].mean()
    )
    assert same_weights(learner.network, voted(replace(task, observer=None))[0].network)


@pytest.mark.parametrize(("selection", "seconds"), [("validation", 0), ("validation", 1e9), ("two_stage", 0)])
def test_resuming_gives_the_unbroken_vote(tmp_path, selection, seconds):
    task = vote_task(selection, patience=2)
    unbroken, history = voted(task)

    def interrupt(share):
        if share > 1 / 3:
            raise KeyboardInterrupt

    hardware = HardwareSettings(checkpoint_seconds=seconds)
    task = replace(task, checkpoint=tmp_path / "checkpoint", hardware=hardware)
    with pytest.raises(KeyboardInterrupt):
        voted(replace(task, progress=interrupt))
    resumed, again = voted(task)
    assert same_weights(resumed.network, unbroken.network) and not resumed.network.members[0].seen
    assert again.resumed_at == ([] if seconds else [history.voters[0]["epochs"] + 1])
    assert [row | {"seconds": 0} for row in again.curve] == [row | {"seconds": 0} for row in history.curve]


def test_the_vote_goes_with_the_recipe_and_needs_a_selection():
    jobs = [["model=adfcnn"], ["model=adfcnn", "recipe=eegnet"], ["model=eegnet", "recipe=adfcnn"]]
    assert [settings.train.vote for settings in compose_all(jobs)] == [5, 1, 5]
    last = compose_all([[*SMALL, "train.selection=last", f"train.vote={count}"] for count in (1, 5)])
    assert len({plan_experiment(settings).key for settings in last}) == 1


def test_a_vote_is_one_unit_that_is_exported_explained_and_profiled(run, mibci, out, tmp_path, monkeypatch):
    skip_drawing(monkeypatch)
    words = (
        "model=dssicnn",
        "preprocess.bands=[[8,14]]",
        "model.filters=2",
        "train.selection=validation",
        "train.vote=3",
    )
    assert (
        "a vote of 3"
        in run(*words, "dataset.subjects=[1]", "train.max_epochs=2", "train.track_test=true").out
    )
    (unit,) = out.glob("units/*")
    record = json.loads((unit / "unit.json").read_text())
    assert [voter["n_validation"] for voter in record["voters"]] == [8, 8, 8] and record["n_validation"] == 24
    mibci("export", unit, "--out", tmp_path / "decoder")
    answers = load_decoder(tmp_path / "decoder").predict_proba(simulated_trials(unit).signals[24:])
    np.testing.assert_allclose(answers, shares(mibci("results", out, "--trials").rows), atol=1e-5)
    mibci("explain", out)
    drawn = captions(folder_of(out, "dssicnn"))
    assert "mean logits" in drawn["saliency"] and "first of 3 voters" in drawn["tsne-subject-1"]
    profiled = mibci("profile", *words, *SMALL)
    assert "vote of 3" in profiled.out + profiled.err and f"{record['run']['parameters']:,}" in profiled.out


def test_a_classical_decoder_does_not_vote(run, out):
    shown = run("model=tangent_space", "recipe=adfcnn", "dataset.subjects=[1]")
    assert "fitted once, without the last 20%" in shown.out and load_decoder(out).classes
