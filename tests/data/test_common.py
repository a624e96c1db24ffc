"""Seeded properties of bringing two data sets to one form, and of the split between them."""

from dataclasses import dataclass

import numpy as np
import pytest

from mibci.data.cache import Cache
from mibci.data.signal import Reach, Widened
from mibci.data.source import Source
from mibci.data.trials import Trials, TrialTable
from mibci.protocols.cross_dataset import CrossDataset
from mibci.protocols.fold import Design
from mibci.units.ingredients import joint_cohort

SITES = ("C3", "Cz", "C4", "T7", "Pz", "Oz")
SPELLINGS = (str, str.upper, "EEG {}-REF".format, lambda name: name.replace("T7", "T3") + ".")
CLASSES = (("left_hand", "Left"), ("right_hand", "right hand"), ("feet", "foot"), ("13", "13.0"))


def wave(site, kind, times):
    """Slow enough for every rate, and telling of the channel, the class and the time."""
    return 10 * site + 100 * kind + np.sin(2 * np.pi * times + site)


@dataclass(kw_only=True)
class Drawn(Source):
    seed: int = 0

    def __post_init__(self):
        draw = np.random.default_rng(self.seed)
        self.sites = draw.permutation([0, *np.flatnonzero(draw.random(5) < 0.6) + 1])
        self.kinds = draw.permutation([0, 1, *np.flatnonzero(draw.random(2) < 0.6) + 2])
        self.spell, self.style = SPELLINGS[draw.integers(4)], draw.integers(2)
        self.rate, self.start = draw.choice([100.0, 128.0, 160.0, 250.0]), draw.choice([-1, 0, 0.3, 0.5])
        self.length = round(draw.choice([1.9, 2.5, 3]) * self.rate)
        self.people = [str(number) for number in draw.permutation(4)[: draw.integers(1, 4)] + 1]

    def all_subjects(self):
        return self.people

    def files(self, subject):
        return []

    def load(self, subject):
        draw, rate = np.random.default_rng([self.seed, int(subject)]), self.rate
        labels = draw.permutation(np.repeat(np.arange(len(self.kinds)), 2))
        reach = Reach.of(self.filter_margins, self.length, rate, self.length, rate)
        times = self.start + (np.arange(reach.total) - reach.before) / rate
        x = np.array([[wave(site, self.kinds[at], times) for site in self.sites] for at in labels])
        x = (x + draw.normal(0, 0.01, x.shape)).astype(np.float32)
        return Trials(
            x[..., reach.before : reach.before + self.length],
            TrialTable.of_subject(subject, labels),
            rate,
            tuple(self.spell(SITES[site]) for site in self.sites),
            tuple(CLASSES[kind][self.style] for kind in self.kinds),
            self.start,
            widened=Widened.apart(x) if any(self.filter_margins) else None,
        )


@pytest.mark.parametrize("seed", range(18))
def test_each_side_keeps_exactly_what_is_common_and_stays_on_its_side(tmp_path, seed):
    margins = [(0.0, 0.0), (0.25, 0.25), (0.33, 0.0)][seed % 3]
    tested, source = (
        Drawn(name="set", data_dir=tmp_path, seed=2 * seed + n, filter_margins=margins) for n in (0, 1)
    )
    protocol = CrossDataset(name="cross_dataset", source="set")
    cohort = joint_cohort(tested, source, protocol, False, Cache(tmp_path), lambda text: None)
    info, table = cohort.info, cohort.table

    sites = [site for site in tested.sites if site in source.sites]
    kinds = [kind for kind in tested.kinds if kind in source.kinds]
    assert info.channels == tuple(tested.spell(SITES[site]) for site in sites)
    assert info.classes == tuple(CLASSES[kind][tested.style] for kind in kinds)
    assert (info.sfreq, info.tmin) == (min(tested.rate, source.rate), max(tested.start, source.start))
    assert -1e-6 < min(s.start + s.length / s.rate for s in (tested, source)) - info.tmax < 1 / info.sfreq
    for signals, shape in ((cohort.signals(), info), (cohort.widened(), info.widened(margins))):
        times = shape.tmin + np.arange(shape.n_samples) / shape.sfreq
        expected = [[wave(site, kinds[label], times) for site in sites] for label in table.label]
        np.testing.assert_allclose(signals[np.arange(len(table))], expected, atol=0.15)

    (fold,) = protocol.split(table, Design())
    assert sorted([*fold.train, *fold.test]) == list(range(len(table))) and not fold.is_own.any()
    assert table[fold.test].subjects == sorted(tested.people)
    assert table[fold.train].subjects == [f"set:{name}" for name in sorted(source.people)]
    for rows, side in ((fold.test, tested), (fold.train, source)):
        assert len(rows) == 2 * len(kinds) * len(side.people)
