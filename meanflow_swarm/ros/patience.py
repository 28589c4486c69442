"""A node that waits says for whom, and may give up."""

from __future__ import annotations

import math
from collections.abc import Sequence

FIRST_WORD = 5.0  # s that starting and discovery usually take
NEXT_WORD = 15.0  # s between two reminders


class GaveUp(Exception):
    """What was waited for has not come in time."""


class Patience:
    """Times are real seconds. A `timeout` of None waits for ever."""

    def __init__(self, timeout: float | None) -> None:
        self.timeout = timeout or math.inf
        self._since = self._next_word = self._deadline = math.inf

    def wait(self, now: float, awaited: Sequence[str], starting: Sequence[str] = ()) -> str:
        """The reminder that is due, if any. Raises GaveUp after the timeout.

        The timeout counts from when no node was `starting` any more, however slow its host is.
        """
        if not awaited:
            self._since = math.inf
            return ""
        if self._since == math.inf:
            self._since = now
            self._next_word = now + FIRST_WORD
            self._deadline = now + self.timeout
        if starting:
            self._deadline = now + self.timeout
        whom = ", and for ".join(starting or awaited)
        if now > self._deadline:
            raise GaveUp(
                f"gave up after {self.timeout:g} s of waiting for {whom}. Check that every node "
                "has the same ROS_DOMAIN_ID, namespace and network, or raise timeout."
            )
        if now < self._next_word:
            return ""
        self._next_word = now + NEXT_WORD
        return f"has waited {now - self._since:.0f} s for {whom}."
