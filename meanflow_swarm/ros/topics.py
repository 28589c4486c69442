"""Topic names, which are relative, and their quality of service."""

from __future__ import annotations

import math

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from ..protocol.field_chunks import MOST_CHUNKS

STATE = "swarm/state"
COEFFS = "swarm/coeffs"
CONTROLLERS = "swarm/controllers"
FIELD = "swarm/field"
FOLLOW = "swarm/follow"
NOTICES = "swarm/notices"
START = "swarm/start"
STOP = "swarm/stop"
RESUME = "swarm/resume"
FORM = "swarm/form"
STARTING = "swarm/starting"
GOAL = "swarm/goal"
GOAL_POINTS = "swarm/goal_points"
GOAL_POSE = "swarm/goal_pose"
STATUS = "swarm/status"
CHECKPOINT = "swarm/checkpoint"
VIEW = "swarm/view"
TARGET = "swarm/target"
HEADINGS = "swarm/headings"
ROBOTS = "swarm/robots"
WALLS = "swarm/walls"
MAP = "map"
DIAGNOSTICS = "/diagnostics"

UNNAMED_NODE = "_NODE_NAME_UNKNOWN_"  # what the graph calls a node until its name has come
SMALL_SWARM = 1000  # agents whose whole state fits in one datagram
CHECKPOINTS_IN_FLIGHT = 20  # that a busy listener may fall behind by
KEPT_ROWS = 4_000_000
KEPT_MESSAGES = 2000


def starting_nodes(node: Node) -> list[str]:
    """The other nodes of the swarm that have been found but are not yet at work, in words."""
    found = node.get_publishers_info_by_topic(node.resolve_topic_name(STARTING))
    names = {publisher.node_name for publisher in found} - {node.get_name(), UNNAMED_NODE}
    return [f"the node {name}, which is still starting" for name in sorted(names)]


def latched(depth: int = 1) -> QoSProfile:
    return QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def coeffs_qos(agents: int, chunk: int) -> QoSProfile:
    """Deep enough to keep a whole mission for a late listener, or else the latest broadcasts.

    `chunk` is the most agents in one message.
    """
    kept = min(KEPT_ROWS // min(agents, chunk), KEPT_MESSAGES)
    return latched(max(kept, 2 * math.ceil(agents / chunk)))


def field_qos() -> QoSProfile:
    """Deep enough for the largest field. Nothing is kept: the controller repeats for latecomers."""
    return QoSProfile(depth=MOST_CHUNKS)


def notices_qos() -> QoSProfile:
    """Notices are sent again and again, so the next is worth more than a repeat."""
    return QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)


def state_qos(agents: int, chunk: int, listening: bool) -> QoSProfile:
    """Always offered reliably. A small swarm is heard best-effort: its next report is worth more
    than a repeat. A large one's bursts overrun the transport's buffers, and need the repeats.
    """
    lossy = listening and agents <= SMALL_SWARM
    reliability = ReliabilityPolicy.BEST_EFFORT if lossy else ReliabilityPolicy.RELIABLE
    depth = 4 * math.ceil(agents / chunk) + (100 if lossy else 20)
    return QoSProfile(depth=depth, reliability=reliability)
