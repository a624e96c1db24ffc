"""What counts as a change to a user's code, and what reaches a worker."""

import importlib
import sys

import pytest

from mibci.code_digest import code_digest
from mibci.errors import UserError
from mibci.training.by_value import dumps, loads

CELL = """
import numpy as np, torch
from dataclasses import dataclass
from functools import cache, cached_property
from random import random

WIDTH, UNUSED, NAMES = 4, 10, {"mu", "beta"}
TAPS, GAINS = np.array([1.0, 2.0]), torch.tensor([3.0, 4.0])

@dataclass
class Sizes:
    depth: int = 20

@cache
def cached():
    return 30

@torch.no_grad()
def decorated(scale=40):
    return [WIDTH * scale for _ in NAMES]

class Base(torch.nn.Module):
    shift = 50
    @property
    def half(self):
        return 60
    @cached_property
    def once(self):
        return 70
    @staticmethod
    def fixed():
        return torch.relu(GAINS)

class Net(Base):
    def forward(self):
        return sum(decorated()) + cached() + Sizes().depth + TAPS.sum() + self.once + 0 * random()
"""


def defined(cell=CELL):
    scope = {"__name__": "__main__"}
    exec(cell, scope)
    return scope


@pytest.mark.parametrize(
    "edit",
    [
        "4, 10|5, 10",
        "beta|gamma",
        "2.0|2.5",
        "4.0|4.5",
        *(f"{n}|{n + 1}" for n in range(20, 80, 10)),
        "relu|tanh",
        "+ cached|- cached",
    ],
)
def test_an_edit_to_anything_that_the_class_uses_is_noticed(edit):
    assert code_digest(defined(CELL.replace(*edit.split("|")))["Net"]) != code_digest(defined()["Net"])


def test_comments_unused_code_and_use_change_nothing():
    used = defined("# A note\n\n" + CELL.replace("4, 10", "4, 11") + "def other(): pass")["Net"]
    before = code_digest(defined()["Net"])
    used()(), dumps(used), dumps(used()), used.__annotations__
    assert code_digest(used) == before


def test_a_copy_computes_the_same_and_leaves_the_original_attached_to_its_notebook():
    scope = defined()
    copy, before = loads(dumps(scope["Net"])), scope["Net"]()()
    scope["WIDTH"] += 1
    assert copy()() == before and scope["Net"]()() == before + 80


def test_a_working_copy_is_keyed_and_sent_as_it_is_in_memory(tmp_path, monkeypatch):
    (tmp_path / "my_layers.py").write_text("WIDTH = 1\ndef width():\n    return WIDTH\n")
    monkeypatch.syspath_prepend(tmp_path)
    layers = importlib.import_module("my_layers")
    function = defined("import my_layers\ndef f():\n    return my_layers.width()")["f"]
    before, layers.WIDTH = code_digest(function), 2
    after, sent = code_digest(function), dumps(function)
    del sys.modules["my_layers"]
    assert after != before and loads(sent)() == 2


def test_what_cannot_be_sent_or_loaded_is_refused():
    with pytest.raises(UserError, match=r"lock.*hardware\.workers=1"):
        dumps(defined("import threading\nLOCK = threading.Lock()\ndef f():\n    return LOCK")["f"])
    with pytest.raises(UserError, match=r"saved by 'cpython 3\.9'"):
        loads(b"cpython 3.9\n" + dumps(1).partition(b"\n")[2])
