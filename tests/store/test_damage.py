"""A damaged file costs only its own unit, and is never deleted."""

import json
import shutil
from contextlib import suppress
from itertools import product

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mibci.atomic import write_json
from mibci.report import figures
from mibci.store.audits import Findings, stored_audits, write_findings
from mibci.store.searches import StoredSearch, stored_searches
from mibci.store.soundness import Damaged, read_record
from mibci.store.units import Store
from tests.running import call_run

JOB = ("model=eegnet", "train.max_epochs=2")
FILES = ("unit.json", "predictions.npz", "curve.csv", "weights.safetensors", "preprocessing.npz")


def flipped(content):
    middle = len(content) * 2 // 3
    return content[:middle] + bytes([content[middle] ^ 0x55]) + content[middle + 1 :]


def without(key):
    return lambda content: json.dumps({k: v for k, v in json.loads(content).items() if k != key}).encode()


FAULTS = {
    "empty": lambda content: b"",
    "cut": lambda content: content[:-9],
    "zeros": lambda content: bytes(len(content)),
    "flipped": flipped,
    "a list": lambda content: b"[1]",
    "another seed": lambda content: content.replace(b'"seed": 0', b'"seed": 1'),
    "no scores": without("subjects"),
    "no settings": without("settings"),
}
SCORES_LOST = [
    *(("unit.json", fault) for fault in ("empty", "cut", "a list", "no scores", "no settings", "missing")),
    ("unit.json", "another seed"),
    *(("predictions.npz", fault) for fault in ("cut", "zeros", "missing")),
]
SCORES_KEPT = [("curve.csv", "cut"), ("weights.safetensors", "cut"), ("preprocessing.npz", "zeros")]


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    call_run(folder, *JOB)
    return folder


@pytest.fixture
def unit(whole, out):
    """The folder of subject 1's unit, in a copy of the store."""
    shutil.copytree(whole, out)
    return next(u.folder for u in Store(out).units() if "1" in u.record["subjects"])


def spoil(path, fault):
    if fault == "missing":
        path.unlink()
    elif fault == "a folder":
        path.unlink()
        path.mkdir()
    else:
        path.write_bytes(FAULTS[fault](path.read_bytes()))


def files_in(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(("name", "fault"), SCORES_LOST + SCORES_KEPT)
def test_readers_name_the_damage_and_go_on(mibci, out, unit, name, fault):
    spoil(unit / name, fault)
    before = files_in(unit)
    for flags in ([], ["--trials"]):
        outcome = mibci("results", out, *flags)
        assert {row["subject"] for row in outcome.rows} == (
            {"2"} if (name, fault) in SCORES_LOST else {"1", "2"}
        )
        assert f"{unit / name} is damaged" in outcome.err
    status = mibci("status", out)
    assert "1 done" in status.out and "1 missing" in status.out and str(unit / name) in status.err
    assert files_in(unit) == before


def test_a_report_counts_a_damaged_unit_as_missing(mibci, out, unit):
    spoil(unit / "predictions.npz", "cut")
    outcome = mibci("report", out)
    assert "1 of 2" in outcome.out + outcome.err and str(unit) in outcome.err


@pytest.mark.parametrize("fault", ["cut", "missing"])
def test_a_report_draws_the_curves_that_are_whole(mibci, out, unit, monkeypatch, fault):
    (other,) = (stored for stored in Store(out).units() if stored.folder != unit)
    drawn = []
    monkeypatch.setattr(figures, "learning_curves", lambda title, curves, _: drawn.extend(curves) or b"")
    spoil(unit / "curve.csv", fault)
    mibci("report", out)
    assert [curve[0] for curve in drawn] == [other.curve()[0]]
    assert "1 of 2 curves of eegnet" in (out / "report/index.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "place",
    ["settings.preprocess.crop", "settings.train.max_epochs", "signal.tmin", "data.origin", "run.device"],
)
def test_a_garbled_name_in_a_record_without_a_checksum_costs_only_its_unit(out, unit, place):
    name, path = place.rpartition(".")[2], unit / "unit.json"
    path.write_text(without("checksum")(path.read_bytes()).decode().replace(f'"{name}":', f'"{name[:-1]}~":'))
    assert len(Store(out).units()) == 1 and place in str(Store(out).damage(unit.name))


@pytest.mark.parametrize("kind", ["file", "broken link"])
def test_whatever_has_a_units_place_is_named_and_set_aside(run, mibci, out, unit, kind):
    shutil.rmtree(unit)
    unit.touch() if kind == "file" else unit.symlink_to(out / "gone")
    assert str(unit) in mibci("results", out).err
    assert "set aside" in run(*JOB).err and Store(out).has(unit.name)


@pytest.mark.parametrize("fault", ["cut", "a folder"])
def test_a_damaged_search_or_audit_is_set_aside_when_it_is_written_anew(out, fault):
    store, lists = Store(out), {name: [] for name in ("space", "varied", "subjects", "studies")}
    settings = {"model": {"_target_": "any"}, "preprocess": {}, "train": {}}
    for again in (False, True):
        for path in out.rglob("*.json") if again else ():
            spoil(path, fault)
        StoredSearch({"key": "k", "sampler": "grid", **lists}).write(store)
        write_findings(Findings("k", "title", settings, True, [], [], [], [], []), store, "", b"")
    assert len(stored_searches(store)) == len(stored_audits(store)) == 1
    assert {path.parent.name for path in out.glob("damaged/*/*")} == {"searches", "audit"}


def test_a_folder_in_the_way_of_a_file_is_named(mibci, out, unit):
    (out / "report/summary.csv").mkdir(parents=True)
    assert f"cannot use {out / 'report/summary.csv'}:" in mibci("report", out, check=False).err


@pytest.mark.parametrize(
    ("name", "fault"),
    [
        *(("unit.json", fault) for fault in ("empty", "missing")),
        *((name, "cut") for name in FILES[1:3]),
        ("weights.safetensors", "flipped"),
    ],
)
def test_a_rerun_sets_the_unit_aside_and_trains_it_alone(run, out, unit, name, fault):
    sound = files_in(unit)
    spoil(unit / name, fault)
    spoilt = files_in(unit)
    outcome = run(*JOB)
    assert "Training 1 unit(s)" in outcome.err and str(unit / name) in outcome.err
    assert files_in(unit)["weights.safetensors"] == sound["weights.safetensors"]
    (kept,) = out.glob("damaged/units/*")
    assert files_in(kept) == spoilt and str(kept) in outcome.err


def test_weights_deleted_to_save_room_are_not_trained_again(run, unit):
    (unit / "weights.safetensors").unlink()
    assert "Training" not in run(*JOB).err


def test_the_record_of_another_unit_is_damage(out, unit):
    (other,) = set(out.glob("units/*")) - {unit}
    shutil.copytree(other, unit, dirs_exist_ok=True)
    assert not Store(out).has(unit.name) and Store(out).has(other.name)


def test_a_file_cut_anywhere_is_noticed(out, unit):
    sound = files_in(unit)

    @given(st.sampled_from(FILES), st.floats(0, 1))
    def check(name, share):
        # The record's last newline carries nothing.
        (unit / name).write_bytes(sound[name][: int(share * (len(sound[name]) - 2))])
        assert Store(out).damage(unit.name).path == unit / name
        (unit / name).write_bytes(sound[name])
        assert Store(out).damage(unit.name) is None

    check()


def test_a_bit_flipped_anywhere_is_noticed_or_changes_nothing(out, unit):
    sound, record = files_in(unit), Store(out).unit(unit.name).record

    @settings(max_examples=300)
    @given(st.sampled_from(FILES), st.floats(0, 1), st.integers(0, 7))
    def check(name, share, bit):
        content = bytearray(sound[name])
        content[int(share * (len(content) - 1))] ^= 1 << bit
        (unit / name).write_bytes(content)
        if damage := Store(out).damage(unit.name):
            assert damage.path == unit / name
        else:
            assert name == "unit.json" and Store(out).unit(unit.name).record == record
        (unit / name).write_bytes(sound[name])

    check()


def test_no_bit_of_a_record_changes_it_unnoticed_not_even_in_its_format_or_checksum(tmp_path):
    write_json(path := tmp_path / "record.json", record := {"format": 1, "score": [0.25, 7]})
    sound = path.read_bytes()
    for index, bit in product(range(len(sound)), range(8)):
        path.write_bytes(sound[:index] + bytes([sound[index] ^ 1 << bit]) + sound[index + 1 :])
        with suppress(Damaged):
            assert read_record(path) == record


def test_other_line_ends_and_spacing_are_no_damage(out, unit):
    (path := unit / "curve.csv").write_bytes(path.read_bytes().replace(b"\r\n", b"\n"))
    (path := unit / "unit.json").write_text(json.dumps(json.loads(path.read_text()), sort_keys=True))
    assert Store(out).damage(unit.name) is None


def test_a_changed_digit_in_a_curve_is_not_drawn(out, unit):
    (path := unit / "curve.csv").write_bytes(path.read_bytes().replace(b"0.", b"1.", 1))
    with pytest.raises(Damaged, match=r"curve\.csv"):
        Store(out).unit(unit.name).curve()


@pytest.mark.parametrize("fault", ["empty", "no settings", "another seed"])
def test_a_damaged_experiment_hides_no_unit_and_is_written_anew(run, mibci, out, unit, fault):
    (path,) = out.glob("experiments/*")
    sound = path.read_bytes()
    spoil(path, fault)
    spoilt = path.read_bytes()
    assert str(path) in mibci("status", out).err
    report = mibci("report", out)
    assert str(path) in report.err and "eegnet" in report.out
    assert "Training" not in run(*JOB).err and path.read_bytes() == sound
    assert [kept.read_bytes() for kept in out.glob("damaged/experiments/*")] == [spoilt]


def test_damaged_work_files_stop_nothing_and_a_checkpoint_is_kept(run, mibci, out, unit):
    weights = files_in(unit)["weights.safetensors"]
    shutil.rmtree(unit)
    for path in (
        f"work/{unit.name}/checkpoint",
        f"work/{unit.name}/failure.json",
        "slurm/00001-a/tasks.json",
    ):
        (out / path).parent.mkdir(parents=True, exist_ok=True)
        (out / path).write_bytes(b"half of it")
    status = mibci("status", out)
    assert "failure.json is damaged" in status.out and "tasks.json is damaged" in status.err
    assert "checkpoint is set aside" in run(*JOB).err and files_in(unit)["weights.safetensors"] == weights
    assert [kept.read_bytes() for kept in out.glob("damaged/work/*/checkpoint.*")] == [b"half of it"]
