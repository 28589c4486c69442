"""Work on many agents in pieces that fit a core's cache, on every core."""

from __future__ import annotations

import functools
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

try:
    from threadpoolctl import ThreadpoolController
except ImportError:  # pip installs it, but a ROS workspace may lack it
    ThreadpoolController = None

MOST_THREADS = 8  # more would only queue for Python's lock between NumPy's calls
PIECE = 2**16  # rows of light work. With fewer, threads spend their time handing that lock over.


def thread_count() -> int:
    """The cores that this process may use, or OMP_NUM_THREADS if that is fewer."""
    if not ThreadpoolController and os.environ.get("OPENBLAS_NUM_THREADS") != "1":
        return 1  # BLAS keeps its own threads. Our commands and nodes set that variable.
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    stated = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(cores, MOST_THREADS, int(stated) if stated.isdecimal() else cores))


def in_pieces(work: Callable[[slice], None], count: int, size: int) -> None:
    """Call `work` on consecutive slices of range(count), of at most `size` rows each."""
    pieces = [slice(first, min(first + size, count)) for first in range(0, count, size)]
    threads = min(thread_count(), len(pieces))
    if threads < 2:
        for piece in pieces:
            work(piece)
        return
    # A pool that outlived the call would be left without its threads in a forked child.
    with _one_blas_thread(), ThreadPoolExecutor(threads) as pool:
        list(pool.map(work, pieces))


_libraries = functools.cache(lambda: ThreadpoolController())  # finding them takes milliseconds
_limiting = threading.Lock()


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread. With its own threads under ours, it is three times slower.

    The limit holds for the whole process. If calls overlap, only the first sets and lifts it.
    """
    if not ThreadpoolController or not _limiting.acquire(blocking=False):
        yield
        return
    try:
        with _libraries().limit(limits=1, user_api="blas"):
            yield
    finally:
        _limiting.release()
