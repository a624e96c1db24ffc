"""Labels that say nothing of the signal score near chance or are refused, whatever is planted."""

from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest
from scipy import signal

from mibci.config.compose import compose_settings
from mibci.errors import UserError
from mibci.folders import CONF
from mibci.units.plan import plan_experiment

RATE, SAMPLES = 100, 300
PROTOCOLS = sorted({path.stem for path in CONF.glob("protocol/*.yaml")} - {"all"})  # that tests nothing
OPTIONS = {
    "subject_kfold": ["protocol.folds=2"],
    "subject_split": ["protocol.n_train=1", "protocol.n_test=1"],
    "calibration": ["protocol.trials=4"],
    "cross_dataset": ["protocol.source=files"],
}
PLANTS = ("windows", "copies", "blocks")


def planted(plant, generator, count=60):
    """Trials, labels and each trial's origin. An origin has its own gains, and a label by lot."""
    x = generator.normal(size=(count, 4, 8 * SAMPLES)) * generator.lognormal(2, 1, (count, 4, 1))
    labels = generator.permutation(count) % 2
    if plant == "blocks":
        parts, labels = np.split(x, 8, axis=-1), np.arange(count) % 2
    elif plant == "windows":
        parts = [x[..., at : at + SAMPLES] for at in (0, 70, 140, 210)]
    else:
        copies = (
            x,
            signal.lfilter([0.6, 0.4], 1, x),
            np.round(x + 100, 2),
            signal.resample(x, 8 * SAMPLES, axis=-1) * 1.01,
        )
        parts = [copy[..., :SAMPLES] for copy in copies]
    trials, origin = np.stack(parts, 1).reshape(-1, 4, SAMPLES), np.arange(count).repeat(len(parts))
    order = np.arange(len(origin)) if plant == "blocks" else generator.permutation(len(origin))
    return trials[order], labels[origin[order]], origin[order]


def save(path, x, labels):
    path.parent.mkdir(exist_ok=True)
    np.savez(path, X=x.astype(np.float32), y=labels, sfreq=RATE, channels=["C3", "Cz", "C4", "Pz"], unit="uV")


def write_lab(folder, plant, spread, seed):
    """Two subjects with two sessions, and a second data set. `spread` says how far one origin's trials go."""
    generator = np.random.default_rng(seed)
    x, labels, origin = planted(plant, generator, 240)
    subject, session, lab = origin // 120, origin // 60 % 2, origin // 10 % 3 == 0
    if spread == "subject":
        session = generator.integers(2, size=len(x))
    if spread == "everywhere":
        subject, lab = generator.integers(2, size=len(x)), generator.random(len(x)) < 0.3
    save(folder / "other/sub-9.npz", x[lab], labels[lab])
    for one, day in np.ndindex(2, 2):
        rows = (subject == one) & (session == day) & ~lab
        save(folder / f"own/sub-{one + 1}_ses-{day + 1}.npz", x[rows], labels[rows])


@cache
def composed(protocol, *words):
    return compose_settings(
        ["model=eegnet", "dataset=files", f"protocol={protocol}", *OPTIONS.get(protocol, ()), *words]
    )


def planned(folder, protocol, *words):
    base = composed(protocol, *words)
    split = dict(base.protocol)
    if "source_settings" in split:
        split["source_settings"] = split["source_settings"] | {"path": str(folder / "other")}
    return plan_experiment(
        replace(base, dataset=base.dataset | {"path": str(folder / "own")}, protocol=split)
    )


def accuracy_of_nearest_neighbour(experiment):
    """On the test and the validation trials. No decoder gains more from a leak."""
    hits = {"test": [], "validation": []}
    for unit in experiment.units:
        labels, fold, held = unit.cohort.table.label, unit.fold, unit.validation()
        power = np.log(unit.cohort.signals()[np.arange(len(labels))].std(axis=-1))
        for name, known, asked in [
            ("test", fold.train, fold.test),
            ("validation", fold.train[~held], fold.train[held]),
        ]:
            distances = np.linalg.norm(power[asked, None] - power[known], axis=-1)
            hits[name] += list(labels[known[distances.argmin(axis=1)]] == labels[asked])
    return {name: np.mean(found) for name, found in hits.items() if found}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("plant", "spread"), [("blocks", "session"), *product(PLANTS[:2], ["session", "subject", "everywhere"])]
)
def test_random_labels_score_near_chance_or_are_refused(tmp_path, plant, spread, seed):
    write_lab(tmp_path, plant, spread, seed)
    for protocol in PROTOCOLS:
        try:
            experiment = planned(
                tmp_path, protocol, "train.selection=validation", "train.validation_fraction=0.5"
            )
        except UserError as error:
            assert plant != "blocks" and spread != "session", f"{protocol}: {error}"
            assert "present twice" in str(error)
        else:
            assert max(accuracy_of_nearest_neighbour(experiment).values()) < 0.78, protocol


@pytest.mark.parametrize("plant", PLANTS)
def test_a_leaky_split_scores_the_leak_under_keys_of_its_own(tmp_path, plant):
    write_lab(tmp_path, plant, "session", 0)
    leaky, sound = (planned(tmp_path, "random_split", f"protocol.leaky={flag}") for flag in (True, False))
    assert accuracy_of_nearest_neighbour(leaky)["test"] > 0.9
    assert leaky.description["protocol"]["leaky"] and "leaky" not in sound.description["protocol"]
    same_split = [planned(tmp_path, "loso", f"protocol.leaky={flag}").units[0] for flag in (True, False)]
    assert same_split[0].key != same_split[1].key


def test_a_files_own_split_may_not_part_windows(run, tmp_path):
    x, labels, _ = planted("windows", np.random.default_rng(0))
    sets = {"x_train": x[:180], "y_train": labels[:180], "x_test": x[180:], "y_test": labels[180:]}
    np.savez(tmp_path / "a.npz", **sets, sfreq=RATE)
    words = ("model=tangent_space", "dataset=files", f"dataset.path={tmp_path / 'a.npz'}")
    assert "share signal with training trials" in run(*words, check=False).err
    said = run(*words, "protocol=kfold", "protocol.folds=2").out
    assert "240 trials count as 60" in said and "a fold of 30 independent test trials" in said


def write_blocks(folder, classes, sessions=1):
    generator, labels = np.random.default_rng(0), np.repeat(classes, 15)
    for session in range(1, sessions + 1):
        save(
            folder / f"own/sub-1_ses-{session}.npz", generator.normal(0, 9, (len(labels), 4, SAMPLES)), labels
        )


@pytest.mark.parametrize("protocol", ["kfold", "session_dependent", "random_split", "chronological"])
def test_one_block_of_each_class_is_refused_with_the_way_to_record(tmp_path, protocol):
    write_blocks(tmp_path, [0, 1])
    with pytest.raises(UserError, match=r"(?i)block.*record the classes in random order"):
        planned(tmp_path, protocol)


def test_no_test_side_of_blocks_has_one_class(tmp_path):
    write_blocks(tmp_path, [0, 1] * 3)
    for words in [("kfold",), ("chronological",)]:
        with pytest.raises(UserError, match=r"(?s)on '.' alone.*90 trials count as 6"):
            planned(tmp_path, *words)
    for unit in planned(tmp_path, "kfold", "protocol.folds=3").units:
        assert np.bincount(unit.cohort.table.label[unit.fold.test]).tolist() == [15, 15]


@pytest.mark.parametrize("interleaved", ["null", "true"])
@pytest.mark.parametrize(
    "words",
    [
        ("session_independent", "preprocess.alignment=past"),
        ("session_independent", "train.adaptation=batch_norm"),
        ("chronological",),
        ("calibration",),
    ],
)
def test_sorted_trials_are_refused_where_order_matters(tmp_path, words, interleaved):
    write_blocks(tmp_path, [0, 1], sessions=2)
    save(tmp_path / "own/sub-2_ses-1.npz", *planted("blocks", np.random.default_rng(0), 20)[:2])
    save(tmp_path / "own/sub-2_ses-2.npz", *planted("blocks", np.random.default_rng(1), 20)[:2])
    with pytest.raises(UserError, match="time order"):
        planned(tmp_path, *words, f"dataset.interleaved={interleaved}")


def test_trials_that_were_only_sorted_can_be_folded(tmp_path):
    write_blocks(tmp_path, [0, 1])
    assert len(planned(tmp_path, "kfold", "protocol.stratify=true", "dataset.interleaved=true").units) == 5


def test_people_with_one_class_each_validate_on_whole_people(tmp_path):
    generator = np.random.default_rng(0)
    for person in range(1, 8):
        save(tmp_path / f"own/sub-{person}.npz", generator.normal(0, 9, (6, 4, SAMPLES)), [person % 2] * 6)
    unit = planned(tmp_path, "loso", "train.selection=validation", "dataset.classes=[0,1]").units[0]
    subjects = unit.cohort.table.subject[unit.fold.train]
    assert subjects[unit.validation()].tolist() == ["6"] * 6 + ["7"] * 6
