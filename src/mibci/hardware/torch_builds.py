"""Which of PyTorch's builds fits a driver and its cards, and the command that installs it.

scripts/install runs it before anything is installed, so it needs the standard library alone.
"""

import platform
import shlex
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from mibci.hardware.gpu_probe import ask_driver

# As in constraints.txt. This torchaudio serves every torch from 2.11 that has the same version of CUDA.
TORCH, TORCHAUDIO = "2.14.1", "2.11.0"
LEAST_DRIVER = {12: 525, 13: 580}  # by CUDA's major version, from NVIDIA's "Minor Version Compatibility"


@dataclass(frozen=True)
class Build:
    tag: str
    cuda: int  # the major version
    x86_64: tuple[int, ...]  # the compute capabilities, times ten, that it has kernels for
    aarch64: tuple[int, ...]

    def runs_on(self, capability: int) -> bool:
        return has_kernels(self.aarch64 if platform.machine() == "aarch64" else self.x86_64, capability)


# From torch.cuda.PYTORCH_RELEASES_CODE_CC. The default comes first.
BUILDS = (
    Build("cu130", 13, (75, 80, 86, 90, 100, 120), (80, 90, 100, 110, 120)),
    Build("cu126", 12, (50, 60, 70, 75, 80, 86, 90), (80, 90)),
)


def pip_install(*words: str) -> str:
    return shlex.join([sys.executable, "-m", "pip", "install", *words])


def install_command(tag: str, *flags: str) -> str:
    """The tag is in the versions, or pip would be content with the build that is installed."""
    if tag not in ("cpu", *(build.tag for build in BUILDS)):
        return pip_install(*flags, f"torch=={TORCH}", f"torchaudio=={TORCHAUDIO}")
    packages = (f"torch=={TORCH}+{tag}", f"torchaudio=={TORCHAUDIO}+{tag}")
    return pip_install(*flags, *packages, "--index-url", f"https://download.pytorch.org/whl/{tag}")


def has_kernels(built_for: Iterable[int], capability: int) -> bool:
    """A kernel runs on later cards of its own generation."""
    return any(code // 10 == capability // 10 and code <= capability for code in built_for)


def best_build(driver_cuda: int, capabilities: Sequence[int]) -> Build:
    """For a driver that supports this major version of CUDA. Of unlike cards, as many as can be served."""
    return max(BUILDS, key=lambda b: (sum(map(b.runs_on, capabilities)), b.cuda <= driver_cuda))


def remedy(driver_cuda: int, capabilities: Sequence[int]) -> str:
    best = best_build(driver_cuda, capabilities)
    if not any(map(best.runs_on, capabilities)):
        return f"No build of torch {TORCH} supports this card."
    command = install_command(best.tag)
    if best.cuda <= driver_cuda:
        return f"Install a build that fits:\n  {command}"
    return f"Update the NVIDIA driver to {LEAST_DRIVER[best.cuda]} or newer, and then run:\n  {command}"


def _print_unless_default() -> None:
    found = ask_driver()
    capabilities = [card["capability"] for card in found["cards"]]
    if capabilities and (best := best_build(found["driver"] // 1000, capabilities)) != BUILDS[0]:
        print(best.tag)


if __name__ == "__main__":
    _print_unless_default()
