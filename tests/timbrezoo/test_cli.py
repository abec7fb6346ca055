import csv
import json
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

import timbrezoo
from benchmarks.metrics.registry import METRICS, RANKING
from checkpoints.weights import read_header
from tests.processes import finish
from tests.signals import tune
from timbrekit.audio import Audio, read_audio, write_audio
from timbrezoo.cli import main
from zoo.registry import cards

TINY = "--data.render.tracks 1 --data.render.seconds 2 --data.batch_size 2 --data.held_out_batches 1"
TINY += " --model.width 16 --harness.cases 1 --trainer.accelerator cpu --trainer.enable_progress_bar false"


@pytest.fixture
def run(capsys, clips):
    def run(command, code=0):
        assert main(shlex.split(command)) == code, capsys.readouterr().err
        return capsys.readouterr()

    return run


@pytest.mark.parametrize("command", ["list", "list --json", "--help", "benchmark --help"])
def test_help_and_list_import_nothing_heavy(command):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "timbrezoo", *command.split()], capture_output=True, text=True
    )
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0 and done.stdout and "argparse" in imported
    assert not imported & {"torch", "lightning", "librosa", "scipy"}


def test_list_gives_every_card(run):
    listed = {method["name"]: method for method in json.loads(run("list --json").out)}
    assert {method["method"] for method in listed.values()} == cards().keys() and "ss-vq-vae+published" in listed
    assert listed["ddsp"]["targets"] == ["cello", "saxophone", "trumpet", "violin"]


def test_the_cluster_script_trains_each_papers_method_once_for_a_target():
    script = (Path(__file__).parents[2] / "cluster" / "zoo.sh").read_text("utf-8")
    choosing = script.partition("python3 -c '")[2].partition("'\n}")[0]
    listed = json.dumps(timbrezoo.list_methods())
    jobs = subprocess.run([sys.executable, "-c", choosing], input=listed, capture_output=True, text=True, check=True)
    papers = {name for name, card in cards().items() if card.is_trained and card.paper}
    assert {job.split()[0] for job in jobs.stdout.splitlines()} == papers


def test_every_public_name_resolves():
    assert [getattr(timbrezoo, name).__name__ for name in timbrezoo.__all__] == timbrezoo.__all__


def test_transfer_writes_at_the_inputs_rate_and_length(run):
    soundfile.write("Song [live].MP3", np.stack([tune([60, 67], rate=44_100)] * 2, axis=1), 44_100)
    assert run("transfer ddsp 'Song [live].MP3' --to Sax --output out/a.flac").out == "out/a.flac\n"
    info = soundfile.info("out/a.flac")
    assert (info.format, info.samplerate, info.frames) == ("FLAC", 44_100, len(read_audio("Song [live].MP3").samples))


def test_one_bad_input_does_not_sink_the_others(run):
    Path("bad.wav").write_text("no sound")
    printed = run("transfer eq-match content.wav bad.wav truth.wav --like reference.wav --output out", code=2)
    assert sorted(path.name for path in Path("out").iterdir()) == ["content.wav", "truth.wav"]
    assert "1 of 3 inputs failed: bad.wav" in printed.err


def test_score_prints_every_key(run):
    inputs = "--content content.wav --reference reference.wav --json"
    perfect = json.loads(run(f"score truth.wav {inputs} --truth truth.wav --to violin").out)
    assert list(perfect) == [*METRICS, *RANKING, "heard_as"]
    assert (perfect["lsd"], perfect["score"], perfect["amt_piece"]) == (0, 1, None)
    copied = json.loads(run(f"score content.wav {inputs}").out)
    assert (copied["lsd"], copied["classifier_accuracy"], copied["content"], copied["score"]) == (None, None, 1, 0)
    write_audio("hush.wav", Audio(np.zeros(25_600), 16_000))
    assert json.loads(run(f"score hush.wav {inputs}").out)["score"] == 0


def test_a_system_outside_the_zoo_scores_as_it_does_inside(run):
    run("cases quick-val --limit 2 --out cases")
    table = run("benchmark --suite quick-val --limit 2 --methods copy-content --outputs lab=cases/content").out
    inside, outside = (timbrezoo.read_result(f"results/quick-val/{name}.json") for name in ("copy-content", "lab"))
    assert outside.summary["lsd"].mean == pytest.approx(inside.summary["lsd"].mean, rel=1e-3)
    assert "self-reported" in table and "proxies" in table


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("transfer dsp content.wav --output o.wav", "Did you mean 'ddsp'"),
        ("transfer ddsp content.wav --output o.wav", "Name one with --to"),
        ("transfer ddsp content.wav --to oboe --output o.wav", "fit --config ddsp/small --data.instruments oboe"),
        ("transfer ddsp content.wav --to violin --output ./content.wav", "would overwrite the input"),
        ("transfer ddsp content.wav --to violin --output o.mp3", ".wav or .flac"),
        ("transfer ddsp gone.wav --to violin --output o.wav", "cannot read gone.wav"),
        ("transfer ddsp content.wav --checkpoint truth.wav --output o.wav", "not safetensors"),
        ("transfer ddsp content.wav truth.wav --to violin --output o.wav", "Name a folder"),
        ("transfer eq-match content.wav --output o.wav", "--like"),
        ("transfer eq-match content.wav --like truth.wav --octave 1 --output o.wav", "cannot move the octave"),
        ("transfer os.path.join content.wav --output o.wav", "is not a method"),
        ("score content.wav --content content.wav", "--reference"),
        ("benchmark --suite sollo", "Did you mean 'solo'"),
        ("benchmark --suite content.wav", "is not text"),
        ("benchmark --limit 0", "--limit"),
        ("benchmark --outputs lab", "NAME=PATH"),
        ("benchmark --outputs oracle=.", "is taken"),
        ("benchmark --outputs ddsp=.", "belongs to the zoo"),
        ("benchmark --outputs ../up=.", "cannot be a file name"),
        ("benchmark --methods copy-style --out content.wav", "in the way"),
        ("export content.wav --output w.safetensors", "not a run checkpoint"),
        ("fit --config ddsp/tiny", "ddsp/small"),
        ("fit --config ddsp/small", "--data.instruments violin"),
        ("fit --config ddsp/small --data.instruments kazoo", "unknown instrument 'kazoo'"),
        ("fit --config ddsp/small --data.instrumentz oboe", "instrumentz"),
        ("fit --config ddsp/small --data.instruments oboe --data.effects.reverb 2", "from 0 to 1"),
        ("fit --config ddsp/small --data.instruments oboe --model.loudness mean_bin", "needs loudness: power"),
        ("fit --config ddsp/small --data.instruments oboe --ckpt_path content.wav", "not a run checkpoint"),
        ("fit --config eq-match", "nothing to train"),
        ("test --config ddsp/small --data.instruments oboe", "needs trained weights"),
        ("benchmark --num-nodes 2", "needs a launcher"),
        ("benchmark --accelerator abacus", "--accelerator abacus"),
        ("leaderboard . --out site", "holds no result file"),
    ],
)
def test_a_mistake_gets_exit_code_2_one_message_and_no_files(run, command, message):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    printed = run(command, code=2)
    assert printed.out == "" and printed.err.count("error: ") == 1 and message in printed.err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_config_saved_on_windows_is_read(run, capsys):
    Path("mine.yaml").write_text("# größer\r\nmodel: zoo.ddsp.module.DDSP\r\ndata: {batch_size: 77}\r\n", "utf-16")
    with pytest.raises(SystemExit):
        run("fit --config mine.yaml --print_config")
    assert "batch_size: 77" in capsys.readouterr().out


def test_a_researcher_trains_resumes_tests_exports_and_enters(run):
    config = f"--config ddsp/small --data.instruments violin --data.steps_per_epoch 2 {TINY}"
    run(f"fit {config} --trainer.max_steps 2")
    with Path("runs/ddsp-violin/version_0/metrics.csv").open() as file:
        logged = list(csv.DictReader(file))[-1]
    assert float(logged["val/lsd"]) > 0 and float(logged["val/mrstft"]) > 0
    run(f"fit {config} --trainer.max_steps 5 --ckpt_path runs/ddsp-violin/version_0/checkpoints/last.ckpt")
    (last,) = sorted(Path("runs").rglob("*.ckpt"))[-1:]
    assert "test/score" in run(f"test {config} --ckpt_path {last}").out
    run(f"export {last} --output mine/violin.safetensors")
    assert read_header(Path("mine/violin.safetensors")).recipe["steps"] == 5
    run("benchmark --suite quick-val --limit 2 --entry mine=mine")
    assert [row.status for row in timbrezoo.read_result("results/quick-val/mine.json").cases] == ["ok", "skipped"]


def test_a_benchmark_leaves_librosas_compiled_part_alone(tmp_path):
    """Two processes that compile it at once corrupt its cache. torchcrepe could pull it in behind our back."""
    script = (
        "import sys, timbrezoo; timbrezoo.benchmark('quick-val', 'timbre-painting', limit=1, out=sys.argv[1]); "
        "print([name for name in sys.modules if name.startswith(('librosa.core', 'librosa.util.'))])"
    )
    assert finish([sys.executable, "-c", script, tmp_path])[0] == "[]\n"


@pytest.mark.parametrize(
    "command",
    [
        "transfer eq-match content.wav --like reference.wav --output o.wav",
        "transcribe unet-ae content.wav --output o.mid",
        "encode ss-vq-vae content.wav --output o.npz",
        "synthesize ddsp tune.csv --to cello --output o.wav",
    ],
)
def test_an_unknown_accelerator_is_refused_and_auto_works_anywhere(command, run):
    Path("tune.csv").write_text("time,f0\n0,220\n0.5,220\n")
    assert "--accelerator abacus" in run(f"{command} --accelerator abacus", 2).err
    assert not list(Path().glob("o.*"))
    assert Path(run(f"{command} --accelerator auto").out.strip()).is_file()
