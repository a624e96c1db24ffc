import os
import subprocess
import sys

SCRIPT = """
from threadpoolctl import threadpool_info
from mibci.threads import limited_threads

with limited_threads(3):
    assert not threadpool_info()
import numpy

for _ in range(2):
    with limited_threads(3):
        assert {pool["num_threads"] for pool in threadpool_info()} == {3}
    assert {pool["num_threads"] for pool in threadpool_info()} == {1}
"""


def test_a_limit_reaches_a_library_that_was_imported_after_an_earlier_one():
    single = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    subprocess.run([sys.executable, "-c", SCRIPT], check=True, env=os.environ | single)
