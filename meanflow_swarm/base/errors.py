"""The errors that end a command with one message, its exit statuses, and helpers for wording."""

from __future__ import annotations

import difflib
import importlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import ModuleType

from .extras import EXTRAS, install_advice

LONGEST_WORD = 60  # characters of a user's word that a message repeats
FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130  # exit statuses


class InputError(ValueError):
    """Bad input. The message names the place, the cause and the way out."""


class Unanswered(Exception):
    """No controller answers, or it has stopped answering."""


@contextmanager
def located(place: object) -> Iterator[None]:
    """Prefix any InputError raised inside with the file or key that it concerns."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Turn whatever another library's reader raises on a damaged file into an InputError."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        reason = (str(error).strip().splitlines() or [type(error).__name__])[0]
        raise InputError(f"not a readable {kind} ({reason[:200]})") from None


def unknown(kind: str, word: object, known: Iterable[str]) -> InputError:
    """An error for a misspelt name, with the nearest right one."""
    known = list(known)
    close = difflib.get_close_matches(str(word).lower(), known, n=1)
    advice = f"Did you mean '{close[0]}'?" if close else f"Choose from: {', '.join(known)}."
    shown = str(word) if len(str(word)) <= LONGEST_WORD else f"{str(word)[:LONGEST_WORD]}…"
    return InputError(f"unknown {kind} '{shown}'. {advice}")


def optional_import(module: str, extra: str) -> ModuleType:
    """Import a dependency that comes with an extra, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        advice = install_advice(*EXTRAS[extra])
        raise InputError(f"this needs the package {package} ({error}). {advice}") from None
