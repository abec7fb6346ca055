"""The manual's site, the notebook and the citations. `make test-slow` installs what the slow ones need."""

import json
import re
import subprocess
import sys
import tomllib
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
import yaml
from markdown_it import MarkdownIt

import timbrezoo
from tests.test_docs import PAGES, ROOT


class Parsed(HTMLParser):
    """A page's ids, the addresses that it links to and those that it loads."""

    def __init__(self, path):
        super().__init__()
        self.ids, self.links, self.loads = set(), [], []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        given = dict(attrs)
        self.ids.add(given.get("id"))
        if address := given.get("href") or given.get("src"):
            (self.links if tag == "a" else self.loads).append(urlsplit(address))


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual")
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", folder], cwd=ROOT, check=True)
    return folder


@pytest.mark.slow
def test_the_site_is_whole_and_needs_no_network(site):
    pages = {path: Parsed(path) for path in site.rglob("*.html") if path.name != "404.html"}
    for path, page in pages.items():
        assert not [one for one in page.loads if one.netloc], path
        for link in (one for one in page.links + page.loads if not one.scheme):
            target = (path.parent / unquote(link.path)).resolve() if link.path else path
            assert target.exists(), (path, link)
            assert not link.fragment or unquote(link.fragment) in pages[target].ids, (path, link)
    assert {f"timbrezoo.{name}" for name in timbrezoo.__all__} <= pages[site / "reference/python.html"].ids
    assert {"transfer", "listen-serve", "fit"} <= pages[site / "reference/commands.html"].ids

    # MkDocs wants a blank line before a list or a table, where GitHub does not.
    for source in PAGES:
        built = (site / source.relative_to(ROOT)).with_name(
            "index.html" if source.stem == "README" else f"{source.stem}.html"
        )
        article = built.read_text("utf-8").partition("<article")[2].partition("</article>")[0]
        on_github = MarkdownIt().enable("table").render(source.read_text("utf-8"))
        for tag in ("<li>", "<tr>", "<pre"):
            assert article.count(tag) == on_github.count(tag), (source, tag)


@pytest.mark.slow
def test_the_notebook_runs_and_ranks_the_readers_function(tmp_path):
    import nbformat
    from nbclient import execute

    notebook = execute(nbformat.read(ROOT / "examples/tour.ipynb", as_version=4), cwd=str(tmp_path))
    shown = [kind for cell in notebook.cells for output in cell.get("outputs", []) for kind in output.get("data", {})]
    assert shown.count("image/png") == shown.count("text/html") == 4
    results = {path.stem: timbrezoo.read_result(path) for path in tmp_path.glob("tour/results/quick-val/*.json")}
    scores = [results[name].summary["score"].mean for name in ("copy-content", "mine", "ddsp")]
    assert results["mine"].counts == {"ok": 4} and scores == sorted(scores)
    assert [path.name for path in tmp_path.iterdir()] == ["tour"]


def test_the_notebook_is_stored_without_outputs():
    cells = json.loads((ROOT / "examples/tour.ipynb").read_text("utf-8"))["cells"]
    assert not [cell["id"] for cell in cells if cell.get("outputs")]


def test_the_citations_have_todays_version_and_every_fetched_repository():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    bibtex = (ROOT / "docs/references.bib").read_text("utf-8")
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))["version"] == version
    assert f"Version {version}}}" in bibtex
    for line in Path(ROOT, "timbrekit/downloads/repositories.tsv").read_text("utf-8").splitlines()[1:]:
        repository, commit, *_ = line.split("\t")
        assert f"github.com/{repository}}}" in bibtex and f"Commit {commit[:7]}" in bibtex
    named = re.findall(r"\| `([\w:]+)` \|$", (ROOT / "docs/citing.md").read_text("utf-8"), re.MULTILINE)
    assert len(named) == 7 and not [key for key in named if f"{{{key}," not in bibtex]


def test_the_site_lists_every_page_of_the_manual():
    listed = set(re.findall(r"docs/[\w-]+\.md", (ROOT / "mkdocs.yml").read_text("utf-8")))
    assert listed == {f"docs/{page.name}" for page in ROOT.glob("docs/*.md")}
