"""What the package asks of a kind of robot. The answers here are those of a bodiless point."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..base import limits
from ..base.arrays import Array, norms
from ..base.errors import InputError
from ..base.keys import Keys
from ..dynamics import Dynamics
from ..formations.geometry import Formation, Points, Rng
from ..formations.placement import Draft
from ..formations.spread import spread
from ..world.world import World
from .body import Body, read_arena
from .drone import Color, Drone, read_fence
from .rules import Arena, Rule, Separation, Walls
from .timing import CRUISE

TYPICAL_SPEED = 0.2  # m/s, a small ground robot's
LONGEST_TRIP = 0.7  # of the diagonal around both formations, when agents are paired well
DETOUR = 2  # times the straight way: what is allowed among walls, with any queueing
SHORTEST_DEFAULT = 5.0  # s
AT_GOAL = 0.2  # of the separation: a robot this near its goal is not short of it
LISTED = 5_000  # up to this many points are places that someone chose, and more are a cloud
STEADY_AGENTS = 5000  # up to which a recording can afford to sample robots at a fixed rate
KIND_KEYS = ("body", "color", "max_input", "spares")  # of a scenario; each suits only some kinds


@dataclass(frozen=True)
class Conditions:
    """How the robots are run, as far as that changes their margins."""

    real: bool = False  # whether they obey late and are seldom seen, as in a lab or a rehearsal
    pose_noise: float = 0.0  # m, the standard deviation of a measured position
    slip: float = 0.0


class RobotKind(ABC):
    """A kind reads its own keys of a scenario, and gives its body, its margins and its rules."""

    body: Body | Drone
    keys: tuple[str, ...]  # those of `KIND_KEYS` that have an effect on it
    plural: str  # as messages name these robots
    most_agents: int
    usual_agents: int
    usual_dynamics = "single_integrator"
    usual_dimensions = 0  # 0 leaves them to the dynamics and the formations
    report_period = 0.0  # s between state reports; 0 scales it with the mission

    ramp_seconds = 0.0  # that a moving shape takes at least to gather speed
    set_off_seconds = 0.0  # that a robot needs to turn and get going
    heading_lag = 0.0  # s by which its heading trails the way that it is to drive
    planned_load = CRUISE  # the `load` that a leg is timed for; the rest is for corrections

    has_body = False  # they can collide, so they are recorded closely
    drives = False  # on wheels, behind a safety filter for which their hosts hear each other
    flies = False  # along a flight that is verified from rest to rest, with a light

    spares: bool | None = True  # whether those wait for whom a list has no point; None if not said

    max_input: float | None = None  # the largest ‖u‖

    # Metres, from a centre.
    radius = 0.0  # within which a wall touches the body
    standoff = 0.0  # that a goal needs from a wall
    gap = 0.0  # between two starts or goals
    pose_error = 0.0  # by which a reported position may be wrong
    separation: Separation | None = None

    def __init__(self, given: Keys) -> None:
        if "fence" in given and not self.flies:
            raise InputError("fence: is for drones. Ground robots stay in an 'arena'.")
        self.arena: Array | None = given.get("arena", read_arena, None)
        self.fence: Array | None = given.get("fence", read_fence, None)

    @abstractmethod
    def resolved(self) -> dict[str, Any]:
        """Its keys of a scenario, other than the arena, as plain data."""

    @property
    def limited(self) -> bool:
        """Whether a limit can hold them back. Their legs are then timed by `load`, and settled."""
        return self.drives or self.max_input is not None

    @property
    def may_be_late(self) -> bool:
        return self.has_body or self.limited

    def load(self, dynamics: Dynamics, duration: float, z: Array, ends: Array) -> float:
        """What the bridges from the states `z` to `ends` ask, as a share of what may be planned."""
        return 0.0

    def pace(self, velocity: Array, acceleration: Array) -> Array:
        """The factor on time with which each of these motions (..., dim) keeps the limits."""
        return norms(velocity) / TYPICAL_SPEED

    def reachable(self, starts: Array, ends: Array, seconds: float, share: float = 1.0) -> Array:
        """The positions `ends`, or as far towards each as this `share` of a top speed gets."""
        return ends

    def usual_speed(self, of_scenario: float) -> float:
        """Metres a second, given the speed that crosses the scenario in its duration."""
        return of_scenario

    def windows_for(self, duration: float, longest: float, usual: int) -> int:
        """How many windows a leg gets. Robots that a filter deflects need one every `longest` s."""
        return usual

    def overload(self, load: float) -> str:
        """A clause that says what a `load` over 1 asks, and what the limit is."""
        return f"they would need {load:.3g} times what they have"

    @staticmethod
    def energy_remark(ratio: float, among_walls: bool) -> str:
        """What a summary adds to the energy of a leg that took `ratio` times the least."""
        return f", {ratio:.3f} × the least" + (" with no walls" if among_walls else "")

    def under(self, conditions: Conditions, dim: int) -> RobotKind:
        """This kind with its margins for these conditions. Raises InputError if it has none."""
        if conditions.pose_noise or conditions.slip:
            raise InputError("odometry noise and slip need wheels. Use the robot 'unicycle'.")
        if conditions.real:
            raise InputError(
                "a rehearsal, with its latency, needs wheels. Use the robot 'unicycle'."
            )
        return self

    def starting_at(self, find_starts: Callable[[], Array]) -> RobotKind:
        """This kind with any rules that depend on where the swarm begins, which is slow to find."""
        return self

    def rules(self, world: World | None) -> list[Rule]:
        """What these robots must keep to while they move."""
        arena = None if self.arena is None else Arena(self.arena)
        walls = Walls(world, self.radius) if world else None
        return [rule for rule in (self.separation, arena, walls) if rule]

    def planning_rules(self, world: World | None) -> list[Rule]:
        """The rules with any room that a plan must leave, so that the robots can keep to it."""
        return self.rules(world)

    def tolerance(self, of_shape: float) -> float:
        """How near its own goal a robot must end, given the tolerance of the target's shape."""
        return AT_GOAL * self.separation.distance + self.pose_error if self.separation else of_shape

    def sampled_steadily(self, agents: int) -> bool:
        """Whether so many are recorded at a fixed rate, so that no near miss goes unseen."""
        return self.separation is not None and agents <= STEADY_AGENTS

    def lights(self, target: Formation, color: Color | None, ends: Array) -> Array | None:
        """Each robot's 8-bit RGB (n, 3) in a leg, from where it ends. None without lights."""
        return None

    def headcount(self, source: Draft, targets: list[Draft]) -> int | None:
        """The size of a swarm that states none, if the formations are sized to suit it."""
        return None

    def usual_count(self, formations: list[Formation]) -> int:
        """The size of a swarm that states none, for formations that have their size."""
        return self._listed(formations) or self.usual_agents

    def placed_source(self, draft: Draft, agents: int | None) -> Draft:
        """The source with any size or place that these robots need."""
        return draft

    def placed_target(self, draft: Draft, source: Formation, agents: int | None) -> Draft:
        """A target with any size or place that these robots need."""
        return draft

    def as_picture(self, formation: Formation) -> Formation:
        """A level picture or text, turned so that it can be read where these robots show it."""
        return formation

    def require_can_follow(self) -> None:
        """Refuse a leader's stream, if these robots must know their whole way beforehand."""
        return

    def report_period_within(self, affordable: float) -> float:
        """Seconds between reports, if a node could decode one every `affordable` seconds."""
        return max(self.report_period, affordable)

    def starts(self, source: Formation, agents: int, rng: Rng) -> Array:
        """Where the swarm begins, (agents, dim)."""
        return source.starts(agents, rng)

    def slots(self, target: Formation, n: int, rng: Rng) -> Array:
        """`n` evenly spread places. Raises `Crowded` if the target cannot hold them."""
        return spread(target, n, rng, self.gap)

    def usual_duration(self, diagonal: float, among_walls: bool = False) -> float:
        """A round number of seconds in which a small robot crosses a box of this diagonal."""
        seconds = LONGEST_TRIP * diagonal / TYPICAL_SPEED
        unit = 10.0 ** math.floor(math.log10(seconds))
        return max(SHORTEST_DEFAULT, math.ceil(seconds / unit) * unit)

    def require_few_enough(self, agents: int) -> None:
        remedy = "Use fewer, or linear robots." if self.has_body else "Use fewer."
        limits.require(agents, self.most_agents, self.plural, remedy)

    def require_short_enough(self, duration: float) -> None:
        """Robots with a body report at a fixed rate, so a longer leg is more work."""
        if self.has_body:
            remedy = "Give a shorter duration, or check the formations' units and the body's speed."
            limits.require(math.ceil(duration), limits.LEG_SECONDS, "seconds in a leg", remedy)

    def _listed(self, formations: list[Formation]) -> int:
        """The length of the first short list of points, or 0."""
        lengths = (len(f.vertices) for f in formations if isinstance(f, Points))
        return next((length for length in lengths if length <= self.usual_agents), 0)
