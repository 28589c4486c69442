"""`export --format gazebo`. Gazebo is too large for CI, so its files are read back here."""

import math
import shlex
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose

from meanflow_swarm.base.errors import InputError
from meanflow_swarm.cli import export_gazebo
from meanflow_swarm.cli.main import main
from meanflow_swarm.export import gazebo
from meanflow_swarm.robots.body import BODIES
from support import ROOT, mission, scenario_file

SOURCE, TARGET = [[-1.0, -0.4], [-1.0, 0.4]], [[1.0, -0.4], [1.0, 0.4]]


def export(folder, options=(), **keys):
    usual = {"robot": "unicycle", "duration": None, "source": SOURCE, "target": TARGET}
    scenario = scenario_file(folder, **usual | keys)
    export_gazebo.main({"scenario": str(scenario), "out": str(folder / "out"), **dict(options)})
    return ElementTree.parse(folder / "out/world.sdf").find("world")


def written(folder, name):
    return yaml.safe_load((folder / "out" / name).read_text())


def numbers(element, path):
    return np.array(element.findtext(path).split(), float)


def robots(world):
    return {m.get("name"): m for m in world.findall("model") if m.find("static") is None}


def distance_to_walls(world, points):
    distances = []
    for wall in world.findall("model[static]/link/collision"):
        if wall.find("geometry/box") is not None:
            (x, y, z, _, _, yaw), size = numbers(wall, "pose"), numbers(wall, "geometry/box/size")
            assert z == pytest.approx(size[2] / 2)
            local = (np.asarray(points) @ [1, 1j] - complex(x, y)) * np.exp(-1j * yaw)
            beyond = np.abs([local.real, local.imag]).T - size[:2] / 2
            distances.append(np.linalg.norm(beyond.clip(0), axis=1))
    return np.min(distances, axis=0)


def test_the_roster_says_where_the_world_puts_each_robot(tmp_path):
    models, roster = robots(export(tmp_path)), written(tmp_path, "roster.yaml")["robots"]
    assert list(models) == list(roster) == ["robot0", "robot1"]
    for (name, entry), start in zip(roster.items(), SOURCE, strict=True):
        assert entry["initial_position"] == start
        assert_allclose(numbers(models[name], "pose"), [*start, 0, 0, 0, entry["initial_yaw"]])


def test_a_maps_walls_stand_where_the_map_is_turned_to(tmp_path):
    # A room of 4 m × 3 m about the origin, turned by 0.3 rad.
    (tmp_path / "room.pgm").write_bytes(b"P5 8 6 255\n" + b"\xfe" * 48)
    corner = complex(-2, -1.5) * np.exp(0.3j)
    origin = [float(corner.real), float(corner.imag), 0.3]
    room = {"image": "room.pgm", "resolution": 0.5, "origin": origin}
    (tmp_path / "room.yaml").write_text(yaml.safe_dump(room))
    world = export(tmp_path, obstacles=[{"file": "room.yaml"}])

    local = np.random.default_rng(0).uniform([-2, -1.5], [2, 1.5], (200, 2))
    points = local @ [1, 1j] * np.exp(0.3j)
    found = distance_to_walls(world, np.column_stack([points.real, points.imag]))
    assert_allclose(found, ([2, 1.5] - np.abs(local)).min(axis=1), atol=1e-5)


@pytest.mark.parametrize("obstacles", [None, [{"shape": "disc", "width": 0.6, "center": [0, 0]}]])
def test_the_arenas_edge_is_a_wall_with_or_without_obstacles(tmp_path, obstacles):
    world = export(tmp_path, arena=[4, 3], obstacles=obstacles)
    points = np.random.default_rng(0).uniform([-2, -1.5], [2, 1.5], (200, 2))
    points = points[np.hypot(*points.T) > 0.3]
    expected = ([2, 1.5] - np.abs(points)).min(axis=1)
    if obstacles:
        expected = np.minimum(expected, np.hypot(*points.T) - 0.3)
    assert_allclose(distance_to_walls(world, points), expected, atol=1e-3)


@pytest.mark.parametrize("preset", BODIES)
def test_a_model_has_its_bodys_footprint_and_limits_and_stands_firm(tmp_path, preset):
    body, model = BODIES[preset], robots(export(tmp_path, body=preset))["robot0"]
    drive = model.find("plugin[@name='gz::sim::systems::DiffDrive']")
    base, caster = model.find("link"), model.find("link/collision[@name='caster']")
    assert numbers(base, "collision/geometry/cylinder/radius") == pytest.approx(body.diameter / 2)
    for what, most in (
        ("linear_velocity", body.max_speed),
        ("angular_velocity", body.max_turn_rate),
        ("linear_acceleration", body.max_acceleration),
        ("angular_acceleration", body.max_turn_acceleration),
    ):
        assert [float(drive.findtext(f"{end}_{what}")) for end in ("min", "max")] == [-most, most]

    # Odometry is true only if the drive is told the wheels that the model has.
    track, radius = float(drive.findtext("wheel_separation")), float(drive.findtext("wheel_radius"))
    for side, y in (("left", track / 2), ("right", -track / 2)):
        joint = model.find(f"joint[@name='{drive.findtext(f'{side}_joint')}']")
        wheel = model.find(f"link[@name='{joint.findtext('child')}']")
        assert_allclose(numbers(wheel, "pose"), [0, y, radius, 0, 0, 0], atol=1e-6)
        assert numbers(wheel, "collision/geometry/sphere/radius") == radius
        assert numbers(joint, "axis/xyz").tolist() == [0, 1, 0]
    assert track / 2 + radius <= body.diameter / 2 + 1e-6

    for link in model.findall("link"):  # SDF gives a link with no inertia 1 kg·m²
        moments = [float(link.findtext(f"inertial/inertia/i{axis * 2}")) for axis in "xyz"]
        assert 0 < max(moments) <= numbers(link, "inertial/mass") * (body.diameter / 2) ** 2
        assert 2 * max(moments) <= sum(moments)
    (x, _, z), rest = numbers(base, "inertial/pose")[:3], numbers(caster, "pose")
    assert rest[2] == numbers(caster, "geometry/sphere/radius")
    lean = z * body.max_acceleration / 9.8  # by which the weight shifts, at the hardest braking
    assert rest[0] < x - lean < x + lean < 0


def test_the_wheels_give_odometry_the_drift_that_is_asked_for(tmp_path, capsys):
    grid = {"shape": "grid", "width": 6}
    world = export(tmp_path, {"drift": 0.03}, agents=100, source=grid, target=grid)
    errors = []
    for model in robots(world).values():
        wheels = [model.find(f"link[@name='{side}_wheel']") for side in ("left", "right")]
        _, y, height = np.transpose([numbers(wheel, "pose")[:3] for wheel in wheels])
        radii = np.ravel([numbers(wheel, ".//radius") for wheel in wheels])
        assert (height == radii).all()
        # What the drive takes each wheel to have rolled, over a true metre and a true radian.
        assumed = numbers(model, ".//wheel_radius")
        ahead, turning = assumed / radii, -y * assumed / radii
        (track,) = numbers(model, ".//wheel_separation")
        errors.append([ahead.mean() - 1, *np.diff(turning) / track - 1, *np.diff(ahead) / track])
    assert_allclose(np.sqrt(np.mean(np.square(errors), axis=0)), [0.03, 0.06, 0.03], rtol=0.2)

    out = capsys.readouterr().out
    (line,) = (line for line in out.splitlines() if "ros2 launch" in line)
    assert mission(**dict(word.split(":=") for word in shlex.split(line)[4:])).swarm.agents == 100
    assert "pose:=odom drift:=0.03" in out
    with pytest.raises(InputError, match=r"drift: .* 0\.1 at most"):
        export(tmp_path, {"drift": 0.5})


def test_the_bridge_lists_exactly_the_worlds_topics(tmp_path):
    world, entries = export(tmp_path), written(tmp_path, "bridge.yaml")
    offered = {each.text for tag in ("topic", "odom_topic") for each in world.iter(tag)}
    assert sorted(entry["gz_topic_name"] for entry in entries) == sorted({"/clock", *offered})
    fields = ("ros_topic_name", "ros_type_name", "gz_type_name", "direction")
    assert [tuple(map(entry.get, fields)) for entry in entries[:4]] == [
        ("/clock", "rosgraph_msgs/msg/Clock", "gz.msgs.Clock", "GZ_TO_ROS"),
        ("/robot0/cmd_vel", "geometry_msgs/msg/TwistStamped", "gz.msgs.Twist", "ROS_TO_GZ"),
        ("/robot0/odom", "nav_msgs/msg/Odometry", "gz.msgs.Odometry", "GZ_TO_ROS"),
        ("/robot0/pose", "nav_msgs/msg/Odometry", "gz.msgs.Odometry", "GZ_TO_ROS"),
    ]
    assert world.find(".//sensor") is None  # which would need a renderer


def test_use_scan_adds_a_lidar_that_is_mounted_as_the_body_says_and_sees_robots(tmp_path, capsys):
    body = {"preset": "turtlebot3", "lidar_offset": -0.03, "lidar_yaw": 1.5}
    world = export(tmp_path, {"use_scan": True}, body=body)
    base = robots(world)["robot1"].find("link")
    x, y, z, _, _, yaw = numbers(base, "sensor/pose")
    assert (x, y, yaw) == (-0.03, 0, 1.5)
    middle, length = numbers(base, "visual/pose")[2], numbers(base, "visual//length")
    assert abs(z - middle) < length / 2
    beams, first, last = (numbers(base, f".//{t}") for t in ("samples", "min_angle", "max_angle"))
    assert (last - first) * beams / (beams - 1) == pytest.approx(math.tau, abs=1e-4)
    assert world.find("plugin[@name='gz::sim::systems::Sensors']") is not None
    entry = written(tmp_path, "bridge.yaml")[-1]
    assert entry["gz_topic_name"] == base.findtext("sensor/topic") == "/robot1/scan"
    assert entry["gz_type_name"] == "gz.msgs.LaserScan"
    assert "use_scan:=True" in capsys.readouterr().out


def test_siblings_have_different_names_as_sdf_demands(tmp_path):
    for parent in export(tmp_path, arena=[4, 3]).iter():
        names = [child.get("name") for child in parent if child.get("name")]
        assert len(set(names)) == len(names)


@pytest.mark.parametrize(
    ("name", "kept"), [("tb1", True), ("world", False), ("a/b", False), ('"/><x', False)]
)
def test_a_sources_names_are_kept_if_ros_and_sdf_take_them(tmp_path, name, kept):
    listed = {"tb0": {"position": SOURCE[0]}, name: {"position": SOURCE[1]}}
    (tmp_path / "lab.yaml").write_text(yaml.safe_dump({"robots": listed}, sort_keys=False))
    world = export(tmp_path, source={"file": "lab.yaml"})
    assert list(robots(world)) == (["tb0", name] if kept else ["robot0", "robot1"])


def test_the_printed_launch_runs_the_mission_that_was_exported(tmp_path, capsys):
    folder = tmp_path / "my lab"
    folder.mkdir()
    export(folder, {"body": "turtlebot4"})
    (line,) = (line for line in capsys.readouterr().out.splitlines() if "ros2 launch" in line)
    swarm = mission(**dict(word.split(":=") for word in shlex.split(line)[4:])).swarm
    assert swarm.body == BODIES["turtlebot4"]
    assert swarm.settings.use_sim_time
    assert swarm.starts.tolist() == SOURCE


def test_an_export_replaces_its_own_files_and_no_others(tmp_path):
    export(tmp_path)
    assert len(robots(export(tmp_path, source=SOURCE[:1], target=TARGET[:1]))) == 1
    (tmp_path / "out/roster.yaml").write_text("robots: mine")
    with pytest.raises(InputError, match=r"roster\.yaml: is not from an earlier export"):
        export(tmp_path)
    assert written(tmp_path, "roster.yaml") == {"robots": "mine"}
    assert "robot1" not in (tmp_path / "out/world.sdf").read_text()


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"robot": "linear"}, "for ground robots"),
        ({"robot": "omni"}, "on two wheels, and these are omni robots"),
        ({"arena": {"width": 4, "height": 3, "center": [0.98, 0]}}, r"at \(-1.00, -0.40\)"),
    ],
)
def test_a_swarm_that_gazebo_cannot_hold_is_refused(tmp_path, keys, cause):
    with pytest.raises(InputError, match=cause):
        export(tmp_path, **keys)
    assert not (tmp_path / "out").exists()


def test_too_many_walls_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(gazebo, "MOST_WALLS", 3)
    with pytest.raises(InputError, match="wall faces for Gazebo"):
        export(tmp_path, arena=[4, 3])


def test_the_guides_example_exports(tmp_path):
    example = str(ROOT / "examples/gazebo.yaml")
    assert main(["export", example, "--format", "gazebo", "--out", str(tmp_path)]) == 0
    world = ElementTree.parse(tmp_path / "world.sdf").find("world")
    assert len(robots(world)) == 12
    # The door is 0.6 m wide, in a wall of 0.2 m.
    found = distance_to_walls(world, [[0, 0], [0.5, 0]])
    assert_allclose(found, [0.3, math.hypot(0.4, 0.3)], atol=1e-5)
