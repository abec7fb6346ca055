"""MkDocs hooks. Each page has the same path in the site as in the repository, so that one link serves both."""

import posixpath
import re
from collections.abc import Iterator
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page
from pymdownx.slugs import slugify

import timbrezoo
from benchmarks.records.result import PUBLISHED

ROOT = Path(__file__).parents[1]
_PAGES = ("*.md", "docs/*.md", "zoo/**/README.md", "benchmarks/results/leaderboard.md")
_CARDS = "checkpoints/shipped_weights/*/README.md"
_LINK = re.compile(r"\]\((?!\w+:)([^)#\s]+)")


def on_config(config: MkDocsConfig) -> None:
    config.mdx_configs["toc"]["slugify"] = slugify(case="lower")  # GitHub's anchors
    pages = _found("zoo/*/README.md")
    groups = {"Baselines": _found("zoo/*/*/README.md"), "Shipped weights": _found(_CARDS)}
    nested = [
        {title: [{Path(page).parent.name.replace("_", "-"): page} for page in own]} for title, own in groups.items()
    ]
    next(section for section in config["nav"] if "Methods" in section)["Methods"] = [*pages, *nested]


def on_files(files: Files, config: MkDocsConfig) -> Files:
    pages = _found(*_PAGES, _CARDS)
    linked = {target for page in pages for target in _links(page) if (ROOT / target).is_file()}
    own = sorted({*pages, *linked, "manual/extra.css"})
    return Files(
        [
            *(file for file in files if file.src_dir != config.docs_dir),  # the theme's
            *(File(path, str(ROOT), config.site_dir, False, inclusion=InclusionLevel.INCLUDED) for path in own),
            File.generated(config, "leaderboard/index.html", content=""),  # for the navigation, until it is built
        ]
    )


def on_page_content(html: str, page: Page, **_: object) -> str:
    """GitHub reads `\\|` in a table's code as a bar, where Python-Markdown keeps the backslash."""
    return re.sub(r"<td>.*?</td>", lambda cell: cell[0].replace("\\|", "|"), html)


def on_post_build(config: MkDocsConfig) -> None:
    """Build the leaderboard of the published and submitted results. It has no players, since no audio is committed."""
    results = [PUBLISHED, *sorted(ROOT.glob("submissions/*/*.json"))]
    timbrezoo.leaderboard(results, Path(config.site_dir, "leaderboard"), cases=0)


def _found(*patterns: str) -> list[str]:
    return [path.relative_to(ROOT).as_posix() for pattern in patterns for path in sorted(ROOT.glob(pattern))]


def _links(page: str) -> Iterator[str]:
    for target in _LINK.findall((ROOT / page).read_text("utf-8")):
        yield posixpath.normpath(posixpath.join(posixpath.dirname(page), target))
