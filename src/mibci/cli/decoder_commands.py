"""The commands that put a trained model to use: export, predict, calibrate and online."""

import math
import sys
from argparse import ArgumentTypeError, Namespace
from collections.abc import Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

from mibci.cli.command import Declaration, argument, command, group, one_of, switch
from mibci.errors import UserError
from mibci.news import say

_DECODER = "a decoder's or a unit's folder"
_TRUST_CODE = switch("--trust-code", "import the module of a model from outside mibci")
_RULE = ("threshold", "dwell", "task", "rest")
_ONLY_WITH = {
    "cues": ("classes", "timing", "display", "seed"),
    "replay": ("marker_column", "trial_column", "variables", "cue_at", "speed", "labels", "sfreq"),
}


def _reading_flags(stream_help: str = "the EEG stream, if an XDF file has several") -> Declaration:
    return group(
        "where the recording does not say, or differs from training",
        argument("--events", "EVENTS", "classes and their markers, as left:769,right:770", type=events),
        argument("--labels", "FILE", "the classes of a file's cues, in order", type=Path),
        argument("--sfreq", "HZ", "the rate of a file that states none", type=positive),
        argument("--channels", "A,B", "names for unnamed channels, with _ to leave one out", type=names),
        argument("--unit", "UNIT", "V, mV, uV, nV, or microvolts per count", type=_unit),
        argument("--stream", "NAME", stream_help),
        argument("--marker-column", "NAME", "the column or channel of a file's markers"),
        argument("--trial-column", "NAME", "the column that numbers a table's trials"),
        argument("--variables", "VARIABLES", "of a MAT or NPZ file, as signals:X,labels:y", type=_variables),
        argument("--cue-at", "SECONDS", "the cue's place in a cut trial", type=_seconds),
    )


def positive(text: str) -> float:
    if not 0 < float(text) < math.inf:
        raise ArgumentTypeError(f"{text} is not a positive number")
    return float(text)


def count(text: str) -> int:
    if not 0 < int(text) <= 100_000:
        raise ArgumentTypeError(f"{text} is not from 1 to 100000")
    return int(text)


def names(text: str) -> list[str]:
    listed = [name.strip() for name in text.strip().strip("[]").split(",")]
    if not all(listed):
        raise ArgumentTypeError(f"'{text}' is not a list of names, such as a,b")
    return listed


def events(text: str, example: str = "left:769,right:770") -> dict[Any, Any]:
    """In the grammar of dataset.events. The braces may be left out, since a shell would expand them."""
    from hydra.errors import HydraException

    from mibci.config.compose import parsed_value

    inner = text.strip().removeprefix("{").removesuffix("}")
    try:
        parsed = parsed_value(f"{{{inner}}}")
    except HydraException:
        parsed = None
    if not parsed or not isinstance(parsed, dict):
        raise ArgumentTypeError(f"'{text}' is not of the form {example}")
    return parsed


def _variables(text: str) -> dict[str, str]:
    return {str(role): str(name) for role, name in events(text, "signals:X,labels:y").items()}


def _seconds(text: str) -> float:
    if not math.isfinite(float(text)):
        raise ArgumentTypeError(f"{text} is not a number of seconds")
    return float(text)


def _unit(text: str) -> str | float:
    try:
        return positive(text)
    except ValueError:
        from mibci.data.own.read.units import unit_named

        if unit := unit_named(text):
            return unit
        raise ArgumentTypeError(f"'{text}' is not V, mV, uV, nV or a number") from None


@command(
    argument("unit", "UNIT", "a unit's folder, or an output_dir with one", type=Path),
    argument("--out", "DIR", "the folder to write", type=Path, required=True),
    switch("--onnx", "also write the network as network.onnx"),
    _TRUST_CODE,
)
def export(arguments: Namespace) -> None:
    """Write a trained unit as a self-contained decoder.

    mibci export outputs/units/KEY --out my-decoder          `mibci results DIR` lists the units' folders
    mibci export outputs/units/KEY --out my-decoder --onnx   the network too, checked in onnxruntime
    """
    from mibci.decoding.decoder import marks
    from mibci.decoding.export import NETWORK, export

    decoder = export(arguments.unit, arguments.out, arguments.onnx, arguments.trust_code)
    print(f"Wrote {arguments.out}: {repr(decoder).strip('<>')}.")
    if arguments.onnx:
        print(f"{NETWORK} gives PyTorch's logits in onnxruntime. It takes preprocessed trials.")
    for mark in marks(decoder):
        print(mark)


@command(
    argument("decoder", "DECODER", _DECODER, type=Path),
    argument("files", "FILE", "one session's recordings, as for dataset=files", type=Path, nargs="+"),
    argument("--step", "SECONDS", "replay the files, decoding a sliding window this often", type=positive),
    group(
        "with --step",
        argument(
            "--threshold", "P", "the probability from which an answer counts (default: 0.8)", type=float
        ),
        argument("--dwell", "SECONDS", "for which it must hold (default: 0)", type=float),
        argument("--task", "SECONDS", "from a cue until rest (default: 4, or a later tmax)", type=positive),
        argument("--rest", "CLASS", "the decoder's class for rest (default: rest or idle)"),
        argument("--out", "DIR", "also write the scores, decisions and accuracy curve here", type=Path),
    ),
    _reading_flags(),
    _TRUST_CODE,
)
def predict(arguments: Namespace) -> None:
    """Decode the trials of a recording, and print CSV with probabilities.

    mibci predict my-decoder day2.gdf                      the file is read as the training files were
    mibci predict my-decoder run1.gdf run2.gdf             the files of one session, in time order
    mibci predict my-decoder day2.edf --events left:T1,right:T2
    mibci predict my-decoder day2.gdf --events cue:783     cues whose class is unknown
    mibci predict my-decoder day2.gdf --step 0.25          replay: time to a decision, false activations
    """
    _check_only_with(arguments, {"step": (*_RULE, "out")})
    if arguments.step:
        return _replay(arguments)
    from mibci.decoding.decoder import load_decoder, marks
    from mibci.decoding.predict import (
        IF_UNSEEN,
        ReadingOptions,
        columns,
        predict_files,
        score_rows,
        seen_warning,
    )
    from mibci.plain_text import aligned, write_csv

    decoder = load_decoder(arguments.decoder, trust_code=arguments.trust_code)
    by_file, notes, seen = predict_files(decoder, arguments.files, ReadingOptions.of(vars(arguments)))
    named = [(path, answer) for path, own in zip(arguments.files, by_file, strict=True) for answer in own]
    rows = (
        answer.row(decoder.classes) | ({"file": str(path)} if len(by_file) > 1 else {})
        for path, answer in named
    )
    write_csv(sys.stdout, columns(decoder.classes) + ["file"] * (len(by_file) > 1), rows)
    sys.stdout.flush()
    for line in [*(f"Note: {note}" for note in notes), *marks(decoder)]:
        say(line)
    if scores := score_rows([answer for _, answer in named], decoder.classes):
        say(f"{aligned(scores)}\n{seen_warning(seen) or IF_UNSEEN}")
    return None


def _replay(arguments: Namespace) -> None:
    from mibci.decoding.decoder import load_decoder
    from mibci.decoding.predict import ReadingOptions
    from mibci.decoding.replay import replay
    from mibci.plain_text import write_csv

    if (out := arguments.out) and out.exists() and not out.is_dir():
        raise UserError(f"--out takes a folder, and {out} is a file.")
    decoder = load_decoder(arguments.decoder, trust_code=arguments.trust_code)
    rule = {name: value for name in _RULE if (value := getattr(arguments, name)) is not None}
    result = replay(
        decoder, arguments.files, arguments.step, **rule, **vars(ReadingOptions.of(vars(arguments)))
    )
    write_csv(sys.stdout, result.window_columns(), result.window_rows())
    sys.stdout.flush()
    say(str(result))
    if out:
        say(f"Written to {out}: {', '.join(path.name for path in result.write(out))}.")


@command(
    argument("decoder", "DECODER", _DECODER, type=Path),
    argument("file", "FILE", "a recording with labelled trials", type=Path),
    argument("--out", "DIR", "the new decoder's folder", type=Path, required=True),
    argument("--epochs", "N", "of fine-tuning (default: the recipe's, within a minute)", type=count),
    argument("--lr", "RATE", "of fine-tuning (default: the recipe's)", type=positive),
    switch("--interleaved", "the trials are sorted by class, but were recorded mixed"),
    _reading_flags(),
    _TRUST_CODE,
)
def calibrate(arguments: Namespace) -> None:
    """Fit a decoder to a new person's short recording.

    mibci calibrate my-decoder anna.fif --out anna-decoder   prints the accuracy before and after
    mibci calibrate my-decoder anna.gdf --out anna-decoder --events left_hand:769,right_hand:770
    """
    from mibci.decoding.calibrate import calibrate

    result = calibrate(**vars(arguments))
    print(f"Wrote {arguments.out}: {repr(result.decoder).strip('<>')}.\n{result}")


@command(
    argument("decoder", "DECODER", _DECODER, type=Path, nargs="?"),
    one_of(
        argument("--markers", "NAME", "the marker stream, or the EEG's trigger channel"),
        argument("--step", "SECONDS", "decode a sliding window this often", type=positive),
        argument("--cues", "N", "show N cues of each class, in random order", type=count),
    ),
    argument("--save", "FILE.fif", "record; --cues always does", type=Path),
    argument("--replay", "FILE", "play this recording as the stream", type=Path),
    argument("--speed", "TIMES", "of the replay (default: 1)", type=positive),
    argument("--name", "NAME", "of the stream that is published (default: mibci)", default="mibci"),
    argument("--wait", "SECONDS", "for streams to appear (default: 30)", type=positive, default=30.0),
    argument("--stop-after", "N", "end after N commands", type=count),
    group(
        "with --cues",
        argument("--classes", "A,B", "without a decoder (default: left,right)", type=names),
        argument("--timing", ("READY", "CUE", "REST"), "seconds (default: 2 4 3)", type=positive, nargs=3),
        argument("--display", None, "default: a window if possible", choices=["window", "terminal"]),
        argument("--seed", "SEED", "of the cues' order (default: a new order each time)", type=int),
    ),
    _reading_flags("the name or source id of the EEG stream, if there are several"),
    _TRUST_CODE,
)
def online(arguments: Namespace) -> None:
    """Decode a live LSL stream, or record a block of cued trials.

    mibci online --cues 20 --classes left,right --save day1.fif   calibration: show cues and record
    mibci online my-decoder --cues 20                             a test block, with feedback
    mibci online my-decoder                                       decode at another program's markers
    mibci online my-decoder --step 0.25                           decode a sliding window
    mibci online my-decoder --replay day2.gdf --speed 10          play a recording as a real stream
    """
    _check_online(arguments)
    from mibci.decoding.decoder import load_decoder
    from mibci.decoding.predict import ReadingOptions
    from mibci.live.cues import Timing
    from mibci.live.lsl import library
    from mibci.live.session import Plan, Session

    library()
    decoder = arguments.decoder and load_decoder(arguments.decoder, trust_code=arguments.trust_code)
    dated = Path(f"block-{datetime.now():%Y%m%d-%H%M%S}.fif") if arguments.cues else None
    same = ("markers", "step", "cues", "display", "seed", "replay", "name", "wait", "stop_after")
    plan = Plan(
        reading=ReadingOptions.of(vars(arguments)),
        classes=arguments.classes or ("left", "right"),
        timing=Timing(*arguments.timing or ()),
        save=arguments.save.expanduser() if arguments.save else dated,
        speed=arguments.speed or 1.0,
        **{name: getattr(arguments, name) for name in same},
    )
    Session(decoder, plan).run()


def _check_only_with(arguments: Namespace, dependent: Mapping[str, Sequence[str]]) -> None:
    for needed, flags in dependent.items():
        for flag in flags:
            if getattr(arguments, flag) is not None and not getattr(arguments, needed):
                raise UserError(f"--{flag.replace('_', '-')} has no effect without --{needed}.")


def _check_online(arguments: Namespace) -> None:
    if not (arguments.decoder or arguments.cues):
        raise UserError("Give a decoder, or record a calibration block with --cues N.")
    _check_only_with(arguments, _ONLY_WITH)
    if (classes := arguments.classes) and arguments.decoder:
        raise UserError("The decoder fixes the classes. Leave out --classes.")
    if classes and len({name.casefold() for name in classes}) < max(2, len(classes)):
        raise UserError("--classes needs two or more different names, such as left,right.")
    if arguments.replay and arguments.markers:
        raise UserError(
            "A replay brings its own markers. Leave out --markers, and choose them with --events."
        )
    if arguments.cues and arguments.speed:
        raise UserError("Cues are shown in real time. Leave out --speed.")
    if not arguments.name.strip():
        raise UserError("--name is empty.")
