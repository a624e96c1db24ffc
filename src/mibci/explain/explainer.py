"""Chooses the figures of an output folder, of one unit, or of a data set before any training.

erd: Of any data set, time-frequency maps per class at C3, Cz and C4, or the nearest electrodes, or else the
    first 8. The wavelets are Morlet's, of f/2 cycles from 4 to 40 Hz. From 16 placed electrodes on, the
    reference is their average.
erd_scalp: The change at 8 to 13 and 13 to 30 Hz at every electrode, from 0.5 s after the cue.
confusion: Of any decoder, the test trials summed over subjects, folds and seeds.
saliency, saliency_subjects: Of any network, scalp maps per class, and per subject with each scaled to its
    peak.
tsne: The features after each main module, and before the classifier.
spatial_filters, spatial_filters_by_band: DSSICNN's 32 largest filters, each in its strongest band (the CSV
    has all), and the root mean square of all per band.
temporal_attention: DSSICNN's weight of each filter for each time window.
plv, centrality, centrality_contrast: Phase locking per class in the signal that the graphs are made from, its
    eigenvector centrality, and that less the mean of the classes.
channel_graph, time_slice_graph: ST-GF's learned graph on the head, and its matrix of time slices.
sacm, tcam: LI-DSN's last attention matrices per class, with the heads averaged.
before_tsia, after_tsia, channel_weights: LI-DSN's features per class on each side of that layer, and the
    fusion's weights.
graph: MFF-DANet's graph on the head, from the prior to the last update.
channel_attention, kernel_mixing: DPMS-Net's gate of each feature map and each layer's kernel weights, per
    class.

From `tsne` down, a figure is of the first fold and seed of one subject, and its name ends in `-subject-S`, or
in `-fold-N` for the weights of a model trained on other subjects. Time windows count from the start of the
model's input. Saliency takes the first seed of 5 folds and 300 trials of each, and ERD/ERS takes 400 trials
of a subject, evenly spaced per class. A scalp map needs 8 electrodes with 10-05 names that do not lie in one
line, and gives way to bars or a matrix without them. A graph on the head has its strongest edges, twice as
many as electrodes.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mibci.data.cohort import Cohort, chosen_subjects, data_settings, load_cohort
from mibci.data.source import Source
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
from mibci.news import say
from mibci.results.grouping import Condition, Entry, find_conditions
from mibci.results.marks import Marks
from mibci.results.naming import name_all
from mibci.settings import Settings
from mibci.store.soundness import Damaged
from mibci.store.trained import TrainedModel
from mibci.store.units import RECORD, Store, StoredUnit
from mibci.training.learner import EstimatorLearner
from mibci.units.ingredients import cache_of, make_source

if TYPE_CHECKING:
    from mibci.explain.probing import Probe

MOST_EXPERIMENTS, MOST_SUBJECTS, MOST_DETAILED, MOST_FOLDS = 20, 12, 2, 5
_ANSWER_TOLERANCE = 0.02  # in probability; another device or the plain form moves it far less
_MADE_CHANNELS = " The channels are those that preprocess.steps give, which may mix the electrodes."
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


@dataclass
class Explainer:
    choice: Choice
    reopener: Reopener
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
                gallery.finish(not _Experiment(entry.units, self, gallery).draw())
            if (data := key_of(entry.units[0].settings["dataset"], condition.origin)) not in data_drawn:
                alike = [c for c, _ in experiments if c is condition or _same_trials(c, condition)]
                if self._stored_data(store.root, [unit for c in dict.fromkeys(alike) for unit in c.units]):
                    data_drawn.add(data)
        return store.root

    def data_set(self, settings: Settings) -> Path:
        source, cache, root = make_source(settings), cache_of(settings), Path(settings.output_dir)
        everyone = chosen_subjects(source)
        self._check_subjects(everyone)
        choice = replace(self.choice, everyone=True) if source.subjects else self.choice
        subjects = choice.among(everyone)
        if len(subjects) < len(everyone) and not self.choice.named:
            say(f"Using {len(subjects)} of {len(everyone)} subjects. `--subjects all` uses every one.")
        cohort = load_cohort(replace(source, subjects=list(subjects)), cache, say)
        origin = {key: getattr(source, key) for key in source.placement}
        gallery = self._data_gallery(root, data_settings(source), origin, cohort.simulated)
        gallery.data = {"dataset": source.name, "fingerprints": cohort.fingerprints}
        with self._drawing(gallery):
            each = [(replace(source, subjects=[s]), cohort.only([s])) for s in subjects]
            for picture in erd_pictures(each, cache):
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
            found = _Experiment([unit], self, gallery).draw()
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
            say(f"Drawing the first {MOST_EXPERIMENTS} of {len(found)} experiments. Choose with --only.")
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
        chosen = {subject: unit_of[subject] for subject in self.choice.among(unit_of)}
        if found := _reopened(chosen, self.reopener, gallery, "ERD/ERS"):
            try:
                for picture in erd_pictures(list(found.values()), self.reopener.cache):
                    gallery.add(picture)
            except NoMap as error:
                gallery.leave_out("ERD/ERS", error)
        return len(found) == len(chosen)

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
        say(f"Drawing: {gallery.title}")
        try:
            yield
        except UserError as error:
            self.refusals.append(str(error))
        else:
            self.galleries.append(gallery)


def _gallery_of(units: Sequence[StoredUnit], folder: Path, title: str) -> Gallery:
    marks, tested = Marks.of(units[0]), bool(units[0].record["subjects"])
    aligned, adapted = tested and bool(marks.aligned), tested and bool(marks.adapted)
    return Gallery(folder, title, marks.simulated, aligned, adapted, marks.leaky, _data_of(units))


def _data_of(units: Sequence[StoredUnit]) -> dict[str, Any]:
    """By which a report finds the scores of the same trials."""
    fingerprints = {s: digest for unit in units for s, digest in unit.record["data"]["fingerprints"].items()}
    return {"dataset": units[0].settings["dataset"]["name"], "fingerprints": fingerprints}


def _same_trials(one: Condition, other: Condition) -> bool:
    """Whether two conditions differ in their protocol alone."""
    shared = [fact for fact in one.facts.keys() & other.facts if fact[0] != "split"]
    sources = [(condition.units[0].settings["dataset"], condition.origin) for condition in (one, other)]
    return sources[0] == sources[1] and all(one.facts[fact] == other.facts[fact] for fact in shared)


class _Experiment:
    """The figures of units that share their settings and their data."""

    def __init__(self, units: Sequence[StoredUnit], explainer: Explainer, gallery: Gallery) -> None:
        self.units, self.gallery = units, gallery
        self.choice, self.reopener = explainer.choice, explainer.reopener
        self.tested = bool(units[0].record["subjects"])
        self.side = "test trials" if self.tested else "TRAINING trials"
        self.weights_drawn: set[str] = set()  # a model tested on several subjects has one set of weights

    def draw(self) -> bool:
        """Returns whether all recordings and models were found. If recordings changed, nothing is drawn."""
        everyone = natural_order({subject for unit in self.units for subject in subjects_of(unit)})
        chosen = {subject: self._folds(subject) for subject in self.choice.among(everyone)}
        whole = {name: own for name, all_ in chosen.items() if (own := list(filter(self._is_whole, all_)))}
        folds = whole or chosen  # with none, opening the first says why
        model = self.reopener.model(next(iter(folds.values()))[0])
        firsts = {} if isinstance(model.learner, EstimatorLearner) else {s: u[0] for s, u in folds.items()}
        found = _reopened(
            firsts, self.reopener, self.gallery, "saliency, t-SNE and all else that needs trials"
        )
        pictures = []
        if self.tested:
            pictures.append(confusion_picture(self.units, list(chosen) if self.choice.named else everyone))
        else:
            self.gallery.leave_out("the confusion matrix", "These models have no test trials.")
        if firsts:
            pictures += self._of_networks(folds, {s: cohort for s, (_, cohort) in found.items()}, model)
        for picture in pictures:
            self.gallery.add(picture)
        return len(found) == len(firsts) and folds == chosen

    def _folds(self, subject: str) -> list[StoredUnit]:
        own = [unit for unit in self.units if subject in subjects_of(unit)]
        seed = min(unit.record["seed"] for unit in own)
        first_seed = (unit for unit in own if unit.record["seed"] == seed)
        return sorted(first_seed, key=lambda unit: unit.record["fold"])[:MOST_FOLDS]

    def _is_whole(self, unit: StoredUnit) -> bool:
        try:
            unit.check_model()
        except Damaged as damage:
            self.gallery.leave_out(f"the model of unit {unit.key}", damage)
            return False
        return True

    def _of_networks(
        self, folds: dict[str, list[StoredUnit]], cohorts: dict[str, Cohort], first: TrainedModel
    ) -> list[Picture]:
        from mibci.explain.probing import Probe  # it imports torch

        head, detailed = Head.of(first.info), self.choice.detailed(list(folds))
        saliency: dict[str, list[Trials]] = {}
        pictures: list[Picture] = []
        for subject, own in folds.items():
            for unit in own if subject in cohorts else own[:1]:
                model, probe = self.reopener.model(unit), None
                if subject in cohorts:
                    probe = Probe.of(unit, model, cohorts[subject])
                    saliency.setdefault(subject, []).append(_checked_saliency(unit, probe))
                if unit is own[0] and subject in detailed:
                    pictures += self._of_one_network(unit, subject, model, probe, head)
        if not saliency:
            return pictures
        count = sum(len(labels) for parts in saliency.values() for _, labels in parts)
        of_what = (
            f"From {count} {self.side} of {named_subjects(saliency)}, "
            f"with the first seed of up to {MOST_FOLDS} folds each."
        ) + " The gradient is that of the voters' mean logits." * ("voters" in unit.record)
        of_what += " The input is the EEG with the EOG regressed out." * bool(first.info.eog)
        maps = saliency_pictures(saliency, head, first.info.classes, first.steps.settings, of_what)
        return [replace(p, title=p.title + " (TRAINING trials)" * (not self.tested)) for p in maps] + pictures

    def _of_one_network(
        self, unit: StoredUnit, subject: str, model: TrainedModel, probe: "Probe | None", head: Head
    ) -> Iterator[Picture]:
        """Weights cannot be averaged over models, as each orders its own."""
        from mibci.explain.probing import views_without_data

        views, fold = probe.views() if probe else views_without_data(model), unit.record["fold"]

        def drawn(of_trials: bool) -> Iterator[Picture]:
            for view in (view for view in views if ("trial" in view.axes) == of_trials):
                mixed = "channel" in view.axes and model.steps.settings.alignment != "none"
                for picture in view_pictures(view, head, model.info.classes, model.steps.settings.bands):
                    made = _MADE_CHANNELS * ("channel" in view.axes and bool(model.steps.own))
                    yield replace(picture, caption=picture.caption + _ALIGNED_CHANNELS * mixed + made)

        which = f"Fold {fold}, seed {unit.record['seed']}, unit {unit.key}."
        if voters := unit.record.get("voters"):
            which += f" Features and weights are those of the first of {len(voters)} voters."
        if probe:
            source = f"From {len(probe.labels)} {self.side} of subject {subject}. {which}"
            mark = " (TRAINING trials)" * (probe.stored_answers is None)
            for picture in (*self._of_trials(probe, subject, head), *drawn(of_trials=True)):
                yield _of(picture, f"subject {subject}", mark, source)
        if unit.key not in self.weights_drawn:
            self.weights_drawn.add(unit.key)
            own = unit.record["data"]["train_subjects"] == [subject]
            owner = f"subject {subject}" if own else f"fold {fold}"
            yield from (_of(picture, owner, "", which) for picture in drawn(of_trials=False))

    def _of_trials(self, probe: "Probe", subject: str, head: Head) -> Iterator[Picture]:
        if len(probe.labels) < FEWEST_TRIALS:
            needs = f"It needs {FEWEST_TRIALS} trials in a fold."
            self.gallery.leave_out(f"t-SNE of subject {subject}", needs)
        elif features := probe.features():
            yield embedding_picture(features, probe.cohort.table[probe.rows], probe.model.info.classes)
        else:
            self.gallery.leave_out("t-SNE", "The network calls neither its stages nor its classifier_layer.")
        if probe.model.steps.settings.graph_edges:
            yield from connectivity_pictures(probe.cohort, probe.rows, probe.model.steps, head)


def _reopened(
    unit_of: dict[str, StoredUnit], reopener: Reopener, gallery: Gallery, what: str
) -> dict[str, tuple[Source, Cohort]]:
    """The subjects whose recordings are still there. The gallery is told `what` it lacks of the others."""
    found, absent = {}, {}
    for subject, unit in unit_of.items():
        try:
            found[subject] = reopener.reopen(unit, subject)
        except DataGone as error:
            absent[subject] = error
    if absent:
        gallery.leave_out(f"{what} of {named_subjects(absent)}", next(iter(absent.values())))
    return found


def _checked_saliency(unit: StoredUnit, probe: "Probe") -> Trials:
    saliency, answers = probe.saliency()
    if probe.stored_answers is not None and np.abs(answers - probe.stored_answers).mean() > _ANSWER_TOLERANCE:
        raise UserError(
            f"The model in {unit.folder} no longer gives its stored predictions: its code or its files have "
            "changed. Restore them, or train again."
        )
    return saliency, probe.labels


def _of(picture: Picture, owner: str, mark: str, source: str) -> Picture:
    name, title = f"{picture.name}-{owner}", f"{picture.title}, {owner}{mark}"
    return replace(picture, name=name, title=title, caption=f"{picture.caption} {source}")
