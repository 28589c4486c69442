"""A monitor whose pictures fail, with real nodes."""

import json
import sys

from support import node_command, scenario_file

BROKEN_MONITOR = """
import sys
from meanflow_swarm.report import live, page, plots
from meanflow_swarm.ros import display, entry

def fail(*_, **__):
    raise RuntimeError("out of ink")

display.Display.draw = live.LiveFeed.update = plots.snapshots = page.recorded_scene = fail
sys.exit(entry.monitor())
"""


def test_a_monitor_that_cannot_draw_logs_it_and_keeps_the_results(domain, spawn, tmp_path):
    shared = {"scenario": scenario_file(tmp_path, duration=3), "agents": 5}
    own = {"out": "out", "exit_when_done": "true", "view_address": "127.0.0.1:0"}
    command = node_command("monitor", **own, **shared)
    monitor = spawn(sys.executable, "-c", BROKEN_MONITOR, *command[command.index("--ros-args") :])
    spawn(*node_command("agent", **shared))
    spawn(*node_command("controller", wait_for_monitor="true", **shared))
    assert monitor.wait(90) == 0
    assert monitor.output.count("RuntimeError: out of ink") == 4
    assert json.loads((tmp_path / "out/report.json").read_text())["complete"]
    assert (tmp_path / "out/trajectory.npz").exists()
