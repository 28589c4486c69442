"""A model file's program: written for other tools, and run here on a GPU or for format 1."""

from __future__ import annotations

import functools
import io
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import torch

from ..base.arrays import Array
from ..base.errors import parsing
from .devices import gpu_error

LEAST_SHARE = 4096  # agents that are worth a thread
GPU_BYTES_AN_AGENT = 4096  # the network's activations, twice over
GPU_SHARE = 0.5  # of the memory that is free when the model is loaded
GPU_BATCH = (1024, 2**18)  # the least and the most agents at once


def compiled(module: torch.nn.Module) -> bytes:
    """The module as a TorchScript archive, or nothing where TorchScript no longer works."""
    try:
        with _no_deprecation_notice():
            torch.jit.save(torch.jit.script(module.cpu().eval()), archive := io.BytesIO())
            torch.jit.load(io.BytesIO(archive.getvalue()))
    except Exception:  # it reads Python's syntax trees and internals, so it can fail in any way
        return b""
    return archive.getvalue()


def load(archive: bytes) -> torch.jit.ScriptModule:
    with parsing("TorchScript file"), _no_deprecation_notice():
        return torch.jit.load(io.BytesIO(archive), map_location="cpu")


@contextmanager
def blaming_gpu(device: str) -> Iterator[None]:
    """Turn what torch raises while it uses a GPU into a GpuError."""
    try:
        yield
    except (RuntimeError, AssertionError, torch.cuda.DeferredCudaCallError) as error:
        if device == "cpu":
            raise
        raise gpu_error(device, error) from None


class Program:
    """Evaluates c(z, t, r) by running an archive's code."""

    def __init__(self, archive: bytes, device: str) -> None:
        self.device = device
        self._module = load(archive)
        if device != "cpu":
            with blaming_gpu(device):
                self._module.to(device)
                free = torch.cuda.mem_get_info(torch.device(device).index)[0]
            self.batch = int(np.clip(GPU_SHARE * free / GPU_BYTES_AN_AGENT, *GPU_BATCH))

    def __call__(self, z: Array, t: float, r: float) -> Array:
        states = np.array(z, dtype=np.float32)
        threads = torch.get_num_threads()
        if self.device != "cpu":
            parts = np.split(states, range(self.batch, len(states), self.batch))
            with blaming_gpu(self.device):
                return np.concatenate([self._evaluate(part, t, r) for part in parts])
        if threads == 1:
            return self._evaluate(states, t, r)
        parts = np.array_split(states, min(2 * threads, 1 + len(states) // LEAST_SHARE))
        try:
            results = _workers(threads).map(lambda part: self._evaluate(part, t, r), parts)
            return np.concatenate(list(results))
        finally:
            torch.set_num_threads(threads)  # a worker's setting is also new threads' default

    def _evaluate(self, z: Array, t: float, r: float) -> Array:
        states = torch.from_numpy(z).to(self.device)
        start, end = (states.new_full([1], time).expand(len(z)) for time in (t, r))
        # The profiling executor would stall the first calls to compile, and gains nothing here.
        with torch.inference_mode(), torch.jit.optimized_execution(False):
            return self._module(states, start, end).cpu().numpy().astype(float)


@functools.cache
def _workers(threads: int) -> ThreadPoolExecutor:
    """Workers that each evaluate their own agents on one thread.

    torch's own threads would split every small operation and wait for the slowest part, which
    stalls whenever another node wants a core.
    """

    def alone() -> None:
        torch.get_num_threads()  # a thread's first call would otherwise undo the next line
        torch.set_num_threads(1)

    return ThreadPoolExecutor(threads, initializer=alone)


@contextmanager
def _no_deprecation_notice() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*torch.jit.*")
        yield
