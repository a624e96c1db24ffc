from datetime import date
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mibci.data.own.naming import place_files, session_numbers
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


def placed(names, pattern=None):
    places = place_files([Path("/data/2020-05-06", name) for name in sorted(names)], pattern)
    return [(place.path.relative_to("/data/2020-05-06").as_posix(), place.subject) for place in places]


@pytest.mark.parametrize(
    ("names", "pattern"),
    [
        (["patients/sub-01_ses-1.npz", "controls/sub-01_ses-1.npz"], None),
        (["Patients/sub-01/ses-1/a.edf", "healthy/sub-01/ses-2/a.edf"], None),
        (["bern/sub-01.npz", "oslo/sub-01.npz"], None),
        (["siteA/day1/S1.npz", "siteB/day2/S1.npz"], "day{session}/S{subject}"),
        (["stroke/sub-1.npz", "controls/sub-1.npz"], "{label}/*"),
    ],
)
def test_one_subject_in_two_groups_is_refused(names, pattern):
    with pytest.raises(UserError, match="Subject 1 is in both") as caught:
        placed(names, pattern)
    assert all(name.split("/")[0] in str(caught.value) for name in names)


def test_two_groups_files_that_count_their_people_alike_are_refused():
    paths = [Path("/data/controls.npz"), Path("/data/patients.npz")]
    with pytest.raises(UserError, match=r"Subject 1 is in both .*controls and .*patients"):
        place_files(paths, None, {path: ["1", "2"] for path in paths})
    places = place_files(paths, "{group}", {path: ["1", "2"] for path in paths})
    assert [place.subject for place in places] == ["controls-1", "controls-2", "patients-1", "patients-2"]


@pytest.mark.parametrize(
    ("names", "pattern", "subjects"),
    [
        (["a/sub-1.npz", "b/sub-1.npz"], "{group}/*", ["a-1", "b-1"]),
        (["patients/sub-1.npz", "controls/sub-2.npz"], None, ["1", "2"]),
        (["day1/sub-1.npz", "day2/sub-1.npz"], None, ["1", "1"]),
        (["pre/sub-1.npz", "post/sub-1.npz"], None, ["1", "1"]),
        (["28-01-2026/sub-1.npz", "03-02-2026/sub-1.npz"], None, ["1", "1"]),
        (["left_hand/sub-1.npz", "right_hand/sub-1.npz"], None, ["1", "1"]),
        (["apple/sub-1.npz", "pear/sub-1.npz"], "{label}/*", ["1", "1"]),
        (["home/sub-1.npz", "lab/sub-1.npz"], "{session}/*", ["1", "1"]),
        (["old/sub-1_ses-1.npz", "new/sub-1_ses-2.npz"], None, ["1", "1"]),
        (["sub-1/cap/a.npz", "sub-1/dry/a.npz"], None, ["1", "1"]),
    ],
)
def test_folders_that_do_not_hide_other_people(names, pattern, subjects):
    assert placed(names, pattern) == list(zip(names, subjects, strict=True))


SPELLINGS = [
    *("%d-%m-%Y", "%d.%m.%Y", "%m_%d_%Y", "%Y-%m-%d", "%Y%m%d", "%d%m%Y", "%m%d%Y", "%d.%m.%y", "%y%m%d"),
    *("%d%b%Y", "%d-%b-%y", "%B %d, %Y", "%b%d_%Y", "%Y-%b-%d", "%d-%m-%Y_%H-%M", "%Y%m%d%H%M"),
]
NAMINGS = [("S4_{}.npz", "S{subject}_{session}"), ("S4_{}.npz", "S{subject}_{run}"), ("mi_{}.npz", None)]


@settings(derandomize=True, max_examples=300)
@given(
    st.lists(st.dates(date(2024, 6, 1), date(2026, 6, 1)), min_size=2, max_size=4, unique=True).map(sorted),
    st.sampled_from(SPELLINGS),
    st.sampled_from(NAMINGS),
)
def test_dates_are_put_in_order_or_refused(days, spelling, naming):
    names = [naming[0].format(day.strftime(spelling)) for day in days]
    try:
        assert [name for name, _ in placed(names, naming[1])] == names
    except UserError as error:
        assert "either order" in str(error)
        assert "y" in spelling or (spelling[1] != "Y" and all(day.day <= 12 for day in days))


@pytest.mark.parametrize(
    "sessions",
    [
        ["28-01-2026", "03-02-2026"],
        ["28_01_2026", "03_02_2026"],
        ["28-01-26", "03-02-26"],
        ["28-12-09", "03-01-10"],
        ["01-03-2026", "02-04-2026"],
        ["Jan28", "Feb3", "Feb11"],
        ["28Jan", "3Feb"],
        ["March", "April"],
        ["12-2025", "01-2026"],
        ["28-01", "03-02"],
        ["Tuesday", "Friday"],
        ["day1pre", "day1post", "day2pre"],
        ["pre", "2", "post"],
    ],
    ids=" ".join,
)
def test_named_sessions_are_in_time_order(sessions):
    for form, pattern in [NAMINGS[0], ("sub-4_ses-{}_eeg.edf", None)]:
        places = place_files([Path("/data", form.format(name)) for name in sorted(sessions)], pattern)
        assert [(place.session_name, place.session) for place in places] == [
            (name, number) for number, name in enumerate(sessions, 1)
        ]


@pytest.mark.parametrize(
    "sessions",
    [{"01-02-2026", "02-01-2026"}, {"Dec20", "Jan10"}, {"05-01", "03-02"}, {"28-01-2026", "02-27-2026"}],
)
def test_dates_that_fit_either_order_are_refused(sessions):
    with pytest.raises(UserError, match="either order"):
        session_numbers({"1": sessions})


def test_one_subjects_date_shows_how_to_read_anothers():
    numbers = session_numbers({"1": {"01-02-2026", "02-01-2026"}, "2": {"28-01-2026"}})
    assert (numbers["1"]["02-01-2026"], numbers["1"]["01-02-2026"], numbers["2"]["28-01-2026"]) == (1, 2, 1)


def test_counts_are_not_taken_for_dates():
    names = [f"{a:02}_{b:02}_{c:02}.npy" for a in (1, 2) for b in (1, 2) for c in (1, 16)]
    assert [name for name, _ in placed(names)] == names


def test_a_name_without_a_date_does_not_undo_the_others_order():
    numbers = session_numbers({"1": {"28-01-2026", "03-02-2026", "retest"}})["1"]
    assert (numbers["28-01-2026"], numbers["03-02-2026"], numbers["retest"]) == (1, 2, 3)
