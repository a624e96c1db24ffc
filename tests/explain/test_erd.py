import numpy as np
import pytest

from tests.explain.galleries import HANDS, captions, folder_of, ranked, rows_of, skip_drawing


def test_erd_is_deepest_over_the_source_and_follows_the_cue(mibci, out):
    words = ("dataset=simulated", HANDS, "dataset.subjects=[1]", "dataset.n_trials=40", "dataset.tmax=3")
    mibci("explain", *words, f"output_dir={out}")
    folder = folder_of(out, "data-simulated")
    scalp, maps = rows_of(folder, "erd_scalp"), rows_of(folder, "erd")

    def mu(name, channel, start, end):
        own = (r for r in maps if (r["class"], r["channel"]) == (name, channel))
        inside = (
            r for r in own if 9 <= float(r["frequency (Hz)"]) <= 13 and start < float(r["time (s)"]) < end
        )
        return np.mean([float(row["value"]) for row in inside])

    for name, source, other in (("left_hand", "C4", "C3"), ("right_hand", "C3", "C4")):
        assert ranked(scalp, **{"class": name, "band": "8–13 Hz"})[0] == source
        assert mu(name, source, 1, 3) < min(-35, mu(name, other, 1, 3) - 20)
        assert abs(mu(name, source, -2, 0)) < 20
    assert "-1.75 to -0.25 s" in captions(folder)["erd"]
    assert "SIMULATED" in captions(folder)["erd"]
    assert maps[0]["simulated"] == "True"
    assert (folder / "erd.png").read_bytes().startswith(b"\x89PNG")
    assert (folder / "erd_scalp.pdf").read_bytes().startswith(b"%PDF")


def test_without_signal_before_the_cue_the_reference_is_the_mean_trial(mibci, out, tmp_path, monkeypatch):
    skip_drawing(monkeypatch)
    labels = np.arange(12) % 2
    x = np.random.default_rng(0).normal(0, 0.1, (12, 3, 200))
    x[:, 0] += np.where(labels, 20, 10)[:, None] * np.sin(2 * np.pi * 10 * np.arange(200) / 100)
    np.savez(tmp_path / "a.npz", X=x, y=np.array(["weak", "strong"])[labels], sfreq=100)
    mibci("explain", "dataset=files", f"dataset.path={tmp_path / 'a.npz'}", f"output_dir={out}")
    folder = folder_of(out, "data-files")
    rows = rows_of(folder, "erd_scalp")
    first = {
        r["class"]: float(r["value"])
        for r in rows
        if (r["band"], r["channel"]) == ("8–13 Hz", rows[0]["channel"])
    }
    assert first == pytest.approx({"weak": -60, "strong": 60}, abs=1)  # powers of 1 and 4 against 2.5
    assert "NOT ERD from rest" in captions(folder)["erd"]
    assert "positions are unknown" in captions(folder)["erd_scalp"]


def test_a_slow_rate_is_refused(mibci, out):
    words = ("dataset.subjects=[1]", "dataset.n_trials=4", "dataset.sfreq=10", f"output_dir={out}")
    outcome = mibci("explain", *words, check=False)
    assert outcome.status == 2
    assert "dataset.sfreq" in outcome.err


def test_real_imagery_weakens_mu_on_the_other_side(mibci, out, real_data, monkeypatch):
    skip_drawing(monkeypatch)
    words = ("dataset=physionet", HANDS, "dataset.subjects=[7]", "dataset.channels=[C3,C4]")
    mibci("explain", *words, f"data_dir={real_data / 'mne_data'}", f"output_dir={out}")
    rows = rows_of(folder_of(out, "data-physionet"), "erd_scalp")
    assert ranked(rows, **{"class": "left_hand", "band": "8–13 Hz"}) == ["C4", "C3"]
    assert ranked(rows, **{"class": "right_hand", "band": "8–13 Hz"}) == ["C3", "C4"]
