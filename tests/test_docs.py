import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import timbrezoo
from timbrekit.audio import read_audio

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("[zc]*/**/README.md")]


def run(page):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"), re.DOTALL)
    exec("\n".join(blocks), {"__name__": __name__})


def test_the_python_page_runs(clips, capsys):
    run("python.md")
    assert "eq-match" in capsys.readouterr().out and Path("cases/cases.csv").is_file()


def test_every_way_to_enter_works_as_written(tmp_path):
    """Its shell commands run too, in an empty folder, beside the files that it shows."""
    text = (ROOT / "docs" / "entering.md").read_text("utf-8")
    for code, name in re.findall(r"```python\n(# (\w+\.py)\n.*?)```", text, re.DOTALL):
        (tmp_path / name).write_text(code)
    commands = "\n".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL))
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    subprocess.run(["bash", "-ec", commands], cwd=tmp_path, env=os.environ | {"PATH": path}, check=True)
    results = {path.stem: timbrezoo.read_result(path) for path in tmp_path.glob("results/quick-val/*.json")}
    assert set(results) == {"elsewhere", "mine", "my_function.overdrive", "fuzz", "oracle"}
    assert all(result.counts == {"ok": 2} for result in results.values())
    distances = [results[name].summary["lsd"].mean for name in ("elsewhere", "mine", "my_function.overdrive")]
    assert distances == pytest.approx([distances[0]] * 3, abs=0.2)
    assert "my_function.overdrive" in (tmp_path / "site" / "index.html").read_text("utf-8")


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
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]
