"""Controllers that are interrupted or killed, over DDS."""

import json
import signal

import numpy as np
import pytest

from support import node_command, scenario_file

SQUARE = [[0, 0], [0, 0.5], [0.5, 0], [0.5, 0.5]]
BRAKING = 0.2  # m: a second's drive, on a machine that may be busy


class LongWay:
    """Four robots on a drive of 6 m, and the nodes that command them."""

    def __init__(self, client, spawn, folder, standby):
        from std_msgs.msg import String

        self.client, self.states, self.status = client, client.states(), {}
        target = (np.array(SQUARE) + np.array([6, 0])).tolist()
        scenario = scenario_file(
            folder, robot="unicycle", source=SQUARE, target=target, duration=None
        )
        client.node.create_subscription(
            String,
            "/swarm/status",
            lambda message: self.status.update(json.loads(message.data)),
            client.latched(),
        )
        spawn(*node_command("agent", scenario=scenario))
        self.commander = spawn(*node_command("controller", scenario=scenario))
        client.until(lambda: len(self.states) == 4 and self.x > 0.05)
        if standby:
            self.standby = spawn(*node_command("controller", scenario=scenario))
            client.until(lambda: "This one stands by" in self.standby.output)
            client.until(lambda: "This one commands" in self.commander.output)
            self.driven_in(3)  # DDS may take this long to match the new node with the agents'

    @property
    def x(self):
        return self.states[0][1]

    def driven_in(self, seconds):
        stamp, x, _ = self.states[0]
        self.client.until(lambda: self.states[0][0] > stamp + seconds)
        return self.x - x


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_to_the_controller_alone_stops_the_robots(client, spawn, tmp_path, number):
    way = LongWay(client, spawn, tmp_path, standby=False)
    way.commander.send_signal(number)
    assert way.driven_in(3) < BRAKING
    assert (way.commander.wait(20), "Traceback" in way.commander.output) == (0, False)
    assert way.status["verdict"] == "mission not complete: its controller was shut down."


def test_a_standby_takes_over_from_a_controller_that_is_interrupted(client, spawn, tmp_path):
    way = LongWay(client, spawn, tmp_path, standby=True)
    way.commander.send_signal(signal.SIGINT)
    client.until(lambda: way.commander.poll() == 0 and "resumes the mission" in way.standby.output)
    assert way.driven_in(2) > BRAKING


def test_the_robots_stop_when_both_controllers_are_interrupted(client, spawn, tmp_path):
    way = LongWay(client, spawn, tmp_path, standby=True)
    for controller in (way.commander, way.standby):
        controller.send_signal(signal.SIGINT)
    assert way.driven_in(3) < BRAKING


def test_a_standby_stops_the_robots_of_a_controller_that_was_killed(client, spawn, tmp_path):
    way = LongWay(client, spawn, tmp_path, standby=True)
    way.commander.kill()
    assert client.call("/swarm/stop").success
    assert way.driven_in(4) < BRAKING
