"""Training a network with Lightning."""

import signal

import lightning
import torch
from lightning.pytorch.plugins.environments import LightningEnvironment

from mibci.models.fast_path import use_fast_paths
from mibci.models.layers.dropout import use_bit_dropout
from mibci.models.network import Network
from mibci.training.balanced import BalancedTraining
from mibci.training.examples import Examples
from mibci.training.gpu_memory import OUT_OF_MEMORY, streaming_notice
from mibci.training.module import Training
from mibci.training.runtime import resident_bytes, say_once, training_runtime
from mibci.training.task import History, Task, TrainingError


class _Trainer(lightning.Trainer):
    """Leaves signals to its caller: a unit is resumed from its checkpoint, not by Lightning."""

    def __init__(self, device: torch.device) -> None:
        super().__init__(
            accelerator=device.type,
            devices=[device.index or 0] if device.type == "cuda" else 1,
            plugins=[LightningEnvironment()],  # or it would take a Slurm task for one rank of a job
            max_epochs=-1,
            barebones=True,
        )
        self._signal_connector.register_signal_handlers = lambda: None  # type: ignore[method-assign]


def _examples_on(device: torch.device, task: Task) -> Examples:
    room = resident_bytes(task.hardware, device)
    examples = Examples(task.inputs, task.windows, device, room)
    if device.type == "cuda" and examples.resident is None and room:
        if task.inputs.n_bytes <= room:
            room = torch.cuda.mem_get_info(device)[0]
        say_once(streaming_notice(task.inputs.n_bytes, room, str(device)))
    return examples


def fit_network(network: Network, task: Task) -> History:
    """Train in place, and leave the network on the CPU with the selected weights."""
    device = torch.device(task.device)
    use_bit_dropout(network)
    use_fast_paths(network, task.hardware.fast_paths)
    on_interrupt = signal.getsignal(signal.SIGINT)
    try:
        with training_runtime(task.hardware, device):
            kind = Training if task.own is None else BalancedTraining
            training = kind(network.to(device).train(), _examples_on(device, task), task)
            try:
                _Trainer(device).fit(training)
            finally:
                training.release()
    except torch.OutOfMemoryError as error:
        raise TrainingError(
            f"{OUT_OF_MEMORY} "
            f"Lower hardware.workers_per_gpu (now {task.hardware.workers_per_gpu}) "
            f"or train.batch_size (now {task.train.batch_size}), or stream the data: hardware.resident_gb=0."
        ) from error
    except SystemExit as error:
        if isinstance(error.__context__, KeyboardInterrupt):
            # Lightning turns Ctrl-C into an exit, and ignores any later one.
            signal.signal(signal.SIGINT, on_interrupt)
            raise KeyboardInterrupt from None
        raise
    network.cpu().eval()
    course = training.course
    kept_best = task.train.selection == "validation" and course.best
    return History(
        curve=course.curve,
        selected_epoch=int(course.best["epoch"]) if course.best and kept_best else len(course.curve),
        validation=course.best and {name: course.best[name] for name in ("accuracy", "loss")},
        resumed_at=training.resumed_at,
    )
