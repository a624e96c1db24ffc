"""The mirror in the test's own process, round by round, with W&B's real client and a server on loopback."""

import json
import shutil
import socket
import threading
from dataclasses import asdict
from pathlib import Path

import pytest
import wandb

from mibci.atomic import write_json
from mibci.hashing import key_of
from mibci.settings import LoggerSettings, flatten
from mibci.store import status as live_curve
from mibci.store.audits import Findings, write_findings
from mibci.store.status import LiveCurveWriter
from mibci.store.units import Store
from mibci.tracking import client
from mibci.tracking.mirror import Mirror
from tests.running import call_run
from tests.tracking.offline_files import offline_runs
from tests.tracking.wandb_server import series

RELEASED_STORE = Path(__file__).parents[1] / "formats" / "format1" / "store"


@pytest.fixture(scope="module")
def sweep(tmp_path_factory, own_folder):
    """Four experiments of two units."""
    folder = tmp_path_factory.mktemp("sweep")
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(own_folder)
        patch.setenv("MIBCI_TEST_GATES", str(folder / "no gates"))
        words = ("model=tiny", "train.max_epochs=3", "train.lr=0.1,0.2,0.3,0.4", f"--config-dir={own_folder}")
        call_run(folder, "-m", *words)
    return Store(folder)


@pytest.fixture
def store(sweep, out):
    return Store(shutil.copytree(sweep.root, out))


@pytest.fixture
def mirror(server, out, monkeypatch):
    """Makes a mirror of the store's first experiments."""
    for name in ("WANDB_DATA_DIR", "WANDB_CACHE_DIR"):
        monkeypatch.setenv(name, str(out / "wandb"))
    monkeypatch.setattr(live_curve, "_PAUSE_SECONDS", 0)

    def make(count, project=None):
        paths = sorted(map(str, out.glob("experiments/*.json")))[:count]
        request = {"store": out, "logger": asdict(LoggerSettings("wandb", project)), "since": 1}
        return Mirror(request | {"experiments": paths, "followed": paths, "tables": []}, lambda: None)

    yield make
    wandb.teardown()


def ids(mirror):
    return [experiment.ledger.run_id for experiment in mirror.experiments]


def summary(run):
    return run["wandb-summary.json"][-1]


def untrain(store):
    shutil.rmtree(store.root / "units")


def train(sweep, store, key, epochs=None):
    """So many epochs of the unit; without a number, all of it."""
    if epochs:
        store.work_folder(key).mkdir(parents=True, exist_ok=True)
        LiveCurveWriter(store.work_folder(key))(sweep.unit(key).curve()[:epochs])
    else:
        shutil.copytree(sweep.unit_folder(key), store.unit_folder(key))
        shutil.rmtree(store.work_folder(key), ignore_errors=True)


def test_curves_follow_the_training_through_a_restart_on_axes_that_only_rise(server, sweep, store, mirror):
    untrain(store)
    (first := mirror(2)).follow()
    experiment = first.experiments[0]
    assert list(server.runs) == ids(first)[:1] and experiment.run.settings.init_timeout == 90
    one, two = experiment.keys
    for progress in ((one, 1), (one, 2), (one,), (two, 2)):
        train(sweep, store, *progress)
        first.follow()
    assert first.finish()
    (run,) = server.runs.values()
    assert summary(run)["state"] == "incomplete" and not series(run, "epoch", "mean/train_loss")
    so_far = json.loads(next(body for path, body in server.files.items() if "mean_so_far" in path))["data"]
    losses = [[row["train_loss"] for row in sweep.unit(key).curve()] for key in (one, two)]
    assert [mean for _, mean, measure in so_far if measure == "train_loss"] == losses[0]

    (second := mirror(1)).follow()
    train(sweep, store, two)
    second.follow()
    assert run["exit_codes"] == [1, 0]  # before the sweep's end
    for subject, own in zip("12", losses, strict=True):
        live = f"live/subject_{subject}"
        assert series(run, f"{live}/epoch", f"{live}/train_loss") == list(enumerate(own, start=1))
    means = [(epoch, (a + b) / 2) for epoch, a, b in zip((1, 2, 3), *losses, strict=True)]
    assert series(run, "epoch", "mean/train_loss") == means


def test_units_side_by_side_have_their_own_curves_with_whatever_they_log(server, sweep, store, mirror):
    untrain(store)
    following = mirror(1)
    keys = following.experiments[0].keys
    for number, key in enumerate(keys):
        store.work_folder(key).mkdir(parents=True, exist_ok=True)
        LiveCurveWriter(store.work_folder(key))([{"epoch": 1, "latest_norm": number}])
    following.follow()
    for number, key in enumerate(keys):
        train(sweep, store, key)
        curve = store.unit_folder(key) / "curve.csv"
        header, *lines = curve.read_text().splitlines()
        curve.write_text(
            "\n".join([f"{header},latest_norm,seed", *(f"{line},{number},9" for line in lines), ""])
        )
        unchecked = json.loads(curve.with_name("unit.json").read_text()) | {"checksums": {}}
        write_json(curve.with_name("unit.json"), unchecked)
    assert following.finish()
    (run,) = server.runs.values()
    for number in (0, 1):
        live = f"live/subject_{number + 1}"
        assert series(run, f"{live}/epoch", f"{live}/latest_norm") == [(epoch, number) for epoch in (1, 2, 3)]
    assert series(run, "epoch", "mean/latest_norm") == [(epoch, 0.5) for epoch in (1, 2, 3)]
    curves = json.loads(next(body for path, body in server.files.items() if "/curves_" in path))
    columns = dict(zip(curves["columns"], map(set, zip(*curves["data"], strict=True)), strict=True))
    assert (columns["latest_norm"], columns["seed"]) == ({0, 1}, {0})
    metrics = json.loads(run["config"])["_wandb"]["value"]["m"]  # 1 is the name, and 5 the axis's place
    axes = {
        metric.get("1") or metric["2"]: metrics[metric["5"] - 1]["1"] for metric in metrics if "5" in metric
    }
    assert {axis for name, axis in axes.items() if "subject_2" in name} == {"live/subject_2/epoch"}


def test_a_failed_experiment_ends_while_the_sweep_goes_on(server, sweep, store, mirror):
    untrain(store)
    (following := mirror(1)).follow()
    one, two = following.experiments[0].keys
    train(sweep, store, one)
    store.note_failure(two, "Memory ran out.")
    following.follow()
    (run,) = server.runs.values()
    assert (run["exit_codes"], summary(run)["failure"]) == ([1], "Memory ran out.")
    assert following.finish() and run["exit_codes"] == [1]


def test_refused_runs_cost_only_themselves_and_are_tried_again(server, store, mirror, capsys):
    following = mirror(4)
    server.forbidden = set(ids(following)[:3])
    following.follow()
    assert list(server.runs) == ids(following)[3:] and len(offline_runs(store.root)) == 3
    assert capsys.readouterr().out.count("could not be sent") == 1
    server.forbidden = set(ids(following)[:1])
    assert not following.finish() and set(server.runs) == set(ids(following)[1:])
    said = capsys.readouterr().out
    assert "updated 3 run(s)" in said and "wrote 1 offline run(s)" in said


def test_a_run_that_fails_beside_an_open_one_leaves_it_alone_and_arrives_later(server, sweep, store, mirror):
    untrain(store)
    following = mirror(2)
    training, refused = following.experiments
    server.forbidden = {refused.ledger.run_id}
    following.follow()
    for key in refused.keys:
        train(sweep, store, key)
    following.follow()
    assert [run["exit_codes"] for run in server.runs.values()] == [[]]
    server.forbidden = set()
    for key in training.keys:
        train(sweep, store, key)
    assert following.finish() and [run["exit_codes"] for run in server.runs.values()] == [[0], [0]]


def test_a_service_that_misses_its_end_is_left_behind(server, store, mirror, monkeypatch):
    def waits_for_ever(teardown=wandb.teardown):
        teardown()
        over.wait(60)
        returned.append(True)

    over, returned, syncing = threading.Event(), [], mirror(1)
    with monkeypatch.context() as patch:
        patch.setattr(wandb, "teardown", waits_for_ever)
        patch.setattr(client, "_STOPPING_SECONDS", 0.2)
        assert syncing.finish() and not returned
    over.set()


@pytest.mark.parametrize(("ignored", "arrived"), [(1, 3), (3, 0)])
def test_only_silence_in_a_row_holds_other_runs_back(
    server, store, mirror, monkeypatch, capsys, ignored, arrived
):
    def soon_given_up(init=wandb.init, **given):
        if given["id"] in server.ignored:
            given["settings"].init_timeout = 0.1
        return init(**given)

    monkeypatch.setattr(wandb, "init", soon_given_up)
    syncing = mirror(4)
    server.ignored = set(ids(syncing)[:ignored])
    assert not syncing.finish() and "WANDB_INIT_TIMEOUT" in capsys.readouterr().out
    assert (len(server.runs), len(offline_runs(store.root))) == (arrived, 4 - arrived)


@pytest.mark.parametrize("fault", ["the key is refused", "cannot be reached"])
def test_a_login_that_fails_is_named_at_once_and_tried_again(
    server, sweep, store, mirror, monkeypatch, capsys, fault
):
    untrain(store)
    following = mirror(1)
    with monkeypatch.context() as patch, socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        if "refused" in fault:
            patch.setattr(server, "refuses", True)
        else:
            patch.setenv("WANDB_BASE_URL", f"http://127.0.0.1:{deaf.getsockname()[1]}")
            patch.setenv("WANDB_HTTP_TIMEOUT", "1")
        following.follow()
        assert fault in capsys.readouterr().out
        following.client.backoff.failed_at += 3600  # so that a slow machine does not reach the next try
        for key in following.experiments[0].keys:
            train(sweep, store, key)
        following.follow()
    following.follow()
    assert offline_runs(store.root)[0].summary["state"] == "finished" and not server.runs
    following.client.backoff.failed_at -= 3600 + client._FIRST_WAIT_SECONDS
    following.follow()
    assert [summary(run)["state"] for run in server.runs.values()] == ["finished"]
    assert following.finish() and "Warning" not in capsys.readouterr().out


def test_a_damaged_experiment_unit_or_curve_costs_only_itself(server, store, mirror, capsys):
    broken, short, garbled = store.experiments()[:3]
    (experiment := store.root / "experiments" / f"{broken['key']}.json").write_text("{")
    (record := store.unit_folder(short["units"][0]["key"]) / "unit.json").write_text("")
    curve = store.unit_folder(garbled["units"][0]["key"]) / "curve.csv"
    curve.write_text(curve.read_text().replace(".", ".."))
    unchecked = json.loads(curve.with_name("unit.json").read_text()) | {"checksums": {}}  # as of old
    write_json(curve.with_name("unit.json"), unchecked)
    syncing = mirror(3)
    assert not syncing.finish()
    said = capsys.readouterr().out
    assert [said.count(f"{path} is damaged") for path in (experiment, record, curve)] == [1, 1, 1]
    runs = [server.runs[run_id] for run_id in ids(syncing)]
    assert [summary(run)["units_stored"] for run in runs] == [1, 2]
    sound = store.unit(garbled["units"][1]["key"]).curve()
    assert series(runs[1], "epoch", "mean/train_loss") == [(row["epoch"], row["train_loss"]) for row in sound]


def test_a_damaged_ledger_is_set_aside_and_its_run_is_found_again(server, store, mirror, capsys):
    (first := mirror(2, "bci")).finish()
    (path := first.experiments[0].ledger.path).write_text('{"format": 1, "run_')
    second = mirror(2)
    assert second.finish() and f"{path} is damaged" in capsys.readouterr().out
    assert [kept.read_text() for kept in store.root.glob("damaged/wandb/ledger/*")] == ['{"format": 1, "run_']
    assert ids(second) == list(server.runs) and second.experiments[0].ledger.project == "bci"
    run = server.runs[ids(second)[0]]
    assert run["exit_codes"] == [0, 0] and len(series(run, "epoch", "mean/train_loss")) == 3


def test_a_later_audit_joins_its_finished_run_and_its_damage_costs_only_itself(server, store, mirror, capsys):
    mirror(1).finish()
    (run,), experiment = server.runs.values(), store.experiments()[0]
    probes, variants = [{"probe": "eyes", "accuracy": 0.75}], [{"variant": "rhythms_only", "accuracy": 0.5}]
    audit = Findings(experiment["key"], "", experiment["settings"], True, probes, [], variants, ["Eyes."], [])
    write_findings(audit, store, "", b"no picture")
    assert mirror(1).finish() and "audit.png is damaged" in capsys.readouterr().out
    sent = [summary(run)[name] for name in ("state", "audit/eyes", "audit/rhythms_only", "audit/summary")]
    assert sent == ["finished", 0.75, 0.5, "Eyes."] and len(series(run, "epoch", "mean/train_loss")) == 3
    assert mirror(1).finish() and "nothing new" in capsys.readouterr().out
    (audit.folder(store) / "audit.json").write_text("")
    assert mirror(1).finish() and "audit.json is damaged" in capsys.readouterr().out


def test_runs_of_the_first_release_are_kept_and_resumed(server, out, mirror):
    store = Store(shutil.copytree(RELEASED_STORE, out))
    address = f"http://127.0.0.1:{server.server_port} /bci"
    (out / "wandb" / "ledger").mkdir(parents=True)
    for experiment, state in zip(store.experiments(), ("finished", "incomplete"), strict=False):
        key = key_of(experiment["key"])
        units = sorted(unit["key"] for unit in experiment["units"] if state == "finished")
        sent = {address: {"units": units, "outcome": key_of(state, units, {})}}
        ledger = {"format": 1, "run_id": f"{key}abcdef", "destination": {"project": "bci"}, "sent": sent}
        (out / "wandb" / "ledger" / f"{key}.json").write_text(json.dumps(ledger))
    old = {"wandb-history.jsonl": [{"_step": 0, "epoch": 2, "train_loss/subject_1_fold_1_seed_0": 0.7}]}
    old |= {"project": "bci", "exit_codes": [1], "config": '{"train.lr": {"value": 0.001}}'}
    server.runs[f"{key}abcdef"] = old
    assert mirror(2).finish() and list(server.runs.values()) == [old]
    assert old["exit_codes"] == [1, 0] and summary(old)["state"] == "finished"
    assert flatten(json.loads(old["config"])["train"]["value"]) == flatten(experiment["settings"]["train"])
