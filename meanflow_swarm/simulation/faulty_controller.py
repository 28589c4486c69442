"""A controller with the faults of the options laid round it."""

from __future__ import annotations

from ..controller.controller import Controller


class FaultyController(Controller):
    """A controller that hears the agents over a bad link."""
