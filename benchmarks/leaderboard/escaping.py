"""Escaping text for Markdown and LaTeX. Jinja does that for HTML, and `write_rows` for CSV."""

import re

from timbrekit.io.text import one_line

_MARKDOWN = re.compile(
    r"""(?P<interval>\[-?[\d.]+,\ -?[\d.]+\]$)
    | [\\`*\[\]<>&~$\#@]
    | (?<![^\W_])_ | _(?![^\W_])  # within a word it is plain
    | :(?=//) | (?<=www)\.        # a bare address would become a link
    | ^[-+] """,
    re.VERBOSE,
)
_LATEX = {
    **{char: f"\\{char}" for char in "&%$#_{}"},
    **{char: f"{{{char}}}" for char in "[]*"},  # after a row's \\, these would be its arguments
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


def in_markdown(text: str) -> str:
    """The text on one line, escaped for Markdown. `text_table` escapes the vertical bars."""
    if text == "-":
        return text
    escaped = _MARKDOWN.sub(lambda found: found["interval"] or f"\\{found[0]}", one_line(text))
    return re.sub(r"^(\d+)([.)] )", r"\1\\\2", escaped)


def in_latex(text: str) -> str:
    return re.sub(r"-(?=-)", "-{}", "".join(_LATEX.get(char, char) for char in one_line(text)))
