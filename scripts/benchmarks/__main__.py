"""Times mibci beside its references, and prints Markdown tables. docs/performance.md gives the method."""

import os
import platform
from argparse import ArgumentParser
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

from mibci.cli.failing import clean_exit
from mibci.folders import data_folder
from mibci.runs.devices import usable_cores

USUAL = ["steps", "latency", "startup", "job"]
ON_REQUEST = ["scale", "compiled"]  # 20 GB of scratch space, and minutes of compiling


def processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    return next(
        (line.partition(":")[2].strip() for line in lines if "model name" in line), platform.processor()
    )


def main() -> None:
    parser = ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{USUAL} by default; also {ON_REQUEST}")
    parser.add_argument(
        "--data-dir", help="holds BCI Competition IV 2b, for `job` (default: MNE's data folder)"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - {*USUAL, *ON_REQUEST}:
        parser.error(f"unknown part {unknown.pop()}; choose from {', '.join(USUAL + ON_REQUEST)}")
    libraries = ", ".join(
        f"{name} {version(name)}" for name in ("torch", "lightning", "braindecode", "moabb")
    )
    print(f"{processor()}, {usable_cores()} cores; Python {platform.python_version()}, {libraries}")
    for name in arguments.parts or USUAL:
        part = import_module(f"benchmarks.{name}")
        print(f"\n{name}: {str(part.__doc__).splitlines()[0]}\n")
        with TemporaryDirectory(prefix="mibci-benchmark-") as scratch:
            os.environ["MIBCI_CACHE_DIR"] = f"{scratch}/cache"
            for index, row in enumerate(part.rows(Path(scratch), data_folder(arguments.data_dir))):
                print(f"| {' | '.join(row)} |" + f"\n{'|---' * len(row)}|" * (index == 0), flush=True)


with clean_exit():
    main()
