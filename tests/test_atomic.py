"""File systems without `flock`."""

import errno
import fcntl
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import numpy as np
import pytest

from mibci.data.cache import Cache

CRAY_DVS = 524


@pytest.fixture(params=[CRAY_DVS, errno.ENOSYS, errno.ENOLCK, errno.EINVAL])
def no_locks(request, monkeypatch):
    def refuse(*_):
        raise OSError(request.param, "no locks here")

    monkeypatch.setattr(fcntl, "flock", refuse)


def test_units_still_train(no_locks, run, mibci, out, tmp_path):
    run("model=tangent_space", "dataset.subjects=[1]", f"cache_dir={tmp_path / 'cache'}")
    assert "1 done" in mibci("status", out).out


def test_rivals_may_fill_one_cache_entry_at_once(no_locks, tmp_path):
    together = Barrier(4)

    def compute():
        together.wait(10)
        return {"x": np.arange(1e5)}, {}

    with ThreadPoolExecutor(4) as pool:
        ends = list(
            pool.map(lambda _: Cache(tmp_path).get("trials", "0" * 20, compute).array("x")[-1], range(4))
        )
    assert ends == [1e5 - 1] * 4 and [path.name for path in tmp_path.glob("*/*")] == ["0" * 20]
