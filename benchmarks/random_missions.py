"""Seeded random missions of ground robots, judged on their true poses at every report.

They are short and crowded, so that nearly all of their time is spent where robots can collide.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist, pdist

from meanflow_swarm import Scenario, Simulation
from meanflow_swarm.base.arrays import Array
from meanflow_swarm.robots.body import read_body
from meanflow_swarm.robots.margins import Margins

BODIES = ("robotarium", "robotarium", "turtlebot3", "turtlebot3_waffle", "turtlebot4")
SHAPES = ("block", "disc", "ring", "line", "cross", "scatter")
DYNAMICS = ("single_integrator",) * 4 + ("double_integrator", {"preset": "rotation", "degrees": 45})
FAULTS = ("none", "a bad network", "failed robots", "a host cut off")
DIRECTIONS = ("both", "up", "down")  # of a cut: up is from the host
WALLED = 0.15  # of the missions have a wall between the source and the target
LOCALIZED = 0.12  # of the TurtleBots' missions run on drifting odometry with sparse fixes
SCANNING = 0.12  # of them use lidars, and meet a disc that no map has unless there is a wall
CUT = 0.3  # of the missions on several hosts have one cut off, and half of those get it back
SLOW_PLANNING = 0.2  # of the missions take up to `LONGEST_PLAN` seconds for each plan
LONGEST_PLAN = 15.0
AT_GOAL = 0.25  # of the separation
LONGEST = 600.0  # s, after which a mission counts as one that never ends


@dataclass(frozen=True)
class RandomMission:
    """All that a run depends on, as plain data. A `cut` has a direction, a start and an end."""

    scenario: dict[str, Any]
    settings: dict[str, Any]
    cut: dict[str, Any] = field(default_factory=dict)
    planning_seconds: float = 0.0


@dataclass(frozen=True)
class Outcome:
    fault: str  # the worst of FAULTS
    robots: int  # that are in touch at the end: they neither failed nor are still cut off
    at_goals: int  # of those, by their true poses
    places: int  # of the target, that no lost robot stands within the separation of
    ended: bool
    claimed: bool  # whether the controller took no robot to be short of its place
    closest: float  # over the separation, between centres or by the lab's own rule
    clearance: float  # of the arena's edge, a wall or an unmapped disc, over the body's radius
    seconds: float

    @property
    def arrived(self) -> bool:
        """Whether every robot in touch stands at a place, unless none is left for it."""
        return self.ended and self.at_goals >= min(self.robots, self.places)

    @property
    def collided(self) -> bool:
        return min(self.closest, self.clearance) < 1


def shape(name: str, n: int, rng: np.random.Generator) -> Array:
    """`n` complex points about zero, of which the nearest two are 1 apart."""
    k = np.arange(n)
    if name == "block":
        points = k // math.isqrt(n) + 1j * (k % math.isqrt(n))
    elif name == "ring":
        points = np.exp(2j * np.pi * k / n)
    elif name == "line":
        points = k // 2 + 1j * (k % 2)
    elif name == "cross":
        points = (k + 3) // 4 * 1j**k
    else:
        column, row = np.mgrid[-5:6, -5:6].reshape(2, -1)
        points = column + row * np.exp(1j * np.pi / 3)
        rank = np.abs(points) * (rng.uniform(0.5, 1, len(points)) if name == "scatter" else 1)
        points = points[np.argsort(rank, kind="stable")[:n]]
    points = (points - points.mean()) * np.exp(2j * np.pi * rng.random())
    return points / pdist(pairs(points)).min()


def pairs(points: Array) -> Array:
    return np.column_stack([points.real, points.imag])


def beyond(source: Array, target: Array, clear: float) -> tuple[Array, float]:
    """The target moved past an obstacle whose middle is `clear` of both, and the x of that."""
    x = source.real.max() + clear
    return target - target.real.min() + x + clear, x


def is_rehearsed(settings: dict[str, Any]) -> bool:
    return any(settings.get(key) for key in ("rehearse", "latency", "pose_rate"))


def corners(arena: dict[str, Any]) -> Array:
    """The lowest and the highest."""
    return arena["center"] + np.outer([-0.5, 0.5], [arena["width"], arena["height"]])


def draw(seed: int) -> RandomMission:
    rng, extras = np.random.default_rng([seed, 1000]), np.random.default_rng([seed, 1001])

    def sometimes(chance: float, low: float, high: float) -> float:
        return round(rng.uniform(low, high), 4) * (rng.random() < chance)

    settings = {
        "seed": seed,
        "agent_nodes": int(rng.choice([1, 1, 1, 2, 2, 3])),
        "loss": sometimes(0.3, 0.05, 0.4),
        "delay": sometimes(0.3, 0.05, 0.5) or sometimes(0.03, 1, 3),
        "jitter": sometimes(0.2, 0.05, 0.3),
        "duplicates": sometimes(0.1, 0.1, 0.5),
        "fail": sometimes(0.15, 0.1, 0.3),
        "odometry_noise": sometimes(0.2, 0.0005, 0.003),
        "slip": sometimes(0.2, 0.02, 0.2),
        "latency": sometimes(0.3, 0.05, 0.3),
    }
    settings["control_rate"] = rate = float(rng.choice([10, 10, 15, 30]))
    settings["state_rate"] = min(rate, 15.0)
    if settings["latency"]:
        settings["pose_rate"] = rng.choice([5.0, 10.0, 30.0])
    body = {"preset": str(rng.choice(BODIES))} | ({"reverse": False} if rng.random() < 0.2 else {})
    walled, localized, scans = extras.random(3) < (WALLED, LOCALIZED, SCANNING)
    size, way, drift = extras.uniform((0.5, 1, 0.01), (2, 3, 0.05)).tolist()
    if localized and body["preset"] != "robotarium":
        settings |= {"rehearse": True, "pose": "localized", "drift": drift, "odometry_noise": 0.01}
    if scans and body["preset"] != "robotarium":
        settings |= {"rehearse": True, "use_scan": True}
    real = is_rehearsed(settings)
    margins, n = (
        Margins.of(read_body(body), real, settings.get("odometry_noise", 0.0)),
        int(rng.integers(4, 21)),
    )
    # From as tight as the check allows, to half as much again.
    source, target = (
        margins.gap * rng.uniform(1.001, 1.5) * shape(rng.choice(SHAPES), n, rng) for _ in range(2)
    )
    target = target + margins.gap * rng.uniform(0, 2)
    scenario: dict[str, Any] = {"body": body}
    x = half = 0.0  # an obstacle's middle, and half its length
    if walled:
        (target, x), half = beyond(source, target, 1.5 * margins.gap), margins.gap * size
        wall = {"shape": "box", "width": margins.gap / 2, "height": 2 * half, "center": [x, 0.0]}
        scenario["obstacles"] = [wall]
    elif settings.get("use_scan"):
        half = margins.gap * size / 4
        target, x = beyond(source, target, half + 1.5 * margins.gap)
        settings["unmapped"] = f"{x},0,{half}"
    # An arena leaves a way round each end of the obstacle.
    room = x + np.array([1j, -1j] * bool(half)) * (half + margins.gap * way)
    scenario |= {"source": pairs(source), "target": pairs(target)}
    scenario |= {"robot": "unicycle", "dynamics": DYNAMICS[rng.integers(len(DYNAMICS))]}
    if rng.random() < 0.5:
        both = pairs(np.concatenate([source, target, room]))
        low, high = both.min(axis=0), both.max(axis=0)
        width, height = high - low + 2 * margins.wall * rng.uniform(1.001, 3)
        scenario["arena"] = {"width": width, "height": height, "center": (low + high) / 2}
    cut = {}
    if settings["agent_nodes"] > 1 and (start := sometimes(CUT, 1.5, 4)):
        start += 4 * settings["delay"]
        end = start + (sometimes(0.5, 0.5, 6) or math.inf)
        cut = {"direction": str(rng.choice(DIRECTIONS)), "start": start, "end": end}
    return RandomMission(scenario, settings, cut, sometimes(SLOW_PLANNING, 0.5, LONGEST_PLAN))


def run(drawn: RandomMission) -> Outcome:
    """The cut is of the first host, and its times count from when the first plan is ready."""
    keys, settings, cut = drawn.scenario, drawn.settings, drawn.cut
    simulation = Simulation(Scenario(**keys), planning_seconds=drawn.planning_seconds, **settings)
    body = read_body(keys["body"])
    arena = corners(keys["arena"]) if "arena" in keys else None
    n = len(keys["source"])
    first_host = np.arange(n // settings.get("agent_nodes", 1))
    closest = clearance = math.inf
    was_cut = is_cut = False
    while not simulation.done and simulation.clock <= LONGEST:
        simulation.step()
        now = simulation.clock - drawn.planning_seconds
        if cut and not was_cut and now >= cut["start"]:
            simulation.cut(first_host, cut["direction"])
            was_cut = is_cut = True
        if is_cut and now >= cut["end"]:
            simulation.recover(first_host[simulation.alive[first_host]])
            is_cut = False
        poses = simulation.poses
        centres = poses[:, :2]
        facing = pairs(np.exp(1j * poses[:, 2]))
        noses = centres + body.collision_offset * is_rehearsed(settings) * facing
        closest = min(closest, pdist(centres).min(), pdist(noses).min())
        if arena is not None:
            clearance = min(clearance, np.min([centres - arena[0], arena[1] - centres]))
        for wall in keys.get("obstacles", []):
            outside = np.abs(centres - wall["center"]) - [wall["width"] / 2, wall["height"] / 2]
            clearance = min(clearance, np.hypot(*np.maximum(outside, 0).T).min())
        if "unmapped" in settings:
            *middle, radius = map(float, settings["unmapped"].split(","))
            clearance = min(clearance, cdist(centres, [middle]).min() - radius)
    in_touch = simulation.alive
    in_touch[first_host] &= not is_cut
    distances = cdist(centres, keys["target"])
    network = settings["loss"] or settings["delay"] or settings["jitter"]
    present = np.array([True, network, settings["fail"], was_cut], bool)
    return Outcome(
        FAULTS[np.flatnonzero(present)[-1]],
        int(in_touch.sum()),
        int((distances[in_touch].min(axis=1) <= AT_GOAL * body.separation).sum()),
        int((distances[~in_touch] >= body.separation).all(axis=0).sum()),
        simulation.done,
        simulation.done and not {"stopped", "short"} & set(simulation.problems),
        float(closest / body.separation),
        float(clearance / (body.diameter / 2)),
        simulation.clock,
    )
