"""An MkDocs hook that adds the reference pages, which are made from the code."""

from argparse import ArgumentParser, HelpFormatter, _SubParsersAction
from collections.abc import Iterable, Iterator
from functools import partial

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

import timbrezoo
from benchmarks.metrics import functional
from timbrezoo.arguments import LIGHTNING_COMMANDS, parser
from zoo.registry import cards

_INTERFACE = (
    "zoo.card.Adaptation",
    "zoo.card.Card",
    "zoo.card.Variant",
    "zoo.method.Method",
    "zoo.method.Request",
    "zoo.model.Model",
    "zoo.transcriber.Transcriber",
)
_RECORDS = (
    "benchmarks.records.result.Result",
    "benchmarks.records.row.Row",
    "benchmarks.records.aggregation.Estimate",
    "timbrekit.transcription.Transcription",
)
_DATA = (
    "datamodules.datamodule.TimbreData",
    "datamodules.corpora.options.RenderOptions",
    "datamodules.preparing.Cleaning",
    "timbrekit.effects.Effects",
)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for name, text in {"commands": commands(), "python": python(), "models": models()}.items():
        files.append(File.generated(config, f"reference/{name}.md", content=text))
    return files


def commands() -> str:
    """Each command's `--help`."""
    blocks = [
        "# Commands and flags",
        "This is each command's `--help`. [Commands](../docs/commands.md) shows them at work.",
    ]
    for command in _commands(parser()):
        name = command.prog.removeprefix("timbrezoo ")
        command.formatter_class = partial(HelpFormatter, width=80)
        if name in LIGHTNING_COMMANDS:
            text = (
                f"Use it to {LIGHTNING_COMMANDS[name].split(', such as')[0]}. It is the Lightning CLI's command, and "
                "its `--model.*` and `--data.*` flags are the arguments of the [models and data](models.md)."
            )
        else:
            text = f"```text\n{command.format_help()}```"
        blocks += [f"## {name}", text]
    return "\n\n".join(blocks)


def python() -> str:
    """The public functions, the metrics, and the classes that a method or a result is made of."""
    return "\n\n".join(
        [
            "# Python interface",
            "[Python](../docs/python.md) shows these at work.",
            *_section("Functions", (f"timbrezoo.{name}" for name in timbrezoo.__all__)),
            *_section("Metrics", (f"{functional.__name__}.{name}" for name in functional.__all__)),
            *_section("Results", _RECORDS),
            *_section("Writing a method", _INTERFACE),
        ]
    )


def models() -> str:
    """The constructors whose arguments are the flags of `fit`."""
    paths = sorted(path for card in cards().values() for path in card.class_paths if path.startswith("zoo."))
    return "\n\n".join(
        [
            "# Models and data",
            "A model's argument is the flag `--model.NAME` of [`fit`](../docs/training.md), and the data's is "
            "`--data.NAME`.",
            *_section("Models", [*paths, "zoo.timbretron.wavenet.module.WaveNet"], members=False),
            *_section("Data", _DATA, members=False),
        ]
    )


def _commands(parent: ArgumentParser) -> Iterator[ArgumentParser]:
    """The parsers that have no subcommands of their own."""
    groups = [action for action in parent._actions if isinstance(action, _SubParsersAction)]
    if not groups:
        yield parent
    for group in groups:
        for child in group.choices.values():
            yield from _commands(child)


def _section(title: str, paths: Iterable[str], members: bool = True) -> list[str]:
    options = "\n    options:\n      show_root_full_path: false" + ("" if members else "\n      members: false")
    return [f"## {title}", *(f"::: {path}{options}" for path in paths)]
