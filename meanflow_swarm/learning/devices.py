"""Where a model runs. torch is imported only on a machine that shows signs of a GPU."""

from __future__ import annotations

import importlib.util
import logging
import os
import shutil

from ..base import keys
from ..base.errors import InputError
from ..base.extras import install_advice

# What the drivers of NVIDIA cards, Jetsons, WSL and ROCm create.
GPU_NODES = ("/dev/nvidiactl", "/dev/nvmap", "/dev/dxg", "/dev/kfd")

log = logging.getLogger(__name__)


class GpuError(InputError):
    """The GPU or its driver failed. The model file is not to blame."""


def has_torch() -> bool:
    return importlib.util.find_spec("torch") is not None


def require_torch(purpose: str, otherwise: str = "") -> None:
    if not has_torch():
        problem = f"{purpose} needs PyTorch, which this Python lacks. {otherwise}".rstrip()
        raise InputError(f"{problem} {install_advice('torch')}")


def choose_device(name: str) -> str:
    """The device for a name. `auto` is a CUDA GPU if there is one, and otherwise the CPU.

    Apple's MPS lacks float64, so it is never chosen.
    """
    if name == "auto":
        return "cuda" if _gpu_driver() and has_torch() and _gpu_count() else "cpu"
    if name == "cpu":
        return name
    kind, _, index = str(name).partition(":")
    if kind != "cuda" or not (index or "0").isdecimal():
        raise InputError(f"device: expected auto, cpu, cuda or cuda:N, not {keys.shown(name)}.")
    require_torch("device: a GPU", "The CPU works without it.")
    if int(index or 0) >= _gpu_count():
        raise InputError(f"device: torch finds no GPU '{name}' on this machine. Use cpu or auto.")
    return name


def give_up_gpu(error: GpuError, asked: str) -> str:
    """After a GPU's error: warn and return "cpu" if `asked` is "auto", or else raise it."""
    if asked != "auto":
        raise GpuError(f"{error} Use the device cpu or auto.") from None
    log.warning("%s Carrying on with the CPU.", error)
    return "cpu"


def gpu_error(device: str, error: Exception) -> GpuError:
    """What torch raised on a GPU, in words that name the cause."""
    # TorchScript puts its own traceback first, and CUDA puts hints on debugging last.
    lines = [line.strip() for line in str(error).splitlines() if line.strip()]
    causes = [line for line in lines if "Error:" in line or "error:" in line]
    reason = (causes or lines or [type(error).__name__])[0].removeprefix("RuntimeError: ")
    text = str(error).lower()
    if "out of memory" in text or "alloc_failed" in text:
        cause = "is out of memory"
    elif "no kernel image" in text or "not compatible with the current pytorch" in text:
        cause = "has an architecture that this build of torch does not support"
    elif "driver" in text:
        cause = "has a driver that this build of torch cannot use"
    else:
        cause = "failed"
    return GpuError(f"device: the GPU '{device}' {cause} ({reason[:200]}).")


def _gpu_driver() -> bool:
    return any(map(os.path.exists, GPU_NODES)) or shutil.which("nvidia-smi") is not None


def _gpu_count() -> int:
    import torch

    return torch.cuda.device_count()
