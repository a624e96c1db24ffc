import linecache
import sys
from types import ModuleType

from mibci.config.from_python import settings_for
from mibci.units.own_code import code_of, command

CELL = """\
import torch
def small_net(n_chans, n_outputs, n_times):
    return torch.nn.Sequential(torch.nn.Flatten(), torch.nn.Linear(n_chans * n_times, n_outputs))
"""


def test_a_script_comes_with_the_modules_that_it_imports_and_no_others(tmp_path, monkeypatch):
    files = {
        "study.py": "import numpy\nfrom lab_package.rates import RATE\n",
        "lab_package/__init__.py": "",
        "lab_package/rates.py": "from . import base\nRATE = base.ONE\n",
        "lab_package/base.py": "ONE = 1\n",
    }
    for name, text in (files | {"unrelated.py": ""}).items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    main = ModuleType("__main__")
    main.__file__ = str(tmp_path / "study.py")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, "__main__", main)
    monkeypatch.setattr(sys, "argv", [main.__file__, "--fast"])
    exec(files["study.py"] + "import unrelated", vars(main))
    assert code_of([settings_for("csp_lda", [])]) == files
    assert command() == ["python", "study.py", "--fast"]


def test_a_notebooks_model_comes_with_its_cell(monkeypatch):
    main = ModuleType("__main__")
    monkeypatch.setitem(sys.modules, "__main__", main)
    monkeypatch.setitem(linecache.cache, "<cell>", (len(CELL), None, CELL.splitlines(True), "<cell>"))
    exec(compile(CELL, "<cell>", "exec"), vars(main))
    assert list(code_of([settings_for(main.small_net, [])]).values()) == [CELL]
    assert command() == []
