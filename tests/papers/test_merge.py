import csv
import io
import json
import re
import shutil
import subprocess

import pytest
from scipy import stats

from mibci.atomic import write_json
from mibci.errors import UserError
from mibci.papers.reading import read_cells
from mibci.store.provenance import code_commit
from tests.running import call_mibci

DATA = "dataset.n_subjects=3 dataset.n_trials=24 dataset.channels=[C3,C4] dataset.tmax=1 dataset.effect=0.3"
TABLE = f"""
title: Joined
overrides: {DATA} seeds=[0,1]
rows:
  Old: not run (its code is lost)
  =CSP; µ: model=csp_lda
  Beta: model=tangent_space preprocess.band=[18,30]
  Tangent: model=tangent_space
scores: [accuracy, f1]
fractions: [f1]
spread: seeds
reference: Tangent
test: paired_t
stars: [0.5]
published: {{Old: 60 | -, Tangent: 65.60 | 0.6}}
"""
OTHER = (
    f"title: O\noverrides: {DATA}\nspread: seeds\nrows: {{Full: model=tangent_space, FBCSP: model=fbcsp_svm}}"
)
OTHER_UNITS = f"{OTHER}\nscores: [accuracy, f1]\nfractions: [accuracy]"


class Lab:
    """Stores that are trained once for all the tests, and never changed."""

    def __init__(self, root):
        self.root = root
        (root / "table/lab").mkdir(parents=True)
        for name, text in (("first", TABLE), ("other", OTHER), ("units", OTHER_UNITS)):
            (root / f"table/lab/{name}.yaml").write_text(text, encoding="utf-8")

    def call(self, *words, table="lab/first", check=True):
        return call_mibci("reproduce", table, "--config-dir", self.root, *words, check=check)

    def store(self, *words):
        folder = self.root / re.sub(r"\W", "_", "store" + "".join(words))
        if not folder.exists():
            self.call(f"output_dir={folder}", "hardware.workers=1", *words)
        return folder

    def csv(self, *words):
        return self.store(*words) / "tables/lab/first.csv"


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    return Lab(tmp_path_factory.mktemp("lab"))


@pytest.fixture
def merge(lab, tmp_path):
    return lambda *words, **options: lab.call("--out", tmp_path, "--merge", *words, **options)


@pytest.fixture
def merged(tmp_path):
    return tmp_path / "lab/first.csv"


def lines(path):
    with path.open(encoding="utf-8") as file:
        return {(e["row"], e["score"], e["subject"]): e for e in csv.DictReader(file)}


CSP, TANGENT, ONE_SEED = ("--rows", "csp_lda"), ("--rows", "Tangent"), "seeds=[0]"


@pytest.mark.parametrize("source", ["csv", "store"])
def test_a_csv_or_a_store_alone_gives_the_whole_table_again(lab, merge, tmp_path, source):
    merge(getattr(lab, source)())
    for ending in ("csv", "md", "tex", "verdicts.csv"):
        original = lab.csv().with_name(f"first.{ending}")
        assert (tmp_path / f"lab/first.{ending}").read_bytes() == original.read_bytes()


def test_a_row_names_the_commit_that_trained_it(lab, merge, merged, tmp_path):
    assert lines(lab.csv())["Beta", "f1", ""]["commit"].startswith((code_commit() or "unknown")[:40])
    copy = shutil.copytree(lab.store(*CSP, ONE_SEED), tmp_path / "copy")
    for path in copy.glob("units/*/unit.json"):
        record = json.loads(path.read_text())
        record["run"]["commit"] = "ab" * 20 + "-dirty"
        write_json(path, record)
    merge(copy)
    assert "ababababab-dirty" in merge(merged).out


def test_rows_join_one_by_one_with_fresh_tests(lab, merge, merged):
    assert "Not yet run: Beta; Tangent." in merge(lab.csv(*CSP, ONE_SEED)).out
    text = " ".join(merge(merged, lab.store(*TANGENT, "train.track_test=true")).out.split())
    assert "Not yet run: Beta." in text and "[FEWER SEEDS] [INCOMPLETE]" in text
    assert "=CSP; µ 0 no" in text and "Tangent 0, 1 no" in text
    found = lines(merged)
    csp, tangent = (
        [float(found[r, "accuracy", s]["measured"]) for s in "123"] for r in ("'=CSP; µ", "Tangent")
    )
    cell = found["'=CSP; µ", "accuracy", ""]
    assert float(cell["p"]) == pytest.approx(stats.ttest_rel(csp, tangent).pvalue)
    assert (cell["seeds"], cell["departures"]) == ("0", ONE_SEED)
    assert (found["Beta", "accuracy", ""]["status"], found["Beta", "accuracy", ""]["measured"]) == (
        "incomplete",
        "",
    )


def test_stores_join_within_a_cell_and_csv_files_do_not(lab, merge, merged):
    halves = [(*TANGENT, "dataset.subjects=[1,2]"), (*TANGENT, "dataset.subjects=[2,3]")]
    refused = merge(*(lab.csv(*half) for half in halves), check=False)
    assert "each have units that the other lacks" in refused.err and not merged.exists()
    merge(lab.store(*halves[0]))
    cell = lines(merged)["Tangent", "f1", ""]
    assert (cell["status"], cell["units"], cell["planned_units"]) == ("incomplete", "4", "6")
    merge(*(lab.store(*half) for half in halves))
    assert lines(merged)["Tangent", "f1", ""] == lines(lab.csv())["Tangent", "f1", ""]


def test_rows_limits_what_is_taken_from_a_store_and_says_so(lab, merge):
    outcome = merge(lab.store(), *CSP)
    assert "Not yet run: Beta; Tangent." in outcome.out and "left out 12 of 18 units" in outcome.err


def test_more_seeds_replace_fewer_and_say_so(lab, merge, merged):
    for sources in ([lab.csv(*CSP, ONE_SEED), lab.csv()], [lab.csv(), lab.csv(*CSP, ONE_SEED)]):
        assert "seeds 0,1) in place of" in merge(*sources).err
        assert merged.read_bytes() == lab.csv().read_bytes()


def test_other_settings_are_refused_and_other_trials_are_not_paired(lab, merge, merged):
    other = (*CSP, "dataset.n_trials=20")
    assert "different settings: " in merge(lab.csv(), lab.csv(*other), check=False).err
    assert "Give the overrides of its run" in merge(lab.store(*other), check=False).err
    text = merge(lab.csv(*TANGENT, "train.track_test=true"), lab.store(*other), "dataset.n_trials=20").out
    cell = lines(merged)["'=CSP; µ", "accuracy", ""]
    assert (cell["pairs"], cell["p"], cell["departures"]) == ("0", "", "dataset.n_trials=20")
    assert "Runs on different trials are not paired." in text


@pytest.mark.parametrize("cause", ["values", "data"])
def test_results_that_disagree_are_refused(lab, merge, merged, tmp_path, cause):
    copy = shutil.copytree(lab.store(*CSP, ONE_SEED), tmp_path / "copy")
    record = json.loads((path := next(copy.glob("units/*/unit.json"))).read_text())
    if cause == "values":
        next(iter(record["subjects"].values()))["confusion"][0][0] += 7
    else:
        record["split"] = "another"
    write_json(path, record)
    for original in (lab.store(*CSP, ONE_SEED), lab.csv(*CSP, ONE_SEED)):
        outcome = merge(original, copy, check=False)
        assert outcome.status == 2 and f"have different {cause}" in outcome.err
    assert not merged.exists()


def test_a_file_with_other_rows_is_not_overwritten(lab, merge, merged):
    merge(lab.csv())
    assert "Add it to --merge" in merge(lab.csv(*CSP, ONE_SEED), check=False).err
    assert merged.read_bytes() == lab.csv().read_bytes()


def test_a_row_serves_another_table_that_holds_the_same_experiment(lab, merge, tmp_path):
    merge(lab.csv(), table="lab/other")
    found = lines(tmp_path / "lab/other.csv")
    assert (
        found["Full", "accuracy", ""]["measured"] == lines(lab.csv())["Tangent", "accuracy", ""]["measured"]
    )
    assert (found["Full", "accuracy", ""]["departures"], found["FBCSP", "accuracy", ""]["units"]) == (
        "seeds=[0,1]",
        "0",
    )
    assert "has no cell of lab/other" in merge(lab.csv(*CSP, ONE_SEED), table="lab/other", check=False).err


@pytest.mark.parametrize(("score", "factor"), [("accuracy", 0.01), ("f1", 100)])
def test_a_row_serves_a_table_that_shows_its_scores_in_other_units(lab, merge, tmp_path, score, factor):
    merge(lab.csv(), table="lab/units")
    found, given = lines(tmp_path / "lab/units.csv"), lines(lab.csv())
    for subject, column in (("", "measured"), ("", "measured_sd"), ("1", "measured")):
        expected = factor * float(given["Tangent", score, subject][column])
        assert float(found["Full", score, subject][column]) == pytest.approx(expected)


def resaved(path, change=str, separator=","):
    with path.open(encoding="utf-8") as file:
        rows = [[change(cell) for cell in row] for row in csv.reader(file)]
    csv.writer(text := io.StringIO(), delimiter=separator, lineterminator="\r\n").writerows(rows)
    return text.getvalue()


def decimals(form):
    return lambda cell: format(float(cell), form) if re.fullmatch(r"-?\d+\.\d+", cell) else cell


@pytest.mark.parametrize(("separator", "encoding"), [(";", "cp1252"), ("\t", "utf-16"), (",", "utf-8-sig")])
def test_a_csv_survives_a_spreadsheet(lab, tmp_path, separator, encoding):
    def saved(cell):
        short = decimals(".10g")(cell)
        return (
            short.replace(".", ",")
            if re.fullmatch(r"-?\d+\.\d+", cell)
            else {"False": "FALSCH"}.get(cell, cell)
        )

    (path := tmp_path / "saved.csv").write_bytes(resaved(lab.csv(), saved, separator).encode(encoding))
    pairs = list(zip(read_cells(path), read_cells(lab.csv()), strict=True))
    assert len(pairs) == 3
    for ours, theirs in pairs:
        assert (ours.position, ours.outcome.trials) == (theirs.position, theirs.outcome.trials)
        for name, score in theirs.outcome.scores.items():
            assert ours.outcome.scores[name].mean == pytest.approx(score.mean)
            assert ours.outcome.scores[name].proportions == pytest.approx(score.proportions)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda path: resaved(path, decimals(".2f")), "rounded or edited"),
        (lambda path: re.sub(r"(?m)^.*Tangent,,f1,2,.*\n", "", resaved(path)), "has lines for 2"),
        (lambda path: resaved(path).rpartition("lab/first")[0], "whole cell is missing"),
        (lambda path: resaved(path)[:-9], "settings_key"),
        (lambda path: resaved(path).replace("proportion", "x"), "an earlier release"),
        (lambda path: resaved(path).partition("\n")[0], "headings and nothing else"),
        (lambda path: "a,b\n1,2\n", "is not a table's CSV"),
    ],
)
def test_a_damaged_csv_is_refused_with_the_cause(lab, tmp_path, damage, cause):
    (path := tmp_path / "damaged.csv").write_bytes(damage(lab.csv()).encode())
    with pytest.raises(UserError, match=cause):
        read_cells(path)


def test_a_row_that_the_table_lacks_is_not_dropped(lab, merge, merged, tmp_path):
    (path := tmp_path / "renamed.csv").write_bytes(lab.csv().read_bytes().replace(b"Beta", b"Gamma"))
    assert "'Gamma', which lab/first does not run" in merge(path, check=False).err and not merged.exists()


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_the_commit_is_that_of_the_packages_own_checkout(tmp_path):
    def git(*words):
        command = ["git", "-C", tmp_path, "-c", "user.name=A", "-c", "user.email=a@example.org", *words]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()

    (tmp_path / "src/mibci").mkdir(parents=True)
    (tmp_path / "src/mibci/a.py").write_text("")
    assert code_commit(tmp_path / "src/mibci") is None
    git("init"), git("add", "."), git("commit", "-m", "First"), git("worktree", "add", "pinned")
    head = git("rev-parse", "HEAD")
    assert code_commit(tmp_path / "src/mibci") == head
    (tmp_path / "src/mibci/a.py").write_text("changed")
    assert code_commit(tmp_path / "src/mibci") == f"{head}-dirty"
    assert code_commit(tmp_path / "pinned/src/mibci") == head
    assert code_commit(tmp_path / "site-packages/mibci") is None  # installed inside a user's repository
