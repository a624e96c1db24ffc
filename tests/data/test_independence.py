"""Blocks of one class, recordings that are present twice, and sound data."""

import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mibci.config.compose import compose_settings
from mibci.data.independence import ties_in, ties_of
from mibci.data.trials import TrialTable
from mibci.errors import UserError
from mibci.units.ingredients import cohort_of
from tests.data.own.recordings import write
from tests.data.test_shared_signal import BAND, RATE, eeg, signal


def ties(labels, order="given", **columns):
    noise = np.random.default_rng(0).normal(size=(len(labels), 1, 4))
    return ties_in(noise, RATE, TrialTable.of_subject("1", labels, **columns), order)


def cohort(*words):
    return cohort_of(compose_settings(["model=tangent_space", *words]), lambda text: None)


def save(path, x):
    np.savez(path, X=x, y=np.arange(len(x)) % 2, sfreq=RATE, channels=["C3", "Cz", "C4"])


@given(st.integers(2, 4), st.integers(8, 30), st.integers(1, 6))
def test_each_block_is_a_group(n_classes, length, rounds):
    blocks = np.arange(n_classes * rounds).repeat(length)
    found = ties(blocks % n_classes)
    assert np.array_equal(-1 - np.array(found.group), blocks)
    assert found.sorted_sessions == (1,) * (rounds == 1)


@given(st.integers(0, 999), st.integers(60, 600), st.sampled_from([(1, 1), (1, 1, 1, 1), (1, 5), (1, 19)]))
def test_a_random_order_has_no_blocks(seed, count, shares):
    labels = np.resize(np.repeat(range(len(shares)), shares), count)
    assert ties(np.random.default_rng(seed).permutation(labels)).group is None


def test_one_class_may_be_a_block_among_mixed_ones():
    group = ties([2] * 30 + [0, 1] * 30).group
    assert len(set(group[:30])) == 1 and len(set(group)) == 61


def test_sessions_of_one_class_are_blocks_and_no_block_joins_two_sessions():
    assert ties(np.repeat([0, 1, 1, 0], 9), session=np.repeat([1, 2, 3, 4], 9)).n_groups == 4


def test_runs_that_are_each_sorted_are_in_time_order_only_by_a_clock():
    labels, runs = np.repeat([0, 1] * 3, 10), np.repeat([1, 2, 3], 20)
    assert [ties(labels, order, run=runs).sorted_sessions for order in ("given", "timed")] == [(1,), ()]


@pytest.mark.parametrize("order", ["unordered", "scripted"])
def test_a_source_can_say_that_its_order_shows_no_blocks(order):
    assert ties(np.repeat([0, 1], 20), order).group is None


@pytest.mark.parametrize("name", ["sub-1_run-2", "sub-1_ses-2", "sub-2"])
@pytest.mark.parametrize(
    "copied", [lambda x: signal.sosfilt(BAND, x), lambda x: (x - x.mean(-1, keepdims=True))[3:20, :, 50:]]
)
def test_a_recording_that_is_present_twice_is_refused_by_both_names(tmp_path, name, copied):
    x, first = eeg(np.random.default_rng(0)), name.replace("-2", "-1")
    save(tmp_path / first, x)
    save(tmp_path / name, copied(x))
    words = ("dataset=files", f"dataset.path={tmp_path}", "dataset.tmax=3")
    with pytest.raises(UserError, match=rf"present twice: \S*{first}.npz.* and \S*{name}.npz"):
        cohort(*words)
    assert len(cohort(*words, "protocol.leaky=true").table) > len(x)


def test_a_recording_in_two_formats_is_refused(tmp_path):
    write(tmp_path / "a.edf")
    write(tmp_path / "a_raw.fif")
    with pytest.raises(UserError, match="present twice"):
        cohort("dataset=files", f"dataset.path={tmp_path}")


def test_files_whose_names_are_swapped_are_cut_anew(tmp_path):
    paths = [tmp_path / f"sub-{number}.npz" for number in (1, 2)]
    for seed, path in enumerate(paths):
        save(path, eeg(np.random.default_rng(seed), 4))
    shutil.copystat(*paths)
    before = cohort("dataset=files", f"dataset.path={tmp_path}").fingerprints
    for old, new in [(paths[0], tmp_path / "aside"), paths[::-1], (tmp_path / "aside", paths[1])]:
        old.rename(new)
    after = cohort("dataset=files", f"dataset.path={tmp_path}").fingerprints
    assert (after["1"], after["2"]) == (before["2"], before["1"])


@pytest.mark.parametrize(
    "words",
    [
        ("dataset=bciciv2b", "dataset.subjects=[1,4]"),
        ("dataset=physionet", "dataset.subjects=[2,3]", "dataset.classes=[left_hand,right_hand]"),
        ("dataset=kalunga2016", "dataset.subjects=[1,2]"),
    ],
)
def test_nothing_is_tied_in_public_data(real_data, words):
    for entry in cohort(*words, f"data_dir={real_data / 'mne_data'}").entries.values():
        assert ties_of(entry).group is None and ties_of(entry).n_groups > 40


def test_sequences_of_overlapping_erp_epochs_are_no_blocks_of_their_first_class():
    sequences = eeg(np.random.default_rng(0), 12)
    epochs = np.stack([sequences[..., 50 * at : 50 * at + 200] for at in range(10)], axis=1)
    labels = np.tile([0, 0, 0, 1, 0, 0, 0, 0, 1, 0], 12)
    found = ties_in(epochs.reshape(120, 3, 200), RATE, TrialTable.of_subject("1", labels))
    assert (found.n_groups, found.in_blocks) == (12, False)
