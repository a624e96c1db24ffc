"""Decode the trials of a recording, and print CSV with probabilities.

mibci predict my-decoder day2.gdf                      the file is read as the training files were
mibci predict my-decoder run1.gdf run2.gdf             the files of one session, in time order
mibci predict my-decoder day2.edf --events left:T1,right:T2
mibci predict my-decoder day2.gdf --events cue:783     cues whose class is unknown
"""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from mibci.cli.decoder_flags import add_reading_flags, add_trust_flag, reading_options


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("decoder", type=Path, metavar="DECODER", help="a decoder's or a unit's folder")
    parser.add_argument(
        "files", type=Path, nargs="+", metavar="FILE", help="one session's recordings, as for dataset=files"
    )
    add_reading_flags(parser, "the EEG stream, if an XDF file has several")
    add_trust_flag(parser)


def run(arguments: Namespace) -> None:
    from mibci.decoding.answers import columns, score_rows
    from mibci.decoding.decoder import load_decoder, marks
    from mibci.decoding.predict import predict_files
    from mibci.news import say
    from mibci.plain_text import aligned, write_csv

    decoder = load_decoder(arguments.decoder, trust_code=arguments.trust_code)
    by_file, notes = predict_files(decoder, arguments.files, reading_options(arguments))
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
        say(f"{aligned(scores)}\nThese are test scores only if the decoder was not trained on these trials.")
