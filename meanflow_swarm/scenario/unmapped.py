"""The option `unmapped`: discs on a rehearsal's floor that are in no map."""

from __future__ import annotations

import numpy as np

from ..base import keys
from ..base.arrays import Array
from ..base.errors import InputError

MOST_DISCS = 1000
FARTHEST = 1e6  # m
X, Y, RADIUS, DX, DY, SPEED, ROUNDS = range(7)


def read_discs(text: str) -> Array:
    """Rows of x, y, radius; the dx, dy over which a disc walks to and fro; its speed and rounds.

    The text has the first 3, 5, 6 or 7 of those for each disc, with semicolons between the discs.
    The others are 0. With no speed a walker is slow and waits for robots, and with no rounds it
    never ends.
    """
    entries = [entry for entry in text.split(";") if entry.strip()]
    if len(entries) > MOST_DISCS:
        raise InputError(f"{len(entries):,} discs are over the limit of {MOST_DISCS:,}.")
    discs = np.zeros((len(entries), ROUNDS + 1))
    for disc, entry in zip(discs, entries, strict=True):
        try:
            numbers = np.array([float(word) for word in entry.split(",")])
        except ValueError:
            numbers = np.zeros(0)
        sound = len(numbers) in (3, 5, 6, 7) and (np.abs(numbers) < FARTHEST).all()
        if not (sound and numbers[RADIUS] > 0 and (numbers[SPEED:] > 0).all()):
            raise InputError(
                "expected x,y,radius or x,y,radius,dx,dy[,speed[,rounds]], with a positive radius, "
                f"speed and rounds, and ; between discs, not {keys.shown(entry.strip())}."
            )
        disc[: len(numbers)] = numbers
    return discs


def walks(discs: Array) -> Array:
    """Which of the discs move."""
    return np.asarray(discs[:, [DX, DY]].any(axis=1))
