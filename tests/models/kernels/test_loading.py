import re
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import torch
from torch.utils.flop_counter import FlopCounterMode

from mibci.errors import UserError
from mibci.models.fast_path import suits_kernels, without_kernels
from mibci.models.kernels import loading
from mibci.models.kernels.loading import Loops, link_stored, machine_code


@pytest.fixture
def compilations(tmp_path, monkeypatch):
    """A fresh install with an empty cache. Its compiler gives the real code, from the real cache."""
    code, calls = machine_code("elementwise"), []
    ignored = shutil.ignore_patterns("__pycache__")
    package = shutil.copytree(loading._SOURCES.parent, tmp_path / "kernels", ignore=ignored)
    monkeypatch.setattr(loading, "_SOURCES", package / "loops")
    monkeypatch.setattr(loading, "_declared", [])
    monkeypatch.setattr(
        loading, "_compiled", lambda module: (calls.append(module), time.sleep(0.05), code)[2]
    )
    monkeypatch.setenv("MIBCI_CACHE_DIR", str(tmp_path / "cache"))
    return calls


def works():
    x = torch.tensor([-100.0, 2.0])
    Loops("elementwise").apply_elu(x, x)
    return x.tolist() == [-1, 2]


def test_workers_that_start_together_compile_once(compilations):
    with ThreadPoolExecutor(4) as workers:
        assert len(set(workers.map(machine_code, ["elementwise"] * 4))) == 1
    assert works() and compilations == ["elementwise"]


@pytest.mark.parametrize(
    ("file", "matters"),
    [("elementwise.py", True), ("activations.py", True), ("../target.py", True), ("pooling.py", False)],
)
def test_a_change_to_what_a_module_inlines_compiles_it_again(compilations, file, matters):
    machine_code("elementwise")
    with (loading._SOURCES / file).open("a") as source:
        source.write("# changed\n")
    assert works() and len(compilations) == 1 + matters


def test_unlike_processors_share_a_folder_but_no_code(compilations, monkeypatch):
    for features in ("+avx2", "+avx2,+avx512f", "+avx2"):
        monkeypatch.setattr(loading, "processor", lambda features=features: ("x86-64", features))
        machine_code("elementwise")
    assert len(compilations) == 2


@pytest.mark.parametrize("damage", [lambda code: code[:-9], lambda code: b"", lambda code: code[::-1]])
def test_a_damaged_file_is_replaced(compilations, damage):
    machine_code("elementwise")
    (path,) = loading._SOURCES.glob("__pycache__/*.kernels")
    path.write_bytes(damage(path.read_bytes()))
    assert works() and works() and len(compilations) == 2


@pytest.mark.parametrize("has_cache", [True, False])
def test_an_install_that_cannot_be_written_to(compilations, tmp_path, has_cache):
    for folder in [loading._SOURCES / "__pycache__", *[tmp_path / "cache"] * (not has_cache)]:
        folder.touch()  # permissions would not stop root
    assert works() and works() and len(compilations) == 2 - has_cache


def test_linking_ahead_never_compiles(compilations):
    loops = Loops("elementwise")
    link_stored()
    assert not compilations and "apply_elu" not in vars(loops)
    machine_code("elementwise")
    link_stored()
    assert "apply_elu" in vars(loops)


def test_a_broken_compiler_is_named_with_the_way_round_it(tmp_path, monkeypatch):
    (tmp_path / "numba.py").write_text("raise ImportError('needs another NumPy')")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(UserError, match=r"(?s)fast_paths=false.*needs another NumPy"):
        loading._compiled("elementwise")


@pytest.mark.parametrize(
    "x", [torch.ones(4).double(), torch.ones(8)[::2], torch.ones(2, 2), torch.ones(4, device="meta")]
)
def test_a_loop_gets_only_the_arrays_that_it_was_compiled_for(x):
    with pytest.raises(TypeError, match="apply_elu takes"):
        Loops("elementwise").apply_elu(x, torch.ones(4))


def test_kernels_stand_aside_where_they_would_not_be_seen():
    x = torch.ones(2)
    assert suits_kernels(x) and not any(map(suits_kernels, (x.double(), x.to("meta"), x[:0])))
    for context in (FlopCounterMode(display=False), torch.autocast("cpu"), without_kernels()):
        with context:
            assert not suits_kernels(x)


def test_only_a_batch_loads_llvm_and_nothing_imports_numba():
    script = """
import sys
import numpy as np
from mibci.models.recommended import Recommended
from mibci.models.spec import InputSpec
from mibci.preprocessing.fitted import Inputs
from mibci.preprocessing.geometry import Windows
from mibci.training.examples import probabilities

network = Recommended(InputSpec(("C3", "C4"), 200, 100.0, 2, n_bands=3))
x = np.ones((2, 3, 2, 200), np.float32)
for trials in (1, 2):
    probabilities(network, Inputs(x, None, np.arange(trials)), Windows(200, 200, 1))
    print("llvmlite" in sys.modules, "numba" in sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.split() == ["False", "False", "True", "False"], done.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_little_of_the_linker_stays_in_memory():
    assert works()
    mappings = Path("/proc/self/smaps").read_text(errors="replace")
    sizes = re.findall(r"libllvmlite\.so\n(?:.*\n)+?Rss: +(\d+) kB", mappings)
    assert 0 < sum(map(int, sizes)) < 8_000
