"""Reading a user's text in any common encoding, and normalising it for comparison or display."""

import json
import logging
import re
import unicodedata
from pathlib import Path

from timbrekit.errors import UserError
from timbrekit.io.files import read_bytes
from timbrekit.io.limits import MAX_TEXT_BYTES

log = logging.getLogger(__name__)

_FENCE = re.compile(r"^```\w* *$", re.MULTILINE)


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
