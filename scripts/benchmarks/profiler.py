"""Answers each line of overrides with `mibci profile`'s seconds per epoch, for the mibci on PYTHONPATH.

The process's peak memory so far follows, in MB. It goes through the command, since the modules behind it
differ between checkouts.
"""

import csv
import io
import json
import re
import sys
from contextlib import redirect_stderr, redirect_stdout, suppress
from pathlib import Path

from mibci.cli.main import main


def peak_megabytes() -> float:
    """Linux's own figure: `getrusage` would count the memory of the process that started this one."""
    status = Path("/proc/self/status")
    peak = re.search(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else None
    return int(peak[1]) * 1024 / 1e6 if peak else float("nan")


for line in sys.stdin:
    sys.argv[1:] = ["profile", *json.loads(line), "--csv"]
    printed, said = io.StringIO(), io.StringIO()
    with redirect_stdout(printed), redirect_stderr(said), suppress(SystemExit):
        main()
    row = next(csv.DictReader(printed.getvalue().splitlines()), None) or sys.exit(said.getvalue())
    print(row["epoch_seconds"], peak_megabytes(), flush=True)
