import os
import pickle
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
import pytest

from mibci.data.cache import Cache
from mibci.data.cohort import load_cohort
from mibci.data.source import Source
from mibci.data.trials import Trials, TrialTable
from mibci.errors import UserError

KEY = "0" * 20
RECORDS = {
    "cut record": lambda text: "{",
    "record without files": lambda text: '{"files": {}, "about": {}}',
    "record of another shape": lambda text: '{"files": ["x.npy"], "about": {}}',
    "garbled record": lambda text: text.replace("made", "mode"),
}


class Counter:
    calls = 0

    def __call__(self):
        self.calls += 1
        time.sleep(0.02)
        return {"x": np.arange(100.0)}, {"note": "made"}


def test_an_entry_is_computed_once_by_parallel_jobs(tmp_path):
    compute = Counter()
    with ThreadPoolExecutor(4) as pool:
        entries = list(pool.map(lambda _: Cache(tmp_path).get("trials", KEY, compute), range(4)))
    assert compute.calls == 1 and all(entry.array("x")[99] == 99 for entry in entries)
    assert isinstance(entries[0].array("x"), np.memmap)


@pytest.mark.parametrize("damage", ["truncate", "flip", "delete", *RECORDS])
def test_a_damaged_entry_is_named_set_aside_and_rebuilt(tmp_path, capsys, damage):
    cache, compute = Cache(tmp_path), Counter()
    path = cache.get("trials", KEY, compute).folder / "x.npy"
    content = path.read_bytes()
    if damage == "delete":
        path.unlink()
    elif damage in RECORDS:
        record = path.with_name("entry.json")
        record.write_text(RECORDS[damage](record.read_text()))
    else:
        path.write_bytes(content[:-8] + b"\1" * 8 * (damage == "flip"))
        os.utime(path, ns=(1, 1))
    left = {file.name: file.read_bytes() for file in path.parent.iterdir()}
    entry = cache.get("trials", KEY, compute)
    assert entry.array("x")[99] == 99 and entry.about == {"note": "made"} and compute.calls == 2
    assert {file.name: file.read_bytes() for file in tmp_path.glob("damaged/*/*")} == left
    assert str(path.parent) in capsys.readouterr().err
    cache.clear()
    assert not list(tmp_path.glob("damaged/*"))


def flip_unseen(path):
    """As a failing disk does: the size and the time stay."""
    content, status = bytearray(path.read_bytes()), path.stat()
    content[-1] ^= 0x20
    path.write_bytes(content)
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


def test_an_array_is_hashed_when_it_is_read_and_not_before(tmp_path):
    cache, compute = Cache(tmp_path), Counter()
    flip_unseen(cache.get("trials", KEY, compute).folder / "x.npy")
    entry = cache.get("trials", KEY, compute)
    assert compute.calls == 1
    assert entry.array("x")[99] == 99 and compute.calls == 2


def test_a_worker_refuses_an_entry_that_it_cannot_make_anew(tmp_path):
    entry = pickle.loads(pickle.dumps(Cache(tmp_path).get("trials", KEY, Counter())))
    flip_unseen(entry.folder / "x.npy")
    with pytest.raises(UserError, match="Run the same command again"):
        entry.array("x")
    assert Cache(tmp_path).find("trials", KEY) is None


@pytest.mark.parametrize("kind", ["trials", "derived"])
def test_no_unit_trains_on_a_flipped_bit(run, tmp_path, kind):
    job = ("model=tangent_space", "dataset.subjects=[1]", f"cache_dir={tmp_path / 'cache'}")
    run(*job)
    (path,) = tmp_path.glob(f"cache/{kind}/*/signals.npy")
    sound = path.read_bytes()
    flip_unseen(path)
    assert "damaged" not in run(*job).err  # all is stored, so no signal is read
    assert "made anew" in run(*job, f"output_dir={tmp_path / 'again'}").err
    assert path.read_bytes() == sound


def test_a_cache_too_large_for_the_disk_is_refused_unwritten(tmp_path):
    huge = np.broadcast_to(np.uint8(0), 2 * shutil.disk_usage(tmp_path).total)
    with pytest.raises(UserError, match="cache_dir"):
        Cache(tmp_path).get("derived", KEY, lambda: ({"x": huge}, {}))
    assert Cache(tmp_path).size() == 0


def test_clearing_spares_files_that_are_not_ours(tmp_path):
    cache = Cache(tmp_path)
    cache.get("trials", KEY, Counter())
    (tmp_path / "trials/mine.txt").write_text("keep")
    assert cache.size() > 800
    cache.clear()
    assert [path.name for path in (tmp_path / "trials").iterdir()] == ["mine.txt"]


@dataclass(kw_only=True)
class Arrays(Source):
    def all_subjects(self):
        return ["1", "2"]

    def files(self, subject):
        return [self.data_dir / f"{subject}.npz"]

    def load(self, subject):
        saved = np.load(self.files(subject)[0])
        table = TrialTable.of_subject(subject, [0, 1, 0, 1], session=[1, 1, 2, 2])
        return Trials(saved["x"], table, float(saved["rate"]), tuple(saved["names"].tolist()), ("a", "b"))


def write(folder, subject, seed, names=("C3", "C4"), rate=100):
    x = np.random.default_rng(seed).normal(size=(4, 2, 10)).astype(np.float32)
    folder.mkdir(exist_ok=True)
    np.savez(folder / f"{subject}.npz", x=x, names=names, rate=rate)
    os.utime(folder / f"{subject}.npz", ns=(seed, seed))
    return x


@pytest.fixture
def source(tmp_path):
    write(tmp_path / "data", 1, 1)
    write(tmp_path / "data", 2, 2)
    return Arrays(name="arrays", data_dir=tmp_path / "data")


def test_fingerprints_follow_content_not_place(source, tmp_path):
    cache = Cache(tmp_path / "cache")
    before = load_cohort(source, cache).fingerprints
    moved = replace(source, data_dir=shutil.copytree(source.data_dir, tmp_path / "moved"))
    assert load_cohort(moved, cache).fingerprints == before
    write(source.data_dir, 2, 3)
    after = load_cohort(source, cache).fingerprints
    assert after["1"] == before["1"] and after["2"] != before["2"]


def test_channels_are_put_in_one_order(source, tmp_path):
    x = write(source.data_dir, 2, 2, names=("c4.", "EEG C3"))
    np.testing.assert_array_equal(load_cohort(source, Cache(tmp_path)).signals()[np.arange(4, 8)], x[:, ::-1])


def test_sessions_and_first_trials_are_chosen(source, tmp_path):
    table = load_cohort(replace(source, sessions=[2], max_trials=1), Cache(tmp_path)).table
    assert (table.subject.tolist(), table.session.tolist()) == (["1", "2"], [2, 2])


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ({"seed": 2, "rate": 200}, "differ in rate"),
        ({"seed": 2, "names": ("C3", "Pz")}, "no channel C4"),
    ],
)
def test_subjects_that_do_not_go_together_are_refused(source, tmp_path, second, message):
    write(source.data_dir, 2, **second)
    with pytest.raises(UserError, match=message):
        load_cohort(source, Cache(tmp_path))
