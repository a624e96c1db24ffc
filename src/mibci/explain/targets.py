"""What can be explained: an output folder, one unit, or a data set before any training."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from mibci.data.cohort import chosen_subjects, data_settings, load_cohort
from mibci.data.trials import natural_order
from mibci.errors import UserError, unknown_choice
from mibci.explain.erd import NoMap, erd_pictures
from mibci.explain.experiment import Choice, draw_experiment
from mibci.explain.gallery import Gallery, slug
from mibci.explain.picture import named_subjects
from mibci.explain.reopening import DataGone, Reopener, subjects_of
from mibci.hashing import key_of
from mibci.results.adaptation import adaptation_of
from mibci.results.grouping import Condition, Entry, find_conditions
from mibci.results.naming import name_all
from mibci.settings import Settings, is_leaky
from mibci.store.units import RECORD, Store, StoredUnit
from mibci.units.ingredients import cache_of, make_source

MOST_EXPERIMENTS = 20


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
