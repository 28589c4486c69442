"""Slow work, kept off the thread that answers a stop, beats the heart and repeats rows."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from typing import Generic, TypeVar

T = TypeVar("T")

THREAD_NAME = "planning"
QUICK = 0.01  # real seconds for which a job is waited for, so that a small one costs no tick


class Job(Generic[T]):
    """A piece of work and its outcome. It is done once it has run, and is `due`."""

    def __init__(self, work: Callable[[], T], due: Callable[[], bool] = lambda: True) -> None:
        self.seconds = 0.0  # real ones, which the work took
        self.finished = threading.Event()
        self._work: Callable[[], T] | None = work
        self._due = due
        self._error: Exception | None = None

    @property
    def done(self) -> bool:
        return self.finished.is_set() and self._due()

    def result(self) -> T:
        """What a job that is done gave, or raised."""
        if self._error:
            raise self._error
        return self._value

    def run(self) -> None:
        assert self._work
        began = time.perf_counter()
        try:
            self._value = self._work()
        except Exception as error:
            self._error = error
        self._work = None  # it may hold the state of a million agents
        self.seconds = time.perf_counter() - began
        self.finished.set()


class Executor:
    """Runs each job at once. That suits a simulated clock, which waits for it."""

    def submit(self, work: Callable[[], T]) -> Job[T]:
        job = Job(work)
        job.run()
        return job


class ThreadExecutor(Executor):
    """Runs each job on a thread of its own, while real time goes on."""

    def submit(self, work: Callable[[], T]) -> Job[T]:
        job = Job(work)
        threading.Thread(target=job.run, name=THREAD_NAME, daemon=True).start()
        job.finished.wait(QUICK)
        return job


class SlowExecutor(Executor):
    """Holds back each job's result for `seconds` of a simulated `clock`."""

    def __init__(self, clock: Callable[[], float], seconds: float) -> None:
        self.clock = clock
        self.seconds = seconds

    def submit(self, work: Callable[[], T]) -> Job[T]:
        ready = self.clock() + self.seconds
        job = Job(work, due=lambda: self.clock() >= ready)
        job.run()
        return job


AT_ONCE = Executor()


def usual_executor(real_time_factor: float) -> Executor:
    """Threads, unless time is only simulated."""
    return ThreadExecutor() if real_time_factor else AT_ONCE
