"""SVG files as RGBA pixels, within limits on what a drawing may ask of the renderer."""

from __future__ import annotations

import json
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, fromstring, tostring

from ..base import files, keys, limits
from ..base.errors import InputError, optional_import, parsing
from .images import Picture, open_image
from .ink import LONGEST_SIDE
from .text import bundled_font

RENDERER = str(Path(__file__).with_name("svg_renderer.py"))
MOST_BYTES = 16 * 2**20
MOST_GROUPS = 249  # inside one another; one more overflows resvg's stack of 8 MiB
MOST_REFERENCES = 1024  # in one chain, as resvg allows for `use`
MOST_ELEMENTS = 100_000_000  # with every reference expanded; more cannot be drawn in SECONDS
MEMORY, SECONDS = 4 * 2**30, 300  # for the renderer; a logo needs a thousandth of the time
GROUPS = ("g", "a", "use")
DEFINITIONS = ("defs", "symbol", "clipPath", "mask", "pattern", "marker", "filter")
MOST_NAMED = 4  # things that could not be drawn, in one message
XHTML = "http://www.w3.org/1999/xhtml"
UNKNOWN_IMAGE = re.compile(r"data:(?!image/(png|jpe?g|gif|webp|svg)|text/plain|[;,])")
SCRIPTED = {
    "script": "what its script does",
    **dict.fromkeys(("set", "animate", "animateTransform", "animateMotion"), "its animation"),
}
# Browsers also ignore a link to nothing, and the values that scripts write for a missing one.
COMPLAINTS = {
    r"Failed to parse (\S+) value: '(?!url\(#|null'|undefined'|NaN'|')(.*)'": "the {} of {}",
    r"No fonts with a (.)/U": "the character {}, which no installed font has",
    r"Failed to (?:decode|load).* image|Image has an invalid size": "an embedded image",
}
REMEDY = "Simplify the drawing, or export it as a PNG."


class _Cost(NamedTuple):
    """What drawing an element takes: its nesting, its longest chain of references, its size."""

    groups: int = 0
    references: int = 0
    elements: int = 0


def render_svg(data: bytes) -> Picture:
    """The drawing as a browser shows it, without any file that it links to."""
    limits.require(len(data), MOST_BYTES, "bytes of SVG", REMEDY)
    for module in ("resvg_py", "tinycss2", "cssselect2"):
        optional_import(module, "formats")
    from .svg_css import inline_styles

    source = re.sub(r"^\s*<\?xml[^>]*>", "", _xml_text(data))
    if re.search(r"""href\s*=\s*["'](?!#|data:)""", re.sub(r"<a\s[^<>]*>", "", source)):
        raise InputError("the SVG links to another file. Embed it, or export a PNG.")
    with parsing("SVG"):
        root = fromstring(source)
        _require_simple(root)
        undrawn = inline_styles(root) + _settle_elements(root)
        png, log = _draw(tostring(root, "unicode"))
        undrawn = list(dict.fromkeys(undrawn + _complaints(log)))
        if len(undrawn) > MOST_NAMED:
            undrawn[MOST_NAMED - 1 :] = [f"{len(undrawn) - MOST_NAMED + 1:,} other things"]
        return Picture(open_image(png), vector=True, undrawn=tuple(undrawn))


def _settle_elements(root: Element) -> list[str]:
    """Make each <switch> choose as in a browser, and name the elements that resvg cannot draw."""
    undrawn = []
    stack = [root]
    while stack:
        element = stack.pop()
        tag = _tag(element)
        element.attrib.pop("requiredFeatures", None)  # browsers ignore it
        if element.get("requiredExtensions") == XHTML:
            del element.attrib["requiredExtensions"]
        hidden = element.get("display") == "none" or "display:none" in element.get("style", "")
        if hidden or "requiredExtensions" in element.attrib:
            continue
        if tag == "foreignObject":
            undrawn += _html(element)
            continue
        if tag in SCRIPTED:
            undrawn.append(SCRIPTED[tag])
        if tag == "image" and any(map(UNKNOWN_IMAGE.match, element.attrib.values())):
            undrawn.append("an embedded image")
        if tag == "switch":
            undrawn += _prefer_plain_copy(element)
        stack += reversed(element)
    return undrawn


def _prefer_plain_copy(switch: Element) -> list[str]:
    """Drop HTML that is followed by its copy in plain SVG. Name it if the copy says less."""
    if len(switch) < 2 or _tag(html := switch[0]) != "foreignObject":
        return []
    switch.remove(html)
    original, copy = ("".join("".join(part.itertext()).split()) for part in (html, switch[0]))
    if "requiredExtensions" in html.attrib and html.get("requiredExtensions") != XHTML:
        return []  # an editor's own data, which browsers pass over too
    if _tag(switch[0]) != "text" or copy == original:
        return []
    if not original.startswith(copy.removesuffix("...")):
        switch.clear()  # it is no copy, but an apology such as "Not supported by viewer"
    return _html(html)


def _html(holder: Element) -> list[str]:
    """A phrase for what a <foreignObject> shows, in a list. It is empty if nothing shows."""
    if words := " ".join("".join(holder.itertext()).split()):
        return [f"the HTML text {keys.shown(words)}"]
    boxes = any(re.search("background|border", part.get("style", "")) for part in holder.iter())
    plain = all(_tag(part) in ("foreignObject", "div", "span", "p", "br") for part in holder.iter())
    return ["the HTML in a <foreignObject>"] if boxes or not plain else []


def _complaints(log: str) -> list[str]:
    """What resvg says that it has left out, where a browser would not."""
    return [
        wording.format(*map(keys.shown, found.groups()))
        for pattern, wording in COMPLAINTS.items()
        for found in re.finditer(pattern, log)
    ]


def _xml_text(data: bytes) -> str:
    """The file's text, in the encoding that it declares, unless it was since saved as Unicode."""
    declared = re.match(rb"""<\?xml[^>]*encoding\s*=\s*["']([\w-]+)""", data[:200])
    try:
        data.decode()
    except UnicodeDecodeError:
        if declared:
            with suppress(LookupError, ValueError):
                return data.decode(declared[1].decode())
    return files.decode(data)


def _require_simple(root: Element) -> None:
    """Refuse at once a drawing whose structure is too much for the renderer."""
    by_id = {element.get("id"): element for element in root.iter()}
    costs: dict[Element, _Cost] = {}
    stack = [(root, False)]
    while stack:
        element, parts_known = stack.pop()
        if element in costs and not parts_known:
            continue
        children = [child for child in element if _tag(child) not in DEFINITIONS]
        linked = [by_id[name] for name in _references(element) if name in by_id]
        if (children or linked) and not parts_known:
            costs[element] = _Cost()  # so that a cycle ends here, as it does in the renderer
            stack += [(element, True), *((part, False) for part in children + linked)]
            continue
        parts = [costs[part] for part in children + linked]
        chains = [costs[c].references for c in children] + [costs[r].references + 1 for r in linked]
        nested = max((part.groups for part in parts), default=0)
        costs[element] = cost = _Cost(
            groups=nested + 1 if _tag(element) in GROUPS else nested,
            references=max(chains, default=0),
            elements=sum(part.elements for part in parts) + 1,
        )
        limits.require(cost.groups, MOST_GROUPS, "nested groups", REMEDY)
        limits.require(cost.references, MOST_REFERENCES, "references in a chain", REMEDY)
        limits.require(cost.elements, MOST_ELEMENTS, "elements, with every reuse,", REMEDY)


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _references(element: Element) -> list[str]:
    """The ids of what an element reuses, or is painted, clipped, masked or filtered with."""
    names = re.findall(r"""url\(\s*["']?#([^\s"'()]+)""", " ".join(element.attrib.values()))
    links = [value[1:] for key, value in element.items() if key.endswith("href")]
    return names if _tag(element) == "a" else names + links


def _draw(source: str) -> tuple[bytes, str]:
    """A PNG, and the renderer's log."""
    options = {
        "width": LONGEST_SIDE,
        "height": LONGEST_SIDE,
        "dpi": 96,
        "log_information": True,
        "font_files": [str(bundled_font())],
        **dict.fromkeys(("font_family", "serif_family", "sans_serif_family"), "DejaVu Sans"),
    }
    arguments = json.dumps([sys.path, MEMORY, SECONDS, options], default=str)
    command = [sys.executable, "-I", "-S", RENDERER, arguments]
    child = subprocess.run(command, input=source.encode(), capture_output=True, check=False)
    if child.returncode == -signal.SIGXCPU:
        raise InputError(f"drawing it takes longer than the limit of {SECONDS} s. {REMEDY}")
    if child.returncode < 0:
        memory = f"the limit of {MEMORY // 2**30} GiB"
        raise InputError(f"the renderer ran out of stack, or of memory ({memory}). {REMEDY}")
    if child.returncode:
        raise ValueError(child.stderr.decode(errors="replace").strip().rpartition("\n")[2])
    return child.stdout, child.stderr.decode(errors="replace")
