"""Holds a stretch of motion to the rules of its kind of robot."""

from __future__ import annotations

from ..protocol.problems import Problems, found
from ..robots.kind import RobotKind
from ..robots.rules import Finding, Rule, Trajectory
from ..world.world import World


class Judge:
    """Sees one leg, in as many pieces as it comes in. `findings` are by the name of the rule."""

    def __init__(self, kind: RobotKind) -> None:
        self.kind = kind
        self.findings: dict[str, Finding] = {}
        self._rules: dict[str, Rule] = {}

    def see(self, trajectory: Trajectory, world: World | None) -> None:
        """Take more motion, among the walls that stood at the time."""
        for rule in self.kind.rules(world) if trajectory.position.size else []:
            finding = rule.check(trajectory)
            if earlier := self.findings.get(rule.name):
                finding = rule.combined(earlier, finding)
            self._rules[rule.name], self.findings[rule.name] = rule, finding

    def problems(self) -> Problems:
        problems: Problems = {}
        for name, finding in self.findings.items():
            if finding.broken:
                text = self._rules[name].problem(finding)
                problems |= found(
                    name, text, ids=finding.ids, time=finding.time, place=finding.place
                )
        return problems
