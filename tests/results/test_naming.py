"""Every output says how a run departs from its model's file, and a comparison is against the whole model."""

import json
import re
import shutil
import sys
from functools import partial
from statistics import fmean

import pytest
from torch import nn

from mibci import load_results, run
from mibci.atomic import write_json
from mibci.config.compose import compose_settings
from mibci.results.description import departures_of, overrides
from tests.report.test_report import WEAK, built, page_of, read
from tests.running import SMALL, call_run

CROPPED = "csp_lda preprocess.crop=[0,0.5]"
FILES = {
    "variant": "model: {name: variant, _target_: mibci.models.dssicnn.DSSICNN, filters: 8}",
    "heir": "defaults: [dssicnn, _self_]\nmodel: {name: heir, heads: 2}",
}


class Mine(nn.Linear):
    def __init__(self, n_chans, n_outputs, ortho=1):
        super().__init__(n_chans, n_outputs)

    def forward(self, x):
        return super().forward(x.mean(-1))


def as_an_earlier_release_stored_it(folder):
    for path in folder.glob("experiments/*.json"):
        write_json(
            path, {key: value for key, value in json.loads(path.read_bytes()).items() if key != "recipe"}
        )


@pytest.mark.parametrize(
    ("words", "departures", "epochs"),
    [
        ("model=dpmsnet train.max_epochs=60 model.name=ablated", "train.max_epochs=60", 200),
        ("model=eegnet preprocess.band=[0.5,40.0] dataset=seed", "preprocess.band=[0.5,40]", 100),
        ("model=ctnet recipe=lidsn train.lr=0.01", "recipe=lidsn train.lr=0.01", 100),
        ("model=braindecode model.source=EEGNeX +model.drop_prob=0.1", "model.drop_prob=0.1", 100),
        ("model=eegnet model._target_=my_lab.Net", "model._target_=my_lab.Net", None),
        ("model=variant train.max_epochs=1 model.filters=8", "train.max_epochs=1", None),
        ("model=heir model.acsim=false", "model.acsim=false", 1500),
    ],
)
def test_the_recipe_is_that_of_the_files_that_were_chosen(tmp_path, monkeypatch, words, departures, epochs):
    monkeypatch.setattr("sys.path", list(sys.path))
    (tmp_path / "model").mkdir()
    for name, text in FILES.items():
        (tmp_path / f"model/{name}.yaml").write_text(f"# @package _global_\n{text}\n")
    recipe = compose_settings(words.split(), tmp_path).recipe
    assert (overrides(departures_of(recipe)), recipe["epochs"]) == (departures, epochs)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("names")
    call_run(folder, "model=tangent_space", WEAK)
    assert call_run(folder, *f"model={CROPPED}".split(), WEAK).out.startswith(f"{CROPPED} on simulated")
    return folder


@pytest.mark.parametrize("earlier", [False, True])
def test_a_lone_row_names_its_departure_everywhere(folder, tmp_path, mibci, earlier):
    folder = shutil.copytree(folder, tmp_path / "copy")
    if earlier:
        as_an_earlier_release_stored_it(folder)
    printed = mibci("report", folder, "--reference", "csp_lda").out
    for text in (printed, page_of(folder).text):
        assert "What varies: model, preprocess.crop." in text and f"against {CROPPED}:" in text
    assert r"csp\_lda preprocess.crop={[}0,0.5{]}" in (folder / "report/tables.tex").read_text()
    assert {row["reference_departures"] for row in read(folder, "tests.csv")} == {CROPPED.split()[1]}
    names = {f"{row} on simulated, session_independent" for row in (CROPPED, "tangent_space")}
    for rows in (mibci("results", folder).rows, mibci("results", folder, "--trials").rows):
        assert {row["condition"] for row in rows} == names
    assert {row["name"] for row in read(folder, "subjects.csv")} == names
    (unit,) = mibci("results", rows[0]["unit"]).rows
    assert unit["condition"] == rows[0]["condition"]


def test_grouping_by_condition_gives_the_reports_means(out):
    """The second protocol holds the first one's units."""
    call_run(out, "-m", "model=csp_lda", "protocol=random_split", "protocol.repeats=1,2", WEAK)
    more = ["preprocess.crop=[0,0.5]", "protocol.repeats=1", f"output_dir={out}", "hardware.workers=1"]
    own = run("csp_lda", protocol="random_split", overrides=[*SMALL, WEAK, *more])
    assert set(own.scores.condition) == {f"{CROPPED} on simulated, random_split protocol.repeats=1"}
    means = load_results(out).scores.groupby("condition").accuracy.apply(fmean).to_dict()
    assert len(means) == 3
    assert means == pytest.approx({row["name"]: row["accuracy"] for row in built(out).summary_rows()})


def test_the_reference_is_the_model_at_its_own_settings_or_is_refused(own, out, mibci):
    own("-m", "model.power=0.5,3", "preprocess.crop=[0,1]")
    refused = mibci("report", out, "--reference", "nearest", check=False)
    assert refused.status == 2 and "'nearest model.power=0.5', 'nearest model.power=3'" in refused.err
    own("preprocess.crop=[0,1]")
    for asked in ("nearest", None):
        assert {row["reference_departures"] for row in built(out, asked).test_rows()} == {
            "preprocess.crop=[0,1]"
        }
    assert {row["reference"] for row in built(out, "model.power=3").test_rows()} == {"nearest model.power=3"}
    as_an_earlier_release_stored_it(out)
    assert mibci("report", out, "--reference", "nearest", check=False).status == 2


def test_an_objects_ablation_departs_from_its_constructors_defaults(out):
    words = [*SMALL, "train.max_epochs=1", f"output_dir={out}", "hardware.workers=1"]
    run(partial(Mine, ortho=0), overrides=words)
    run(Mine, overrides=[*words, "model.ortho=1"])
    assert set(load_results(out).compare("Mine").departures) == {"model.ortho=0 train.max_epochs=1"}
    assert set(load_results(out).compare("Mine").reference_departures) == {"train.max_epochs=1"}


def test_an_edited_file_tells_rows_apart_that_no_override_does(run, out, tmp_path, monkeypatch):
    monkeypatch.setattr("sys.path", list(sys.path))
    (tmp_path / "model").mkdir()
    for c, words in ((1, ()), (2, ("model.shrinkage=0.5",))):
        text = f"# @package _global_\ndefaults: [tangent_space, _self_]\nmodel: {{name: mine, c: {c}}}\n"
        (tmp_path / "model/mine.yaml").write_text(text)
        run("model=mine", *words, f"--config-dir={tmp_path}")
    labels = [entry.label for entry in built(out).sections[0].condition.entries]
    assert labels == ["mine model.c=1", "mine model.c=2 model.shrinkage=0.5"]


def test_each_table_of_the_page_has_all_the_footnotes_that_it_cites(run, out, mibci):
    run("-m", "model=csp_lda,tangent_space", "protocol=session_independent,chronological")
    run("-m", "model=fbcsp_svm", "protocol=session_independent,chronological", "dataset.subjects=[1]")
    mibci("report", out)
    html = (out / "report/index.html").read_text(encoding="utf-8")
    tables = [table for table in re.findall("<figure.*?</figure>", html, re.DOTALL) if ">notes</th>" in table]
    assert len(tables) == 2
    for table in tables:
        cited = {int(n) for cell in re.findall(r"<td>([\d, ]+)</td></tr>", table) for n in cell.split(",")}
        assert [int(n) for n in re.findall(r"<p[^>]*>\((\d+)\) ", table)] == sorted(cited) != []
