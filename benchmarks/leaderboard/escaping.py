"""Keeping names as text in Markdown and LaTeX. Pages have Jinja for that, and spreadsheets `write_rows`."""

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
    """On one line. `text_table` sees to the bars."""
    if text == "-":
        return text
    escaped = _MARKDOWN.sub(lambda found: found["interval"] or f"\\{found[0]}", one_line(text))
    return re.sub(r"^(\d+)([.)] )", r"\1\\\2", escaped)


def in_latex(text: str) -> str:
    return re.sub(r"-(?=-)", "-{}", "".join(_LATEX.get(char, char) for char in one_line(text)))
