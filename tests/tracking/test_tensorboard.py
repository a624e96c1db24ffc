"""Event files, as TensorBoard's own reader finds them."""

import shutil
from dataclasses import asdict
from statistics import fmean

import pytest
from tensorboard.backend.event_processing.event_multiplexer import EventMultiplexer
from tensorboard.plugins.hparams.metadata import parse_session_start_info_plugin_data
from tensorboard.plugins.text.text_plugin import text_array_to_html
from tensorboard.util.tensor_util import make_ndarray

from mibci.settings import LoggerSettings
from mibci.store.status import LiveCurveWriter
from mibci.store.units import Store
from mibci.tracking.boards import Boards
from tests.tracking.test_mirror import RELEASED_STORE


def read(out):
    events = EventMultiplexer(size_guidance={"scalars": 0}).AddRunsFromDirectory(str(out / "tensorboard"))
    events.Reload()
    return events


def curve(events, run, tag):
    return [point.step for point in events.Scalars(run, tag)], [
        point.value for point in events.Scalars(run, tag)
    ]


def test_a_run_writes_curves_scores_and_settings_once(server, own, mibci, out):
    said = own(
        "model=tiny", "train.max_epochs=3", "train.lr=0.1", "logger=tensorboard", "logger.name=../mine"
    ).err
    assert "tensorboard --logdir" in said and not server.requests and not (out / "wandb").exists()
    assert "nothing new" in mibci("sync", out, "--tensorboard").err
    events, (experiment,) = read(out), Store(out).experiments()
    folder = f"_mine {experiment['key'][:8]}"
    assert set(events.Runs()) == {f"{folder}/{name}" for name in ("mean", "subject_1", "subject_2")}
    losses = [[row["train_loss"] for row in Store(out).unit(u["key"]).curve()] for u in experiment["units"]]
    for name, values in zip(
        ("subject_1", "subject_2", "mean"), [*losses, map(fmean, zip(*losses, strict=True))], strict=True
    ):
        assert curve(events, f"{folder}/{name}", "train_loss") == ([1, 2, 3], pytest.approx(list(values)))
    accuracy = fmean(float(row["accuracy"]) for row in mibci("results", out).rows)
    assert curve(events, f"{folder}/mean", "scores/accuracy") == ([2], pytest.approx([accuracy]))
    (content,) = events.GetAccumulator(f"{folder}/mean").PluginTagToContent("hparams").values()
    settings = parse_session_start_info_plugin_data(content).hparams
    assert (settings["train.lr"].number_value, settings["model.name"].string_value) == (0.1, "tiny")


def test_an_earlier_releases_store_is_followed_through_a_restart_and_a_failure_stays_text(out):
    released, store = Store(RELEASED_STORE), Store(shutil.copytree(RELEASED_STORE, out))
    experiment = next(e for e in released.experiments() if released.unit(e["units"][0]["key"]).curve())
    key, paths = experiment["units"][0]["key"], [str(out / "experiments" / f"{experiment['key']}.json")]
    request = {"store": out, "logger": asdict(LoggerSettings("tensorboard")), "since": 1}
    request |= {"experiments": paths, "followed": paths}
    rows = released.unit(key).curve()
    shutil.rmtree(store.unit_folder(key))
    store.work_folder(key).mkdir(parents=True)
    LiveCurveWriter(store.work_folder(key))([rows[0] | {"aux_loss": 7}])
    (first := Boards(request, lambda: None)).follow()
    run = f"{first.boards[0].folder.name}/{first.boards[0].experiment.labels[key]}"
    assert curve(read(out), run, "aux_loss") == ([1], [7])
    store.note_failure(key, "*a* `b` <i>c</i>")
    assert first.finish()
    (table,) = read(out).Tensors(f"{first.boards[0].folder.name}/mean", "summary")
    assert "*a* `b` &lt;i&gt;c&lt;/i&gt;" in text_array_to_html(make_ndarray(table.tensor_proto), True)

    shutil.copytree(released.unit_folder(key), store.unit_folder(key))
    assert Boards(request, lambda: None).finish()
    expected = [row["epoch"] for row in rows], pytest.approx([row["train_loss"] for row in rows])
    assert len(rows) > 1 and curve(read(out), run, "train_loss") == expected
