"""The nodes' executables, also reached as `python -m meanflow_swarm.ros.entry NODE`."""

from __future__ import annotations

import importlib
import os
import signal
import sys
import threading
from functools import partial

from ..base.startup import prepare_process
from ..controller.jobs import THREAD_NAME
from .middleware import ros_advice, whole_graph


def _run(name: str) -> int:
    # Until the node spins it has commanded nothing, so Ctrl-C during the slow imports just leaves.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: os._exit(0))
    prepare_process()
    os.environ.update(whole_graph())
    try:
        importlib.import_module("rclpy")
    except ImportError as error:
        advice = ros_advice()
        print(f"{name}_node: cannot import rclpy ({error}). {advice}", file=sys.stderr)
        return 2
    status = int(importlib.import_module(f"{__package__}.{name}_node").main())
    if any(thread.name == THREAD_NAME for thread in threading.enumerate()):
        # A plan cannot be interrupted, and the interpreter would crash if it ended under one.
        sys.stdout.flush()
        os._exit(status)
    return status


controller, agent, monitor, clock = (
    partial(_run, name) for name in ("controller", "agent", "monitor", "clock")
)

if __name__ == "__main__":
    sys.exit(_run(sys.argv[1]))
