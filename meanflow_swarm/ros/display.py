"""The swarm, its target, its headings and the walls, as RViz and Foxglove draw them."""

from __future__ import annotations

import math

import numpy as np
from geometry_msgs.msg import Point
from sensor_msgs.msg import PointCloud2
from visualization_msgs.msg import Marker

from ..recording.recorder import Recorder
from ..report import markers, view
from ..world.world import World
from . import codec, topics
from .node import SwarmNode


class Display:
    """Publishes a sample of the swarm, and only while something listens."""

    def __init__(self, node: SwarmNode, recorder: Recorder) -> None:
        self.recorder = recorder
        self.swarm = recorder.swarm
        self.frame = node.settings.frame
        self._sample = view.shown(len(recorder.reporters), markers.MOST_POINTS)
        self._origins = np.full((len(self._sample), self.swarm.dim), math.nan)
        self._view = node.create_publisher(PointCloud2, topics.VIEW, 1)
        self._headings = node.create_publisher(Marker, topics.HEADINGS, 1)
        self._target = node.create_publisher(PointCloud2, topics.TARGET, topics.latched())
        self._walls = node.create_publisher(Marker, topics.WALLS, topics.latched())
        self._world: World | None = None
        self._show_target(0.0)

    def draw(self, now: float) -> None:
        if self.recorder.target is not self._shown:
            self._show_target(now)
        if (world := self.swarm.world) and world is not self._world:
            self._world = world
            self._walls.publish(self._marker(now, markers.walls(world)))
        listened = self._view.get_subscription_count() or self._headings.get_subscription_count()
        if not (listened or np.isnan(self._origins).any()):
            return
        heard = self.recorder.stamp[self._sample] > -math.inf
        latest = self.recorder.latest[self._sample[heard]]
        position = latest[:, : self.swarm.dim]
        self._origins[heard] = np.where(
            np.isnan(self._origins[heard]), position, self._origins[heard]
        )
        if not heard.any():
            return
        if self._view.get_subscription_count():
            points = markers.cloud(position, view.colours(self._origins[heard]))
            self._view.publish(codec.encode_cloud(now, points, self.frame))
        if self.recorder.has_headings and self._headings.get_subscription_count():
            lines = markers.headings(position, latest[:, -1], self.swarm.body.diameter)
            self._headings.publish(self._marker(now, lines))

    def _show_target(self, now: float) -> None:
        self._shown = self.recorder.target
        self._target.publish(codec.encode_cloud(now, markers.target_cloud(self._shown), self.frame))

    def _marker(self, now: float, lines: markers.Lines) -> Marker:
        marker = Marker(ns=lines.name, type=Marker.LINE_LIST, action=Marker.ADD)
        marker.header.stamp, marker.header.frame_id = codec.to_time(now), self.frame
        marker.pose.orientation.w, marker.scale.x, marker.color.a = 1.0, lines.width, 1.0
        marker.points = [Point(x=x, y=y, z=z) for x, y, z in lines.ends.tolist()]
        return marker
