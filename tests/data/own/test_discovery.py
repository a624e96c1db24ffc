"""Which files under a path are recordings."""

import struct

import numpy as np
import pytest

from mibci.data.cache import Cache
from mibci.data.own.discovery import find_recordings
from mibci.decoding import predict as answers
from mibci.errors import UserError
from mibci.hashing import key_of
from mibci.papers import filling
from mibci.papers import verdicts as claims
from mibci.profiling import profile as profile_table
from mibci.report.content import TEST_COLUMNS
from mibci.results import scores
from mibci.store import audits as findings
from tests.data.own.recordings import (
    MANY_CODES,
    MANY_CUES,
    NAMES,
    RATE,
    SECOND,
    assert_has_every_trial,
    load,
    noise,
    source,
    write,
    write_npz,
)


@pytest.mark.parametrize("store", ["outputs", "my runs/2", "."])
@pytest.mark.parametrize("glob", ["", "**/*", "**/*.npz"])
def test_nothing_that_mibci_writes_is_a_recording(tmp_path, store, glob):
    own = [write_npz(tmp_path / name) for name in ("experiments/a.npz", "report/b.npz", "trials/work/c.npz")]
    for part in ("units", "work", "pretrained", "damaged", "audit"):
        write_npz(tmp_path / store / part / key_of(part) / "arrays.npz")
    Cache(tmp_path / "fast").get("trials", key_of(1), lambda: ({"signals": np.ones(3)}, {}))
    write_npz(tmp_path / "final/preprocessing.npz").with_name("decoder.json").touch()
    write_npz(tmp_path / "copied/predictions.npz").with_name("unit.json").touch()
    own[0].with_name("decoder.json").touch()  # the lab's own
    (tmp_path / "sent").mkdir()
    for name in ("tables.tex", "tests.csv", "calibration.csv"):
        (tmp_path / "sent" / name).touch()
    headers = [scores.COLUMNS, scores.trial_columns([]), answers.columns("ab"), TEST_COLUMNS]
    headers += findings.COLUMNS.values()
    for number, header in enumerate([*headers, profile_table.COLUMNS, filling.COLUMNS, claims.CLAIM_COLUMNS]):
        (tmp_path / f"{number}.csv").write_text(",".join(header) + "\n")
    assert find_recordings(str(tmp_path / glob)) == own


def write_neuroscan(path, eeg):
    """Version 3: a header of 900 bytes, 75 for each channel, 16-bit samples and a table of events."""
    start, step = 900 + 75 * len(eeg), 2 * len(eeg)
    header = bytearray(start)
    fields = [
        (0, "11s", b"Version 3.0"),
        (225, "8s", b"02/03/21"),
        (235, "8s", b"09:30:00"),
        (370, "H", len(eeg)),
    ]
    fields += [(376, "H", RATE), (864, "i", eeg.shape[1]), (886, "i", start + step * eeg.shape[1])]
    for row, name in enumerate(NAMES):
        at = 900 + 75 * row
        fields += [(at, "10s", name.encode()), (at + 19, "f", 30 + 9 * row), (at + 23, "f", 50 - row**2)]
        fields += [(at + 59, "f", 2.048), (at + 71, "f", 1)]
    for offset, form, value in fields:
        struct.pack_into(f"<{form}", header, offset, value)
    cues = zip(MANY_CODES, MANY_CUES, strict=True)
    events = b"".join(struct.pack("<H2xI", code, start + step * (cue + 1)) for code, cue in cues)
    samples = np.rint(eeg.T * 100).astype("<i2").tobytes()
    path.write_bytes(header + samples + struct.pack("<Bii", 1, len(events), 0) + events)


def test_other_makers_files_are_read_by_mne_unless_they_were_converted(tmp_path):
    write_neuroscan(tmp_path / "a.cnt", noise(3))
    assert_has_every_trial(load(tmp_path, **SECOND), noise(3))
    converted = write(tmp_path / "a.edf")
    assert source(tmp_path).files("1") == [converted]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.dat", b"BCI2000V= 1.1 HeaderLen= 900", "BCI2000's format.*BCI2000Export"),
        ("a.mff/signal1.bin", b"", r"a\.mff could not be read.*EGI's format; convert"),
        ("a.nedf", b"<nedf/>", "Neuroelectrics' format; convert"),
        ("a.xyz", b"1", "no format that MNE or mibci reads. Export"),
    ],
)
def test_a_format_that_cannot_be_read_is_named(tmp_path, name, content, message):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_bytes(content)
    with pytest.raises(UserError, match=message):
        load(tmp_path / name.split("/")[0])
