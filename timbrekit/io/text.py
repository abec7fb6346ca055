"""Reading a user's text in any common encoding, and normalising it for comparison or display."""

import json
import logging
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml
from yaml.composer import ComposerError

from timbrekit.errors import UserError, first_line
from timbrekit.io.files import read_bytes
from timbrekit.io.limits import MAX_CONFIG_BYTES, MAX_CONFIG_DEPTH, MAX_CONFIG_VALUES, MAX_TEXT_BYTES

log = logging.getLogger(__name__)
_FENCE = re.compile(r"^```\w* *$", re.MULTILINE)
_PARSER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
# Text copied from a page has no-break spaces, which YAML takes for letters.
_STRUCTURAL_BLANKS = re.compile(r"^[ \xa0-]+|(?<=[:,])[ \xa0]+", re.MULTILINE)
_TABS = re.compile(r"^\t+", re.MULTILINE)


def read_text(path: Path, most: int = MAX_TEXT_BYTES, kind: str = "a text file") -> str:
    """A file in UTF-8, UTF-16, UTF-32 or else Windows-1252. Every line keeps its number, and ends in a line feed.

    Byte order marks, the DOS end-of-file mark and code fences copied from a web page are removed.
    """
    text = _decoded(read_bytes(path, most, kind), path).replace("\ufeff", "").removesuffix("\x1a")
    if "\0" in text:
        raise UserError(f"{path} is not text. Save it as plain text or CSV, in UTF-8.")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    return _FENCE.sub("", text) if "```" in text[:100] else text


def plain_words(text: str) -> str:
    """Text normalised for comparing names: it ignores case, punctuation, spacing, and how accents are encoded."""
    return " ".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", text).casefold()))


def one_line(text: str) -> str:
    """Text on one line, with single spaces for line breaks and for characters unsafe in a terminal or in XML."""
    return " ".join("".join(char if char.isprintable() else " " for char in text).split())


def _decoded(data: bytes, path: Path) -> str:
    """Statistical detectors are left out: charset-normalizer misreads about one short table of valid UTF-8 in 100."""
    try:
        return data.decode(encoding := json.detect_encoding(data))
    except UnicodeDecodeError as error:
        if b"\0" in data:
            return "\0"
        if encoding != "utf-8" or not data.decode(errors="ignore").isascii():
            line = error.object[: error.start].count(b"\n") + 1
            raise UserError(
                f"{path}, line {line}, has a byte of another encoding than the rest. Save it in UTF-8."
            ) from None
    log.warning("%s is not UTF-8, and is read as Windows-1252", path)
    return data.decode("cp1252", errors="replace")


# A user's YAML, normalised and checked against the limits before any loader sees it.


def read_yaml_text(path: Path, load: Callable[[str], Any] = yaml.safe_load) -> str:
    """The text of a config, which is within the limits, and which `load` turns into a mapping or a list."""
    text = read_text(path, MAX_CONFIG_BYTES, "a config")
    text = _STRUCTURAL_BLANKS.sub(lambda blanks: blanks[0].replace("\xa0", " "), text)
    text = "\n".join(line if line.strip() else "" for line in text.split("\n"))
    if not re.search(r"^\t* +[^ #]", text, re.MULTILINE):  # among spaces, a tab's width would be a guess
        text = _TABS.sub(lambda tabs: "  " * len(tabs[0]), text)
    try:
        settings = load_yaml(text, path, load)
    except yaml.MarkedYAMLError as error:
        line = min(error.problem_mark.line, text.count("\n")) if error.problem_mark else 0
        tabbed = re.match(r" *\t", text.split("\n")[line])
        cause = "it is indented with a tab, and others with spaces" if tabbed else error.problem
        raise UserError(f"{path}, line {line + 1}, is not YAML: {cause}. Correct that line.") from error
    except yaml.YAMLError as error:
        raise UserError(
            f"{path} holds a control character, which YAML does not allow. Save it as plain text."
        ) from error
    if not isinstance(settings, dict | list):
        raise UserError(f"{path} holds no settings. Write them as lines of `key: value`.")
    return text


def load_yaml(text: str, name: object, load: Callable[[str], Any] = yaml.safe_load) -> Any:
    """`load(text)`, if that is within the limits. Bad syntax raises `yaml.YAMLError`."""
    _check(text, name)
    try:
        return load(text)
    except (ValueError, LookupError, AttributeError, OverflowError) as error:  # as from `!!int x`
        raise UserError(f"{name} has a value that cannot be read ({first_line(error)[:80]}). Correct it.") from error


@dataclass
class _Extent:
    """The size of a YAML value with its aliases expanded. For a mapping, `keys` are those seen so far."""

    anchor: str | None = None
    keys: set[str] | None = None
    children: int = 0
    values: int = 1
    depth: int = 0


def _check(text: str, name: object) -> None:
    """Refuse YAML that is past the limits, or has a duplicate key, of which a loader would silently keep one.

    It builds nothing, and stops at the first fault.
    """
    anchors: dict[str | None, _Extent] = {}
    inside, values = [_Extent()], 0
    for event in yaml.parse(text, _PARSER):
        mark: Any = event.start_mark
        place = f"{name}, line {mark.line + 1}"
        if isinstance(event, yaml.CollectionEndEvent):
            done = inside.pop()
        elif isinstance(event, yaml.NodeEvent):
            _note_key(event, inside[-1], place)
            if isinstance(event, yaml.AliasEvent):
                if event.anchor not in anchors or any(one.anchor == event.anchor for one in inside):
                    raise ComposerError(None, None, f"*{event.anchor} stands for no finished value", mark)
                done = anchors[event.anchor]
            else:
                done = _Extent(event.anchor, set() if isinstance(event, yaml.MappingStartEvent) else None)
            values += done.values
            if values > MAX_CONFIG_VALUES:
                raise UserError(
                    f"{name} is past the limit of {MAX_CONFIG_VALUES:,} values for a config, "
                    "counting all that its aliases stand for. Shorten it."
                )
            if len(inside) + done.depth > MAX_CONFIG_DEPTH:
                raise UserError(f"{place}, is nested past the limit of {MAX_CONFIG_DEPTH} levels. Flatten it.")
            if isinstance(event, yaml.CollectionStartEvent):
                inside.append(done)
                continue
        else:
            continue
        anchors[done.anchor] = done
        inside[-1].values += done.values
        inside[-1].depth = max(inside[-1].depth, done.depth + 1)


def _note_key(event: yaml.NodeEvent, parent: _Extent, place: str) -> None:
    parent.children += 1
    if parent.keys is not None and parent.children % 2 and isinstance(event, yaml.ScalarEvent) and event.value != "<<":
        if event.value in parent.keys:
            raise UserError(f"{place}, has the key {event.value[:40]!r} a second time. Join the two.")
        parent.keys.add(event.value)
