"""Check that this machine is ready, and say how to mend what is not.

  mibci doctor                       versions, devices, disks, data, the store, W&B and Slurm
  mibci doctor --train               also train each paper's network on the GPU, and compare with the CPU
  mibci doctor hardware=slurm logger=wandb --connect

Takes the overrides of mibci-run. Contacts nothing without --connect. The status is 1 if there is a problem.
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help="as for mibci-run")
    parser.add_argument("--train", action="store_true", help="train networks for a few steps, on noise")
    parser.add_argument("--connect", action="store_true", help="ask W&B's server and Slurm's controller")
    parser.add_argument("--config-dir", type=Path, metavar="DIR", help="a folder with your own configs")


def run(arguments: Namespace) -> int:
    from mibci.doctor.examine import examine

    problems = 0
    for finding in examine(arguments.overrides, arguments.config_dir, arguments.train, arguments.connect):
        print(finding, flush=True)
        problems += finding.verdict == "PROBLEM"
    print(f"\n{problems} problem(s)." if problems else "\nNo problem was found.")
    return int(problems > 0)
