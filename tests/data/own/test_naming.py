from pathlib import Path

import pytest

from mibci.data.own.naming import place_files
from mibci.errors import UserError


@pytest.mark.parametrize(
    ("names", "pattern", "expected"),
    [
        (["sub-01_ses-02.edf", "sub-P3_ses-7.edf"], None, [("1", 2, 1), ("P3", 7, 1)]),
        (
            ["sub-1_ses-0.edf", "sub-1_ses-1.edf", "sub-2_ses-1.edf"],
            None,
            [("1", 1, 1), ("1", 2, 1), ("2", 2, 1)],
        ),
        (["sub-1_ses-post.edf", "sub-1_ses-pre.edf"], None, [("1", 2, 1), ("1", 1, 1)]),
        (["sub-1_ses-20240301.edf", "sub-2_ses-20240305.edf"], None, [("1", 1, 1), ("2", 1, 1)]),
        (["S001R12.edf", "S001R04.edf"], "S{subject}R{run}", [("1", 1, 2), ("1", 1, 1)]),
        (["B0103T.gdf", "B0904E.gdf"], "B{subject:2}{session:2}?.gdf", [("1", 3, 1), ("9", 4, 1)]),
        (["ann/day12/x.edf", "bo/day3/y.edf"], "{subject}/day{session}/*", [("ann", 12, 1), ("bo", 3, 1)]),
        (["mi12.edf", "task7.edf"], "*{subject}", [("12", 1, 1), ("7", 1, 1)]),
        (["p1_a_raw.fif.gz", "p2_b.edf"], "{subject}_*", [("p1", 1, 1), ("p2", 1, 1)]),
        (["ann.edf", "bo.fif.gz"], "{subject}", [("ann", 1, 1), ("bo", 1, 1)]),
    ],
)
def test_subject_session_and_run(names, pattern, expected):
    paths = [Path("/data", name) for name in names]
    places = {place.path: place[1:4] for place in place_files(paths, pattern)}
    assert [places[path] for path in paths] == expected


@pytest.mark.parametrize(
    ("names", "pattern", "message"),
    [
        (["sub-1.edf", "other.edf"], None, "gives no subject"),
        (["sub-1_ses-1.edf", "sub-1.edf"], None, "gives no session"),
        (["a.edf"], "S{subject}", "does not fit"),
        (["a.edf"], "{subjet}", "Did you mean 'subject'"),
        (["a.edf"], r"S(\d+)", "needs"),
    ],
)
def test_unclear_names_are_refused(names, pattern, message):
    with pytest.raises(UserError, match=message):
        place_files([Path("/data", name) for name in names], pattern)
