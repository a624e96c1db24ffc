"""Test whether the class can be read from the eyes, the cue or the trials' order rather than the brain.

  mibci audit dataset=bciciv2a protocol=loso
  mibci audit model=eegnet dataset=bciciv2b --retrain

Takes the overrides of mibci-run, and runs seven cheap probes on that experiment's folds. Writes
probes.csv, subjects.csv, retraining.csv, summary.txt and audit.png to output_dir/audit/.
"""

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from pathlib import Path


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help="as for mibci-run, without sweeps")
    parser.add_argument(
        "--retrain",
        action="store_true",
        help="also train the model as given, on the rhythms only, without the cue and without the EOG",
    )
    parser.add_argument("--config-dir", type=Path, metavar="DIR", help="a folder with your own configs")


def run(arguments: Namespace) -> int:
    from mibci.auditing.audit import run_audit
    from mibci.config.compose import compose_settings
    from mibci.errors import UserError
    from mibci.news import say
    from mibci.settings import Settings

    def compose(further: Sequence[str]) -> Settings:
        try:
            return compose_settings([*arguments.overrides, *further], arguments.config_dir)
        except UserError as error:
            remedy = str(error).replace("Add -m to sweep over the values", "Audit one experiment at a time")
            raise UserError(remedy) from error

    audit, failed = run_audit(compose, arguments.retrain)
    print(f"{audit}\n\nWritten to {audit.figure.parents[1]}.", flush=True)
    if failed:
        say("\n".join([f"\n{len(failed)} unit(s) failed. The same command tries them again.", *failed]))
    return int(bool(failed))
