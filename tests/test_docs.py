"""The manual's links lead somewhere, and its generated parts are fresh."""

import re
from collections import defaultdict
from dataclasses import asdict
from pathlib import Path
from statistics import mean

import pytest
from omegaconf import OmegaConf

import mibci
from mibci.settings import HardwareSettings, Settings, SlurmSettings, flatten
from scripts.manual.blocks import PAGES
from scripts.manual.figures import lines_of
from scripts.manual.generated import stale_pages
from scripts.manual.words import MOST_WORDS, words_by_page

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


def test_the_manual_is_short():
    assert sum(words_by_page().values()) <= MOST_WORDS, "See scripts/docs --words"


def test_generated_parts_are_fresh_and_describe_every_key_flag_and_public_name():
    assert not list(stale_pages()), "Run scripts/docs"


@pytest.mark.parametrize(("row", "model"), [("ST-GF", "stgf"), ("MFF-DANet", "mffdanet")])
def test_the_stated_rule_gives_the_epochs_that_a_network_has_on_2b(row, model):
    blocks = defaultdict(list)
    for block in lines_of("2b-epochs"):
        if block["model"] == model:
            blocks[int(block["last_epoch"])].append(float(block["session_3_accuracy"]))
    assert {len(subjects) for subjects in blocks.values()} == {9}
    best = max(map(mean, blocks.values()))
    epochs = min(end for end, subjects in blocks.items() if mean(subjects) >= best - 0.01)
    assert max(blocks) >= 2 * epochs
    table = OmegaConf.load(ROOT / "docs/results/conf/table/networks/2b.yaml")
    assert table.rows[row].split()[:2] == [f"model={model}", f"train.max_epochs={epochs}"]
