"""Agent hosts in one process open a model's field once."""

import gc

from meanflow_swarm.agent import onboard
from meanflow_swarm.simulation.hosts import simulated_agents
from support import mission


def test_hosts_share_a_field_until_the_last_of_them_is_gone(monkeypatch):
    opened, from_arrays = [], onboard.from_arrays

    def counted(saved):
        opened.append(saved.digest())
        return from_arrays(saved)

    def host(name):
        carried = mission(scenario=name, agents=20, onboard=True)
        agents = simulated_agents(carried.swarm, range(20), carried.swarm.starts)
        agents.carry(carried)
        return agents

    monkeypatch.setattr(onboard, "_opened", type(onboard._opened)())
    monkeypatch.setattr(onboard, "from_arrays", counted)
    hosts = [host(name) for name in ("torus", "torus", "letters", "torus")]
    assert len(opened) == len(set(opened)) == 2
    hosts.clear()
    gc.collect()
    host("torus")
    assert len(opened) == 3
