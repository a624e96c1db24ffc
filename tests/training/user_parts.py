"""Parts as a researcher would write them."""

from collections import deque

import lightning
import numpy as np
import torch
from torch import nn


class Tempered(nn.Module):
    """A loss with a weight of its own, and a counter that is in no state_dict."""

    def __init__(self):
        super().__init__()
        self.heat, self.calls = nn.Parameter(torch.rand(())), 0

    def forward(self, logits, labels):
        self.calls += 1
        return nn.functional.cross_entropy(logits * self.heat.exp(), labels) * (1 + self.calls / 50)


class Jitter:
    def __init__(self):
        self.generator, self.sizes = np.random.default_rng(), deque([np.float64(1)], maxlen=3)

    def __call__(self, x, labels):
        self.sizes.append(np.float64(x.std()))
        return x + torch.from_numpy(self.generator.normal(size=x.shape) * np.mean(self.sizes) / 9), labels


def linear(optimizer, total_steps):
    return torch.optim.lr_scheduler.LambdaLR(optimizer, lambda step: 1 - step / total_steps)


def halved(epoch):
    return 0.5**epoch


def broken(first, second):
    raise KeyError("gone")


def per_trial(logits, labels):
    return nn.functional.cross_entropy(logits, labels, reduction="none")


class Quiet(lightning.Callback):
    pass


class Shrink(lightning.Callback):
    """What it does depends on a count that it does not tell Lightning of."""

    def on_train_start(self, trainer, module):
        self.batches = 0

    def on_train_batch_end(self, trainer, module, outputs, batch, batch_idx):
        self.batches += 1
        self.log("seen/batches", float(self.batches), on_step=False, on_epoch=True, reduce_fx="max")
        self.log("test_accuracy", float(trainer.global_step))
        next(module.parameters()).data.mul_(1 - 0.001 * self.batches)


class Fails(lightning.Callback):
    def on_train_batch_start(self, *_):
        raise KeyError("gone")


class Lit(lightning.LightningModule):
    def __init__(self, n_chans, n_times, n_outputs):
        super().__init__()
        self.save_hyperparameters()
        self.layer = nn.Linear(n_chans * n_times, n_outputs)

    def forward(self, x):
        return self.layer(x.flatten(1))

    def training_step(self, batch, batch_idx):
        x, y = batch
        loss = nn.functional.multi_margin_loss(self(x), y)
        self.log("train/hinge", loss)
        return loss

    def validation_step(self, batch, batch_idx):
        self.log("val_loss", nn.functional.multi_margin_loss(self(batch[0]), batch[1]))

    def configure_optimizers(self):
        optimizer = torch.optim.SGD(self.parameters(), lr=0.25, momentum=0.5)
        return [optimizer], [torch.optim.lr_scheduler.StepLR(optimizer, 1, 0.5)]
