"""Topic names, which are relative, and their quality of service."""

from __future__ import annotations

import math

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from ..protocol.field_chunks import MOST_CHUNKS
from ..scenario.swarm import Swarm

STATE, COEFFS, CONTROLLERS = "swarm/state", "swarm/coeffs", "swarm/controllers"
FIELD, FOLLOW = "swarm/field", "swarm/follow"
NOTICES = "swarm/notices"
START, STOP = "swarm/start", "swarm/stop"
GOAL, GOAL_POINTS, GOAL_POSE = "swarm/goal", "swarm/goal_points", "swarm/goal_pose"
STATUS, CHECKPOINT = "swarm/status", "swarm/checkpoint"
VIEW, TARGET, HEADINGS = "swarm/view", "swarm/target", "swarm/headings"
ROBOTS, WALLS, MAP = "swarm/robots", "swarm/walls", "map"
DIAGNOSTICS = "/diagnostics"

SMALL_SWARM = 1000  # agents whose whole state fits in one datagram
CHECKPOINTS_IN_FLIGHT = 20  # that a busy listener may fall behind by
KEPT_ROWS, KEPT_MESSAGES = 4_000_000, 2000


def latched(depth: int = 1) -> QoSProfile:
    return QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def coeffs_qos(swarm: Swarm) -> QoSProfile:
    """Deep enough to keep a whole mission for a late listener, or else the latest broadcasts."""
    kept = min(KEPT_ROWS // min(swarm.agents, swarm.chunk), KEPT_MESSAGES)
    return latched(max(kept, 2 * _chunks(swarm)))


def field_qos() -> QoSProfile:
    """Deep enough for the largest field. Nothing is kept: the controller repeats for latecomers."""
    return QoSProfile(depth=MOST_CHUNKS)


def notices_qos() -> QoSProfile:
    """Notices are sent again and again, so the next is worth more than a repeat."""
    return QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)


def state_qos(swarm: Swarm, listening: bool) -> QoSProfile:
    """Always offered reliably. A small swarm is heard best-effort: its next report is worth more
    than a repeat. A large one's bursts overrun the transport's buffers, and need the repeats.
    """
    lossy = listening and swarm.agents <= SMALL_SWARM
    reliability = ReliabilityPolicy.BEST_EFFORT if lossy else ReliabilityPolicy.RELIABLE
    return QoSProfile(depth=4 * _chunks(swarm) + (100 if lossy else 20), reliability=reliability)


def _chunks(swarm: Swarm) -> int:
    return math.ceil(swarm.agents / swarm.chunk)
