"""Formations as drones fly them: upright, large enough for the swarm, and above the ground."""

from __future__ import annotations

import dataclasses
import math
from contextlib import suppress

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError
from ..formations.animations import stills
from ..formations.geometry import Formation, Grid, Lines, Pixels, Points, Rng
from ..formations.placement import FLAT, Draft
from ..formations.spread import closest, packed, spread
from .drone import ROUNDING, SLOT_SPACING, Drone
from .pads import too_close
from .rules import Arena, Separation, Trajectory

USUAL_DRONES = 100
MOST_DRONES = 20_000
CLEARANCE = 1.5  # take-off heights, between the ground and a formation that gives no height
ROOMY = 1.4  # times the swarm is what a formation with no size holds: fuller ones show holes
PROBES = 30  # points of a formation for each drone, from which its capacity is found
FEWEST_PROBES = 20_000
SIZING_ROUNDS = 12
# Separations. Lines grow in proportion to the swarm, and no show is flown over more than 1.2 km.
LARGEST_LINES = 400
PAD_GAP = 1 / 6  # of the separation, between two pads: 0.5 m for a show drone
SMALLEST_DRONE = 0.15  # m across its propellers, about a Crazyflie's
UPRIGHT = np.array([[1.0, 0.0, 0.0], [0.0, 0.0, -1.0], [0.0, 1.0, 0.0]])  # read from low y


def headcount(drone: Drone, source: Draft, targets: list[Draft]) -> int:
    """The size of a swarm that states none: a list's length, else a number that fits."""
    drafts = [source, *map(_stood, targets)]
    for formation in (draft.formation for draft in drafts):
        if isinstance(formation, Points) and len(formation.vertices) <= MOST_DRONES:
            return len(formation.vertices)
    sized = (_in_space(s) for draft in drafts if draft.sized for s in stills(draft.formation))
    fitting = (int(_capacity(drone, formation, USUAL_DRONES) / ROOMY) for formation in sized)
    return max(1, min([USUAL_DRONES, *fitting]))


def placed_source(drone: Drone, draft: Draft, agents: int) -> Draft:
    """A source with no size is as large as the swarm needs. It lies where it is given."""
    formation = _in_space(draft.formation)
    if not draft.sized:
        formation = _scaled(formation, _factor_to_hold(drone, formation, agents))
    return dataclasses.replace(draft, formation=formation, sized=True)


def placed_target(drone: Drone, draft: Draft, source: Formation, agents: int) -> Draft:
    """Text and pictures stand up. What has no size or no height of its own is given one."""
    heightless = draft.formation.dim == 2
    formation = _in_space(_stood(draft).formation)
    if not draft.sized:
        like_source = source.extent.max() / formation.extent.max()
        roomy = [_factor_to_hold(drone, still, agents) for still in stills(formation)]
        formation = _scaled(formation, max(like_source, *roomy))
    if draft.filled and (size := formation.extent.max()) > LARGEST_LINES * drone.separation:
        filled = draft.filled.formation.noting(
            f"in lines, {agents:,} drones would need {size:,.0f} m, so it is filled. "
            "To keep its style, give it a width."
        )
        draft = dataclasses.replace(draft.filled, formation=filled)
        return placed_target(drone, draft, source, agents)
    shift = np.zeros(3)
    middle = formation.bounds.mean(axis=0)
    if not (draft.sized or draft.centred):
        shift[:2] = (source.bounds.mean(axis=0) - middle)[:2]
    flat = FLAT * formation.diagonal
    if heightless or abs(middle[2]) <= flat < formation.extent[2]:
        shift[2] = CLEARANCE * drone.takeoff_height - formation.bounds[0, 2]
    formation = formation.transformed(np.eye(3), shift)
    return dataclasses.replace(draft, formation=formation, sized=True, centred=True)


def lies_face_up(formation: Formation) -> bool:
    """Whether this is text or a picture that no `rotate` has tilted."""
    if not isinstance(formation, (Pixels, Lines)) or isinstance(formation, Grid):
        return False
    corners = _in_space(formation).vertices[:3]
    normal = np.cross(*(corners[1:] - corners[0]))
    return bool(normal[2] > (1 - FLAT) * np.linalg.norm(normal))


def upright(formation: Formation) -> Formation:
    """A level formation, turned about its middle into a wall whose top is up."""
    middle = formation.bounds.mean(axis=0)
    stood = formation.transformed(UPRIGHT[:, : formation.dim])
    if formation.dim == 2:  # its center is a place on the ground
        middle = np.append(middle, 0.0)
    return stood.transformed(np.eye(3), middle - stood.bounds.mean(axis=0))


def pads(drone: Drone, fence: Array | None, source: Formation, agents: int, rng: Rng) -> Array:
    """Where the drones begin, (agents, 3). A roster's are its first, in its order."""
    if isinstance(source, Points) and len(source.vertices) < agents:
        raise InputError(
            f"it has {len(source.vertices):,} places for {agents:,} drones. Use fewer drones."
        )
    starts = source.vertices[:agents].copy() if source.names else slots(drone, source, agents, rng)
    if not drone.grounded(starts).any():
        require_inside(fence, starts, drone)
        require_apart(drone, starts, source.names)
        return starts
    # A pad may lie in a dip, but one that is deeper than a take-off is high is a mistake.
    require_inside(down_to(fence, starts), starts, drone, deepest=drone.takeoff_height)
    if too_close(drone, starts):
        gap = max(PAD_GAP * drone.separation, min(SMALLEST_DRONE, drone.separation))
        rule = Separation(gap, slack=ROUNDING * gap)
        if (finding := rule.check(Trajectory.standing(starts[:, :2]))).broken:
            clause = f"pads must be {gap:.3g} m apart"
            raise _crowded(finding.ids, starts, source.names, clause)
    return starts


def down_to(fence: Array | None, pads: Array) -> Array | None:
    """A fence that stands on the ground reaches down to the lowest pad."""
    if fence is None or fence[0, 2] != 0:
        return fence
    return np.array([[*fence[0, :2], min(pads[:, 2].min(), 0.0)], fence[1]])


def slots(drone: Drone, formation: Formation, n: int, rng: Rng) -> Array:
    """Up to `n` places: a user's own as they are, and others as far apart as the theorem needs."""
    if isinstance(formation, Points) and len(formation.vertices) <= n:
        return formation.vertices.copy()
    if isinstance(formation, Grid):
        return formation.starts(n, rng)
    # Where room is short, closer slots are tried, which rely on the flight's verification.
    spacings = [SLOT_SPACING * drone.planned_radii]
    if drone.margin:
        spacings.append(
            np.maximum(SLOT_SPACING * drone.radii, (1 + ROUNDING) * drone.planned_radii)
        )
    if isinstance(formation, Points):
        spacings.append((1 - ROUNDING) * drone.planned_radii)
    for spacing in spacings[:-1]:
        with suppress(InputError):
            return _spread(formation, n, rng, spacing)
    return _spread(formation, n, rng, spacings[-1])


def require_apart(drone: Drone, points: Array, names: tuple[str, ...] = ()) -> None:
    """Refuse places where two drones could not even stand."""
    planned = drone.planned_radii
    rule = Separation(planned[0], planned, ROUNDING * planned[0])
    if (finding := rule.check(Trajectory.standing(points))).broken:
        raise _crowded(finding.ids, points, names, needed(drone))


def require_inside(fence: Array | None, points: Array, drone: Drone, deepest: float = 0.0) -> None:
    """Refuse places under the ground, or beyond the fence."""
    rounding = ROUNDING * drone.separation
    if (depth := -points[:, 2].min()) > deepest + rounding:
        raise InputError(
            f"it reaches {depth:.3g} m below the ground, at z = 0. Give it a higher center."
        )
    if fence is None:
        return
    finding = Arena(fence, slack=rounding).check(Trajectory.standing(points))
    if finding.place is not None:
        raise InputError(
            f"fence: a drone at {spot(finding.place)} would be {rounding - finding.margin:.3g} m "
            "outside it. Enlarge the fence, or change the formation's size or center."
        )


def needed(drone: Drone) -> str:
    """The planned separation, as a clause."""
    level, _, vertical = drone.planned_radii
    apart = f"{level:g} m" + (f" level or {vertical:g} m vertically" if level != vertical else "")
    margin = f", with the body's margin of {drone.margin:g} m" if drone.margin else ""
    return f"drones must stay {apart} apart{margin}"


def spot(point: Array) -> str:
    return "(" + ", ".join(f"{round(float(x), 3) + 0:g}" for x in point) + ")"


def _crowded(pair: Array, points: Array, names: tuple[str, ...], rule: str) -> InputError:
    first, second = (
        f"{names[k] if names else f'point {k + 1}'} at {spot(points[k])}" for k in pair
    )
    return InputError(
        f"{first} and {second} are too close: {rule}. "
        "Move them apart, or make the formation larger."
    )


def _spread(formation: Formation, n: int, rng: Rng, spacing: Array) -> Array:
    """Places that lie outside each other's ellipsoids with the half axes `spacing`."""
    squash = spacing[0] / spacing
    return spread(formation.transformed(np.diag(squash)), n, rng, spacing[0]) / squash


def _stood(draft: Draft) -> Draft:
    if not lies_face_up(draft.formation):
        return draft
    return dataclasses.replace(draft, formation=upright(draft.formation))


def _factor_to_hold(drone: Drone, formation: Formation, n: int) -> float:
    """By how much the formation must be scaled to have room for `n` slots."""
    squashed = formation.transformed(np.diag(drone.squash))
    if isinstance(formation, Grid) or (
        isinstance(formation, Points) and len(formation.vertices) <= n
    ):
        listed = len(formation.vertices) if isinstance(formation, Points) else max(n, 2)
        spacing = closest(squashed.starts(listed, np.random.default_rng(0)))
        return drone.slot_gap / (spacing or squashed.diagonal)
    # A solid shape's capacity grows as the square of its size, and a line drawing's more slowly.
    factor = drone.slot_gap * math.sqrt(n) / squashed.diagonal
    wanted = ROOMY * n
    if isinstance(formation, Points):
        wanted = min(wanted, len(formation.vertices))
    for _ in range(SIZING_ROUNDS):
        if (capacity := _capacity(drone, _scaled(formation, factor), n)) >= wanted:
            break
        factor *= math.sqrt(wanted / capacity) + 0.02  # a little over, so that the rounds end
    return factor


def _capacity(drone: Drone, formation: Formation, about: int) -> int:
    points = formation.reference(max(PROBES * about, FEWEST_PROBES))
    return len(packed(points * drone.squash, drone.slot_gap))


def _scaled(formation: Formation, factor: float) -> Formation:
    """About its own middle."""
    return formation.transformed(factor * np.eye(3), (1 - factor) * formation.bounds.mean(axis=0))


def _in_space(formation: Formation) -> Formation:
    return formation if formation.dim == 3 else formation.transformed(np.eye(3, 2))
