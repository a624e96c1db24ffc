"""An audit or a figure stands beside the scores of its own trials only."""

import json
import re
from dataclasses import replace

from mibci.atomic import write_json
from mibci.data.simulated import Simulated
from mibci.hashing import key_of
from mibci.store.units import Store
from tests.running import SMALL

ONE = "dataset.subjects=[1]"


def sections_with_an_audit(out, mibci):
    mibci("report", out)
    html = (out / "report/index.html").read_text(encoding="utf-8")
    sections = re.findall(r"<section.*?<h2>(.*?)</h2>(.*?)</section>", html, re.DOTALL)
    return [title for title, body in sections if "Audit of" in body], "Run `mibci audit` again" in html


def test_an_audit_of_replaced_recordings_is_not_shown_under_the_new_score(
    run, out, mibci, tmp_path, monkeypatch
):
    mibci("audit", "model=csp_lda", *SMALL[1:], ONE, f"output_dir={out}")
    assert sections_with_an_audit(out, mibci) == (["Audit"], False)
    with monkeypatch.context() as patch:
        load = Simulated.load
        patch.setattr(Simulated, "load", lambda *both: replace(load(*both), signals=2 * load(*both).signals))
        run("model=csp_lda", ONE, f"cache_dir={tmp_path / 'cache'}")
    assert sections_with_an_audit(out, mibci) == ([], True)

    for path in out.glob("units/*/unit.json"):  # so that the order of the versions is certain
        record = json.loads(path.read_bytes())
        write_json(path, record | {"run": record["run"] | {"finished": "2000"}})
    run("model=csp_lda", ONE)
    expected = (["simulated, session_independent, data version 2 (SIMULATED data)"], False)
    assert sections_with_an_audit(out, mibci) == expected

    (path,) = out.glob("audit/*/audit.json")
    earlier = {k: v for k, v in json.loads(path.read_bytes())["findings"].items() if k != "fingerprints"}
    write_json(path, {"format": 1, "digest": key_of(earlier), "findings": earlier})
    assert sections_with_an_audit(out, mibci) == expected


def test_figures_of_other_recordings_are_left_out(run, out, mibci):
    run("model=csp_lda", ONE)
    (unit,) = Store(out).units()
    for name, fingerprints in (("current", unit.record["data"]["fingerprints"]), ("replaced", {"1": "0"})):
        listed = {"title": name, "figures": [], "dataset": "simulated", "fingerprints": fingerprints}
        write_json(out / "explain" / name / "figures.json", listed)
    mibci("report", out)
    html = (out / "report/index.html").read_text(encoding="utf-8")
    assert "<h3>current" in html and "<h3>replaced" not in html and "explain/replaced is left out" in html


def test_figures_stand_under_the_split_that_they_explain(run, out, mibci):
    run("-m", "model=csp_lda", ONE, "protocol=kfold,session_independent")
    fingerprints = next(iter(Store(out).units())).record["data"]["fingerprints"]
    for protocol in ("kfold", "session_independent"):
        listed = {"title": f"csp_lda on simulated, {protocol}", "figures": [], "fingerprints": fingerprints}
        write_json(out / "explain" / protocol / "figures.json", listed)
    mibci("report", out)
    html = (out / "report/index.html").read_text(encoding="utf-8")
    headings = re.findall(r"<h([23])>[^<]*simulated, (kfold|session_independent)", html)
    assert headings == [(level, name) for name in ("kfold", "session_independent") for level in "23"]
