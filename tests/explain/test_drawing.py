from dataclasses import replace

import numpy as np
import pytest

from mibci.data.channels import standard_positions
from mibci.data.signal import SignalInfo
from mibci.data.simulated import CHANNELS
from mibci.explain.gallery import Gallery, spread_evenly
from mibci.explain.model_pictures import eigenvector_centrality, view_pictures
from mibci.explain.panels import Head, flattened
from mibci.models.view import View
from tests.explain.galleries import captions, rows_of, skip_drawing

CLASSES = (r"$\left$", "=1+1")


def head_of(channels):
    positions = standard_positions(channels)
    return Head.of(SignalInfo(channels, CLASSES, 250, 0, 500, positions, None))


def test_the_head_is_seen_from_above_with_the_nose_up():
    top, left, front = flattened(standard_positions(["Cz", "C3", "Fz"]))
    assert top == pytest.approx([0, 0], abs=1e-6)
    assert left[0] < -5 * abs(left[1])
    assert front[1] > 5 * abs(front[0])


@pytest.mark.parametrize(
    ("channels", "why"),
    [
        (("C3", "Cz", "C4"), "8 channels, not 3"),
        (tuple("abcdefghi"), "unknown"),
        (("Fpz", "AFz", "Fz", "FCz", "Cz", "CPz", "Pz", "Oz"), "one line"),
    ],
)
def test_bars_stand_in_for_a_scalp_map_and_say_why(channels, why):
    view = View("w", "W", np.arange(len(channels), dtype=float), ("channel",), "weight")
    (picture,) = view_pictures(view, head_of(channels), CLASSES, None)
    assert why in picture.caption
    assert [bar.get_height() for bar in picture.draw().axes[0].patches] == list(view.values)


def test_the_strongest_edge_joins_its_electrodes():
    head, weights = head_of(CHANNELS), np.full((12, 12), 0.1) + 9 * np.eye(12)
    weights[4, 6] = 1
    (picture,) = view_pictures(
        View("g", "G", weights, ("channel",) * 2, "w", on_head=True), head, CLASSES, None
    )
    lines = next(c for c in picture.draw().axes[0].collections if hasattr(c, "get_segments"))
    np.testing.assert_allclose(lines.get_segments()[-1], head.points[[4, 6]])


@pytest.mark.parametrize(
    "axes", [("trial", "channel"), ("trial", "map"), ("trial", "map", "channel", "channel")]
)
def test_users_text_stays_text_and_an_absent_class_is_blank(tmp_path, axes):
    values = np.random.default_rng(0).random([{"trial": 2, "channel": 12, "map": 1}[name] for name in axes])
    values[1] = np.nan
    gallery = Gallery(tmp_path / "here", r"$\bad{", simulated=True, aligned_on_test=True)
    (picture,) = view_pictures(View("../a b", "$_^$", values, axes, "$"), head_of(CHANNELS), CLASSES, None)
    figure = []
    gallery.add(replace(picture, draw=lambda: figure.append(picture.draw()) or figure[0]))
    assert {path.name for path in gallery.folder.iterdir()} == {"a-b.png", "a-b.pdf", "a-b.csv"}
    assert "SIMULATED data. Aligned on UNLABELLED TEST TRIALS" in figure[0].get_supxlabel()
    last = rows_of(gallery.folder, "a-b")[-1]
    assert (last["class"], last["value"]) == ("'=1+1", "")


def test_drawing_again_replaces_figures_and_leaves_other_files(tmp_path, monkeypatch):
    skip_drawing(monkeypatch)
    (picture,) = view_pictures(View("w", "W", np.ones(3), ("map",), "w"), head_of(CHANNELS), CLASSES, None)
    (tmp_path / "mine.png").touch()
    for names in (["old"], ["new", "NEW"]):
        gallery = Gallery(tmp_path, "title", simulated=False)
        for name in names:
            gallery.add(replace(picture, name=name))
        gallery.finish()
    assert list(captions(tmp_path)) == ["new", "NEW_"]
    assert {path.stem for path in tmp_path.glob("*.png")} == {"mine", "new", "NEW_"}


def test_the_centre_of_a_star_is_most_central():
    star = np.eye(5)
    star[0], star[:, 0] = 1, 1
    assert eigenvector_centrality(star) == pytest.approx([0.5**0.5, *[0.125**0.5] * 4])


def test_thinning_keeps_every_class():
    labels = np.arange(1000) % 4
    assert np.bincount(labels[spread_evenly(labels, 250)]).tolist() == [62] * 4
