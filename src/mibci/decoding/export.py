"""Writing a decoder's folder."""

import tempfile
from pathlib import Path
from typing import Any

from mibci.atomic import write_json, written_aside
from mibci.decoding.decoder import RECORD, Decoder, open_model
from mibci.errors import UserError
from mibci.store.soundness import checksums
from mibci.store.trained import TrainedModel
from mibci.store.units import PICKLE, PREPROCESSING, STEPS, WEIGHTS
from mibci.training.learner import EstimatorLearner

NETWORK = "network.onnx"
_OWN_FILES = {RECORD, WEIGHTS, PREPROCESSING, NETWORK, PICKLE, STEPS}


def export(source: Path, out: Path, onnx: bool = False, trust_code: bool = False) -> Decoder:
    """Write the model at `source` to `out`, whole or not at all. Only an earlier decoder is replaced."""
    out = out.expanduser().resolve()
    require_free(out)
    return write_decoder(*open_model(source, trust_code), out, onnx)


def write_decoder(model: TrainedModel, record: dict[str, Any], out: Path, onnx: bool = False) -> Decoder:
    """Write a decoder's folder, whole or not at all.

    decoder.json: The record, with the keys below.
    weights.safetensors, preprocessing.npz: As in a [unit](docs/reference/files.md#a-unit).
    model.pickle, steps.pickle: Likewise. They open only with `--trust-code`.
    network.onnx: With `--onnx`.
    """
    name = record["settings"]["model"]["name"]
    if onnx and isinstance(model.learner, EstimatorLearner):
        raise UserError(f"{name} is not a neural network, so it has no ONNX form. Export it without --onnx.")
    if onnx and model.train.adaptation != "none":
        raise UserError(
            f"An ONNX file cannot adapt, and this decoder does (train.adaptation={model.train.adaptation}). "
            "Export it without --onnx, or export the unit with train.adaptation=none."
        )
    with written_aside(out) as folder:
        folder.mkdir()
        model.save(folder)
        record["onnx"] = None
        if onnx:
            from mibci.decoding.onnx_network import write_onnx

            record["onnx"] = write_onnx(model.learner, name, folder / NETWORK)
        record["checksums"] = checksums(folder)
        write_json(folder / RECORD, record)
        require_free(out)
        if out.exists():
            with tempfile.TemporaryDirectory(dir=out.parent, prefix=f".{out.name}.") as old:
                out.rename(Path(old, "old"))
    return Decoder(model, record)


def require_free(out: Path) -> None:
    if not out.exists():
        return
    names = {path.name for path in out.iterdir()} - {".DS_Store"} if out.is_dir() else None
    if names is None or (names and not (RECORD in names and names <= _OWN_FILES)):
        raise UserError(f"{out} holds something other than a decoder, and is kept. Give --out a new folder.")
    if out == Path.cwd():
        raise UserError("--out is the current folder, which cannot be replaced. Give a folder inside it.")
