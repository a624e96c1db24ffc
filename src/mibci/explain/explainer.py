"""Chooses the figures of an output folder, of one unit, or of a data set before any training."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mibci.data.cohort import Cohort, chosen_subjects, data_settings, load_cohort
from mibci.data.signal import SignalInfo
from mibci.data.trials import natural_order
from mibci.errors import UserError, unknown_choice
from mibci.explain.erd import NoMap, erd_pictures
from mibci.explain.gallery import Gallery, Picture, named_subjects, slug
from mibci.explain.model_pictures import (
    FEWEST_TRIALS,
    Trials,
    confusion_picture,
    connectivity_pictures,
    embedding_picture,
    saliency_pictures,
    view_pictures,
)
from mibci.explain.panels import Head
from mibci.explain.reopening import DataGone, Reopener, subjects_of
from mibci.hashing import key_of
from mibci.models.view import View
from mibci.results.grouping import Condition, Entry, find_conditions
from mibci.results.marks import adaptation_of
from mibci.results.naming import name_all
from mibci.settings import Settings, is_leaky
from mibci.store.soundness import Damaged
from mibci.store.trained import TrainedModel
from mibci.store.units import RECORD, Store, StoredUnit
from mibci.training.learner import EstimatorLearner
from mibci.units.ingredients import cache_of, make_source

if TYPE_CHECKING:
    from mibci.explain.probing import Probe

MOST_SUBJECTS, MOST_DETAILED, MOST_FOLDS = 12, 2, 5
_ANSWER_TOLERANCE = 0.02  # in probability; another device or the plain form moves it far less
_ALIGNED_CHANNELS = " A channel here is an aligned one: a mixture of electrodes, shown under the name of one."

MOST_EXPERIMENTS = 20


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


@dataclass
class Explainer:
    choice: Choice
    reopener: Reopener
    say: Callable[[str], None]
    galleries: list[Gallery] = field(default_factory=list)
    refusals: list[str] = field(default_factory=list)  # one experiment's does not stop the others

    def folder(self, path: Path, only: str | None = None) -> Path:
        """Draw an output folder or a unit's. Returns the folder that holds `explain`."""
        if (path / RECORD).is_file():
            return self._unit(StoredUnit.open(path.resolve()))
        store = Store.existing(path)
        experiments = self._experiments(store, only)
        data_drawn = set()
        for condition, entry in experiments:
            name = "-".join(
                [entry.model, *(condition.settings[f"{k}.name"] for k in ("dataset", "protocol"))]
            )
            identity = [entry.settings, entry.version or 1, condition.settings, condition.drawn_from]
            folder = self._place(store.root, name, [*identity, condition.origin])
            gallery = _gallery_of(entry.units, folder, condition.name_of(entry))
            with self._drawing(gallery):
                gallery.finish(not draw_experiment(entry.units, self.choice, self.reopener, gallery))
            if (data := key_of(entry.units[0].settings["dataset"], condition.origin)) not in data_drawn:
                alike = [c for c, _ in experiments if c is condition or _same_trials(c, condition)]
                if self._stored_data(store.root, [unit for c in dict.fromkeys(alike) for unit in c.units]):
                    data_drawn.add(data)
        return store.root

    def data_set(self, settings: Settings) -> Path:
        source, cache, root = make_source(settings), cache_of(settings), Path(settings.output_dir)
        everyone = chosen_subjects(source)
        self._check_subjects(everyone)
        subjects = replace(self.choice, everyone=self.choice.everyone or bool(source.subjects)).among(
            everyone
        )
        if len(subjects) < len(everyone) and not self.choice.named:
            self.say(f"Using {len(subjects)} of {len(everyone)} subjects. `--subjects all` uses every one.")
        cohort = load_cohort(replace(source, subjects=list(subjects)), cache, self.say)
        origin = {key: getattr(source, key) for key in source.placement}
        gallery = self._data_gallery(root, data_settings(source), origin, cohort.simulated)
        gallery.data = {"dataset": source.name, "fingerprints": cohort.fingerprints}
        with self._drawing(gallery):
            for picture in erd_pictures(
                [(replace(source, subjects=[s]), cohort.only([s])) for s in subjects], cache
            ):
                gallery.add(picture)
            gallery.finish()
        return root

    def _unit(self, unit: StoredUnit) -> Path:
        self._check_subjects(subjects_of(unit))
        root = unit.folder.parents[1] if unit.folder.parent.name == "units" else unit.folder
        model, dataset, protocol = (unit.settings[key]["name"] for key in ("model", "dataset", "protocol"))
        title = f"{model} on {dataset}, {protocol}, fold {unit.record['fold']}, seed {unit.record['seed']}"
        folder = root / "explain" / slug(f"unit-{unit.key}")
        gallery = _gallery_of([unit], folder, title)
        with self._drawing(gallery):
            found = draw_experiment([unit], self.choice, self.reopener, gallery)
            gallery.finish(not (self._add_erd(gallery, [unit]) and found))
        return root

    def _experiments(self, store: Store, only: str | None) -> list[tuple[Condition, Entry]]:
        conditions = find_conditions(store)
        if not any(condition.units for condition in conditions):
            raise UserError(f"{store.root} holds no finished unit yet. Wait until mibci-run has stored one.")
        name_all(conditions)
        named = [
            (f"{e.label} {c.label}".replace(", ", " "), c, e)
            for c in conditions
            for e in c.entries
            if e.units
        ]
        found = [(c, e) for name, c, e in named if set((only or "").split()) <= set(name.split())]
        if not found:
            raise unknown_choice(
                "--only", only, dict.fromkeys(w for name, _, _ in named for w in name.split())
            )
        self._check_subjects([s for _, entry in found for unit in entry.units for s in subjects_of(unit)])
        found = [(c, e) for c, e in found if self.choice.among(s for u in e.units for s in subjects_of(u))]
        if len(found) > MOST_EXPERIMENTS:
            self.say(f"Drawing the first {MOST_EXPERIMENTS} of {len(found)} experiments. Choose with --only.")
        return found[:MOST_EXPERIMENTS]

    def _check_subjects(self, subjects: Sequence[str]) -> None:
        for name in self.choice.named:
            if name not in subjects:
                raise unknown_choice("subject in --subjects", name, natural_order(set(subjects)))

    def _stored_data(self, root: Path, units: list[StoredUnit]) -> bool:
        """Returns False if these recordings have changed, so that later units may speak for them."""
        data = units[0].record["data"]
        gallery = self._data_gallery(root, units[0].settings["dataset"], data["origin"], data["simulated"])
        gallery.data = _data_of(units)
        with self._drawing(gallery):
            gallery.finish(not self._add_erd(gallery, units))
        return gallery in self.galleries

    def _add_erd(self, gallery: Gallery, units: list[StoredUnit]) -> bool:
        """Returns whether all the recordings were found."""
        unit_of = {subject: unit for unit in units for subject in subjects_of(unit)}
        found, absent = [], {}
        for subject in self.choice.among(unit_of):
            try:
                found.append(self.reopener.reopen(unit_of[subject], subject))
            except DataGone as error:
                absent[subject] = error
        if absent:
            gallery.leave_out(f"ERD/ERS of {named_subjects(absent)}", next(iter(absent.values())))
        try:
            for picture in erd_pictures(found, self.reopener.cache) if found else ():
                gallery.add(picture)
        except NoMap as error:
            gallery.leave_out("ERD/ERS", error)
        return not absent

    def _data_gallery(
        self, root: Path, dataset: dict[str, Any], origin: dict[str, Any], simulated: bool
    ) -> Gallery:
        places = {key: str(origin[key]) for key in ("path", "labels") if origin.get(key)}
        folder = self._place(root, f"data-{dataset['name']}", [dataset, places])
        return Gallery(folder, f"Data set {dataset['name']}", simulated)

    def _place(self, root: Path, name: str, identity: object) -> Path:
        """The same on every call, so that figures drawn again replace the earlier ones."""
        folder = root / "explain" / f"{slug(name)}-{key_of(identity)[:8]}"
        while any(gallery.folder == folder for gallery in self.galleries):
            folder = folder.with_name(f"{folder.name}_")
        return folder

    @contextmanager
    def _drawing(self, gallery: Gallery) -> Iterator[None]:
        self.say(f"Drawing: {gallery.title}")
        try:
            yield
        except UserError as error:
            self.refusals.append(str(error))
        else:
            self.galleries.append(gallery)


def _gallery_of(units: Sequence[StoredUnit], folder: Path, title: str) -> Gallery:
    settings, tested = units[0].settings, bool(units[0].record["subjects"])
    return Gallery(
        folder,
        title,
        units[0].record["data"]["simulated"],
        aligned_on_test=tested and settings["preprocess"]["alignment"] in ("past", "all"),
        adapted_on_test=tested and adaptation_of(settings) != "none",
        leaky=is_leaky(settings),
        data=_data_of(units),
    )


def _data_of(units: Sequence[StoredUnit]) -> dict[str, Any]:
    """By which a report finds the scores of the same trials."""
    fingerprints = {s: digest for unit in units for s, digest in unit.record["data"]["fingerprints"].items()}
    return {"dataset": units[0].settings["dataset"]["name"], "fingerprints": fingerprints}


def _same_trials(one: Condition, other: Condition) -> bool:
    """Whether two conditions differ in their protocol alone."""
    shared = [fact for fact in one.facts.keys() & other.facts if fact[0] != "split"]
    same_source = (
        one.units[0].settings["dataset"] == other.units[0].settings["dataset"] and one.origin == other.origin
    )
    return same_source and all(one.facts[fact] == other.facts[fact] for fact in shared)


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
