"""Text from a user, a file or the network, made safe for a terminal or a picture."""

from __future__ import annotations

import os
import sys

LINE_CHARACTERS = 2000  # the longest message that is shown; enough for any verdict


def printable(text: str, longest: int | None = None) -> str:
    """One line of at most `longest` characters, with nothing in it that a terminal would obey."""
    if longest and len(text) > longest:
        text = text[: longest - 1] + "…"
    return "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in text)


def printable_lines(text: str) -> str:
    """Text with each of its lines made `printable`."""
    return "\n".join(map(printable, text.split("\n")))


def show(text: str) -> None:
    """Print on standard output, for a node that must carry on if nobody reads that any more."""
    try:
        print(text, flush=True)
    except BrokenPipeError:
        discard_output()


def discard_output() -> None:
    """Send standard output nowhere, so that Python's last flush survives a broken pipe."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def say(line: str) -> None:
    """Print one safe line on standard error."""
    print(printable(line, LINE_CHARACTERS), file=sys.stderr, flush=True)


def tell(text: str) -> None:
    """Print on standard output text that may hold a user's words, such as the name of a file."""
    print(printable_lines(text), flush=True)
