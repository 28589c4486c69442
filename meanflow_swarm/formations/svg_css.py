"""The CSS of an SVG, worked out as a browser in light mode does and written on each element.

resvg knows few selectors and no variables, and drops in silence a shape whose paint it cannot read.
"""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any
from xml.etree.ElementTree import Element

import cssselect2
import tinycss2
from tinycss2.color4 import parse_color

from ..base import keys, limits

PAINTS = ("fill", "stroke", "color", "stop-color", "flood-color", "background-color")
GEOMETRY = ("x", "y", "width", "height", "cx", "cy", "r", "rx", "ry", "d")  # attributes to resvg
UNSUPPORTED = ("rotate", "scale", "translate", "offset-path", "mask-image", "vector-effect")
ANIMATIONS = ("animation", "animation-name")
DRAWN = re.compile(
    r"(fill|stroke|stop|flood|font|marker|clip|mask|transform)(-.*)?|color|background-color|opacity"
    r"|display|visibility|overflow|filter|paint-order|mix-blend-mode|isolation|direction"
    r"|text-(anchor|decoration)|(letter|word)-spacing|writing-mode|baseline-shift|.*-baseline"
    r"|(shape|image)-rendering|color-interpolation-filters"
)
PAINT_WORDS = {
    **{word: word for word in ("none", "inherit", "context-fill", "context-stroke")},
    **{"currentcolor": "currentColor", "unset": "inherit", "canvas": "white", "window": "white"},
    **dict.fromkeys(("canvastext", "windowtext", "buttontext"), "black"),
}
STAND_IN = "gray"  # for a colour that cannot be worked out, so that its shape still shows
SCREEN = ("all", "screen", "(prefers-color-scheme:light)", "(prefers-reduced-motion:no-preference)")
UNITS = {"px": 1, "deg": 1, "grad": 0.9, "rad": 180 / math.pi, "turn": 360}  # in SVG's own
TRANSFORMS = {
    **{name: name + "({})" for name in ("matrix", "translate", "scale", "rotate")},
    "translatex": "translate({})",
    "translatey": "translate(0 {})",
    "rotatez": "rotate({})",
    "scalex": "scale({} 1)",
    "scaley": "scale(1 {})",
    "skewx": "skewX({})",
    "skewy": "skewY({})",
}
LONGEST_VALUE = 100_000  # characters with its variables filled in, each of which may double it
KEPT_VALUES = 4096  # a drawing repeats a few styles on thousands of elements

Declaration = tuple[str, str, bool]  # a property, its value, and whether it is !important


class _Unsupported(Exception):
    """A value that a browser draws, and resvg cannot."""


def inline_styles(root: Element) -> list[str]:
    """Give each element its final style, empty the style sheets, and name what was left out."""
    cascade = _Cascade()
    for sheet in root.iterfind(".//{*}style"):
        cascade.add(tinycss2.parse_stylesheet("".join(sheet.itertext()), True, True))
        sheet.text = ""
    for node in cssselect2.ElementWrapper.from_xml_root(root).iter_subtree():
        if node.namespace_url in ("http://www.w3.org/2000/svg", ""):
            cascade.apply(node)
    if cascade.varies_with_use(root):
        cascade.undrawn.append("the CSS variables that a <use> sets")
    return cascade.undrawn


class _Cascade:
    def __init__(self) -> None:
        self.undrawn: list[str] = []
        self._rules = cssselect2.Matcher()
        self._variables: dict[Element, Mapping[str, str]] = {}  # those in force on each element
        self._read: dict[Element, set[str]] = {}  # the variables that each element's style reads

    def add(self, rules: list[Any]) -> None:
        for rule in rules:
            if rule.type == "qualified-rule":
                self._add_rule(rule)
            elif rule.type == "at-rule" and self._applies(rule):
                self.add(tinycss2.parse_rule_list(rule.content or [], True, True))

    def apply(self, node: Any) -> None:
        element = node.etree_element
        declarations = self._declarations(node)
        variables = self._variables.get(node.parent.etree_element, {}) if node.parent else {}
        if own := {name: value for name, value, _ in declarations if _is_variable(name)}:
            variables = {**variables, **own}
            variables |= {name: _filled(value, variables, (name,)) for name, value in own.items()}
        self._variables[element], style = variables, {}
        for name, written, _ in declarations:
            if _is_variable(name):
                continue
            if read := re.findall(r"var\(\s*(--[\w-]+)", written):
                self._read.setdefault(element, set()).update(read)
            try:
                # A variable that is not set leaves the property unset, and not as it was.
                value = _plain(name, _filled(written, variables) or ("unset" if read else ""))
            except _Unsupported:
                self.undrawn.append(f"the style {keys.shown(f'{name}: {written}')}")
                value = STAND_IN if name in PAINTS else ""
            if value:
                style[name] = value
        if "transform" in style and style.get("transform-box", "view-box") != "view-box":
            self.undrawn.append("the style 'transform-box'")
        if element.get("pathLength") and style.get("stroke-dasharray", "none") != "none":
            self.undrawn.append("dashes that are measured by pathLength")
        for name in GEOMETRY:
            if name in style and (value := style.pop(name)) and node.local_name != "svg":
                element.set(name, value)
        for name in set(style) & set(element.keys()):
            del element.attrib[name]
        element.set("style", ";".join(f"{name}:{value}" for name, value in style.items()))

    def varies_with_use(self, root: Element) -> bool:
        """Whether a reused element reads a variable that has another value where it is used."""
        if not self._read:
            return False
        by_id = {f"#{element.get('id')}": element for element in self._variables}

        @functools.cache
        def read_within(link: str) -> set[str]:
            return {name for part in by_id[link].iter() for name in self._read.get(part, ())}

        return any(
            self._variables[use].get(name) != self._variables[by_id[link]].get(name)
            for use in root.iterfind(".//{*}use")
            for link in use.attrib.values()
            if link in by_id and use in self._variables
            for name in read_within(link)
        )

    def _add_rule(self, rule: Any) -> None:
        selector = tinycss2.serialize(rule.prelude).strip()
        try:
            for compiled in cssselect2.compile_selector_list(rule.prelude):
                if not compiled.pseudo_element:
                    self._rules.add_selector(compiled, _parsed(tinycss2.serialize(rule.content)))
        except cssselect2.SelectorError:
            # These match nothing in a still picture.
            if not re.search(r":(-|focus|host)", selector):
                self.undrawn.append(f"the CSS rule {keys.shown(selector)}")
        if any(token.type == "{} block" for token in rule.content):
            self.undrawn.append(f"the CSS rules nested in {keys.shown(selector)}")

    def _applies(self, rule: Any) -> bool:
        """Whether the rules inside an at-rule are in force."""
        kind = rule.lower_at_keyword
        condition = tinycss2.serialize(rule.prelude).strip().lower()
        if kind in ("import", "container", "scope") or (kind == "media" and "width" in condition):
            self.undrawn.append(f"the CSS rule {keys.shown(f'@{kind} {condition}')}")
        elif kind == "font-face":
            self.undrawn.append("text in the font that it brings")
        elif kind == "media":
            queries = re.sub(r"\bonly\b|\s", "", condition).split(",")
            return any(set(query.split("and")) <= {*SCREEN, ""} for query in queries)
        return kind == "layer" or (kind == "supports" and not condition.startswith("not"))

    def _declarations(self, node: Any) -> list[Declaration]:
        """The declarations that apply to an element, the weakest first."""
        if node.local_name.startswith(("animate", "set")):
            return []  # their `fill` is not a paint
        element = node.etree_element
        found: list[Declaration] = [
            (name, value, False)
            for name, value in element.items()
            if name in (*PAINTS, "vector-effect", "stroke-dasharray")
            or (DRAWN.fullmatch(name) and "var(" in value)
        ]
        for *_, declarations in self._rules.match(node):
            found += declarations
        found += _parsed(element.get("style", ""))
        return sorted(found, key=lambda declaration: declaration[2])


def _is_variable(name: str) -> bool:
    """Whether a property is a CSS variable. `color-scheme` counts, as `light-dark()` reads it."""
    return name.startswith("--") or name == "color-scheme"


@functools.lru_cache(KEPT_VALUES)
def _parsed(block: str) -> tuple[Declaration, ...]:
    found = []
    for item in tinycss2.parse_blocks_contents(block, True, True):
        if item.type == "declaration":
            name = item.name if item.name.startswith("--") else item.lower_name
            name = "background-color" if name == "background" else name
            if (
                _is_variable(name)
                or DRAWN.fullmatch(name)
                or name in (*GEOMETRY, *UNSUPPORTED, *ANIMATIONS)
            ):
                found.append((name, tinycss2.serialize(item.value).strip(), item.important))
    return tuple(found)


def _filled(value: str, variables: Mapping[str, str], within: tuple[str, ...] = ()) -> str:
    """A value with `var()` and `light-dark()` replaced. `within` are the variables being filled."""
    if "var(" not in value and "light-dark(" not in value:
        return value
    parts = []
    for token in tinycss2.parse_component_value_list(value):
        if token.type != "function":
            parts.append(token.serialize())
            continue
        comma = next((k for k, part in enumerate(token.arguments) if part == ","), None)
        first = tinycss2.serialize(token.arguments[:comma]).strip()
        rest = "" if comma is None else tinycss2.serialize(token.arguments[comma + 1 :])
        if token.lower_name == "var":
            known = "" if first in within else variables.get(first, "")
            parts.append(_filled(known or rest, variables, (*within, first)))
        elif token.lower_name == "light-dark":
            schemes = variables.get("color-scheme", "").split()
            dark = "dark" in schemes and "light" not in schemes
            parts.append(_filled(rest if dark else first, variables, within))
        else:
            inside = _filled(tinycss2.serialize(token.arguments), variables, within)
            parts.append(f"{token.name}({inside})")
        limits.require(len(parts[-1]), LONGEST_VALUE, "characters in a style", "Export a PNG.")
    return "".join(parts).strip()


@functools.lru_cache(KEPT_VALUES)
def _plain(name: str, value: str) -> str:
    """A value as resvg reads it. It is empty if a browser would ignore it."""
    if name in (*UNSUPPORTED, *ANIMATIONS):
        if value.lower() in ("none", "unset", "initial", "default"):
            return ""
        raise _Unsupported
    tokens = list(_significant(tinycss2.parse_component_value_list(value)))
    if name in PAINTS:
        return " ".join(map(_paint, tokens)).strip()
    if name == "transform":
        return " ".join(map(_transform, tokens))
    if name == "d":
        return "".join(re.findall(r"""path\(\s*["'](.*)["']""", value, re.DOTALL))
    if name != "filter" and any(t.type == "function" and t.lower_name != "url" for t in tokens):
        raise _Unsupported  # such as calc(), or a shape to clip to
    return {"unset": "inherit", "auto": "" if name in GEOMETRY else value}.get(value, value)


def _significant(tokens: list[Any]) -> Iterator[Any]:
    return (
        token for token in tokens if token.type not in ("whitespace", "comment") and token != ","
    )


def _paint(token: Any) -> str:
    function = token.lower_name if token.type == "function" else ""
    if token.type == "url" or function == "url":
        return str(token.serialize())
    if token.type == "ident" and token.lower_value in ("initial", "revert"):
        raise _Unsupported
    if token.type == "ident" and token.lower_value in PAINT_WORDS:
        return PAINT_WORDS[token.lower_value]
    color = parse_color(token)
    if color is None and function in ("", "rgb", "rgba", "icc-color"):
        return ""
    if color is None or color.space not in ("srgb", "hsl", "hwb", "display-p3"):
        raise _Unsupported
    # Figma writes display-p3, whose numbers are near enough to sRGB's to tell ink from paper.
    levels = color.coordinates if color.space == "display-p3" else color.to("srgb").coordinates
    red, green, blue = (round(255 * min(max(level or 0, 0), 1)) for level in levels)
    return f"rgba({red},{green},{blue},{color.alpha:.4f})"


def _transform(token: Any) -> str:
    """One function of a CSS transform, without the units that SVG's own syntax lacks."""
    if token.type == "ident":
        return "scale(1)"
    if token.type != "function" or token.lower_name not in TRANSFORMS:
        raise _Unsupported
    numbers = []
    for part in _significant(token.arguments):
        if part.type != "number" and getattr(part, "lower_unit", "") not in UNITS:
            raise _Unsupported
        numbers.append(part.value * UNITS.get(getattr(part, "lower_unit", ""), 1))
    return TRANSFORMS[token.lower_name].format(" ".join(map(str, numbers)))
