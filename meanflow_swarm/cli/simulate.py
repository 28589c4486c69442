"""`simulate`: a mission with no ROS, as fast as it can be computed."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..base.errors import INTERRUPTED
from ..base.progress import progress_bar
from ..base.text import say
from ..controller.validation import validate
from ..report import results
from ..scenario.mission import Mission
from ..simulation.wiring import Wiring
from .formations import settings_from


def main(options: dict[str, Any]) -> int:
    mission = Mission(settings_from(options))
    for warning in validate(mission):
        say(f"warning: {warning}")
    simulation = Wiring(mission)
    with _deferred_interrupt() as interrupted:
        with progress_bar("mission") as show:
            for share in simulation.run():
                show(share)
                for warning in simulation.warnings():
                    show(share, f"warning: {warning}")
                if interrupted.is_set():
                    break
        if interrupted.is_set() and not simulation.recorder.under_way:
            return INTERRUPTED
        recording = simulation.recorder.take()
        health = simulation.health()
        del simulation  # its arrays make room for the scoring
        report = results.write(mission, recording, health)
    print(results.summary(report))
    return INTERRUPTED if interrupted.is_set() else results.exit_status(report)


@contextmanager
def _deferred_interrupt() -> Iterator[threading.Event]:
    """The first Ctrl-C sets the event, so that no step is left half done. The second raises."""
    interrupted = threading.Event()

    def note(*_: object) -> None:
        interrupted.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    before = signal.signal(signal.SIGINT, note)
    try:
        yield interrupted
    finally:
        signal.signal(signal.SIGINT, before)
