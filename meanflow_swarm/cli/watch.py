"""`watch`: print a running swarm's status and rows, in mission time."""

from __future__ import annotations

import math
import os
import re
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base import keys
from ..base.arrays import Array
from ..base.errors import InputError
from ..base.keys import Keys
from ..base.naming import headcount
from ..base.text import LINE_CHARACTERS, printable
from ..protocol.messages import END, EXPIRES, ID, START, C
from ..protocol.status import Status
from ..ros import middleware
from ..scenario.settings import Settings

if TYPE_CHECKING:
    from ..ros.watcher import Watcher

CAUGHT_UP = 1.5  # s after the first status, by when latched rows and the robots have arrived
BURST_GAP = 0.5  # s without rows, after which all latched rows have arrived
GONE = 3.0  # s without a heartbeat, after which a finished mission's controller has left


def main(options: dict[str, Any]) -> int:
    timeout = Keys(options, None).need("timeout", keys.positive)
    namespace = middleware.namespace_of(options["namespace"])
    table = RowTable(options["ids"])
    if options["once"] and options["view"]:
        raise InputError("--view serves until the swarm has gone, so it cannot go with --once.")
    middleware.require_ros("watch")
    os.environ.update(middleware.environment(options["network"]))
    from ..ros.client import client_node
    from ..ros.watcher import Watcher

    with client_node("watch", namespace) as node:
        watcher = Watcher(node, table.choose, timeout)
        with _view(node, options):
            table.require_among(watcher.find_controller().agents)
            return _follow(watcher, table, options["once"], timeout)


@contextmanager
def _view(node: Any, options: dict[str, Any]) -> Iterator[None]:
    """Serve what the swarm's monitor sends for the player, if the options ask for that."""
    if not options["view"] and options["view_address"] == Settings.view_address:
        yield
        return
    from ..report.server import ViewServer
    from ..ros.viewing import relay

    with closing(ViewServer(options["view_address"])) as server:
        print(server.announcement, flush=True)
        relay(node, server.post)
        yield


class RowTable:
    """Each chosen row once, with its times counted from the start of its mission."""

    def __init__(self, ids: str) -> None:
        self._spans = _spans(ids)
        self._origin: float | None = None
        self._shown: dict[float, set[float]] = {}  # the ids of each broadcast, by its start

    def require_among(self, agents: int) -> None:
        if self._spans.min() >= agents:
            raise InputError(f"--ids: the swarm's agents are numbered from 0 to {agents - 1}.")

    def choose(self, rows: Array) -> Array:
        ids = rows[:, ID, None]
        return rows[((self._spans[:, 0] <= ids) & (ids <= self._spans[:, 1])).any(axis=1)]

    def lines(self, rows: Array, origin: float | None) -> Iterator[str]:
        if origin != self._origin:
            self._origin = origin
            self._shown = {}
        if origin is None:
            return
        for row in rows[rows[:, START] >= origin]:
            if not self._shown:
                names = "".join(f"{f'c{k}':>12}" for k in range(len(row[C])))
                yield f"broadcast    agent   start s     end s expires s{names}"
            shown = self._shown.setdefault(row[START], set())
            if row[ID] not in shown:
                shown.add(row[ID])
                number = list(self._shown).index(row[START]) + 1
                times = "".join(f"{t - origin:10.2f}" for t in row[[START, END, EXPIRES]])
                values = "".join(f"{value:12.4g}" for value in row[C])
                resting = row[EXPIRES] == row[START]
                yield f"{number:9}{row[ID]:9.0f}{times}{'        rest' if resting else values}"


def status_lines(status: Status) -> list[str]:
    """The status in words, all but its progress."""
    head = f"{status.phase}: {headcount(status.agents)}"
    if status.leg:
        head += f", leg {status.leg} of {status.legs}, '{status.label}'"
    problems = [] if status.verdict else [f"problem: {problem}" for problem in status.problems]
    refusal = status.refusal and f"refused: {status.refusal}"
    lines = head, *problems, refusal, status.verdict
    return [printable(line, LINE_CHARACTERS) for line in lines if line]


def _spans(ids: str) -> Array:
    """The first and last id of each part of "0,5-9"."""
    if ids.lower() == "all":
        return np.array([[0, math.inf]])
    parts = [re.fullmatch(r"\s*(\d{1,9})(?:-(\d{1,9}))?\s*", part) for part in ids.split(",")]
    spans = np.array([[int(part[1]), int(part[2] or part[1])] for part in parts if part])
    if len(spans) < len(parts) or (spans[:, 0] > spans[:, 1]).any():
        raise InputError(f"--ids: {keys.shown(ids)} names no agents. Write such as 0,5-9, or all.")
    return spans


def _follow(watcher: Watcher, table: RowTable, once: bool, timeout: float) -> int:
    found = time.monotonic()
    told = list[str]()
    while True:
        now = watcher.spin()
        status = watcher.status
        assert status
        lines = [line for line in status_lines(status) if line not in told]
        told = status_lines(status)
        if robots := watcher.robots.news(under_way=status.leg > 0 and status.complete is None):
            lines.append(robots)
        lines += [line for rows in watcher.ready_rows() for line in table.lines(rows, status.start)]
        if lines:
            print(*lines, sep="\n", flush=True)
        caught_up = now > found + CAUGHT_UP and now > watcher.rows_heard + BURST_GAP
        if once and (caught_up or now > found + timeout):
            if status.leg and status.complete is None:
                print(f"{status.progress:.0%} of leg {status.leg} has passed.")
            return 0
        if status.complete is not None and now > watcher.heard + min(GONE, timeout):
            return 0
        watcher.latest()  # raises if the controller has fallen silent
