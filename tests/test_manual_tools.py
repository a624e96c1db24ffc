"""What writes and builds the manual finds the faults that it is there to find."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from mibci.cli.command import Command, switch
from mibci.cli.main import COMMANDS
from mibci.protocols.within_subject import KFold
from mibci.results.scores import COLUMNS
from scripts.manual.comments import Undescribed, config
from scripts.manual.docstrings import details
from scripts.manual.keys import key_rows
from scripts.manual.reference import commands
from scripts.manual.words import words_in


def test_a_key_has_the_comments_above_and_beside_it_and_must_have_one(tmp_path):
    (path := tmp_path / "mine.yaml").write_text(
        "# Summary.\nshuffle: true\n# Above.\nfolds: 5  # Beside.\n\n# Source: At the\n#   foot.\n"
    )
    file = config(path)
    assert (file.summary, file.notes) == ("Summary.", "Source: At the\n  foot.")
    (row,) = key_rows("protocol.", KFold, {"folds": 5}, file.comments)
    assert row[-1] == "Above. Beside." and "10,000" in row[2]
    with pytest.raises(Undescribed, match=r"protocol\.shuffle"):
        list(key_rows("protocol.", KFold, file.values, file.comments))


def test_a_flag_must_have_a_help_text(monkeypatch):
    monkeypatch.setitem(COMMANDS, "list", Command(COMMANDS["list"].run, [switch("--bare", "")]))
    with pytest.raises(Undescribed, match="--bare"):
        commands.text()


@pytest.mark.parametrize(("columns", "odd"), [((*COLUMNS, "added"), "added"), (COLUMNS[1:], COLUMNS[0])])
def test_a_docstring_must_describe_exactly_the_columns_that_are_written(columns, odd):
    with pytest.raises(Undescribed, match=f"disagree on {odd}\\.$"):
        details("results/scores.py:score_rows", "Column", "Meaning", names=columns)


def test_targets_rules_and_generated_blocks_are_not_words(tmp_path):
    (page := tmp_path / "page.md").write_text(
        "# One\n\n| [two three](a.md#b) | 4 |\n|---|---|\n\n"
        "<!-- generated: x -->\nnot these\n<!-- end -->\nfive\n"
    )
    assert words_in(page) == 5


def test_the_site_is_refused_for_each_broken_link_and_loads_nothing_from_outside(tmp_path):
    (tmp_path / "docs").mkdir()
    (tmp_path / "docs/page.md").write_text("# Page\n\n## `some.key`\n")
    links = ["docs/page.md#somekey", "docs/page.md#no-anchor", "docs/no-page.md", "#not-here", "no-file.csv"]
    (tmp_path / "README.md").write_text("# Front\n\n" + " ".join(f"[a]({link})" for link in links))
    # In a process of its own, since Sphinx changes docutils and logging for good.
    code = (
        "import sys, pathlib, scripts.manual.site as s; sys.exit(s.build(*map(pathlib.Path, sys.argv[1:])))"
    )
    done = subprocess.run(
        [sys.executable, "-c", code, tmp_path, tmp_path / "site"],
        cwd=Path(__file__).parents[1],
        capture_output=True,
        text=True,
    )
    assert done.returncode and "somekey" not in done.stderr
    assert all(name in done.stderr for name in ("no-anchor", "no-page", "not-here", "no-file")), done.stderr
    front = (tmp_path / "site/index.html").read_text(encoding="utf-8")
    assert 'href="docs/page.html"' in front  # the navigation
    assert not re.search(r'<(script|link|img)[^>]*="(https?:)?//', front)
