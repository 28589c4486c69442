"""Reading what people save, within limits, and writing without ever leaving half a file."""

from __future__ import annotations

import codecs
import functools
import logging
import os
import re
import secrets
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import yaml

from . import limits
from .errors import InputError, located

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_YAML_HINTS = {
    "\t": " Use spaces, not tabs.",
    "\xa0": " There is a no-break space here, as in text from a web page. Type a plain one.",
    "```": " Remove the lines of backticks.",
    "\\": " Put a Windows path in single quotes.",
}
LONG_YAML = 2**15  # characters, beyond which PyYAML's own parser takes about a second
LEGACY = "cp1252"  # the Western Windows code page
# A file does not say which code page it is in. These characters have the same byte in the Western,
# Central European and Turkish ones. Next to a Latin letter, they cannot be another script either.
_COMMON = "[ÁÂÄÇÉËÍÎÓÔÖÚÜßáâäçéëíîóôöúü]{1,2}"
_SURE = re.compile(rf"(?<=[A-Za-z]){_COMMON}|{_COMMON}(?=[A-Za-z])")
# Signs of another script: three non-ASCII characters in a row, two with no Latin letter beside
# them, or ƒ or ‚, which are the first bytes of kana in Shift JIS.
_OTHER_SCRIPT = re.compile(r"[^\0-~]{3}|(?<![A-Za-z])[^\0-~]{2}(?![A-Za-z])|[\ufffdƒ‚]")


def read_bytes(path: Path, limit: int = limits.FILE_BYTES) -> bytes:
    """The content of a regular file that is not empty and not over `limit`."""
    try:
        if not path.is_file():
            raise InputError("this is not a file." if path.exists() else "no such file.")
        limits.require(path.stat().st_size, limit, "bytes", "Save a smaller file.")
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.") from None
    if not data:
        raise InputError("the file is empty.")
    return data


def require_small(archive: zipfile.ZipFile) -> None:
    """Refuse an archive that would unpack to more than a file may hold."""
    unpacked = sum(entry.file_size for entry in archive.infolist())
    limits.require(unpacked, limits.FILE_BYTES, "unpacked bytes", "Make the file again.")


def decode(data: bytes) -> str:
    """Text with "\\n" line ends, from UTF-8, UTF-16, UTF-32 or the Western Windows code page."""
    return decoded(data)[0]


def decoded(data: bytes) -> tuple[str, str]:
    """What `decode` gives, and the name of the encoding that it chose."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 4 * data[:400].count(0) > len(data[:400]):
        encoding = "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        # Accents that are sound UTF-8 beside bytes that are not: no single encoding is right.
        lenient = data.decode("utf-8", errors="replace")
        foreign = len(lenient) - len(lenient.encode("ascii", errors="ignore"))
        if encoding != "utf-8" or 2 * lenient.count("\ufffd") <= foreign:
            line = data.count(b"\n", 0, error.start) + 1
            cause = f"the {encoding.upper()} text is damaged, or is in another encoding"
            message = f"line {line}: {cause}. Save it as UTF-8."
            raise InputError(message) from None
        text = data.decode(LEGACY, errors="replace")
        encoding = LEGACY
    text = text.replace("\ufeff", "").rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError("this is a binary file, but its extension promises text.")
    return text.replace("\r\n", "\n").replace("\r", "\n"), encoding


def require_lines(text: str, most: int) -> None:
    """Refuse more than `most` lines, or a very long one, before the text is split."""
    limits.require(text.count("\n"), most, "lines", "Thin the file out.")
    start = 0
    while len(text) - start > limits.LINE_LENGTH:
        end = text.rfind("\n", start, start + limits.LINE_LENGTH + 1)
        if end < 0:
            number = text.count("\n", 0, start) + 1
            raise InputError(
                f"line {number}: it is longer than the limit of {limits.LINE_LENGTH:,} "
                "characters. Give each point a line of its own."
            )
        start = end + 1


def same_in_any_code_page(text: str) -> bool:
    """Whether text that was decoded as `LEGACY` can be trusted to have the letters of its file."""
    return _SURE.sub("", text).isascii()


def read_yaml(path: Path) -> Any:
    """A YAML file as dicts, lists and strings.

    No scalar is converted here, so `NO` and `007` stay text. The reader of each key converts it.
    """
    text, encoding = decoded(read_bytes(path, limits.YAML_BYTES))
    content = parse_yaml(text)
    if encoding == LEGACY:
        _check_letters(path, text)
    return content


@functools.lru_cache(maxsize=8)  # a scenario is read several times, and one warning will do
def _check_letters(path: Path, text: str) -> None:
    """Refuse values in another script, and warn of doubtful accents. Comments are not checked."""
    for token in yaml.scan(text, yaml.SafeLoader):
        value = text[token.start_mark.index : token.end_mark.index]
        line = token.start_mark.line + 1
        if _OTHER_SCRIPT.search(value):
            raise InputError(
                f"line {line}: the file is in a legacy code page, so these letters cannot be told "
                "for sure. Save it as UTF-8."
            )
        if not same_in_any_code_page(value):
            message = "warning: %s: line %d is read as Windows-1252: %.60r. Save it as UTF-8."
            logging.getLogger(__name__).warning(message, path, line, value)


def parse_yaml(text: str) -> Any:
    """YAML text as dicts, lists and strings, with every scalar left as text."""
    try:
        root = _compose(text)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        place = f"line {mark.line + 1}: " if mark else ""
        near = text.split("\n")[max(mark.line - 1, 0) : mark.line + 1] if mark else []
        advice = next((hint for sign, hint in _YAML_HINTS.items() if sign in "".join(near)), "")
        cause = error.problem or error.context
        raise InputError(f"{place}not valid YAML: {cause}.{advice}") from None
    except yaml.YAMLError as error:
        raise InputError(f"not valid YAML: {str(error).splitlines()[0]}.") from None
    except InputError:
        raise
    except (ValueError, OverflowError):  # which PyYAML lets through
        raise InputError("not valid YAML: a \\U escape or a %YAML line is out of range.") from None
    if root is None:
        raise InputError("the file is empty.")
    return _plain(root, 0, iter(range(limits.YAML_NODES)))


def _compose(text: str) -> yaml.Node | None:
    """Parse long text with libyaml, which is ten times as fast. If it fails, try PyYAML."""
    if len(text) > LONG_YAML and yaml.__with_libyaml__:
        with suppress(yaml.YAMLError, UnicodeError):
            return _compose_within_limits(text, yaml.CSafeLoader)
    return _compose_within_limits(text, yaml.SafeLoader)


def _compose_within_limits(text: str, loader: type[Any]) -> yaml.Node | None:
    in_list = [False]
    items = 0
    for event in yaml.parse(text, loader):
        if in_list[-1] and isinstance(event, yaml.NodeEvent):
            items += 1
        limits.require(items, limits.YAML_NODES, "values", "Put long lists in a CSV file.")
        if isinstance(event, yaml.CollectionStartEvent):
            limits.require(
                len(in_list), limits.YAML_DEPTH, "levels of nesting", "Flatten the file."
            )
            in_list.append(isinstance(event, yaml.SequenceStartEvent))
        elif isinstance(event, yaml.CollectionEndEvent):
            in_list.pop()
    root: yaml.Node | None = yaml.compose(text, loader)
    return root


def _plain(node: yaml.Node, depth: int, allowance: Iterator[int]) -> Any:
    """A node as plain data. Each value uses up one item of `allowance`, so aliases count too."""
    if depth > limits.YAML_DEPTH or next(allowance, None) is None:
        raise InputError(
            f"it expands past the limit of {limits.YAML_NODES:,} values or {limits.YAML_DEPTH} "
            "levels of nesting. Use fewer aliases, and put long lists of points in a CSV file."
        )
    if isinstance(node, yaml.ScalarNode):
        return node.value
    if isinstance(node, yaml.SequenceNode):
        return [_plain(item, depth + 1, allowance) for item in node.value]
    merged: dict[str, Any] = {}
    own: dict[str, Any] = {}
    for key, item in node.value:
        value = _plain(item, depth + 1, allowance)
        line = key.start_mark.line + 1
        if not isinstance(key, yaml.ScalarNode):
            raise InputError(f"line {line}: a key must be a plain word.")
        if key.value in own:
            raise InputError(f"line {line}: the key '{key.value}' appears twice. Keep one.")
        parents = value if isinstance(value, list) else [value]
        if key.value == "<<" and all(isinstance(parent, dict) for parent in parents):
            for parent in parents:
                merged = parent | merged
        else:
            own[key.value] = value
    return merged | own


@contextmanager
def atomic(path: Path) -> Iterator[IO[bytes]]:
    """A stream whose content replaces `path` only once it is whole and on disk."""
    draft = path.with_name(f".{secrets.token_hex(6)}.part")
    try:
        with draft.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}.") from None
    finally:
        draft.unlink(missing_ok=True)


def prepare_folder(folder: Path) -> None:
    """Create `folder` and prove it writable, before any work is spent on its content."""
    with located(folder):
        try:
            folder.mkdir(parents=True, exist_ok=True)
            probe = folder / f".{secrets.token_hex(6)}.part"
            probe.touch()
            probe.unlink()
        except OSError as error:
            raise InputError(f"cannot be used as a folder: {error.strerror}.") from None


def share() -> Path:
    """The folder that holds `config/`, `launch/` and `models/`, in a checkout or an install."""
    for here in (Path(__file__).absolute(), Path(__file__).resolve()):
        for folder in (here.parents[2], *(up / "share" / "meanflow_swarm" for up in here.parents)):
            if (folder / "config" / "letters.yaml").is_file():
                return folder
    raise InputError("the package's data files are missing. Install meanflow_swarm again.")
