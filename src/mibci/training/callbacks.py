"""The callbacks of `train.callbacks`."""

from lightning.pytorch import Callback

from mibci.checking import build_part
from mibci.errors import UserError
from mibci.settings import TrainSettings


def make_callbacks(train: TrainSettings, validates: bool, fine_tunes: bool = False) -> dict[str, Callback]:
    """Fine-tuning on too few trials to validate does without those that follow a validation score."""
    callbacks = {}
    for name, part in train.callbacks.items():
        callback = build_part(part, setting := f"train.callbacks.{name}")
        if not isinstance(callback, Callback):
            raise UserError(f"{setting} ({part['_target_']}) must be a lightning.pytorch.Callback.")
        monitor = str(getattr(callback, "monitor", ""))
        if validates or not monitor.startswith("val"):
            callbacks[name] = callback
        elif not fine_tunes:
            raise UserError(
                f"{setting} follows {monitor}, and no trials are held out for it. "
                "Set train.selection=validation."
            )
    return callbacks
