"""With the real wandb client, offline."""

import json
import string
import sys
from contextlib import suppress
from pathlib import Path

import pytest

import timbrezoo
from benchmarks.reporting.wandb_logging import entity_and_project
from tests.processes import SMALL_RUN, TIMBREZOO, Wreck, callback, finish, flags
from timbrekit.audio import read_audio
from timbrekit.errors import UserError
from timbrezoo.cli import main
from timbrezoo.training.requeue import EXIT_CODE

RUN = {**SMALL_RUN, "data.instruments": "violin", "data.steps_per_epoch": 2, "trainer.max_steps": 2, "model.width": 16}
RUN |= {"examples.count": 1, "run": "run"}
AS_STORED = b"\x12\x07our-lab\x1a\x07our-zoo"  # fields 2 and 3 of wandb's RunRecord: the entity and the project


@pytest.fixture(autouse=True)
def _offline(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("WANDB_MODE", "offline")
    monkeypatch.setenv("WANDB_ERROR_REPORTING", "false")
    for name in ("CACHE", "CONFIG", "DATA", "ARTIFACT"):
        monkeypatch.setenv(f"WANDB_{name}_DIR", str(tmp_path / "wandb-home"))


def test_without_wandb_the_examples_land_in_the_runs_folder():
    timbrezoo.fit("ddsp/small", RUN)
    assert (
        read_audio("run/examples/step_0000002/0.wav").seconds == read_audio("run/examples/0-content.wav").seconds == 4
    )
    assert Path("run/examples/step_0000002/0.png").read_bytes().startswith(b"\x89PNG")
    assert "wandb" not in sys.modules and not list(Path().rglob("wandb"))


def test_a_run_logs_metrics_sound_and_pictures_under_one_id_through_a_requeue():
    options = RUN | {"wandb": "our-lab/our-zoo", "harness.cases": 1, "trainer.log_every_n_steps": 1}
    command = [*TIMBREZOO, "fit", "--config=ddsp/small", *flags(options)]
    finish([*command, *flags(callback(Wreck, step=1, how="SIGUSR1"))], EXIT_CODE)
    finish(command)
    first, second = sorted(Path("run/wandb").glob("offline-run-*/*.wandb"))
    assert first.name == second.name
    assert AS_STORED in second.read_bytes()
    assert all(key in second.read_bytes() for key in (b"train/loss", b"val/loss", b"val/chroma_similarity"))
    assert {path.suffix for path in second.parent.rglob("media/*/*")} == {".wav", ".png"}


def test_a_benchmark_logs_its_table_with_audio():
    finish([*TIMBREZOO, *"benchmark --suite quick-val --limit 2 --methods eq-match".split(), "--wandb=our-lab/our-zoo"])  # noqa: SIM905
    assert AS_STORED in next(Path("results").glob("*/wandb/offline*/*.wandb")).read_bytes()
    tables = {
        path.name.partition("_")[0]: json.loads(path.read_text())
        for path in Path("results").glob("*/wandb/offline*/**/*.table.json")
    }
    assert [row[1] for row in tables["ranking"]["data"]] == ["oracle", "eq-match"]
    assert len(tables["cases"]["data"]) == 4 and all(row[3] for row in tables["cases"]["data"])


@pytest.mark.parametrize("command", ["benchmark", "fit --config ddsp/small --data.instruments oboe"])
def test_online_with_no_key_is_refused_instead_of_prompting(command, monkeypatch, capsys):
    monkeypatch.delenv("WANDB_MODE")
    monkeypatch.delenv("WANDB_API_KEY", raising=False)
    monkeypatch.setenv("NETRC", "no such file")
    assert main([*command.split(), "--wandb", "zoo"]) == 2
    assert "WANDB_MODE=offline" in capsys.readouterr().err and not list(Path().iterdir())


@pytest.mark.parametrize("command", ["benchmark", "fit --config ddsp/small --data.instruments oboe"])
@pytest.mark.parametrize("name", ["a/b/c", "/zoo", "lab/", " ", "lab/zoo#1", "a:b/zoo", "z" * 129])
def test_a_bad_name_is_refused_before_any_work(command, name, capsys):
    assert main([*command.split(), "--wandb", name]) == 2
    assert "TEAM/PROJECT" in capsys.readouterr().err and not list(Path().iterdir())


@pytest.mark.slow
def test_we_refuse_the_same_project_names_as_wandb():
    names = [*(f"a{mark}b" for mark in string.punctuation + " é" if mark != "/"), "z" * 128, "z" * 129]
    code = (
        "import sys, wandb\n"
        "for name in sys.argv[1:]:\n"
        "    try: print(wandb.Settings(project=name).project)\n"
        "    except wandb.errors.UsageError: pass"
    )
    accepted = []
    for name in names:
        with suppress(UserError):
            accepted.append(entity_and_project(name))
    assert accepted == [(None, name) for name in finish([sys.executable, "-c", code, *names])[0].splitlines()]
