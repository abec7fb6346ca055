"""Configs for the Lightning CLI: short names for the shipped ones, and a user's own as any editor saved them."""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import jsonargparse
from jsonargparse._loaders_dumpers import loaders

import benchmarks.judges
import zoo.timbretron.wavenet
from timbrekit.errors import UserError, unknown_name
from timbrekit.io.yaml_text import load_yaml, read_yaml_text
from zoo.registry import cards, configs_of

_FLAGS = ("--config", "-c")
_CLASSES = ("model", "optimizer", "lr_scheduler")  # settings that name a class, and may be null
# jsonargparse buries the cause of a bad value in an account of every type that it tried.
_ABOUT_UNIONS = re.compile(
    r"^ *(Does not validate against|Subtypes:|Errors:|Given value type|.*'NoneType'>$).*\n?", re.M
)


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


@contextmanager
def checked_reading(revise: Callable[[Any], Any] = lambda document: document) -> Iterator[None]:
    """While jsonargparse parses, its files are read by us, and all YAML is held to the limits.

    It has no hook for reading, and opens files in more places than `--config`: `--data FILE`, or `data: FILE` in a
    config. It also takes the first fault for a sign that the text was meant as another type, so that one is kept.
    Each document is given to `revise`, and jsonargparse gets what that returns.
    """
    faults: list[UserError] = []
    stock_read, stock_load = jsonargparse.Path.read_text, loaders["yaml"]

    def read(path: jsonargparse.Path) -> str:
        return stock_read(path) if str(path) == "-" else noted(read_yaml_text, Path(path.absolute), stock_load)

    def load(text: str) -> Any:
        document = noted(load_yaml, text, f"the value {text[:40]!r}", stock_load)
        return noted(revise, _without_empty_arguments(document))

    def noted(step: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return step(*arguments)
        except UserError as error:
            faults.append(error)
            raise

    jsonargparse.Path.read_text = read  # type: ignore[method-assign, assignment]
    loaders["yaml"] = load
    try:
        yield
    except Exception:
        if faults:
            raise faults[0] from None
        raise
    finally:
        jsonargparse.Path.read_text = stock_read  # type: ignore[method-assign]
        loaders["yaml"] = stock_load


def check_sections(parser: jsonargparse.ArgumentParser, settings: jsonargparse.Namespace) -> None:
    """jsonargparse lets any value stand for a group of settings, such as the null of `data:` with nothing under it."""
    for name in parser.groups or ():
        if name not in _CLASSES and name in settings and not isinstance(settings[name], jsonargparse.Namespace):
            raise UserError(f"`{name}:` in the config has no settings under it. Indent them below it, or delete it.")


@contextmanager
def blaming_settings(command: str, *kinds: type[Exception]) -> Iterator[None]:
    """Errors of these kinds are how the libraries refuse a setting."""
    try:
        yield
    except kinds as error:
        if isinstance(error.__cause__, UserError):  # jsonargparse wraps what a constructor raises
            raise error.__cause__ from None
        raise UserError(f"{_ABOUT_UNIONS.sub('', str(error)).strip()}\nSee: timbrezoo {command} --help") from error


def _without_empty_arguments(value: Any) -> Any:
    """`init_args:` with every line under it commented out means the class's defaults."""
    if isinstance(value, list):
        return [_without_empty_arguments(one) for one in value]
    if isinstance(value, dict):
        return {key: _without_empty_arguments(one) for key, one in value.items() if (key, one) != ("init_args", None)}
    return value


def _config_path(name: str) -> str:
    if Path(name).is_file():
        return name
    configs = shipped_configs()
    if name in cards():  # its small config, or for a method that has none, its defaults
        return str(configs.get(f"{name}/small", json.dumps({"model": {"class_path": cards()[name].class_path}})))
    if (short := name.removesuffix(".yaml")) in configs:
        return str(configs[short])
    raise UserError(f"there is no file {name}, and it is an {unknown_name('config', short, configs)}")
