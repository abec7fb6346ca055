import os
import re
import shlex
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import pytest

import timbrezoo
from timbrekit.audio import read_audio
from timbrezoo.arguments import LIGHTNING_COMMANDS, parser
from timbrezoo.training.configs import shipped_configs
from zoo.registry import cards

ROOT = Path(__file__).parents[1]
PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("[zc]*/**/README.md")]


def text_of(page):
    return (ROOT / "docs" / page).read_text("utf-8")


def blocks(page, language):
    return "\n".join(re.findall(rf"```{language}\n(.*?)```", text_of(page), re.DOTALL))


def run(page):
    exec(blocks(page, "python"), {"__name__": __name__})


def write_files(page, folder):
    """Each block that opens with a file's name."""
    for code, name in re.findall(r"```\w+\n(# ([\w/]+\.\w+)\n.*?)```", text_of(page), re.DOTALL):
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(code)


def shell(commands, folder, *importable):
    variables = {
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]),
        "PYTHONPATH": os.pathsep.join(map(str, [ROOT, *importable])),
    }
    subprocess.run(["bash", "-ec", commands], cwd=folder, env=os.environ | variables, check=True)


def test_the_python_page_runs(clips, capsys):
    run("python.md")
    assert "eq-match" in capsys.readouterr().out and Path("cases/cases.csv").is_file()


def test_every_way_to_enter_works_as_written(tmp_path):
    """Its shell commands run too, in an empty folder, beside the files that it shows."""
    write_files("entering.md", tmp_path)
    shell(blocks("entering.md", "sh"), tmp_path)
    results = {path.stem: timbrezoo.read_result(path) for path in tmp_path.glob("results/quick-val/*.json")}
    assert set(results) == {"elsewhere", "mine", "my_function.overdrive", "fuzz", "oracle"}
    assert all(result.counts == {"ok": 2} for result in results.values())
    distances = [results[name].summary["lsd"].mean for name in ("elsewhere", "mine", "my_function.overdrive")]
    assert distances == pytest.approx([distances[0]] * 3, abs=0.2)
    assert "my_function.overdrive" in (tmp_path / "site" / "index.html").read_text("utf-8")


@pytest.mark.slow
def test_a_method_is_added_as_written(tmp_path):
    """But its package is installed offline, and into a folder of its own."""
    write_files("adding-a-method.md", tmp_path)
    aside = "--no-index --no-build-isolation --target site"
    shell(blocks("adding-a-method.md", "sh").replace("--editable", aside), tmp_path, tmp_path / "site")
    result = timbrezoo.read_result(tmp_path / "results/quick-val/my-tone.json")
    assert result.counts == {"ok": 1, "skipped": 1}
    assert result.summary["content"].mean > 0.8


def test_the_transcription_page_runs(clips):
    run("transcription.md")
    assert read_audio("edited.wav").seconds == pytest.approx(read_audio("content.wav").seconds, abs=1e-3)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_manual_lists_every_page_method_and_command():
    readme = (ROOT / "README.md").read_text("utf-8")
    assert not [page.name for page in ROOT.glob("docs/*.md") if f"(docs/{page.name})" not in readme]
    assert not [name for name in cards() if f"[`{name}`](../zoo/" not in text_of("methods.md")]
    commands = re.findall(r"^    (\w+)", parser().format_help(), re.MULTILINE)
    assert {"transfer", "fit"} < {*commands}
    assert not [name for name in commands if not re.search(rf"^\|[^|]*`{name}\b", text_of("commands.md"), re.M)]


def test_the_table_of_methods_agrees_with_their_cards():
    rows = re.findall(r"^\| \[`(.+?)`\]\S+ \| `(.+?)` \| (\w+) \| (\w+) \|", text_of("methods.md"), re.MULTILINE)
    assert {name: facts for name, *facts in rows} == {
        name: [
            "--like" if card.takes_reference else "--to",
            "several" if card.polyphonic else "one",
            card.batch_shape or "nothing",
        ]
        for name, card in cards().items()
        if not name.startswith("copy-")
    }


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_the_commands_on_a_page_have_real_flags_and_configs(page):
    configs = {*shipped_configs(), *re.findall(r"^# (\S+)\.yaml$", text_of(page), re.MULTILINE)}
    for line in re.findall(r"^timbrezoo (.*)", blocks(page, "sh").replace("\\\n", ""), re.MULTILINE):
        words = shlex.split(line, comments=True)
        if words[0] in LIGHTNING_COMMANDS:
            assert {name for flag, name in pairwise(words) if flag == "--config"} <= configs
        else:
            assert parser().parse_args(words).command == words[0]


def test_the_pages_that_the_source_names_exist():
    sources = [path for suffix in ("py", "yaml") for path in ROOT.glob(f"[bcdtz]*/**/*.{suffix}")]
    named = {name for path in sources for name in re.findall(r"docs/[\w-]+\.md", path.read_text("utf-8"))}
    assert named and not [name for name in named if not (ROOT / name).is_file()]
