"""A recorder that is fed a motion with a closed form."""

import dataclasses
import json

import numpy as np

from meanflow_swarm.protocol.checkpoint import Checkpoint, LegRecord
from meanflow_swarm.protocol.messages import Report
from meanflow_swarm.recording.recorder import Recorder
from meanflow_swarm.report import results
from support import mission

EPOCH = 1_797_000_000.123  # a ROS time, at which float64 rounds by 0.2 µs
HOME = np.array([[0.0, 0.0], [1.0, 0.0], [2.0, 0.0]])
UP = np.array([0.0, 1.0])


class Flight:
    """Three agents that rise 1 m in 7.3 s, wait 0.7 s, and come home in 4 s. Times are relative."""

    def __init__(self, folder, legs=2, keys=(), **settings):
        both = [
            {"target": (HOME + UP).tolist(), "duration": 7.3},
            {"target": "source", "duration": 4},
        ]
        path = folder / "flight.yaml"
        path.write_text(json.dumps({"source": HOME.tolist(), "legs": both[:legs], **dict(keys)}))
        self.mission = mission(scenario=path, **settings)
        self.recorder, self.time = Recorder(self.mission), -1.0
        self.first = LegRecord(0, "points", "exact", EPOCH, 7.3, 4, 0.0)
        self.second = LegRecord(1, "source", "exact", EPOCH + 8, 4.0, 4, 0.0)
        self.ids, self.home, self.row = np.arange(3), HOME, (0.0, 7.3)
        self.extra = lambda time: {}  # further fields of the report at that time

    @staticmethod
    def height(time):
        return np.interp(time, [0, 7.3, 8, 12], [0, 1, 1, 0])

    def until(self, end):
        """Report every 0.05 s. The energy is that of a single integrator."""
        for time in np.linspace(self.time, end, round((end - self.time) / 0.05) + 1)[1:]:
            x, y = (self.home + self.height(time) * UP)[self.ids].T
            energy = np.interp(time, [0, 7.3, 8, 12], [0, 1 / 7.3, 1 / 7.3, 1 / 7.3 + 1 / 4])
            fields = {"id": self.ids, "x": x, "y": y, "energy": 5 + energy}
            fields |= {"row": EPOCH + self.row[0], "expires": EPOCH + self.row[1]}
            fields |= {"heading": 0.0} if self.mission.swarm.robot == "unicycle" else {}
            fields |= self.extra(time)
            self.recorder.hear(EPOCH + time, Report.of(EPOCH + time, len(x), fields))
        self.time = end

    def tell(self, *legs, end=None, **fields):
        end = None if end is None else EPOCH + end
        checkpoint = Checkpoint(EPOCH + self.time, legs[0].start, legs, end=end, **fields)
        self.recorder.follow(EPOCH + self.time, checkpoint)
        return checkpoint

    def both_legs(self, **first_changes):
        opening = self.tell(self.first)
        self.until(7.6)
        self.tell(first := ended(self.first, 7.3, **first_changes), self.second)
        self.recorder.follow(EPOCH + self.time, opening)  # late, and out of date
        self.until(12.3)
        assert not self.finished
        self.tell(first, ended(self.second, 12), end=12)
        assert self.finished
        return self.results()

    @property
    def finished(self):
        return self.recorder.finished(EPOCH + self.time)

    def results(self):
        recording = self.recorder.take()
        return recording, results.write(self.mission, recording, {})


def ended(record, end, **changes):
    return dataclasses.replace(record, end=EPOCH + end, **changes)
