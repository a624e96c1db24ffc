"""Stand-ins for SST-DPN's pooling and fusion, whose PyTorch kernels are slow on the CPU."""

from math import gcd

import torch
from torch import Tensor

from mibci.models.layers.vectorised import block_means, on_exact_cpu, training_norm, vectorised_elu
from mibci.models.library.fast.shortcuts import Shortcut


class _OnCpu(Shortcut):
    def forward(self, x: Tensor) -> Tensor:
        return self.shortcut(x) if self.fast and on_exact_cpu(x) else self.block.forward(x)


class WindowVariance(_OnCpu):
    """(batch, maps, samples) to each window's variance. Windows that overlap are averages of whole blocks."""

    def shortcut(self, x: Tensor) -> Tensor:
        length, stride = self.block.kernel_size, self.block.stride
        run = gcd(length, stride)
        means, squares = (
            block_means(values, run).unfold(-1, length // run, stride // run).mean(-1)
            for values in (x, x * x)
        )
        return squares - means.square()


class MeanWindowVariance(WindowVariance):
    def shortcut(self, x: Tensor) -> Tensor:
        return super().shortcut(x).mean(-1, keepdim=True)


class Fusion(_OnCpu):
    """A pointwise convolution, batch norm and ELU."""

    def shortcut(self, x: Tensor) -> Tensor:
        convolution, norm, _ = self.block
        weight = convolution.weight.squeeze(2).expand(len(x), -1, -1)
        x = torch.baddbmm(convolution.bias[:, None], weight, x)
        return vectorised_elu(training_norm(x, norm) if norm.training else norm(x))
