"""The figures of one experiment: units that share their settings and their data."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from mibci.data.cohort import Cohort
from mibci.data.signal import SignalInfo
from mibci.data.trials import natural_order
from mibci.errors import UserError
from mibci.explain.confusion import confusion_picture
from mibci.explain.connectivity import connectivity_pictures
from mibci.explain.embedding import FEWEST_TRIALS, embedding_picture
from mibci.explain.gallery import Gallery
from mibci.explain.head import Head
from mibci.explain.picture import Picture, named_subjects
from mibci.explain.reopening import DataGone, Reopener, subjects_of
from mibci.explain.saliency import Trials, saliency_pictures
from mibci.explain.views import view_pictures
from mibci.models.view import View
from mibci.store.soundness import Damaged
from mibci.store.trained import TrainedModel
from mibci.store.units import StoredUnit
from mibci.training.learner import EstimatorLearner

if TYPE_CHECKING:
    from mibci.explain.probing import Probe

MOST_SUBJECTS, MOST_DETAILED, MOST_FOLDS = 12, 2, 5
_ANSWER_TOLERANCE = 0.02  # in probability; another device or the plain form moves it far less
_ALIGNED_CHANNELS = " A channel here is an aligned one: a mixture of electrodes, shown under the name of one."


@dataclass(frozen=True)
class Choice:
    """Whose trials are read."""

    named: Sequence[str] = ()
    everyone: bool = False

    def among(self, subjects: Iterable[str]) -> list[str]:
        ordered = natural_order(set(subjects))
        if self.named:
            return [subject for subject in ordered if subject in self.named]
        return ordered if self.everyone else ordered[:MOST_SUBJECTS]

    def detailed(self, chosen: list[str]) -> list[str]:
        """Those who also get the figures of a single model."""
        return chosen if self.named else chosen[:MOST_DETAILED]


def draw_experiment(
    units: Sequence[StoredUnit], choice: Choice, reopener: Reopener, gallery: Gallery
) -> bool:
    """Returns whether all the recordings and models were found. If recordings changed, nothing is drawn."""
    everyone = natural_order({subject for unit in units for subject in subjects_of(unit)})
    chosen = {subject: _folds(units, subject) for subject in choice.among(everyone)}
    folds = _with_whole_models(chosen, gallery) or chosen  # with none, opening the first says why
    first = next(iter(folds.values()))[0]
    model = _model_of(first, reopener)
    is_network, cohorts = not isinstance(model.learner, EstimatorLearner), {}
    for subject in folds if is_network else ():
        try:
            cohorts[subject] = reopener.reopen(folds[subject][0], subject)[1]
        except DataGone as error:
            gone = error
    if absent := [subject for subject in folds if is_network and subject not in cohorts]:
        gallery.leave_out(f"saliency, t-SNE and all else that needs trials of {named_subjects(absent)}", gone)
    pictures = []
    if first.record["subjects"]:
        pictures.append(confusion_picture(units, list(chosen) if choice.named else everyone))
    else:
        gallery.leave_out("the confusion matrix", "These models have no test trials.")
    if is_network:
        pictures += _network_pictures(folds, cohorts, choice.detailed(list(folds)), reopener, gallery)
    for picture in pictures:
        gallery.add(picture)
    return not absent and folds == chosen


def _with_whole_models(folds: dict[str, list[StoredUnit]], gallery: Gallery) -> dict[str, list[StoredUnit]]:
    def is_whole(unit: StoredUnit) -> bool:
        try:
            unit.check_model()
        except Damaged as damage:
            gallery.leave_out(f"the model of unit {unit.key}", damage)
            return False
        return True

    return {subject: whole for subject, own in folds.items() if (whole := list(filter(is_whole, own)))}


def _model_of(unit: StoredUnit, reopener: Reopener) -> TrainedModel:
    unit.check_sums()
    return TrainedModel.load(unit.folder, unit.record, reopener.trust_code)


def _network_pictures(
    folds: dict[str, list[StoredUnit]],
    cohorts: dict[str, Cohort],
    detailed: list[str],
    reopener: Reopener,
    gallery: Gallery,
) -> list[Picture]:
    from mibci.explain.probing import Probe  # it imports torch

    record = next(iter(folds.values()))[0].record
    tested, info = bool(record["subjects"]), SignalInfo.from_json(record["signal"])
    saliency: dict[str, list[Trials]] = {}
    details = _Details(gallery, Head.of(info), "test trials" if tested else "TRAINING trials")
    pictures: list[Picture] = []
    for subject, own in folds.items():
        for unit in own if subject in cohorts else own[:1]:
            model, probe = _model_of(unit, reopener), None
            if subject in cohorts:
                probe = Probe.of(unit, model, cohorts[subject])
                saliency.setdefault(subject, []).append(_checked_saliency(unit, probe))
            if unit is own[0] and subject in detailed:
                pictures += details.pictures(unit, subject, model, probe)
    if saliency:
        count = sum(len(labels) for parts in saliency.values() for _, labels in parts)
        of_what = (
            f"From {count} {details.side} of {named_subjects(saliency)}, "
            f"with the first seed of up to {MOST_FOLDS} folds each."
        ) + " The gradient is that of the voters' mean logits." * ("voters" in record)
        of_what += " The input is the EEG with the EOG regressed out." * bool(info.eog)
        maps = saliency_pictures(saliency, details.head, model.info.classes, model.steps.settings, of_what)
        pictures[:0] = (replace(p, title=p.title + " (TRAINING trials)" * (not tested)) for p in maps)
    return pictures


def _folds(units: Sequence[StoredUnit], subject: str) -> list[StoredUnit]:
    own = [unit for unit in units if subject in subjects_of(unit)]
    seed = min(unit.record["seed"] for unit in own)
    return sorted((u for u in own if u.record["seed"] == seed), key=lambda u: u.record["fold"])[:MOST_FOLDS]


def _checked_saliency(unit: StoredUnit, probe: "Probe") -> Trials:
    saliency, answers = probe.saliency()
    if probe.stored_answers is not None and np.abs(answers - probe.stored_answers).mean() > _ANSWER_TOLERANCE:
        raise UserError(
            f"The model in {unit.folder} no longer gives its stored predictions: its code or its files have "
            "changed. Restore them, or train again."
        )
    return saliency, probe.labels


class _Details:
    """The figures of single models. Weights cannot be averaged over models, as each orders its own."""

    def __init__(self, gallery: Gallery, head: Head, side: str) -> None:
        self.gallery, self.head, self.side = gallery, head, side
        self.weights_drawn: set[str] = set()  # a model tested on several subjects has one set of weights

    def pictures(
        self, unit: StoredUnit, subject: str, model: TrainedModel, probe: "Probe | None"
    ) -> list[Picture]:
        from mibci.explain.probing import views_without_data

        def drawn(views: Iterable[View]) -> Iterator[Picture]:
            for view in views:
                mixed = "channel" in view.axes and model.steps.settings.alignment != "none"
                for picture in view_pictures(view, self.head, model.info.classes, model.steps.settings.bands):
                    yield replace(picture, caption=picture.caption + _ALIGNED_CHANNELS * mixed)

        views, fold = probe.views() if probe else views_without_data(model), unit.record["fold"]
        which = f"Fold {fold}, seed {unit.record['seed']}, unit {unit.key}."
        if voters := unit.record.get("voters"):
            which += f" Features and weights are those of the first of {len(voters)} voters."
        pictures = []
        if probe:
            of_trials = [*self._of_trials(probe, subject), *drawn(v for v in views if "trial" in v.axes)]
            source = f"From {len(probe.labels)} {self.side} of subject {subject}. {which}"
            mark = " (TRAINING trials)" * (probe.stored_answers is None)
            pictures += [_of(picture, f"subject {subject}", mark, source) for picture in of_trials]
        if unit.key not in self.weights_drawn:
            self.weights_drawn.add(unit.key)
            own = unit.record["data"]["train_subjects"] == [subject]
            owner = f"subject {subject}" if own else f"fold {fold}"
            pictures += [_of(p, owner, "", which) for p in drawn(v for v in views if "trial" not in v.axes)]
        return pictures

    def _of_trials(self, probe: "Probe", subject: str) -> Iterator[Picture]:
        settings = probe.model.steps.settings
        if len(probe.labels) < FEWEST_TRIALS:
            self.gallery.leave_out(
                f"t-SNE of subject {subject}", f"It needs {FEWEST_TRIALS} trials in a fold."
            )
        elif features := probe.features():
            yield embedding_picture(features, probe.cohort.table[probe.rows], probe.model.info.classes)
        else:
            self.gallery.leave_out("t-SNE", "The network calls neither its stages nor its classifier_layer.")
        if settings.graph_edges:
            yield from connectivity_pictures(probe.cohort, probe.rows, probe.model.steps, self.head)


def _of(picture: Picture, owner: str, mark: str, source: str) -> Picture:
    name, title = f"{picture.name}-{owner}", f"{picture.title}, {owner}{mark}"
    return replace(picture, name=name, title=title, caption=f"{picture.caption} {source}")
