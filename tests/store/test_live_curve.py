from mibci.store import status as live_curve
from mibci.store.status import LIVE_CURVE, LiveCurveWriter, read_live_curve

CURVE = [{"epoch": 1, "train_loss": 0.5}, {"epoch": 2, "train_loss": 0.25, "validation_loss": 1.0}]


def test_a_reader_gets_whole_epochs_and_a_resumed_unit_starts_again(tmp_path, monkeypatch):
    monkeypatch.setattr(live_curve, "_PAUSE_SECONDS", 0)
    show = LiveCurveWriter(tmp_path)
    show([CURVE[0] | {"test_accuracy/1": 0.5, "answers": object()}])
    show(CURVE)
    with (tmp_path / LIVE_CURVE).open("a") as file:
        file.write('{"epoch": 3, "train_')
    assert read_live_curve(tmp_path) == CURVE and read_live_curve(tmp_path, 1) == CURVE[1:]
    LiveCurveWriter(tmp_path)(CURVE[:1])
    assert read_live_curve(tmp_path) == CURVE[:1]


def test_a_write_that_fails_stops_no_training_and_is_made_good(tmp_path, monkeypatch):
    monkeypatch.setattr(live_curve, "_PAUSE_SECONDS", 0)
    (show := LiveCurveWriter(tmp_path / "work"))(CURVE[:1])
    assert read_live_curve(tmp_path / "work") == []
    (tmp_path / "work").mkdir()
    show(CURVE)
    assert read_live_curve(tmp_path / "work") == CURVE
