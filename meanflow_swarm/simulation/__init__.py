"""Missions on a clock that the caller turns, with simulated bodies, senses and faults."""
