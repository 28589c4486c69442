"""How nodes start: what their parameters show, and how a slow one is waited for."""

import sys

import pytest
import yaml

from meanflow_swarm.ros import parameters
from meanflow_swarm.ros.patience import GaveUp, Patience
from meanflow_swarm.scenario.settings import CONTROLLER, options
from support import mission, node_command, scenario_file

# An agent node that is held up as it starts, until the file `go` is there.
SLOW_AGENT = """
import os, sys, time
from meanflow_swarm.ros import agent_node, node
init = node.SwarmNode.__init__
def slow_init(*arguments):
    init(*arguments)
    while not os.path.exists("go"):
        time.sleep(0.05)
node.SwarmNode.__init__ = slow_init
sys.exit(agent_node.main())
"""


def test_a_slow_node_is_waited_for_and_parameters_show_the_values_in_use(client, spawn, tmp_path):
    from rcl_interfaces.msg import Parameter, ParameterValue
    from rcl_interfaces.srv import GetParameters, SetParameters
    from rclpy.parameter import parameter_value_to_python

    def call(kind, service, **fields):
        caller = client.node.create_client(kind, f"/controller/{service}")
        client.until(caller.service_is_ready)
        answer = caller.call_async(kind.Request(**fields))
        client.until(answer.done)
        return answer.result()

    scenario = scenario_file(tmp_path, agents=7, duration=12, windows=5)
    spawn(sys.executable, "-c", SLOW_AGENT, "--ros-args", "-p", f"scenario:={scenario}")
    client.until(lambda: client.node.count_publishers("/swarm/starting"))
    controller = spawn(*node_command("controller", scenario=scenario, timeout=3, windows="auto"))
    client.until(lambda: "has waited" in controller.output or controller.poll() is not None)
    assert "for the node agent, which is still starting." in controller.output
    (tmp_path / "go").touch()
    client.until(lambda: "mission starts with 7" in controller.output)

    names = ["agents", "count", "duration", "windows", "state_rate", "timeout"]
    shown = map(
        parameter_value_to_python, call(GetParameters, "get_parameters", names=names).values
    )
    assert list(shown) == pytest.approx([7, 7, 12, 5, 200 / 12, 3])
    change = Parameter(name="agents", value=ParameterValue(type=2, integer_value=9))
    assert not call(SetParameters, "set_parameters", parameters=[change]).results[0].successful


def test_the_timeout_counts_from_when_no_node_is_starting():
    patience, agents = Patience(60), ["the agents"]
    patience.wait(0, agents, starting=["a node"])
    assert patience.wait(100, agents, starting=["a node"]) == "has waited 100 s for a node."
    assert patience.wait(159, agents) == "has waited 159 s for the agents."
    with pytest.raises(GaveUp, match="60 s of waiting for the agents"):
        patience.wait(161, agents)


@pytest.mark.parametrize(
    "given",
    [{}, {"scenario": "tour"}, {"scenario": "arena", "rehearse": True}, {"target": "ring"}],
    ids=str,
)
def test_the_values_in_use_run_the_same_mission_when_they_are_given_back(given):
    def in_use(of):
        swarm = of.swarm
        return parameters.in_use(
            of.settings, agents=swarm.agents, ids=swarm.ids(), period=swarm.period, legs=of.legs
        )

    def facts(of):
        legs = [(leg.label, leg.duration, leg.windows, leg.model) for leg in of.legs]
        return legs, of.swarm.agents, round(of.swarm.period, 9), of.swarm.kind.gap

    first = mission(**given)
    shown = yaml.safe_load(yaml.safe_dump(in_use(first)))
    assert shown.keys() <= {option.name for option in options(CONTROLLER)}
    assert all(value for name, value in shown.items() if name != "first_id")
    assert facts(mission(**parameters.without_auto(given | shown))) == facts(first)
