"""Typed access to the keys of a YAML mapping, with errors that name the key."""

from __future__ import annotations

import math
import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from . import limits
from .arrays import Array
from .errors import LONGEST_WORD, InputError, located, unknown

T = TypeVar("T")
PATH_CHARACTERS = 4096  # Linux's limit
TRUE_WORDS = ("true", "yes", "on", "1")
FALSE_WORDS = ("false", "no", "off", "0")


class Keys:
    """A mapping whose keys are all among `known`, or anything if that is None."""

    def __init__(self, mapping: Any, known: Iterable[str] | None) -> None:
        if not isinstance(mapping, Mapping):
            raise InputError(f"expected keys and values ('key: value'), not {shown(mapping)}.")
        self.mapping = {str(key).strip().lower(): value for key, value in mapping.items()}
        if len(self.mapping) < len(mapping):
            raise InputError(
                f"{_clashing_keys(mapping)} are one key, since case is ignored. Keep one."
            )
        if known is not None:
            known = list(known)
            for key in self.mapping:
                if key not in known:
                    raise unknown("key", key, known)

    def __contains__(self, key: str) -> bool:
        return key in self.mapping

    def need(self, key: str, convert: Callable[[Any], T]) -> T:
        """The value of a key that must be there."""
        if key not in self.mapping:
            raise InputError(f"the key '{key}' is missing.")
        with located(key):
            return convert(self.mapping[key])

    def get(self, key: str, convert: Callable[[Any], T], default: T) -> T:
        """The value of a key, or `default` without it."""
        return self.need(key, convert) if key in self.mapping else default


def _clashing_keys(mapping: Mapping[Any, Any]) -> str:
    """The first two keys that differ only in case or in spaces."""
    words = [str(key).strip().lower() for key in mapping]
    twin = next(word for word, times in Counter(words).items() if times > 1)
    written = [key for key, word in zip(mapping, words, strict=True) if word == twin]
    return " and ".join(map(shown, written[:2]))


def shown(value: Any) -> str:
    """A user's value, short enough for a message."""
    written = repr(value)
    return written if len(written) <= LONGEST_WORD else written[: LONGEST_WORD - 3] + "..."


def number(value: Any) -> float:
    try:
        result = float(value.replace("−", "-") if isinstance(value, str) else value)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"expected a number such as 1.5, not {shown(value)}.") from None
    if not abs(result) < limits.MAGNITUDE:
        raise InputError(f"expected a finite number of ordinary size, not {shown(value)}.")
    return result


def positive(value: Any) -> float:
    result = number(value)
    if not result > 1e-30:
        raise InputError(f"must be positive, not {result:g}.")
    return result


def count(value: Any) -> int:
    result = number(value)
    if result < 1 or result != math.floor(result):
        raise InputError(f"must be a whole number from 1 up, not {result:g}.")
    return int(result)


def not_negative(value: Any) -> float:
    result = number(value)
    if result < 0:
        raise InputError(f"must not be negative, but it is {result:g}.")
    return result


def share(value: Any) -> float:
    """A fraction from 0 to under 1."""
    result = number(value)
    if not 0 <= result < 1:
        raise InputError(f"must be at least 0 and below 1 (0.3 is 30%), not {result:g}.")
    return result


def whole(value: Any) -> int:
    result = number(value)
    if not 0 <= result < 2**32 or result != math.floor(result):
        raise InputError(f"must be a whole number from 0 to {2**32 - 1}, not {shown(value)}.")
    return int(result)


def flag(value: Any) -> bool:
    word = str(value).strip().lower()
    if word not in (*TRUE_WORDS, *FALSE_WORDS):
        raise InputError(f"expected true or false, not {shown(value)}.")
    return word in TRUE_WORDS


def text(value: Any) -> str:
    if isinstance(value, (list, dict)):
        raise InputError(f"expected text, not {shown(value)}. Put it in quotes.")
    return str(value)


def path(value: Any) -> Path:
    """A file's path, with ~ expanded as a shell does. An unknown user's ~name stays as it is."""
    name = text(value)
    try:
        sound = b"\0" not in os.fsencode(name) and len(name) <= PATH_CHARACTERS
    except UnicodeError:
        sound = False
    if not sound:
        raise InputError(f"{shown(name)} cannot be the name of a file.")
    return Path(os.path.expanduser(name))


def color(value: Any) -> Array:
    """8-bit red, green and blue, from a colour as CSS writes it. The # of a code is optional."""
    from PIL import ImageColor

    word = re.sub(r"^(?=[0-9a-f]{6}$)", "#", text(value).strip().lower()[:100])
    try:
        return np.array([min(level, 255) for level in ImageColor.getrgb(word)[:3]], np.uint8)
    except (ValueError, OverflowError):
        raise InputError(
            f'expected a colour such as white or "#1a6fd0" (in quotes), not {shown(value)}.'
        ) from None


def is_ros_name(name: str) -> bool:
    """Whether this can be a namespace or a topic: words of letters, digits and _, between /."""
    return bool(re.fullmatch(r"/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", name, re.ASCII))


def choice(kind: str, options: Iterable[str]) -> Callable[[Any], str]:
    """A converter to one of `options`, in any case and with - or a space for _."""

    def convert(value: Any) -> str:
        word = text(value).strip().lower().replace("-", "_").replace(" ", "_")
        if word not in options:
            raise unknown(kind, value, options)
        return word

    return convert


def vector(*lengths: int) -> Callable[[Any], Array]:
    """A converter to an array of one of these lengths."""

    def convert(value: Any) -> Array:
        if not isinstance(value, (list, tuple, np.ndarray)) or len(value) not in lengths:
            wanted = " or ".join(map(str, lengths))
            raise InputError(f"expected a list of {wanted} numbers, not {shown(value)}.")
        return np.array([number(item) for item in value])

    return convert


def matrix(value: Any) -> Array:
    rows = (list, tuple, np.ndarray)
    if not isinstance(value, rows) or not all(isinstance(row, rows) for row in value):
        raise InputError(f"expected rows of numbers, as in [[1, 0], [0, 1]], not {shown(value)}.")
    for index, row in enumerate(value):
        if len(row) != len(value[0]):
            raise InputError(f"row {index + 1} has {len(row)} numbers; row 1 has {len(value[0])}.")
    return np.array([[number(item) for item in row] for row in value])
