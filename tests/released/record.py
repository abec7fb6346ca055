"""Records a release for the tests beside this file: its interface, and small files that it writes.

Run it once, with the Python that has the release installed: `python tests/released/record.py tests/released/COMMIT`.
What it wrote is never edited afterwards.
"""

import argparse
import ast
import contextlib
import inspect
import io
import json
import re
import shutil
import sys
import tempfile
from importlib import import_module
from pathlib import Path

import numpy as np
from safetensors import safe_open

import timbrezoo
from checkpoints.shipped import FOLDER as SHIPPED
from timbrezoo.arguments import LIGHTNING_COMMANDS, parser
from timbrezoo.cli import main

PACKAGES = ("timbrezoo", "benchmarks", "zoo", "datamodules", "checkpoints", "timbrekit")
RELEASES = {path.parent.name: path.parent for path in sorted(Path(__file__).parent.glob("*/shipped_layouts.json"))}
RATE = 8000
TINY_RUN = {
    "model.width": 8,
    "model.harmonics": 12,
    "model.noise_bands": 9,
    "data.instruments": "oboe",
    "data.render.tracks": 1,
    "data.render.seconds": 2,
    "data.batch_size": 2,
    "data.steps_per_epoch": 2,
    "data.held_out_batches": 1,
    "harness.cases": 0,
    "examples.count": 0,
    "trainer.max_steps": 2,
    "trainer.accelerator": "cpu",
    "trainer.enable_progress_bar": False,
    "run": "run",
}


def parameters_of(function):
    """Each as `name`, `name=default` or `*name`, with a `*` before those that only take a keyword."""
    found = []
    for one in inspect.signature(function).parameters.values():
        stars = {one.VAR_POSITIONAL: "*", one.VAR_KEYWORD: "**"}.get(one.kind, "")
        if one.kind == one.KEYWORD_ONLY and not any(text.startswith("*") for text in found):
            found.append("*")
        plain = one.default is None or isinstance(one.default, int | float | str)
        found.append(stars + one.name + ("" if one.default is one.empty else f"={one.default!r}" if plain else "=..."))
    return found


def commands_of(command, prefix="timbrezoo"):
    """By command and flag: how many values it takes, its choices, whether it is required, and its default."""
    found, positions = {prefix: {}}, iter(range(99))
    for action in command._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, inner in action.choices.items():
                found |= commands_of(inner, f"{prefix} {name}")
        else:
            facts = [action.nargs, list(action.choices or ()), action.required, str(action.default)]
            found[prefix] |= dict.fromkeys(action.option_strings or [f"argument {next(positions)}"], facts)
    return found


def help_of(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main(arguments)
    return text.getvalue()


def training_flags(command):
    """Without Lightning's own, which are not ours to keep. Those of `--model` are the constructors' parameters."""
    flags = re.findall(r"^  (--[\w.]+)", help_of(command, "--help"), re.MULTILINE)
    return [flag for flag in flags if not flag.startswith(("--trainer.", "--checkpoint."))]


def names_to_ask_for():
    """Methods, their variants and their configs."""
    return [
        method["name"] + suffix
        for method in timbrezoo.list_methods()
        for suffix in (
            "",
            *(f"+{one['name']}" for one in method["variants"]),
            *(f"/{one}" for one in method["configs"]),
        )
    ]


def _definitions(path):
    """The public names that a module defines, and those that its classes do."""
    tree = ast.parse(path.read_bytes())
    for name, node in _named(tree.body):
        yield name
        if isinstance(node, ast.ClassDef):
            inner = [one for one in node.body if isinstance(one, ast.FunctionDef)]
            yield from (f"{name}.{member}" for member, _ in _named(inner))


def _named(body):
    for node in body:
        targets = getattr(node, "targets", None) or [getattr(node, "target", ast.Pass())]
        names = [one.id for target in targets for one in ast.walk(target) if isinstance(one, ast.Name)]
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            names = [node.name]
        yield from ((name, node) for name in names if not name.startswith("_") and name != "log")


def _interface():
    root, modules = Path(timbrezoo.__file__).parents[1], {}
    for path in sorted(path for package in PACKAGES for path in (root / package).rglob("*.py")):
        if path.stem != "__main__":
            name = ".".join(path.relative_to(root).with_suffix("").parts).removesuffix(".__init__")
            module = import_module(name)
            names = [*_definitions(path), *vars(module).get("__all__", ())]
            modules[name] = {one: _parameters_if_ours(module, one) for one in names}
    return {
        "modules": modules,
        "commands": commands_of(parser()),
        "training flags": {command: training_flags(command) for command in LIGHTNING_COMMANDS},
        "names": {"methods": names_to_ask_for()},
    }


def _parameters_if_ours(found, name):
    for part in name.split("."):
        found = getattr(found, part)
    body = inspect.unwrap(found.__init__ if isinstance(found, type) else found)
    ours = (inspect.isfunction(body) or inspect.ismethod(body)) and body.__module__.startswith(PACKAGES)
    return parameters_of(found) if ours else None


def _shipped_layouts():
    """The metadata and tensor shapes of one shipped file of each method. The values would be too large to keep."""
    layouts = {}
    for folder in sorted(path for path in SHIPPED.iterdir() if path.name != "judges"):
        with safe_open(min(folder.glob("*.safetensors")), "numpy") as file:
            shapes = {name: file.get_slice(name).get_shape() for name in file.keys()}  # noqa: SIM118  (no dict)
            layouts[folder.name] = {"metadata": file.metadata(), "shapes": shapes}
    return layouts


def _tune(pitches, rolloff):
    times = np.arange(RATE // 4) / RATE
    notes = [
        sum(np.sin(2 * np.pi * k * 440 * 2 ** ((pitch - 69) / 12) * times) / k**rolloff for k in range(1, 8))
        for pitch in pitches
    ]
    return timbrezoo.Audio((0.1 * np.concatenate(notes)).astype(np.float32), RATE)


def _write_results():
    rows = ["id,content,reference,truth,target"]
    for case, target, notes in (("a", "violin", [60, 64]), ("b", "cello", [55, 52]), ("c", "flute", [60, 64])):
        for role, audio in (("c", _tune(notes, 3)), ("r", _tune([66, 61], 0.7)), ("t", _tune(notes, 0.7))):
            timbrezoo.write_audio(f"{role}{case}.wav", audio)
        rows.append(f"{case},c{case}.wav,r{case}.wav,t{case}.wav,{target}")
    Path("mine.csv").write_text("\n".join(rows))
    timbrezoo.benchmark("mine.csv", "ddsp")  # which has no weights for the flute


def _write_listening_test():
    """The answers are made up: right on every attention check, and otherwise taken in turn from a list."""
    timbrezoo.make_listening_test("results", "study", questions="ab,opinion")
    key, rows = json.loads(Path("study/key.json").read_text()), ["test,listener,trial,question,answer"]
    asked = {"ab": {"closer": ["a", "b", "same"]}, "opinion": {"target_score": "2454", "melody_score": "53"}}
    for listener in ("scripted-1", "scripted-2", "scripted-3"):
        for trial in key["trials"]:
            for question, choices in asked[trial["kind"]].items():
                choices = trial["right"].get(question, choices)
                rows.append(f"{key['id']},{listener},{trial['id']},{question},{choices[len(rows) % 7 % len(choices)]}")
    Path("study/answers.csv").write_text("\n".join(rows) + "\n")
    timbrezoo.read_listening_test("study", "study/answers.csv")


def _write_run():
    timbrezoo.export(timbrezoo.fit("ddsp/small", TINY_RUN), "weights.safetensors")
    timbrezoo.write_audio("content.wav", _tune([60, 64], 3))
    timbrezoo.write_audio("output.wav", timbrezoo.transfer("ddsp", "content.wav", checkpoint="weights.safetensors"))


def _write_json(path, sections):
    """A line for each entry of each section."""
    blocks = (",\n".join(f"  {json.dumps(key)}: {json.dumps(one[key])}" for key in one) for one in sections.values())
    path.write_text("{" + ",\n ".join(f'"{k}": {{\n{v}\n }}' for k, v in zip(sections, blocks, strict=True)) + "}\n")


def record(folder):
    folder.mkdir()
    _write_json(folder / "interface.json", _interface())
    _write_json(folder / "shipped_layouts.json", _shipped_layouts())
    with tempfile.TemporaryDirectory() as work, contextlib.chdir(work):
        _write_results()
        _write_listening_test()
        _write_run()
        left_out = ("[crt][abc].wav", "mine.csv", "progress-*", "public", "turk-*", "metrics.csv", "hparams.yaml")
        shutil.copytree(work, folder, ignore=shutil.ignore_patterns(*left_out), dirs_exist_ok=True)


if __name__ == "__main__":
    record(Path(sys.argv[1]).absolute())
