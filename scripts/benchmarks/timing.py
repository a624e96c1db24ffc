"""The setup and the clocks that the parts share."""

import compileall
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import median

Rows = Iterator[Sequence[str]]
MIBCI, RUN = (str(Path(sys.executable).with_name(name)) for name in ("mibci", "mibci-run"))


@dataclass(frozen=True)
class Setup:
    scratch: Path
    data_dir: Path
    device: str
    against: Path | None
    rounds: int | None


def seconds(action: Callable[[], object]) -> float:
    started = time.perf_counter()
    action()
    return time.perf_counter() - started


def side_by_side(actions: Sequence[Callable[[], object]], rounds: int, warm_ups: int) -> list[float]:
    """Each action's median time. They take turns, so that a drift of the machine hits all alike."""
    times = [[seconds(action) for action in actions] for _ in range(warm_ups + rounds)]
    return [median(column) for column in zip(*times[warm_ups:], strict=True)]


def command(*words: object, status: int = 0) -> str:
    finished = subprocess.run(list(map(str, words)), capture_output=True, text=True)
    if finished.returncode != status:
        sys.exit(f"{' '.join(map(str, words))} ended with status {finished.returncode}:\n{finished.stderr}")
    return finished.stdout


def compiled(checkout: Path) -> Path:
    """With its bytecode written, as pip leaves every other library."""
    compileall.compile_dir(checkout / "src", quiet=1)
    return checkout


def finished(action: Callable[[], object], device: str) -> Callable[[], None]:
    """The action, followed by a wait for the work that it has queued on a GPU."""
    import torch

    def act() -> None:
        action()
        if device == "cuda":
            torch.cuda.synchronize()

    return act


def spread(values: Sequence[float], form: str, unit: str = "") -> str:
    """The median and the range."""
    return f"{median(values):{form}}{unit} ({min(values):{form}} to {max(values):{form}})"
