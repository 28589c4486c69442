"""A leader's stream, a broadcast field, a current and an animation, over DDS."""

import json
import math
import time

import numpy as np
from PIL import Image

from support import node_command, scenario_file

PLACES = 0.4 * np.array([[x, y] for x in (-1.0, 0, 1) for y in (-0.5, 0.5)])


def circle(seconds):
    """Of radius 0.5 m, at 0.08 m/s."""
    return np.array([0.5 * math.sin(0.16 * seconds), 0.5 - 0.5 * math.cos(0.16 * seconds)])


def test_six_unicycles_follow_a_leader_round_a_circle(client, spawn, tmp_path):
    from geometry_msgs.msg import PoseStamped
    from std_msgs.msg import String

    keys = {"robot": "unicycle", "source": PLACES.tolist(), "target": "source", "duration": None}
    scenario, states, statuses = scenario_file(tmp_path, **keys), client.states(), []
    client.node.create_subscription(String, "/swarm/status", statuses.append, client.latched())
    publisher = client.node.create_publisher(PoseStamped, "/swarm/follow", 1)
    spawn(*node_command("agent", scenario=scenario))
    spawn(*node_command("controller", scenario=scenario, autostart=False))
    client.until(lambda: len(states) == 6 and statuses)
    began, errors = time.time(), []

    def lead():
        pose = PoseStamped()
        pose.header.stamp = client.node.get_clock().now().to_msg()
        pose.pose.position.x, pose.pose.position.y = circle(time.time() - began)
        publisher.publish(pose)
        for k, (stamp, *position) in states.items():
            if stamp > began + 7:
                errors.append(math.dist(position, PLACES[k] + circle(stamp - began)))

    timer = client.node.create_timer(0.1, lead)
    client.until(lambda: len(errors) > 300)
    timer.cancel()
    assert max(errors) < 0.05
    client.until(lambda: json.loads(statuses[-1].data)["complete"] is not None)
    assert json.loads(statuses[-1].data)["verdict"] == "mission complete."


def test_a_field_crosses_the_wire_and_no_row_does(client, spawn, tmp_path):
    from std_msgs.msg import String

    rows, statuses = client.rows(), []
    client.node.create_subscription(String, "/swarm/status", statuses.append, client.latched())
    given = {"scenario": scenario_file(tmp_path, agents=300, duration=3), "broadcast": "field"}
    for kind in ("agent", "controller"):
        spawn(*node_command(kind, **given))
    client.until(lambda: statuses and json.loads(statuses[-1].data)["complete"] is not None)
    assert (json.loads(statuses[-1].data)["verdict"], rows) == ("mission complete.", set())


def test_agents_ride_a_rising_wind_and_play_an_animation_that_is_sent(client, spawn, tmp_path):
    """The wind carries them 2 m in the leg's 8 s, if all nodes count its time from the start."""
    wind = {"t": [0, 8], "velocity": [[0, 0], [0.5, 0]]}
    keys = {
        "source": PLACES.tolist(),
        "target": np.add(PLACES, [2, 0]).tolist(),
        "duration": 8,
        "windows": 4,
    }
    scenario, out = scenario_file(tmp_path, current=wind, **keys), tmp_path / "out"
    states = client.states()
    run = spawn.verb("run", scenario, "--stay", "--out", out)
    client.until(lambda: "mission complete" in run.output and (out / "report.json").exists())
    assert json.loads((out / "report.json").read_text())["mean_energy"] < 0.02  # in still air, 0.5

    frames = [Image.new("L", (60, 20), 255) for _ in range(3)]
    for k, frame in enumerate(frames):
        frame.paste(0, (5 + 20 * k, 5, 15 + 20 * k, 15))
    frames[0].save(gif := tmp_path / "square.gif", save_all=True, append_images=frames[1:])
    send = spawn.verb(
        "send",
        json.dumps({"file": str(gif), "animate": True, "width": 5, "duration": 6, "windows": 6}),
    )
    middles = []

    def has_ended():
        middles.append(np.mean([x for _, x, _ in states.values()]))
        return send.poll() is not None

    client.until(has_ended)
    assert (send.returncode, min(middles) < -1.5, middles[-1] > 1.5) == (0, True, True)
