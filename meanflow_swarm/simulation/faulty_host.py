"""A host with the faults of the options laid round it."""

from __future__ import annotations

from ..agent.host import AgentHost


class FaultyHost(AgentHost):
    """A host behind a bad link, whose agents can fail."""
