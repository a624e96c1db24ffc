"""Reads what `mibci explain` wrote."""

import csv
import json

from mibci.explain.gallery import Gallery

HANDS = "dataset.classes=[left_hand,right_hand]"


def folder_of(out, pattern):
    (folder,) = (out / "explain").glob(f"{pattern}*")
    return folder


def captions(folder):
    return {f["name"]: f["caption"] for f in json.loads((folder / "figures.json").read_text())["figures"]}


def rows_of(folder, name):
    with (folder / f"{name}.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def ranked(rows, **where):
    """The channels of the matching rows, from the smallest value to the largest."""
    chosen = [row for row in rows if where.items() <= row.items()]
    return [row["channel"] for row in sorted(chosen, key=lambda row: float(row["value"]))]


def skip_drawing(monkeypatch):
    """For tests of the numbers: rendering takes most of the time."""

    def touch(gallery, picture, name):
        gallery.folder.mkdir(parents=True, exist_ok=True)
        (gallery.folder / f"{name}.png").write_bytes(b"")

    monkeypatch.setattr(Gallery, "_draw", touch)
