"""Answers each line of overrides with `mibci profile`'s seconds per epoch, for the mibci on PYTHONPATH.

Its peak memory so far follows, and its private memory, in MB. It goes through the command, since the modules
behind it differ between checkouts.
"""

import csv
import io
import json
import re
import sys
from contextlib import redirect_stderr, redirect_stdout, suppress
from pathlib import Path

from mibci.cli.main import main


def megabytes(field: str) -> float:
    """Linux's own figure: `getrusage` would count the memory of the process that started this one."""
    status = Path("/proc/self/status")
    found = re.search(rf"{field}:\s*(\d+)", status.read_text()) if status.exists() else None
    return int(found[1]) * 1024 / 1e6 if found else float("nan")


for line in sys.stdin:
    sys.argv[1:] = ["profile", *json.loads(line), "--csv"]
    printed, said = io.StringIO(), io.StringIO()
    with redirect_stdout(printed), redirect_stderr(said), suppress(SystemExit):
        main()
    row = next(csv.DictReader(printed.getvalue().splitlines()), None) or sys.exit(said.getvalue())
    # Training keeps the memory that it frees, so the private memory now is the most that it has had.
    print(row["epoch_seconds"], megabytes("VmHWM"), megabytes("RssAnon"), flush=True)
