"""The code of docs/tutorial.md, as one script."""

import re
import runpy
from pathlib import Path

PAGE = Path(__file__).parents[1] / "docs/tutorial.md"


def test_the_tutorial_runs_and_its_models_learn(tmp_path, monkeypatch, capsys):
    script = tmp_path / "tutorial.py"
    script.write_text("\n".join(re.findall(r"```python\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.S)))
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(str(script), run_name="__main__")
    scores, tests = names["results"].scores, names["tests"]
    assert scores.groupby("model").size().to_dict() == {"LogPower": 6, "csp_lda": 6, "eegnet": 6}
    assert set(names["mine"].scores.model) == {"LogPower"}
    assert scores.groupby("condition").accuracy.mean().min() > 0.62  # guessing on 240 trials stays below 0.6
    assert set(names["mine"].scores.condition) == {
        "LogPower preprocess.band=[8,32] train.max_epochs=15 train.lr=0.02 on simulated, session_independent"
    }
    assert set(tests.model) == {"LogPower", "csp_lda"} and set(tests.n) == {6} and tests.p_holm.notna().all()
    assert "LogPower" in names["page"].read_text(encoding="utf-8")
    assert "\\toprule" in capsys.readouterr().out
