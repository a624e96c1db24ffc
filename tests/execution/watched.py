"""An EEGNet that fails with the stack above its optimiser's step, which so comes back from any process."""

import json
import traceback

from torch.optim.optimizer import register_optimizer_step_pre_hook

from mibci.models.library.convolutional import EEGNet


class Watched(EEGNet):
    def initialise(self, training):
        def note(*_):
            self.stack = json.dumps([(frame.filename, frame.name) for frame in traceback.extract_stack()])

        super().initialise(training)
        self.hook = register_optimizer_step_pre_hook(note)

    def end_epoch(self, epochs_done, training):
        self.hook.remove()
        raise RuntimeError(self.stack)
