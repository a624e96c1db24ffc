"""Fit a decoder to a new person's short recording.

mibci calibrate my-decoder anna.fif --out anna-decoder   prints the accuracy before and after
mibci calibrate my-decoder anna.gdf --out anna-decoder --events left_hand:769,right_hand:770
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from mibci.cli.decoder_flags import add_reading_flags, add_trust_flag, count, positive, reading_options


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("decoder", type=Path, metavar="DECODER", help="a decoder's or a unit's folder")
    parser.add_argument("file", type=Path, metavar="FILE", help="a recording with labelled trials")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the new decoder's folder")
    parser.add_argument(
        "--epochs", type=count, metavar="N", help="of fine-tuning (default: the recipe's, within a minute)"
    )
    parser.add_argument("--lr", type=positive, metavar="RATE", help="of fine-tuning (default: the recipe's)")
    parser.add_argument(
        "--interleaved", action="store_true", help="the trials are sorted by class, but were recorded mixed"
    )
    add_reading_flags(parser, "the EEG stream, if an XDF file has several")
    add_trust_flag(parser)


def run(arguments: Namespace) -> None:
    from mibci.decoding.calibrate import calibrate

    options = {name: getattr(arguments, name) for name in ("epochs", "lr", "interleaved", "trust_code")}
    options |= vars(reading_options(arguments))
    result = calibrate(arguments.decoder, arguments.file, arguments.out, **options)
    print(f"Wrote {arguments.out}: {repr(result.decoder).strip('<>')}.\n{result}")
