"""Answers each line of overrides with `mibci profile`'s seconds per epoch, for the mibci on PYTHONPATH."""

import json
import sys

from mibci.config.compose import compose_settings
from mibci.profiling.profile import profile

for line in sys.stdin:
    print(profile(compose_settings(json.loads(line))).epoch_seconds, flush=True)
