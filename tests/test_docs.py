"""The manual's links lead somewhere, and its measured figures are those of its CSV files."""

import csv
import re
from collections import defaultdict
from pathlib import Path
from statistics import mean, stdev

import pytest
from omegaconf import OmegaConf

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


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


def result_rows(name):
    with (ROOT / f"docs/results/{name}.csv").open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def results_page():
    return (ROOT / "docs/results.md").read_text(encoding="utf-8").splitlines()


def claims_on(table):
    """A line of the opening table with no link of its own belongs to the one above."""
    ours = False
    for line in results_page():
        ours = ours if line.startswith("| |") else line.startswith("| [") and f"/{table}.md)" in line
        if ours:
            yield line


def in_print(number):
    return f"{float(number):.2f}".replace("-", "\N{MINUS SIGN}")


@pytest.mark.parametrize("table", ["lidsn/table2", "dpmsnet/table4"])
def test_the_results_page_gives_every_verdict_on_a_published_accuracy(table):
    claims = [
        claim
        for claim in result_rows(f"tables/{table}.verdicts")
        if claim["kind"] == "value" and claim["score"] == "accuracy" and claim["verdict"] != "no verdict"
    ]
    assert claims
    for claim in claims:
        figures = "| {} | {} | {} [{}, {}] |".format(
            *(
                in_print(claim[key])
                for key in ("published", "measured", "difference", "interval_low", "interval_high")
            )
        )
        assert any(
            f"| {claim['row']}" in line and figures in line and f"| {claim['verdict'].capitalize()}" in line
            for line in results_page()
        ), (claim["row"], figures, claim["verdict"])


def test_the_results_page_gives_every_verdict_on_a_published_lead():
    leads = [
        claim
        for claim in result_rows("tables/dpmsnet/table4.verdicts")
        if claim["kind"] == "difference" and claim["verdict"] != "no verdict"
    ]
    assert leads
    for lead in leads:
        (line,) = [line for line in results_page() if f"lead over {lead['row']} |" in line]
        published, measured = (in_print(lead[key]) for key in ("published", "measured"))
        assert f"| {published} | {measured} | | | | {lead['verdict'].capitalize()}:" in line
        assert line.endswith(f"p = {float(lead['p']):.3f} |")


@pytest.mark.parametrize("table", ["lidsn/table2", "dpmsnet/table4"])
@pytest.mark.parametrize(("kind", "words"), [("first", " is first of "), ("ranking", "| Their order |")])
def test_the_results_page_gives_every_verdict_on_an_order(table, kind, words):
    verdicts = [
        claim["verdict"] for claim in result_rows(f"tables/{table}.verdicts") if claim["kind"] == kind
    ]
    assert verdicts
    shown = [line.split("|")[-2].partition(":")[0] for line in claims_on(table) if words in line]
    assert [verdict.strip().lower() for verdict in shown] == verdicts


@pytest.mark.parametrize("figure", ["fig5", "fig6", "fig7"])
def test_the_results_page_gives_the_verdict_on_each_ablation(figure):
    table = f"dpmsnet/{figure}"
    (claim,) = [claim for claim in result_rows(f"tables/{table}.verdicts") if claim["kind"] == "ablation"]
    (cell,) = [
        cell for cell in result_rows(f"tables/{table}") if cell["row"] == claim["row"] and not cell["subject"]
    ]
    mean, sd, best = (in_print(cell[key]) for key in ("measured", "measured_sd", "best_test_epoch"))
    loss, low, high = (in_print(claim[key]) for key in ("difference", "interval_low", "interval_high"))
    (line,) = [line for line in claims_on(table) if f"| {mean} ± {sd} |" in line]
    assert line.endswith(
        f"| {loss} [{low}, {high}] | {float(claim['p']):.3f} | {best} | {claim['verdict'].capitalize()} |"
    )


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


def test_the_results_page_agrees_with_the_networks_that_have_no_published_score():
    cells = [
        cell
        for cell in result_rows("tables/networks/2b")
        if cell["score"] == "accuracy" and not cell["subject"] and cell["p"]
    ]
    assert cells
    for cell in cells:
        mean, sd, best = (in_print(cell[key]) for key in ("measured", "measured_sd", "best_test_epoch"))
        figures = f"| {mean} ± {sd} | {float(cell['p']):.3f} | {best} |"
        assert any(
            line.startswith(f"| {cell['row']} |") and line.endswith(figures) for line in results_page()
        )


def test_the_dpmsnet_page_agrees_with_its_comparison_of_convolutions():
    scores = defaultdict(lambda: defaultdict(list))
    for row in result_rows("2b-dpmsnet-convolutions"):
        scores[row["convolution"]][row["seed"]].append(100 * float(row["session_3_accuracy"]))
    labels = {"dynamic": "the default", "ordinary": "dynamic=false`", "ordinary_from_mean": "(not offered)"}
    page = (ROOT / "docs/models/dpmsnet.md").read_text(encoding="utf-8")
    for convolution, label in labels.items():
        first, second = (mean(scores[convolution][seed]) for seed in "02")
        assert f"{label} | {first:.1f} | {second:.1f} |" in page


@pytest.mark.parametrize(
    ("recipe", "label"),
    [("default", "The default"), ("large_batches", "Nearer its"), ("authors_stopping", "With their")],
)
def test_the_baselines_page_agrees_with_its_comparison_of_recipes(recipe, label):
    rows = [row for row in result_rows("2b-lightconvnet-recipes") if row["recipe"] == recipe]
    assert [row["subject"] for row in rows] == list("123456789")
    score = mean(100 * float(row["session_3_accuracy"]) for row in rows)
    page = (ROOT / "docs/models/braindecode.md").read_text(encoding="utf-8")
    assert any(
        line.startswith(f"| {label}") and line.endswith(f"| {score:.1f} |") for line in page.splitlines()
    )


def test_the_results_page_agrees_with_its_score_per_window():
    score = mean(100 * float(row["window_accuracy"]) for row in result_rows("2b-windows"))
    assert any(f"[{score:.1f}](results/2b-windows.csv)" in line for line in results_page())


def test_the_results_page_agrees_with_its_calibration_curve():
    scores = defaultdict(list)
    for row in result_rows("2b-calibration"):
        scores[int(row["trials"])].append(100 * float(row["accuracy"]))
    cells = [f"{mean(values):.1f} ± {stdev(values):.1f}" for values in scores.values()]
    page = "\n".join(results_page())
    assert f"| Labelled trials | {' | '.join(map(str, scores))} |" in page
    assert f"(results/2b-calibration.csv) | {' | '.join(cells)} |" in page


HEADLINES = ["2b", "2b-loso", "physionet"]


@pytest.mark.parametrize("name", HEADLINES)
def test_the_results_page_agrees_with_its_probes(name):
    cells = [
        f"{100 * float(row['accuracy']):.1f}{'*' * (float(row['p_holm']) < 0.05)}"
        for row in result_rows(f"{name}-probes")
        if row["accuracy"]
    ]
    (line,) = [line for line in results_page() if f"(results/{name}-probes.csv)" in line]
    assert line.endswith(f"| {' | '.join(cells)} |")


@pytest.mark.parametrize(
    "name",
    [
        *HEADLINES,
        *(f"{name}-rhythms" for name in HEADLINES),
        "2b-transfer",
        "2b-transfer-bands",
        "2b-loso-sessions",
        "kalunga",
    ],
)
def test_the_results_page_agrees_with_its_csv(name):
    scores = defaultdict(list)
    for row in result_rows(name):
        scores[row["model"], row["condition"]].append(100 * float(row["accuracy"]))
    lines = results_page()
    assert scores
    for (model, _), values in scores.items():
        figure = f"{mean(values):.1f} ± {stdev(values):.1f}"
        assert any(f"`{model.split()[0]}`" in line and figure in line for line in lines), (model, figure)
