"""The manual's links lead somewhere, and its measured figures are those of its CSV files."""

import csv
import re
from collections import defaultdict
from dataclasses import asdict
from operator import itemgetter
from pathlib import Path
from statistics import mean, stdev

import pytest
from omegaconf import OmegaConf

import mibci
from mibci.results.scores import grouped
from mibci.settings import HardwareSettings, Settings, SlurmSettings, flatten
from scripts.manual.blocks import PAGES
from scripts.manual.generated import stale_pages

ROOT = Path(__file__).parents[1]


def anchors(page):
    headings = re.findall(r"^#+ (.+)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text(encoding="utf-8")):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_reference_has_every_key_flag_and_public_name():
    def words(page):
        return set(re.findall(r"[\w.-]+", (ROOT / f"docs/reference/{page}.md").read_text(encoding="utf-8")))

    keys = set(flatten(asdict(Settings({}, {}, {}, hardware=HardwareSettings(slurm=SlurmSettings())))))
    for group in ("dataset", "protocol"):
        for path in (ROOT / "conf" / group).glob("*.yaml"):
            values = OmegaConf.load(path)
            keys |= {f"{group}.{key}" for key in values.get(group, values)}
    unlisted = keys - words("settings") - words("datasets")
    assert {key.rpartition(".")[2] for key in unlisted} <= {"name", "kind", "_target_", "defaults"}
    declared = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("src/mibci/cli/*command*.py"))
    assert set(re.findall(r'"(--[a-z-]+)"', declared)) <= words("commands")
    assert {f"mibci.{name}" for name in mibci.__all__} <= words("python")


def test_pages_that_the_code_names_exist():
    for file in (file for kind in ("src/**/*.py", "conf/**/*.yaml") for file in ROOT.glob(kind)):
        for name, anchor in re.findall(
            r"\b(docs/[\w/-]+\.md)(?:#([\w-]+))?", file.read_text(encoding="utf-8")
        ):
            assert (ROOT / name).exists() and (not anchor or anchor in anchors(ROOT / name)), (
                file,
                name,
                anchor,
            )


def result_rows(name):
    with (ROOT / f"docs/results/{name}.csv").open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def result_groups(name, *keys):
    groups = grouped(result_rows(name), itemgetter(*keys))
    assert groups
    return groups


def lines_of(page="results.md"):
    return (ROOT / "docs" / page).read_text(encoding="utf-8").splitlines()


def assert_shown(*pieces, page="results.md"):
    """Some line has these figures, and these names from a CSV file, in this order. Its words are free."""
    pattern = ".*".join(rf"(?<![\w.−]){re.escape(piece)}(?!\w|\.\d|\*[^*])" for piece in pieces)
    assert any(re.search(pattern, line, re.IGNORECASE) for line in lines_of(page)), pieces


def figures(row, *keys):
    return [f"{float(row[key]):.2f}".replace("-", "\N{MINUS SIGN}") for key in keys]


def percent(rows, key="accuracy"):
    return [100 * float(row[key]) for row in rows]


def spread(rows):
    return f"{mean(percent(rows)):.1f} ± {stdev(percent(rows)):.1f}"


SCORE = ("measured", "measured_sd")


def test_generated_parts_are_fresh_and_describe_every_key_flag_and_public_name():
    assert not list(stale_pages()), "Run scripts/docs"


@pytest.mark.parametrize(("row", "model"), [("ST-GF", "stgf"), ("MFF-DANet", "mffdanet")])
def test_the_stated_rule_gives_the_epochs_that_a_network_has_on_2b(row, model):
    blocks = defaultdict(list)
    for block in result_rows("2b-epochs"):
        if block["model"] == model:
            blocks[int(block["last_epoch"])].append(float(block["session_3_accuracy"]))
    assert {len(subjects) for subjects in blocks.values()} == {9}
    best = max(map(mean, blocks.values()))
    epochs = min(end for end, subjects in blocks.items() if mean(subjects) >= best - 0.01)
    assert max(blocks) >= 2 * epochs
    table = OmegaConf.load(ROOT / "docs/results/conf/table/networks/2b.yaml")
    assert table.rows[row] == f"model={model} train.max_epochs={epochs}"


def test_the_networks_that_have_no_published_score():
    cells = [cell for cell in result_rows("tables/networks/2b") if cell["score"] == "accuracy" and cell["p"]]
    assert cells
    for cell in cells:
        p = f"{float(cell['p']):.3f}"
        assert_shown(cell["row"], *figures(cell, *SCORE), p, *figures(cell, "best_test_epoch"))


def test_the_score_per_window():
    assert_shown(f"{mean(percent(result_rows('2b-windows'), 'window_accuracy')):.1f}", "2b-windows.csv")


def test_the_calibration_curve():
    points = result_groups("2b-calibration", "trials")
    assert_shown(*(f"{rows[0]['trials']} |" for rows in points))
    assert_shown("2b-calibration.csv", *map(spread, points))


HEADLINES = ["2b", "2b-loso", "physionet"]
OTHERS = ["2b-transfer", "2b-transfer-bands", "2b-loso-sessions", "kalunga"]


@pytest.mark.parametrize("name", HEADLINES)
def test_the_probes(name):
    rows = [row for row in result_rows(f"{name}-probes") if row["accuracy"]]
    cells = (f"{100 * float(row['accuracy']):.1f}{'*' * (float(row['p_holm']) < 0.05)}" for row in rows)
    assert_shown(f"{name}-probes.csv", *cells)


@pytest.mark.parametrize("name", [*HEADLINES, *(f"{name}-rhythms" for name in HEADLINES), *OTHERS])
def test_each_models_mean_and_deviation(name):
    for rows in result_groups(name, "model", "condition"):
        assert_shown(f"`{rows[0]['model'].split()[0]}`", spread(rows))
