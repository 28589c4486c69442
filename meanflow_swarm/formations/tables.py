"""Tables of points, as spreadsheets and scanners save them."""

from __future__ import annotations

import csv
import math
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..base import files, keys, limits
from ..base.arrays import Array
from ..base.errors import InputError, located
from . import columns
from .columns import Columns
from .geometry import Formation, Points

SEPARATORS = ("\t", ";", "|", ",", " ")
COMMENT = re.compile(r"\s*(//|#(?![A-Z/0]+[!?]|N/A))")  # but not a spreadsheet's #DIV/0!
TOTALS = ("total", "totals", "sum", "mean", "average")
PREAMBLE = 50  # lines in which the header or the first point must come
LONGEST_HEADER = 10_000  # characters

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class TableLayout:
    separator: str
    first: int  # lines above the first point
    columns: Columns


def read_table(path: Path) -> Formation:
    text, encoding = files.decoded(files.read_bytes(path))
    points = parse_table(text, path.suffix.lower() == ".xyz")
    if encoding == files.LEGACY and not all(map(files.same_in_any_code_page, points.names)):
        note = "Its names are left out, since it is in a legacy code page. Save it as UTF-8."
        return replace(points, names=()).noting(note)
    return points


def parse_table(text: str, xyz: bool = False, series: bool = False) -> Points:
    """Points in metres. In an `xyz` file with no header, they are the first three columns.

    A `series` may have a time column that changes.
    """
    files.require_lines(text, limits.POINTS + PREAMBLE)
    lines = text.split("\n")
    top = next((k for k, line in enumerate(lines) if line.strip(" \t,;|")), 0)
    layout = _by_header(lines[: top + PREAMBLE]) or _by_numbers(lines[: top + PREAMBLE], xyz)
    if series:
        layout = replace(layout, columns=replace(layout.columns, clock=None))
    used = layout.columns
    values = []
    names = []
    colors = []
    for coordinates, cells in _points(lines, layout):
        values += coordinates
        if used.name is not None:
            names.append(" ".join(cells[used.name].split()))
        colors += [sys.intern(cells[column]) for column in used.color]
    if not values:
        raise InputError("the formation is empty: no row follows the header.")
    if [name.lower() for name in names[:4]] in (["x", "y"], ["x", "y", "z"]):
        raise InputError("x and y are rows. Transpose the table, so that each point has a row.")
    _require_no_grouping(lines, layout)
    rgb = _colors(colors, len(used.color)) if colors else None
    unread = [] if rgb is not None or not colors else ["Colours must be 0 to 255, or #rrggbb."]
    with np.errstate(over="ignore"):
        points = np.reshape(values, (-1, len(used.axes))) * used.factors + 0.0  # no −0.0
    return Points(
        points,
        names=tuple(names) if all(names) and len(set(names)) == len(names) else (),
        colors=rgb,
        notes=(*used.notes, *unread),
    )


def _points(lines: list[str], layout: TableLayout) -> Iterator[tuple[list[float], list[str]]]:
    """The coordinates and the cells of each row, once it is sure to be a point."""
    width = layout.columns.width
    clock = layout.columns.clock
    marks = {}
    moment = None
    for line, cells in _rows(lines, layout.separator, layout.first):
        if len(cells) < width or any(cells[width:]):
            raise InputError(f"line {line}: has {len(cells)} cells, not {width}.")
        if cells[0].lower().rstrip(":") in TOTALS:
            raise InputError(f"line {line}: the row '{cells[0]}' is no point. Remove it.")
        if clock is not None:
            moment = cells[clock] if moment is None else moment
            if cells[clock] != moment:
                raise InputError(
                    f"line {line}: the time column changes, so this is a time series and not a "
                    "formation. Export one instant, with a row for each agent."
                )
        coordinates = []
        for column in layout.columns.axes:
            cell = cells[column]
            value = _number(cell)
            if value is None or not math.isfinite(value):
                raise InputError(
                    f"line {line}: column {column + 1} holds {keys.shown(cell)}, "
                    "which is not a finite number. Correct or remove the row."
                )
            coordinates.append(value)
            if "," in cell or "." in cell:
                marks["," if "," in cell else "."] = line
        if len(marks) == 2:
            raise InputError(
                f"line {line}: decimal points and commas are mixed (see line "
                f"{min(marks.values())}). Use one, and no thousands separator."
            )
        yield coordinates, cells


def _require_no_grouping(lines: list[str], layout: TableLayout) -> None:
    """Refuse 1,200 among whole numbers, where it may be 1200 as well as 1.2."""
    marks = ",." if layout.separator == ";" else ","
    suspect = None
    whole = False
    for line, cells in _rows(lines, layout.separator, layout.first):
        for cell in (cells[column] for column in layout.columns.axes):
            if "," not in cell and "." not in cell:
                whole = True
            elif not re.fullmatch(rf"[-−+]?[1-9]\d{{0,2}}[{marks}]\d{{3}}", cell):
                return
            # A writer that prints 2, and not 2,000, would not end its decimals with a 0.
            elif cell.endswith("0") or layout.separator == ",":
                suspect = suspect or (line, cell)
    if suspect and whole:
        raise InputError(
            f"line {suspect[0]}: '{suspect[1]}' may have decimals or thousands. "
            "Use no thousands separator, and give every number its decimals."
        )


def _colors(cells: list[str], width: int) -> Array | None:
    """8-bit RGB from codes, or from three levels each that run to 255 or to 1."""
    try:
        if width == 1:
            codes = {cell: keys.color(cell) for cell in set(cells)}
            return np.array([codes[cell] for cell in cells])
        numbers = {cell: keys.not_negative(cell.replace(",", ".")) for cell in set(cells)}
    except InputError:
        return None
    levels = np.reshape([numbers[cell] for cell in cells], (-1, 3))
    if levels.max() > 255:
        return None
    return np.asarray(np.round(levels * (255 if levels.max() <= 1 else 1)), np.uint8)


def _number(cell: str) -> float | None:
    try:
        return None if "_" in cell else float(cell.replace(",", ".").replace("−", "-"))
    except ValueError:
        return None


def _split(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return line.split() if separator == " " else [c.strip() for c in line.split(separator)]
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        cells = [line]
    return [cell.strip() for cell in cells]


def _rows(lines: list[str], separator: str, first: int = 0) -> Iterator[Row]:
    """The numbered rows that are neither blank nor comments."""
    held = ""
    start = 0
    for index in range(first, len(lines)):
        line = held + lines[index]
        start = start if held else index + 1
        if COMMENT.match(line):
            continue
        # A quoted cell may run over several lines.
        opened = line.count('"') % 2 and _starts_cell(line[: line.rindex('"')], separator)
        if opened and (index + 1 == len(lines) or index - start > PREAMBLE):
            raise InputError(f"line {start}: a quote is opened and never closed.")
        held = line + " " if opened else ""
        if not opened and any(cells := _split(line, separator)):
            yield start, cells


def _starts_cell(before: str, separator: str) -> bool:
    """Whether what follows `before` is the first thing in its cell."""
    return not before.rpartition(separator)[2].strip()


def _filled(line: str, separator: str) -> list[str]:
    """The cells of a line, up to the last that is not empty."""
    cells = _split(line, separator)
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _by_header(lines: list[str]) -> TableLayout | None:
    """The layout of a table whose first `lines` hold a header, or None."""
    for index, line in enumerate(lines):
        line = re.sub(r"^\s*(#+|//|%)\s*(?=\w)", "", line[:LONGEST_HEADER])
        for separator in SEPARATORS:
            # Between spaces, a bracketed unit belongs to the name before it.
            joined = re.sub(r"(?<!\s)\s+(?=[\[(])", "", line) if separator == " " else line
            cells = _filled(joined, separator)
            with located(f"line {index + 1}"):
                if not columns.names_a_position(cells):
                    continue
            first = index + 1
            separator = _row_separator(lines, first, separator, len(cells))
            rows = _rows(lines, separator, first)
            number, below = next(rows, (0, cells))
            with located(f"line {number}"):
                merged = None if below is cells else columns.with_units(cells, below)
            if merged:
                cells = merged
                first = number
                below = next(rows, (0, cells))[1]
            numeric = [_number(cell) is not None for cell in below]
            # A title such as "x and y of the drones" is followed by no row of numbers.
            fits = len(below) == len(cells) and sum(numeric) >= 2
            if separator != " " or below is cells or fits:
                with located(f"line {index + 1}"):
                    named = columns.from_header(cells, numeric + [False] * len(cells))
                return TableLayout(separator, first, named)
    return None


def _row_separator(lines: list[str], first: int, of_header: str, width: int) -> str:
    """The separator of the rows. A header that was typed above an export may use another."""
    row = next((line for line in lines[first:] if line.strip() and not COMMENT.match(line)), "")
    for separator in (of_header, *SEPARATORS):
        cells = _filled(row, separator)
        if len(cells) == width and sum(_number(cell) is not None for cell in cells) >= 2:
            return separator
    return of_header


def _by_numbers(lines: list[str], xyz: bool) -> TableLayout:
    """The layout of a table with no header, from its first row of numbers."""
    for index, line in enumerate(lines):
        if COMMENT.match(line):
            continue
        options = []
        for separator in SEPARATORS:
            cells = _filled(line, separator)
            numeric = [k for k, cell in enumerate(cells) if _number(cell) is not None]
            # "1, 2" is two cells at the comma; "1,5 2,5" is two cells at the space.
            if len(numeric) >= 2 and not any(cell.endswith(",") for cell in cells):
                options.append((len(cells) - len(numeric), separator, len(cells), numeric))
        if not options:
            _require_title(line, index + 1)
            continue
        words, separator, width, numeric = min(options, key=lambda option: option[0])
        if separator == " " and words > 1:
            continue
        rows = [cells for _, cells in _rows(lines, separator, index)]
        with located(f"line {index + 1}"):
            unnamed = _unnamed(rows, width, numeric, xyz)
        _require_no_header(lines[:index], separator)
        return TableLayout(separator, index, unnamed)
    raise InputError("the formation is empty: found no header with x and y, and no row of numbers.")


def _unnamed(rows: list[list[str]], width: int, numeric: list[int], xyz: bool) -> Columns:
    """The columns of a table with no header: perhaps a name, the coordinates, perhaps a colour."""
    for column in sorted(set(range(width)) - set(numeric)):
        below = [row[column] for row in rows if len(row) > column]
        if 2 * sum(_number(cell) is not None for cell in below) >= len(rows):
            raise InputError(
                f"column {column + 1} holds {keys.shown(rows[0][column])}, with numbers below it. "
                "Correct the row, or add a header that names x, y and z."
            )
    first = [row[0] for row in rows]
    counting = ([str(start + k) for k in range(len(rows))] for start in (0, 1))
    numbered = len(rows) > 2 and first in counting
    levels = [cell for row in rows for cell in row[numeric[-1] - 2 : numeric[-1] + 1]]
    colored = len(numeric) >= 6 and all(
        re.fullmatch(r"[012]?\d?\d([.,]0+)?", cell) for cell in levels
    )
    if numbered and colored and len(numeric) == width == 7 and not xyz:
        numeric = numeric[1:]
    elif numbered and not xyz:
        colored = False  # the first column may be a name, or may be x
    colored = colored and len(numeric) == 6
    apart = numeric != list(range(numeric[0], numeric[-1] + 1))
    if apart or (len(numeric) > 3 and not (xyz or colored)):
        raise InputError(
            f"cannot tell which of its {width} columns are coordinates. "
            "Add a header row that names x, y and, if there is one, z."
        )
    axes = numeric[:3]
    notes = []
    if width > len(axes) or (numbered and width == 3):
        notes.append(
            f"There is no header, so columns {axes[0] + 1} to {axes[-1] + 1} are taken as "
            f"{', '.join('xyz'[: len(axes)])}. To choose others, add a header that names them."
        )
    name = 0 if axes[0] else None
    color = numeric[3:] if colored else []
    return Columns(width, axes, [1.0] * len(axes), name=name, color=color, notes=notes)


def _require_title(line: str, number: int) -> None:
    """Refuse a line above the data that looks like a damaged point, and not a title or a count."""
    cells = re.split(r"[\t;|, ]+", line.strip())
    numbers = [cell for cell in cells if _number(cell) is not None]
    gapped = numbers and len(numbers) + cells.count("") == len(cells) > len(numbers)
    if len(cells) in (2, 3) and (gapped or any("." in cell for cell in numbers)):
        raise InputError(f"line {number}: {keys.shown(line)} is not a row of numbers.")


def _require_no_header(above: list[str], separator: str) -> None:
    """Refuse numbers under a header that names neither x nor y, since they may be anything."""
    rows = list(_rows(above, separator))
    if not rows or separator == " ":
        return
    number, cells = rows[-1]
    if sum(map(bool, cells)) >= 2 and not cells[0].startswith("sep="):
        raise InputError(
            f"line {number}: {keys.shown(above[number - 1])} names no columns x and y, "
            "and is not a row of numbers. Name the coordinates x, y and z."
        )
