"""The topics that 054fa69 added, and the keys and fields that its messages promised."""

import json

from support import ROOT, node_command

RELEASED = ROOT / "test/data"
STATUS = json.loads((RELEASED / "released_054fa69/surface.json").read_text())["status"]
LINEAR_FIELDS = {"id", "x", "y", "z", "row", "expires", "dynamics", "energy", "peak_input"}
ROBOT_FIELDS = LINEAR_FIELDS | {"heading", "filtered", "correction"}
SWARM_TOPICS = {
    "/swarm/field": "std_msgs/msg/UInt8MultiArray",
    "/swarm/follow": "geometry_msgs/msg/PoseStamped",
}
ROBOT_TOPICS = {
    "/left/odom": "nav_msgs/msg/Odometry",
    "/left/amcl_pose": "geometry_msgs/msg/PoseWithCovarianceStamped",
    "/left/scan": "sensor_msgs/msg/LaserScan",
    "/left/cmd_vel": "geometry_msgs/msg/Twist",
}


def require_offered(client, topics):
    def offered():
        graph = client.node.get_topic_names_and_types()
        return {name: kinds for name, kinds in graph if name in topics}

    client.until(lambda: len(offered()) == len(topics))
    assert offered() == {name: [kind] for name, kind in topics.items()}


def test_a_swarm_keeps_its_topics_status_keys_and_state_fields(client, spawn):
    from sensor_msgs.msg import PointCloud2
    from std_msgs.msg import String

    statuses = []
    states = []
    client.node.create_subscription(String, "/swarm/status", statuses.append, client.latched())
    client.node.create_subscription(PointCloud2, "/swarm/state", states.append, 1)
    for kind in ("controller", "agent"):
        spawn(*node_command(kind, scenario="arena", policy="exact"))
    require_offered(client, SWARM_TOPICS)
    client.until(lambda: statuses and states)
    assert set(STATUS) <= set(json.loads(statuses[-1].data))
    assert {field.name for field in states[-1].fields} >= ROBOT_FIELDS


def test_a_real_robot_keeps_its_topics(client, spawn):
    lab = RELEASED / "released_91ac0e3"
    files = {"scenario": lab / "walls.yaml", "roster": lab / "roster.yaml"}
    spawn(*node_command("agent", pose="localized", use_scan=True, **files))
    require_offered(client, ROBOT_TOPICS)
