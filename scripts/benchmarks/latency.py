"""From one cut trial of 22 x 1000 to its probabilities, preprocessing included, on one core."""

from benchmarks.timing import Rows, Setup
from mibci.config.compose import compose_settings
from mibci.profiling.profile import profile


def rows(setup: Setup) -> Rows:
    yield "Model", "Median (ms)"
    for name in ("dssicnn", "dpmsnet", "stgf", "lidsn", "mffdanet"):
        settings = compose_settings(
            [f"model={name}", "dataset=bciciv2a", "hardware=cpu", "train.batch_size=2"]
        )
        latency = 1e3 * profile(settings).latency_seconds
        yield f"`{name}`", f"{latency:.1f}"
