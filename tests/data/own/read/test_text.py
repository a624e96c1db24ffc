import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mibci.data.own.read.side_files import parse_labels
from mibci.data.own.read.table_recording import read_csv
from mibci.data.own.read.text import decimal_mark, decode, parse_number, parse_text, read_head
from mibci.errors import UserError
from tests.data.own.recordings import (
    CUES,
    NAMES,
    class_names,
    load,
    said,
    signal,
    trials,
    write_csv,
)

ENCODINGS = st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
ENDINGS = st.sampled_from(["\n", "\r\n", "\r", "\n\n"])
TITLES = st.sampled_from(
    [[], ["# a comment, with; marks"], ["Export of session 3"], ["%OpenBCI", "Lab data, day 2"]]
)
DIALECTS = st.sampled_from(
    [(",", "."), (";", "."), (";", ","), ("\t", "."), ("\t", ","), (", ", "."), ("|", ".")]
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("text") / "a.csv"


@given(
    st.integers(0, 99), ENCODINGS, ENDINGS, TITLES, DIALECTS, st.sampled_from(["{}", '"{}"']), st.booleans()
)
def test_a_table_reads_the_same_however_it_is_saved(
    path, seed, encoding, ending, titles, dialect, quote, blank
):
    separator, decimal = dialect
    values = signal(seed)[:, :30] * 10.0 ** (seed % 7 - 4)
    rows = [["Time", "C3", "Öz", "C4", "Marker"]]
    for i, sample in enumerate(values.T):
        rows.append(
            [str(n).replace(".", decimal) for n in (i / 250, *sample)] + ["füße, beide" if i == 7 else ""]
        )
    cell = lambda text: (quote if separator[0] not in text else '"{}"').format(text)  # noqa: E731
    lines = [separator.join(map(cell, row)) for row in rows]
    lines.insert(seed % 30, separator * 4 * blank)
    path.write_bytes(ending.join([*titles, *lines]).encode(encoding))
    recording = read_csv(path)
    np.testing.assert_array_equal(recording.signals, values.astype(np.float32))
    assert (recording.channels, recording.sfreq) == (("C3", "Öz", "C4"), 250)
    assert recording.markers == [(7, "füße, beide", "")]


@given(st.floats(-1e9, 1e9), st.sampled_from(["", " ", "'", "other"]), st.sampled_from(".,"))
def test_numbers_with_any_marks(value, group, decimal):
    marks = {",": {".": ",", ",": "."}[decimal] if group == "other" else group, ".": decimal}
    cell = f"{value:,.4f}".translate(str.maketrans(marks))
    assert parse_number(cell, decimal_mark([[cell]])) == float(f"{value:.4f}")


@pytest.mark.parametrize(
    ("column", "first"), [(["1,234", "987"], 1234), (["1,234", "5,678"], 1.234), (["1.234", "0,5"], 1234)]
)
def test_the_column_settles_an_ambiguous_number(column, first):
    assert parse_number(column[0], decimal_mark([column])) == first


@given(st.text('0123456789,;.\t\n\r "#-ex', max_size=80) | st.text(max_size=30))
def test_any_text_is_read_or_refused_with_a_message(path, text):
    path.write_bytes(text.encode(errors="replace"))
    try:
        recording = read_csv(path)
        assert len(recording.signals) == len(recording.channels)
    except UserError as error:
        assert "a.csv" in str(error)
    try:
        assert parse_labels(parse_text(path.read_bytes(), "a.csv")).labels
    except UserError as error:
        assert "a.csv" in str(error)


@given(st.lists(st.text("→←äöü§°€✋левая手 .#", min_size=1, max_size=4), min_size=1, max_size=9))
def test_valid_utf_8_is_never_taken_for_another_encoding(labels):
    text = "".join(f"{label}\n" for label in labels)
    assert decode(text.encode(), "a") == (text, ())


def test_a_head_that_ends_inside_a_letter_is_still_text(tmp_path):
    for shift in range(4):
        (tmp_path / "a.csv").write_bytes(("label" + " " * shift + "\n←" * 20_000).encode())
        assert read_head(tmp_path / "a.csv").lines[2] == "←"


def test_only_windows_1252_gets_a_note_and_binary_files_are_refused():
    assert decode("füße\nhände\n".encode(), "a") == ("füße\nhände\n", ())
    text, notes = decode("C3 (µV);Füße\n1,5;2,5\n".encode("cp1252"), "a")
    assert text.endswith("Füße\n1,5;2,5\n")
    assert "not UTF-8" in notes[0]
    with pytest.raises(UserError, match="not a text file"):
        decode(bytes(range(255)), "a")


BODY = "".join(f"{i * 1.5 - 3},{(-1) ** i * 2.25}\n" for i in (3, 1, 4, 1, 5))


@pytest.mark.parametrize(
    ("text", "channels", "unit", "rate"),
    [
        (BODY, ("Channel 1", "Channel 2"), None, None),
        ("# C3,C4\n" + BODY, ("C3", "C4"), None, None),
        ("0,1\n" + BODY, ("0", "1"), None, None),
        ("%Sample Rate = 250.0 Hz\nC3 (µV),C4 [uV]\n" + BODY, ("C3", "C4"), "uV", 250),
        ("sep=,\nC3,C4\nmV,mV\n" + BODY + "Total,5\n", ("C3", "C4"), "mV", None),
        ("C3,C4,\n" + BODY.replace("\n", ",\n") + "1.", ("C3", "C4"), None, None),
        ("C3 C4\n" + BODY.replace(",", "  "), ("C3", "C4"), None, None),
    ],
)
def test_headers_and_footers(path, text, channels, unit, rate):
    path.write_text(text, "utf-8")
    recording = read_csv(path)
    assert (recording.channels, recording.unit, recording.sfreq) == (channels, unit, rate)
    assert recording.signals[0].tolist() == [1.5, -1.5, 3, -1.5, 4.5]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("C3,C4\n" + BODY + "1,oops\n" + BODY, "line 7: 'oops' is not a number"),
        ("C3,C4\n" + BODY + "1\n" + BODY, "line 7: 1 cells"),
        ("C3,C4\n" + BODY.replace(".", ","), "decimal commas"),
        (("1.5," * 1100 + "\n") * 700, "axes are swapped"),
    ],
    ids=["word", "short", "commas", "transposed"],
)
def test_faulty_tables_are_refused(path, text, message):
    path.write_text(text)
    with pytest.raises(UserError, match=message):
        read_csv(path)


def test_a_column_of_codes_never_becomes_a_channel(path):
    recording = read_csv(write_csv(path, header="sample,C3,Cz,C4,hand"))
    assert (list(recording.channels), [marker.sample for marker in recording.markers]) == (NAMES, CUES)


def test_a_label_per_row_gives_a_trial_per_block(path):
    write_csv(path, markers=np.repeat([0, 1, 2, 0, 1], [100, 500, 300, 700, 500]))
    loaded = load(path)
    np.testing.assert_allclose(loaded.signals, trials()[[0, 1, 3]], atol=1e-4)
    assert "1 trials run on into the next block" in said(loaded)
    assert class_names(load(path, events={"rest": 0, "left": 1})) == ["rest", "left", "rest", "left"]


def test_clocks(path):
    steps = np.arange(2100)
    assert read_csv(write_csv(path, times=1.7e12 + np.rint(steps * 1000 / 256))).sfreq == 256
    assert read_csv(write_csv(path, times=[f"2024-03-01 10:00:{i / 100:06.3f}" for i in steps])).sfreq == 100
    assert len(load(write_csv(path, times=steps / 100 + 5 * (steps > 700)))) == 3
    write_csv(path, times=steps // 10 / 9.2)
    with pytest.raises(UserError, match=r"92 rows a second\. Set dataset\.sfreq"):
        load(path)
    assert "its clock counts 92" in said(load(path, sfreq=100))


@given(
    st.sampled_from([["1", "2"], ["left hand", "füße"], ["target", "rest"]]),
    st.lists(st.integers(0, 1), min_size=4, max_size=12),
    ENCODINGS,
    ENDINGS,
    TITLES,
    st.sampled_from(
        [("", "{1}"), ("Label", "{1}"), ("trial;class", "{0};{1}"), ("y,n", '"{1}",{0}'), ("", "{0}\t{1}")]
    ),
)
def test_labels_read_the_same_however_they_are_saved(names, picks, encoding, ending, titles, layout):
    labels = [names[pick] for pick in (0, 1, 1, 0, *picks)]
    lines = [*titles, layout[0], *(layout[1].format(i, label) for i, label in enumerate(labels, 1))]
    assert parse_labels(parse_text(ending.join(lines).encode(encoding), "a")).labels == labels


@pytest.mark.parametrize(
    "text", ["1,2,2,1", "1 2 2 1", "1.0e+00\n2.0\n2\n1\n", "1,0\n2,0\n2,0\n1,0", "hand\n1\n2\n2\n1"]
)
def test_label_layouts(text):
    assert parse_labels(parse_text(text.encode(), "a")).labels == ["1", "2", "2", "1"]


@pytest.mark.parametrize("data", [b"1,2\n2,2\n1,1\n1,2\n2,1", b"subject\n1\n1\n2\n2"])
def test_a_label_file_without_one_clear_column_is_refused(data):
    with pytest.raises(UserError, match="which column"):
        parse_labels(parse_text(data, "a"))
