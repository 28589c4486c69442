import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

pytest.importorskip("rclpy", reason='needs ROS 2, or pip install ".[ros]"')

from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import PointCloud2, PointField

from meanflow_swarm.controller.controller import Controller
from meanflow_swarm.protocol.messages import Report
from meanflow_swarm.recording.recorder import Recorder
from meanflow_swarm.ros import codec
from support import mission


def over_the_wire(message):
    return deserialize_message(serialize_message(message), type(message))


@given(arrays(float, st.tuples(st.integers(1, 5), st.integers(6, 9))))
def test_rows_cross_the_wire_bit_for_bit(rows):
    message = over_the_wire(codec.encode_rows(rows))
    assert codec.decode_rows(message).tobytes() == rows.tobytes() == message.data.tobytes()
    assert message.layout.dim[1].label.startswith("id,start,end,expires,c0,c1")


@given(arrays(np.float32, (3, 4)), st.floats(0, 2**31 - 1))
def test_a_report_crosses_the_wire_in_the_contracts_layout(xyz, stamp):
    report = Report.of(
        stamp, 4, dict(zip("xyz", xyz, strict=True), id=[7, 8, 9, 2**32 - 1], row=stamp)
    )
    message = over_the_wire(codec.encode_cloud(stamp, report.points, "map"))
    layout = [(field.name, field.offset, field.datatype) for field in message.fields[:4]]
    assert layout == [("x", 0, 7), ("y", 4, 7), ("z", 8, 7), ("id", 12, 6)]
    heard = codec.decode_cloud(message)
    assert heard.points.tobytes() == report.points.tobytes()
    assert heard.stamp == pytest.approx(stamp, abs=1e-6, rel=0)


def test_another_programs_padded_big_endian_cloud_is_read():
    fields = [
        PointField(name=n, offset=o, datatype=d, count=1) for n, o, d in (("id", 0, 6), ("x", 8, 8))
    ]
    data = struct.pack(">I4xd4x", 3, 1.5)
    cloud = PointCloud2(
        height=1, width=1, fields=fields, point_step=20, is_bigendian=True, data=data
    )
    assert codec.decode_cloud(cloud).columns(["id", "x"]).tolist() == [[3, 1.5]]


@pytest.mark.parametrize(
    "damage",
    [
        lambda m: m.data.pop(),
        lambda m: m.layout.dim.pop(),
        lambda m: setattr(m.layout, "data_offset", 1),
        lambda m: setattr(m.layout.dim[1], "label", "id,end,start,expires,c0,c1"),
        lambda m: setattr(m.layout.dim[1], "size", 2**32 - 1),
    ],
)
def test_rows_with_a_wrong_layout_are_malformed(damage):
    damage(message := codec.encode_rows(np.zeros((2, 6))))
    with pytest.raises(codec.Malformed):
        codec.decode_rows(message)


NAMES = ["id", "x", "y", "row", "expires", "dynamics", "energy", "heading", "true_x"]
PLAN = mission(scenario="arena", policy="exact", robot="linear")


@settings(max_examples=300)
@given(
    st.lists(st.tuples(st.integers(0, 34), st.integers(0, 9)), min_size=9, max_size=9),
    st.sets(st.sampled_from(NAMES[3:])),
    st.binary(min_size=80, max_size=80) | st.just(bytes(80)),
)
def test_no_cloud_at_all_breaks_a_listener(layout, absent, data):
    fields = [
        PointField(name=name, offset=offset, datatype=datatype, count=1)
        for name, (offset, datatype) in zip(NAMES, layout, strict=True)
        if name not in absent
    ]
    try:
        report = codec.decode_cloud(
            PointCloud2(height=1, width=2, fields=fields, point_step=40, data=data)
        )
    except codec.Malformed:
        return
    controller, recorder = Controller(PLAN, range(24)), Recorder(PLAN)
    for listener in (controller, recorder):
        listener.hear(0.1, report)
    assert all(np.isfinite(rows).all() for now in (0.1, 0.2) for rows in controller.tick(now))
    assert np.isfinite(controller.context.belief.z).all()
    assert np.isfinite(recorder.latest).all()
