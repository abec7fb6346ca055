"""What a stranger gets: the wheel, installed and used far from the checkout."""

import ast
import json
import os
import re
import shutil
import subprocess
import sys
import tarfile
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from pip._vendor.packaging.requirements import Requirement as PipsRequirement

from tests.lowest import lowest
from tests.released.record import PACKAGES
from tests.signals import RATE, tune
from timbrekit.audio import Audio, read_audio, write_audio

ROOT = Path(__file__).parents[1]
SETTINGS = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
# What a run leaves beside the published results, and what `leaderboard` makes again from them.
LEFT_OUT = re.compile(r"__pycache__|^benchmarks/results/(?![^/]+/[^/]+\.json$)")


def files_in(folder):
    found = (path for package in PACKAGES for path in (folder / package).rglob("*") if path.is_file())
    return {name for path in found if not LEFT_OUT.search(name := path.relative_to(folder).as_posix())}


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The source archive is built from a copy and the wheel from that, offline. The dependencies are ours."""
    work = tmp_path_factory.mktemp("install")
    for name in [*files_in(ROOT), "pyproject.toml", "README.md", "LICENSE"]:
        (work / "copy" / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, work / "copy" / name)

    def build(kind, source):
        code = f"import sys, setuptools.build_meta as backend; backend.build_{kind}(sys.argv[1])"
        subprocess.run([sys.executable, "-c", code, work / kind], cwd=source, check=True)
        return next((work / kind).iterdir())

    with tarfile.open(build("sdist", work / "copy")) as archive:
        archive.extractall(work / "source", filter="data")
    wheel = build("wheel", next((work / "source").iterdir()))
    flags = ["--no-index", "--no-deps", "--no-compile", "--target", work / "site"]
    subprocess.run([sys.executable, "-m", "pip", "install", *flags, wheel], check=True)
    return work / "site"


@pytest.fixture
def run(installed, tmp_path, monkeypatch):
    """Runs Python in an empty folder, where our packages can only be the installed ones."""
    monkeypatch.chdir(tmp_path)
    variables = os.environ | {"PYTHONPATH": str(installed)}
    return lambda *arguments: subprocess.check_output([sys.executable, *arguments], env=variables, text=True)


@pytest.mark.slow
def test_the_wheel_holds_every_file_of_the_packages_and_nothing_else(installed):
    assert files_in(installed) == files_in(ROOT)
    assert {path.name for path in installed.iterdir() if path.suffix != ".dist-info"} == {*PACKAGES, "bin"}


@pytest.mark.slow
def test_it_finds_its_own_configs_and_builds_the_published_leaderboard(installed, run):
    code = (
        "import json, benchmarks.records.result, timbrezoo.training.configs as configs;"
        "print(json.dumps({'published': benchmarks.records.result.PUBLISHED} | configs.shipped_configs(), default=str))"
    )
    found = json.loads(run("-c", code))
    assert {"ddsp/small", "timbretron/paper", "wavenet/small", "judges/triplet"} < found.keys()
    assert all(Path(path).is_relative_to(installed) for path in found.values())
    run(installed / "bin/timbrezoo", "leaderboard", found["published"], "--out", "site")
    assert Path("site/leaderboard.md").read_bytes() == (ROOT / "benchmarks/results/leaderboard.md").read_bytes()


@pytest.mark.slow
def test_every_module_imports_from_the_wheel(installed, run):
    sources = (name.removesuffix(".py") for name in files_in(ROOT) if name.endswith(".py") and "__main__" not in name)
    modules = sorted(name.removesuffix("/__init__").replace("/", ".") for name in sources)
    code = "import importlib, sys\nfor name in sys.argv[1:]: print(importlib.import_module(name).__file__)"
    files = run("-c", code, *modules).splitlines()
    assert len(files) == len(modules) > 200 and all(Path(file).is_relative_to(installed) for file in files)


@pytest.mark.slow
def test_the_first_run_works_as_written(installed, run):
    """But for the benchmark's size."""
    write_audio("song.wav", Audio(tune([60, 64, 67, 72]), RATE))
    write_audio("cello.wav", Audio(tune([55, 57, 59], rolloff=2), RATE))
    text = (ROOT / "docs/first-run.md").read_text("utf-8").replace("\\\n", "")
    commands = "".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL))
    for line in re.findall(r"^timbrezoo ([^#\n]+)", commands, re.MULTILINE):
        less = ["--limit", "1", "--methods", "vq-timbre"] if line.strip() == "benchmark" else []
        run(installed / "bin/timbrezoo", *line.split(), *less)
    result = json.loads(Path("results/quick/vq-timbre.json").read_text("utf-8"))
    assert result["summary"]["content"]["mean"] > 0.5 and result["summary"]["score"]["mean"] > 0
    assert "vq-timbre" in Path("site/index.html").read_text("utf-8") and list(Path("site/media").glob("*.flac"))
    lengths = {len(read_audio(f"{name}.wav").samples) for name in ("song", "cello-song", "violin", "oboe")}
    assert len(lengths) == 1


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (one.name.partition(".")[0] for one in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.partition(".")[0]


def test_what_the_source_imports_is_declared():
    """A library that only comes along with another may be gone after that one's next release."""

    def plain(requirement):
        return re.match(r"[\w.-]+", requirement)[0].lower().replace("_", "-")

    project, providers = SETTINGS["project"], packages_distributions()
    needed, extras = {*map(plain, project["dependencies"])}, project["optional-dependencies"]
    optional = {"benchmarks/speed/": extras["dev"], "benchmarks/metrics/embeddings.py": extras["embeddings"]}
    for name in sorted(name for name in files_in(ROOT) if name.endswith(".py")):
        declared = needed | {plain(one) for place, more in optional.items() if name.startswith(place) for one in more}
        for module in {*imports_of(ROOT / name)} - {*PACKAGES, *sys.stdlib_module_names}:
            assert declared & {*map(plain, providers.get(module, [module]))}, f"{name} imports {module}"


def darwin(release):
    return "darwin", "arm64", release, f"Darwin Kernel Version {release}: Mon Jul 29 21:14:30 PDT 2024; root:xnu-10063"


@pytest.mark.parametrize("parse", [Requirement, PipsRequirement], ids=["packaging", "pip"])
@pytest.mark.parametrize(
    ("machine", "has_wheel"),
    [
        (("linux", "x86_64", "5.14.0-427.13.1.el9_4.x86_64", "#1 SMP PREEMPT_DYNAMIC"), True),
        (("linux", "x86_64", "5.15.153.1-microsoft-standard-WSL2", "#1 SMP"), True),
        (("linux", "aarch64", "6.6.31+rpt-rpi-v8", "#1 SMP PREEMPT Debian 1:6.6.31-1+rpt1"), False),
        (("win32", "AMD64", "2022Server", "10.0.20348"), False),
        *((darwin(f"{major}.6.0"), major >= 24) for major in range(19, 27)),  # Darwin 24 is macOS 15
    ],
)
def test_essentia_is_asked_for_only_where_it_has_a_wheel(parse, machine, has_wheel):
    keys = "sys_platform", "platform_machine", "platform_release", "platform_version"
    wanted = [one for one in map(parse, SETTINGS["project"]["dependencies"]) if one.name == "essentia"]
    assert any(one.marker.evaluate(dict(zip(keys, machine, strict=True))) for one in wanted) == has_wheel


def test_every_dependency_has_a_lower_bound_to_test():
    assert lowest("jsonargparse[signatures]>=4.54,<5") == "jsonargparse==4.54"
    for text in SETTINGS["project"]["dependencies"]:
        assert Requirement(text).specifier.contains(lowest(text).partition("==")[2], prereleases=True)


def test_torch_is_pinned_only_where_that_version_has_a_wheel():
    pin = PipsRequirement((ROOT / "constraints.txt").read_text("utf-8").splitlines()[-1])
    versions = [darwin("22.6.0")[-1], darwin("23.6.0")[-1], "#54~22.04.1-Ubuntu SMP PREEMPT_DYNAMIC"]
    assert [pin.marker.evaluate({"platform_version": version}) for version in versions] == [False, True, True]
