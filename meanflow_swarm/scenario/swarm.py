"""The swarm: who moves, and where. It lasts as long as the nodes, whatever legs come and go."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from ..base import limits
from ..base.arrays import Array, padded
from ..base.errors import InputError, located
from ..formations.geometry import Formation, Rng
from ..formations.rosters import Roster, read_fleet
from ..robots.body import Body
from ..robots.drone import Drone
from ..robots.flying import Flying
from ..robots.kind import Conditions, RobotKind
from ..robots.margins import Margins
from ..robots.wheeled import Wheeled
from . import trimming
from .leg import Leg, span
from .plant import Cadence, Plant, random_stream
from .reporters import Reporters
from .scenario import Scenario
from .settings import Settings

REACH = 1000.0  # times the scenario's distance from the origin: no sound position lies beyond

LINEAR_REPORTS = 200  # in the first leg, from a small swarm of linear agents
FEWEST_REPORTS = 32  # from a large one: reports cost more than rows, but the recording needs some
SMALL_SWARM = 25_000  # agents, beyond which reports are thinned out
MOST_REPORT_RATE = 30  # reports in a real second
MOST_STATE_RATE = 500_000  # agents' states in a real second, which one node can decode
MOST_REPORTS = 100_000_000  # in a leg, a hold or the wait for a start: hours of computing
START_DELAYS = 20  # times the network's delay, in which a mission starts however much is lost
SILENT_PERIODS = 20  # so many that 30% loss leaves one live agent in 10¹⁰ unheard
SILENT_SECONDS = 2.0  # real ones, at least: a busy host can stall for a good part of that
LEAST_SAMPLE = 100  # agents; a field that is fitted to fewer leaves the others beside the shape
PLANAR_ROW = 6  # numbers in a first-order planar row


class Swarm:
    """What every node agrees on. The scenario sets its scales, but none of its legs is kept.

    `real_time_factor` is mission seconds in a second of computing: 0 if time is only simulated.
    """

    def __init__(self, settings: Settings, scenario: Scenario, real_time_factor: float) -> None:
        self.settings = settings
        self.real_time_factor = real_time_factor
        self.roster: Roster | None = read_fleet(Path(settings.roster)) if settings.roster else None
        self.dynamics = scenario.dynamics
        self.dim = scenario.dim
        self.robot = scenario.robot
        self.real_robots = bool(self.roster)  # a stored run keeps this, but not its roster
        self.arena = scenario.arena
        self.source = scenario.source
        self.source_label = scenario.label("source")
        self.world = scenario.world and scenario.world.prepared()  # replaced when a map changes
        self.current = scenario.current
        sensing = settings.sensing
        real = bool(settings.roster or sensing.rehearse or sensing.latency or sensing.pose_rate)
        conditions = Conditions(real, sensing.odometry_noise, settings.faults.slip)
        self.kind = kind = scenario.kind.under(conditions, self.dim)
        if self.robot == "real" and not self.roster:
            raise InputError("roster: real robots need a roster file (docs/lab.md).")
        targets = (shape for leg in scenario.legs for shape in (*leg.through, leg.target))
        formations = [self.source, *targets]
        stated = len(self.roster.names) if self.roster else scenario.agents
        self.agents = stated or kind.usual_count(formations)
        kind.require_few_enough(self.agents)
        if settings.nodes.state_sample:
            _require_samplable(settings, kind)

        self.length_scale = span(*formations)
        self.time_scale = scenario.duration
        farthest = max(float(np.abs(formation.bounds).max()) for formation in formations)
        self.reach = REACH * (self.length_scale + farthest)
        self.period = self._report_period(scenario.windows)
        legs = (leg.duration or self.time_scale for leg in scenario.legs)
        holds = (leg.hold for leg in scenario.legs if leg.hold < math.inf)
        longest = max(*legs, *holds, START_DELAYS * settings.link.longest_delay)
        remedy = "Shorten the duration, hold or delay, or lower state_rate."
        limits.require(round(longest / self.period), MOST_REPORTS, "state reports in a leg", remedy)
        self.silence = settings.link.jitter + max(
            SILENT_PERIODS * self.period, SILENT_SECONDS * real_time_factor
        )
        # As many bytes as `chunk` planar first-order rows, whatever the number of states.
        self.chunk = max(1, settings.chunk * PLANAR_ROW // (4 + self.dynamics.states))
        self.kind = kind.starting_at(lambda: self.starts)
        self.plant = Plant(
            self.dynamics, self.kind, self.agents, self.source, settings.seed, self.current
        )

    @property
    def names(self) -> Sequence[str]:
        """The agents' names by id, if the roster or the source gives one to each."""
        names = self.roster.names if self.roster else self.source.names
        return names[: self.agents] if len(names) >= self.agents else ()

    @property
    def cadence(self) -> Cadence:
        return Cadence(self.period, self.silence, self.real_time_factor)

    @property
    def body(self) -> Body:
        """For code that only ground robots reach."""
        assert isinstance(self.kind, Wheeled)
        return self.kind.body

    @property
    def margins(self) -> Margins:
        """For code that only ground robots reach."""
        assert isinstance(self.kind, Wheeled)
        return self.kind.margins

    @property
    def drone(self) -> Drone:
        """For code that only drones reach."""
        assert isinstance(self.kind, Flying)
        return self.kind.body

    def ids(self) -> range:
        """The agents that this node owns."""
        first = self.settings.nodes.first_id
        count = self.settings.nodes.count
        if self.roster and self.settings.robots:
            with located("robots"):
                return self.roster.span(self.settings.robots)
        if first + (count or 1) > self.agents:
            raise InputError(f"first_id and count reach past the swarm's {self.agents:,} agents.")
        return range(first, first + count if count else self.agents)

    def reporters(self, ids: range | None = None) -> Reporters:
        """Those who report, of a controller's `ids` or of the whole swarm."""
        return Reporters(ids or range(self.agents), self.settings.nodes.state_sample)

    def shares(self, nodes: int) -> list[range]:
        """The ids cut into nearly equal ranges."""
        cuts = np.linspace(0, self.agents, min(nodes, self.agents) + 1).astype(int).tolist()
        return list(map(range, cuts[:-1], cuts[1:]))

    @cached_property
    def starts(self) -> Array:
        """Where the whole swarm begins, (agents, dim). Every node works out the same places."""
        if self.roster:
            return padded(self.roster.positions[:, : self.dim], self.dim)
        with located(f"source: {self.source_label}"):
            return self.kind.starts(self.source, self.agents, self.rng("starts"))

    def fitted(self, leg: Leg) -> Leg:
        """The leg with its target cut down to where a body fits among the present walls."""
        return trimming.fitted_leg(self.world, leg, self.kind.standoff, self.agents)

    def size_of(self, target: Formation) -> float:
        return self.plant.size_of(target)

    def rng(self, purpose: str, first_id: int = 0) -> Rng:
        return random_stream(self.settings.seed, purpose, first_id)

    def _report_period(self, windows: int) -> float:
        if self.settings.nodes.state_rate:
            return 1 / self.settings.nodes.state_rate
        if self.kind.report_period:
            affordable = self.real_time_factor * self.agents / MOST_STATE_RATE
            return self.kind.report_period_within(affordable)
        reporting = min(self.agents, self.settings.nodes.state_sample or self.agents)
        usual = min(self.time_scale / LINEAR_REPORTS, self.real_time_factor or math.inf)
        seldom = self.time_scale / max(2 * windows, FEWEST_REPORTS)
        thinned = min(usual * max(1, reporting / SMALL_SWARM), seldom)
        affordable = max(1 / MOST_REPORT_RATE, reporting / MOST_STATE_RATE)
        return max(thinned, self.real_time_factor * affordable)


def _require_samplable(settings: Settings, kind: RobotKind) -> None:
    if kind.separation:
        raise InputError(
            f"state_sample: {kind.plural} have bodies, so each must be seen to keep them apart. "
            "Leave it out."
        )
    if settings.broadcast != "field":
        raise InputError("state_sample: rows need every agent's state. Give --broadcast field.")
    if settings.state_sample < LEAST_SAMPLE:
        raise InputError(
            f"state_sample: too few to stand for a swarm. Give {LEAST_SAMPLE} or more."
        )
