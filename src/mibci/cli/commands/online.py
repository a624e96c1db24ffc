"""Decode a live LSL stream, or record a block of cued trials.

mibci online --cues 20 --classes left,right --save day1.fif   calibration: show cues and record
mibci online my-decoder --cues 20                             a test block, with feedback
mibci online my-decoder                                       decode at another program's markers
mibci online my-decoder --step 0.25                           decode a sliding window
mibci online my-decoder --replay day2.gdf --speed 10          play a recording as a real stream
"""

from argparse import ArgumentParser, Namespace
from datetime import datetime
from pathlib import Path

from mibci.cli.decoder_flags import add_reading_flags, add_trust_flag, count, names, positive, reading_options
from mibci.errors import UserError

_ONLY_WITH = {
    "cues": ("classes", "timing", "display", "seed"),
    "replay": ("marker_column", "trial_column", "variables", "cue_at", "speed", "labels", "sfreq"),
}


def configure(parser: ArgumentParser) -> None:
    parser.add_argument(
        "decoder", nargs="?", type=Path, metavar="DECODER", help="a decoder's or a unit's folder"
    )
    when = parser.add_mutually_exclusive_group()
    when.add_argument("--markers", metavar="NAME", help="the marker stream, or the EEG's trigger channel")
    when.add_argument("--step", type=positive, metavar="SECONDS", help="decode a sliding window this often")
    when.add_argument("--cues", type=count, metavar="N", help="show N cues of each class, in random order")
    parser.add_argument("--save", type=Path, metavar="FILE.fif", help="record; --cues always does")
    parser.add_argument("--replay", type=Path, metavar="FILE", help="play this recording as the stream")
    parser.add_argument("--speed", type=positive, metavar="TIMES", help="of the replay (default: 1)")
    parser.add_argument("--name", default="mibci", help="of the stream that is published (default: mibci)")
    parser.add_argument(
        "--wait", type=positive, default=30.0, metavar="SECONDS", help="for streams to appear (default: 30)"
    )
    parser.add_argument("--stop-after", type=count, metavar="N", help="end after N commands")
    cues = parser.add_argument_group("with --cues")
    cues.add_argument("--classes", type=names, metavar="A,B", help="without a decoder (default: left,right)")
    cues.add_argument(
        "--timing", type=positive, nargs=3, metavar=("READY", "CUE", "REST"), help="seconds (default: 2 4 3)"
    )
    cues.add_argument("--display", choices=["window", "terminal"], help="default: a window if possible")
    cues.add_argument("--seed", type=int, help="of the cues' order (default: a new order each time)")
    add_reading_flags(parser, "the name or source id of the EEG stream, if there are several")
    add_trust_flag(parser)


def run(arguments: Namespace) -> None:
    _check(arguments)
    from mibci.decoding.decoder import load_decoder
    from mibci.live.cues import Timing
    from mibci.live.lsl import library
    from mibci.live.session import Plan, Session

    library()
    decoder = arguments.decoder and load_decoder(arguments.decoder, trust_code=arguments.trust_code)
    dated = Path(f"block-{datetime.now():%Y%m%d-%H%M%S}.fif") if arguments.cues else None
    same = ("markers", "step", "cues", "display", "seed", "replay", "name", "wait", "stop_after")
    plan = Plan(
        reading=reading_options(arguments),
        classes=arguments.classes or ("left", "right"),
        timing=Timing(*arguments.timing or ()),
        save=arguments.save.expanduser() if arguments.save else dated,
        speed=arguments.speed or 1.0,
        **{name: getattr(arguments, name) for name in same},
    )
    Session(decoder, plan).run()


def _check(arguments: Namespace) -> None:
    if not (arguments.decoder or arguments.cues):
        raise UserError("Give a decoder, or record a calibration block with --cues N.")
    for needed, flags in _ONLY_WITH.items():
        for flag in flags:
            if getattr(arguments, flag) is not None and not getattr(arguments, needed):
                raise UserError(f"--{flag.replace('_', '-')} has no effect without --{needed}.")
    if arguments.classes and arguments.decoder:
        raise UserError("The decoder fixes the classes. Leave out --classes.")
    if arguments.classes and len({name.casefold() for name in arguments.classes}) < max(
        2, len(arguments.classes)
    ):
        raise UserError("--classes needs two or more different names, such as left,right.")
    if arguments.replay and arguments.markers:
        raise UserError(
            "A replay brings its own markers. Leave out --markers, and choose them with --events."
        )
    if arguments.cues and arguments.speed:
        raise UserError("Cues are shown in real time. Leave out --speed.")
    if not arguments.name.strip():
        raise UserError("--name is empty.")
