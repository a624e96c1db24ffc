"""The trials on which a model is profiled: one subject's if at hand, or else noise of their shape."""

from dataclasses import dataclass, replace

import numpy as np

from mibci.data.cache import Stack
from mibci.data.channels import find_channels, standard_name, standard_positions
from mibci.data.choices import choose_classes, choose_sessions, choose_window, window_samples
from mibci.data.cohort import chosen_subjects, load_cohort
from mibci.data.emotion.clips import ClipSource
from mibci.data.public.base import MoabbSource
from mibci.data.public.graz import Bciciv2a, Bciciv2b
from mibci.data.signal import Margins, SignalInfo, resampled_length
from mibci.data.source import Source
from mibci.data.trials import TrialTable
from mibci.errors import UserError
from mibci.news import say
from mibci.preprocessing.fitted import FittedSteps
from mibci.preprocessing.geometry import Windows
from mibci.preprocessing.per_trial import fit_steps
from mibci.protocols.cross_dataset import CrossDataset
from mibci.protocols.fold import Design
from mibci.settings import Settings
from mibci.training.task import Task
from mibci.units.ingredients import cache_of, joint_cohort, make_protocol, make_source, make_sources
from mibci.units.inventory import subjects_at_hand
from mibci.units.refusals import check_without_data

# The EEG channels of the public data sets, which are otherwise known only from their files.
MONTAGES = {
    "bciciv2a": Bciciv2a.electrodes,
    "bciciv2b": Bciciv2b.electrodes,
    "bnci2014002": " ".join(f"EEG{number}" for number in range(1, 16)),
    "kalunga2016": "Oz O1 O2 PO3 POz PO7 PO8 PO4",
    "liu2024": "Fp1 Fp2 Fz F3 F4 F7 F8 FCz FC3 FC4 FT7 FT8 Cz C3 C4 T7 T8 CP3 CP4 TP7 TP8 Pz P3 P4 P7 "
    "P8 Oz O1 O2",
    "nakanishi2015": "PO7 PO3 POz PO4 PO8 O1 Oz O2",
    "openbmi": "Fp1 Fp2 AF7 AF3 AF4 AF8 F9 F7 F3 Fz F4 F8 F10 FT9 FC5 FC3 FC1 FC2 FC4 FC6 FT10 FTT9h "
    "FTT10h T7 C5 C3 C1 Cz C2 C4 C6 T8 TTP7h TP9 TP7 CP5 CP3 CP1 CPz CP2 CP4 CP6 TP8 TP10 "
    "TPP9h TPP8h TPP10h P7 P3 P1 Pz P2 P4 P8 PO9 PO3 POz PO4 PO10 O1 Oz O2",
    "physionet": "FC5 FC3 FC1 FCz FC2 FC4 FC6 C5 C3 C1 Cz C2 C4 C6 CP5 CP3 CP1 CPz CP2 CP4 CP6 Fp1 Fpz "
    "Fp2 AF7 AF3 AFz AF4 AF8 F7 F5 F3 F1 Fz F2 F4 F6 F8 FT7 FT8 T7 T8 T9 T10 TP7 TP8 P7 P5 "
    "P3 P1 Pz P2 P4 P6 P8 PO7 PO3 POz PO4 PO8 O1 Oz O2 Iz",
    "zhou2016": "Fp1 Fp2 FC3 FCz FC4 C3 Cz C4 CP3 CPz CP4 O1 Oz O2",
}
_EOG = {"bciciv2a": Bciciv2a.eye_channels, "bciciv2b": Bciciv2b.eye_channels, "liu2024": "HEOL VEOR"}
_CLIPS = {"SEED": 15, "FACED": 28}  # in a session
_NEAREST = {"CB1": "I1", "CB2": "I2"}
_NOISE_MICROVOLTS = 10.0
_MOST_BYTES = 200e6  # of trials held at once


@dataclass(frozen=True)
class Workload:
    info: SignalInfo
    table: TrialTable  # one subject's
    signals: Stack | None  # None stands for noise
    training: np.ndarray  # the first fold's training trials, as rows of `table`; they recur across subjects
    about: str
    margins: Margins
    n_test: int = 0  # in the first fold
    n_own: int = 0  # of its training trials, the test subject's beside the others'

    @property
    def n_train(self) -> int:
        return len(self.training)

    def trials(self, most: int) -> tuple[np.ndarray, TrialTable]:
        """Up to `most` training trials, with the classes taken in turn so that none is missing."""
        shape = (len(self.info.channels), self.info.widened(self.margins).n_samples)
        labels = self.table.label[self.training]
        most = max(min(most, int(_MOST_BYTES / (4 * np.prod(shape)))), 2 * len(self.info.classes))
        turn = np.empty(len(labels), int)
        for label in np.unique(labels):
            turn[labels == label] = np.arange(np.sum(labels == label))
        rows = self.training[np.sort(np.argsort(turn, kind="stable")[:most])]
        if self.signals is not None:
            return self.signals[rows], self.table[rows]
        noise = np.random.default_rng(0).standard_normal((len(rows), *shape), np.float32)
        return _NOISE_MICROVOLTS * noise, self.table[rows]

    def short_task(self, settings: Settings, most: int, epochs: int) -> tuple[np.ndarray, FittedSteps, Task]:
        """Up to `most` raw trials, the steps fitted on them, and some epochs on them without validation."""
        raw, table = self.trials(most)
        steps, inputs = fit_steps(raw, settings.preprocess, self.info, table)
        windows = Windows.of(settings.preprocess, inputs.shape[-1])
        train = replace(settings.train, max_epochs=epochs, max_steps=None, selection="last", patience=None)
        task = Task(inputs, table.label, np.zeros(len(raw), bool), windows, train, settings.hardware, seed=0)
        return raw, steps, replace(task, trainer=settings.trainer)


def workload_of(settings: Settings) -> Workload:
    """Reads one subject of a data set at most, and fetches nothing."""
    check_without_data(settings)
    source, protocol, cache = make_source(settings), make_protocol(settings), cache_of(settings)
    if isinstance(protocol, CrossDataset):
        return _across_data_sets(settings, protocol)
    subjects = chosen_subjects(source)
    if (subject := next(iter(subjects_at_hand(source, settings)), None)) is None:
        info, table, signals = *nominal_shape(source, subjects[0]), None
        about = f"The files of {source.name} are absent, so noise of its documented shape was used."
    else:
        cohort = load_cohort(replace(source, subjects=[subject]), cache, say)
        info, table, signals = cohort.info, cohort.table, cohort.widened()
        about = f"The trials of subject {subject} of {source.name} were used" + (
            " (SIMULATED)." if cohort.simulated else "."
        )
    everyone = table
    if protocol.across_subjects:
        everyone = TrialTable.join([replace(table, subject=np.full(len(table), name)) for name in subjects])
        about += f" Each of the {len(subjects)} subjects is taken to have {len(table)} trials."
    fold = next(protocol.split(everyone, Design(source.test_sessions(), source.why_unordered())))
    counts = (len(fold.test), int(fold.is_own.sum()))
    return Workload(info, table, signals, fold.train % len(table), about, source.filter_margins, *counts)


def _across_data_sets(settings: Settings, protocol: CrossDataset) -> Workload:
    """What the two have in common is known only from a subject of each."""
    sources, firsts = make_sources(settings), []
    for source in sources:
        if not (at_hand := subjects_at_hand(source, settings)):
            raise UserError(
                f"The files of {source.name} are absent, and only they tell what the two data sets have in "
                "common. Set data_dir, or get them with `mibci data --fetch` and the same settings."
            )
        firsts.append(replace(source, subjects=[at_hand[0]]))
    eog = settings.preprocess.regress_eog
    cohort = joint_cohort(firsts[0], firsts[1], protocol, eog, cache_of(settings), say)
    fold = next(protocol.split(cohort.table, Design()))
    n_tested, n_lent = (len(chosen_subjects(source)) for source in sources)
    about = (
        f"The trials of one subject of {sources[1].name} were used{' (SIMULATED)' * cohort.simulated}. "
        f"Each of the {n_lent} subjects is taken to have {len(fold.train)} trials."
    )
    training, margins = np.tile(fold.train, n_lent), sources[0].filter_margins
    return Workload(
        cohort.info, cohort.table, cohort.widened(), training, about, margins, n_tested * len(fold.test)
    )


def nominal_shape(source: Source, subject: str) -> tuple[SignalInfo, TrialTable]:
    """What a subject's trials would be like, going by the data set's design."""
    if isinstance(source, ClipSource) and source.title in _CLIPS:
        classes, rate = choose_classes(source, source.offered), source.rate
        electrodes, window = source.electrodes, (0.0, source.segment)
        seconds = min(source.tmax or np.inf, (source.shortest + source.longest) / 2) - (source.tmin or 0)
        per_clip = int((seconds - source.segment) // source.step) + 1
        clips = _CLIPS[source.title] * len(classes) // len(source.offered)
        counts = dict.fromkeys(choose_sessions(source, source.n_sessions), clips)
    elif isinstance(source, MoabbSource) and source.name in MONTAGES and (design := source.design()).rate:
        classes, rate, per_clip = choose_classes(source, design.classes), design.rate, 1
        electrodes = tuple(MONTAGES[source.name].split())
        window = choose_window(source, design.window, design.limits, rate)
        # PhysioNet's count is of the chosen classes already.
        share = 1.0 if source.name == "physionet" else len(classes) / len(design.classes)
        counts = {
            session: round(share * (source.expected_trials(int(subject), session) or 0))
            for session in choose_sessions(source, design.n_sessions)
        }
    else:
        raise UserError(
            f"The shape of {source.name} is known only from its files, and they are absent. Set data_dir, "
            "or get them with `mibci data --fetch` and the same dataset settings."
        )
    picks = find_channels(source.channels or electrodes, electrodes, f"dataset.channels: {source.name}")
    channels = tuple(standard_name(electrodes[pick]) for pick in picks)
    positions = standard_positions([_NEAREST.get(name, name) for name in channels])
    (first, length), sfreq = window_samples(window, rate), source.sfreq or rate
    eog = tuple(_EOG.get(source.name, "").split()) if source.eog else ()
    info = SignalInfo(
        (*channels, *eog),
        classes,
        sfreq,
        first / rate,
        resampled_length(length, rate, sfreq),
        None if positions is None else tuple(map(tuple, positions.tolist())),
        None if sfreq == rate else rate,
        eog,
    )
    session = np.repeat(list(counts), [count * per_clip for count in counts.values()])[: source.max_trials]
    group = np.arange(len(session)) // per_clip
    return info, TrialTable.of_subject(subject, group % len(classes), session, group=group + 1)
