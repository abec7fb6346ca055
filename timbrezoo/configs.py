"""Short names for the shipped configs, so that `--config ddsp/small` works from any folder."""

import json
from collections.abc import Sequence
from pathlib import Path

import benchmarks.judges
import zoo.timbretron.wavenet
from timbrekit.errors import UserError, unknown_name
from timbrekit.tables import read_text
from zoo.registry import cards, configs_of

_FLAGS = ("--config", "-c")


def shipped_configs() -> dict[str, Path]:
    folders = [Path(str(package.__file__)).parent for package in (benchmarks.judges, zoo.timbretron.wavenet)]
    methods = {f"{card.name}/{name}": path for card in cards().values() for name, path in configs_of(card).items()}
    return methods | {f"{one.name}/{path.stem}": path for one in folders for path in sorted(one.glob("*.yaml"))}


def with_config_paths(arguments: Sequence[str]) -> list[str]:
    """The same command line, with each config's short name replaced by its path. A user's own file goes first."""
    found = []
    for previous, argument in zip(["", *arguments], arguments, strict=False):
        flag, equals, value = argument.partition("=")
        if previous in _FLAGS:
            argument = _config_path(argument)
        elif equals and flag in _FLAGS:
            argument = f"{flag}={_config_path(value)}"
        found.append(argument)
    return found


def _config_path(name: str) -> str:
    if Path(name).is_file():
        text = read_text(Path(name))  # the Lightning CLI reads plain UTF-8 only, but takes a config's text as well
        return name if text.encode() == Path(name).read_bytes() else text
    configs = shipped_configs()
    if name in cards():  # its small config, or for a method that has none, its defaults
        return str(configs.get(f"{name}/small", json.dumps({"model": {"class_path": cards()[name].class_path}})))
    if (short := name.removesuffix(".yaml")) in configs:
        return str(configs[short])
    raise UserError(f"there is no file {name}, and it is an {unknown_name('config', short, configs)}")
