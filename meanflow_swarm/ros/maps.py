"""The topic `map`: a map server's OccupancyGrid becomes the swarm's walls."""

from __future__ import annotations

import math
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Protocol

import numpy as np
from nav_msgs.msg import OccupancyGrid

from ..base import keys
from ..base.arrays import Array
from ..base.errors import InputError
from ..formations.maps import FREE, FREE_THRESH
from ..protocol.health import Health
from ..world.world import WALL_PERCENT, World
from . import codec, topics
from .node import SwarmNode

POLL = 0.05  # s between two looks at whether a map has been read
LEVEL = 1e-3  # of a quaternion's x and y over its norm: a tenth of a degree of tilt
LETHAL = 100  # Nav2's default lethal_cost_threshold, below which its static layer sees free space


def decode_map(message: OccupancyGrid, frame: str) -> World:
    """Raises InputError for a map that is malformed, too large or in another frame."""
    if message.header.frame_id.lstrip("/") not in ("", frame):
        raise InputError(
            f"it is in the frame {keys.shown(message.header.frame_id)}, and the swarm in "
            f"'{frame}'. Make the parameter frame and the map server's frame_id agree."
        )
    info = message.info
    q = message.info.origin.orientation
    if not math.hypot(q.x, q.y) <= LEVEL * math.hypot(q.z, q.w):
        raise InputError("its origin is not level. A map may be turned about z only.")
    yaw = codec.yaw_of(q) if q.z or q.w else 0.0  # some publishers leave the quaternion unset
    origin = info.origin.position.x, info.origin.position.y, yaw
    return World.from_occupancy(_cells(message), info.width, info.height, info.resolution, origin)


def caveat(message: OccupancyGrid) -> str:
    """How the walls of a good map may differ from what its owner expects. Usually empty."""
    cells = _cells(message).reshape(message.info.height, message.info.width)
    if ((cells >= WALL_PERCENT) & (cells < LETHAL)).any():
        return (
            f"has graded cells, as Cartographer's has. Those from {WALL_PERCENT} up are taken as "
            f"walls, though Nav2 by default drives through all below {LETHAL}."
        )
    # Humble's map saver writes a free_thresh under which its own unknown grey loads as free. The
    # message cannot show that, but a scanned room is otherwise ringed by walls or unknown cells.
    rim = np.concatenate([cells[0], cells[-1], cells[:, 0], cells[:, -1]])
    if cells.min() == FREE and cells.max() == LETHAL and (rim == FREE).any():
        return (
            "has no unknown cell, and is free up to its edge, so unexplored space may be taken as "
            f"free. If its picture has grey areas, set free_thresh: {FREE_THRESH} in its YAML file."
        )
    return ""


def _cells(message: OccupancyGrid) -> Array:
    return np.frombuffer(message.data, np.int8)


class Site(Protocol):
    """Where a swarm moves."""

    dim: int
    arena: Array | None
    world: World | None


class MapFollower:
    """Keeps `site.world` at the latest good map, with the scenario's obstacles and arena.

    A large map takes seconds to read, so that is done on a thread. The world itself is replaced
    on the node's own thread, between two ticks.
    """

    def __init__(self, node: SwarmNode, site: Site, health: Health) -> None:
        if site.dim != 2:
            raise InputError("use_map: a map's walls are planar, and this scenario is 3-D.")
        self._node = node
        self._site = site
        self._health = health
        self._obstacles = site.world
        self._reader = ThreadPoolExecutor(max_workers=1)
        self._unread: OccupancyGrid | None = None  # only the latest is worth reading
        self._reading: Future[tuple[World | None, str]] | None = None
        self._latest: tuple[object, ...] = ()
        self._refusal = self._caveat = ""
        self.ready = False  # until the first good map
        subscription = node.create_subscription(
            OccupancyGrid, topics.MAP, self._on_map, topics.latched()
        )
        self.topic: str = subscription.topic_name
        node.every(POLL, self._poll)

    @property
    def awaited(self) -> list[str]:
        """What is still missing, in words."""
        return [] if self.ready else [f"a map on {self.topic} (reliable and transient-local)"]

    def _on_map(self, message: OccupancyGrid) -> None:
        # A SLAM node publishes its map every few seconds, changed or not.
        info = message.info
        content = message.header.frame_id, info.width, info.height, info.resolution, info.origin
        if (latest := (*content, message.data)) != self._latest:
            self._latest = latest
            self._unread = message

    def _poll(self) -> None:
        if self._reading and self._reading.done():
            reading = self._reading
            self._reading = None
            self._take(reading)
        if self._unread is not None and not self._reading:
            self._reading = self._reader.submit(self._read, self._unread)
            self._unread = None
        if self._refusal:  # so that it stands in the diagnostics
            self._health.warn(self._node.now(), "maps_refused", self._refusal, count=0)

    def _read(self, message: OccupancyGrid) -> tuple[World | None, str]:
        """Its walls, or None if the swarm has those already, and its caveat."""
        world = decode_map(message, self._node.settings.frame)
        world = world.joined(self._obstacles).inside(self._site.arena).prepared()
        return None if world.same_as(self._site.world) else world, caveat(message)

    def _take(self, reading: Future[tuple[World | None, str]]) -> None:
        try:
            world, doubt = reading.result()
        except InputError as error:
            kept = " The last one stands." if self.ready else ""
            self._refusal = f"refused a map on {self.topic}: {error}{kept}"
            self._health.warn(self._node.now(), "maps_refused", self._refusal, always=True)
            return
        if world:
            self._site.world = world
            self._health.counts["maps"] += 1
            self._health.say(f"takes {'new' if self.ready else 'its'} walls from {self.topic}.")
        if doubt and doubt != self._caveat:  # once, however often a SLAM node updates its map
            text = f"the map on {self.topic} {doubt}"
            self._health.warn(self._node.now(), "maps_doubted", text, always=True)
        self.ready = True
        self._refusal = ""
        self._caveat = doubt
