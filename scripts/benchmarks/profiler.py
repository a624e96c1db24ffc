"""Answers each line of overrides with `mibci profile`'s seconds per epoch, for the mibci on PYTHONPATH.

It goes through the command, since the modules behind it differ between checkouts.
"""

import csv
import io
import json
import sys
from contextlib import redirect_stdout, suppress

from mibci.cli.main import main

for line in sys.stdin:
    sys.argv[1:] = ["profile", *json.loads(line), "--csv"]
    with redirect_stdout(io.StringIO()) as printed, suppress(SystemExit):
        main()
    (row,) = csv.DictReader(printed.getvalue().splitlines())
    print(row["epoch_seconds"], flush=True)
