"""Times mibci beside its references, and prints Markdown tables. docs/performance.md gives the method."""

import csv
import os
import platform
from argparse import ArgumentParser
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.timing import Setup
from mibci.cli.failing import clean_exit
from mibci.errors import UserError
from mibci.folders import absolute, data_folder
from mibci.hardware.devices import usable_cores, visible_gpus

USUAL = ["epochs", "steps", "latency", "startup", "features", "job"]
# They need 20 GB of scratch space, minutes of compiling, PhysioNet, 9,000 units, and 20,000 trials.
ON_REQUEST = ["scale", "compiled", "audit", "report", "independence", "verdicts"]
ON_A_GPU = ["card_job", "card"]  # in this order, as the second makes this process hold the GPU


def processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    return next(
        (line.partition(":")[2].strip() for line in lines if "model name" in line), platform.processor()
    )


def machine(device: str) -> str:
    described = f"{processor()}, {usable_cores()} cores"
    if device == "cpu":
        return described
    gpus, reason = visible_gpus()
    if not gpus:
        raise UserError(f"--device cuda needs a GPU, but {reason}. Leave it out to time the CPU.")
    return f"{described}, {gpus[0].name}"


def main() -> None:
    parser = ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument(
        "parts",
        nargs="*",
        metavar="PART",
        help=f"{USUAL} by default, or with --device cuda {ON_A_GPU}; also {ON_REQUEST}",
    )
    parser.add_argument(
        "--data-dir",
        help="holds 2b for `epochs` and `job`, and PhysioNet for `audit` (default: MNE's data folder)",
    )
    parser.add_argument("--device", choices=["cpu", "cuda"], default="cpu", help="on which to train")
    parser.add_argument(
        "--against", type=absolute, metavar="DIR", help="another checkout, for `epochs` and `features`"
    )
    parser.add_argument("--rounds", type=int, help="turns of `epochs`, `audit` and `job` (default 3)")
    parser.add_argument(
        "--out", type=absolute, metavar="DIR", help="also write each table there, as PART.csv"
    )
    arguments = parser.parse_args()
    if arguments.against and not (arguments.against / "src/mibci").is_dir():
        parser.error(f"--against must name a checkout of mibci, and {arguments.against} has no src/mibci")
    if arguments.rounds is not None and arguments.rounds < 1:
        parser.error("--rounds must be at least 1")
    if unknown := set(arguments.parts) - {*USUAL, *ON_A_GPU, *ON_REQUEST}:
        parser.error(f"unknown part {unknown.pop()}; choose from {', '.join(USUAL + ON_A_GPU + ON_REQUEST)}")
    libraries = ", ".join(
        f"{name} {version(name)}" for name in ("torch", "lightning", "braindecode", "moabb")
    )
    print(f"{machine(arguments.device)}; Python {platform.python_version()}, {libraries}")
    for name in arguments.parts or (ON_A_GPU if arguments.device == "cuda" else USUAL):
        part = import_module(f"benchmarks.{name}")
        print(f"\n{name}: {str(part.__doc__).splitlines()[0]}\n")
        with TemporaryDirectory(prefix="mibci-benchmark-") as scratch:
            os.environ["MIBCI_CACHE_DIR"] = f"{scratch}/cache"
            options = (data_folder(arguments.data_dir), arguments.device, arguments.against, arguments.rounds)
            rows = []
            for row in part.rows(Setup(Path(scratch), *options)):
                print(f"| {' | '.join(row)} |" + f"\n{'|---' * len(row)}|" * (not rows), flush=True)
                rows.append(row)
        if arguments.out:
            arguments.out.mkdir(parents=True, exist_ok=True)
            with (arguments.out / f"{name}.csv").open("w", encoding="utf-8", newline="") as file:
                csv.writer(file, lineterminator="\n").writerows(rows)


with clean_exit():
    main()
