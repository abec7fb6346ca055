"""Configs for the Lightning CLI: short names for the shipped ones, and a user's own as any editor saved them."""

import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import jsonargparse
from jsonargparse._loaders_dumpers import loaders

import benchmarks.judges
import zoo.timbretron.wavenet
from checkpoints.migrations import removed_options, upgrade
from timbrekit.errors import UserError, unknown_name
from timbrekit.io.text import load_yaml, read_yaml_text
from zoo.card import Card
from zoo.registry import cards, configs_of

_FLAGS = ("--config", "-c")
_CLASSES = ("model", "optimizer", "lr_scheduler")  # settings that name a class, and may be null
# jsonargparse buries the cause of a bad value in an account of every type that it tried.
_ABOUT_UNIONS = re.compile(
    r"^ *(Does not validate against|Subtypes:|Errors:|Given value type|.*'NoneType'>$).*\n?", re.M
)
_MODEL_FLAG = re.compile(r"--model\.(?:init_args\.)?(\w+)")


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


# Which of a method's two classes a command gets: the paper's, or the adapted one as soon as it names one of ours.
# So one overlay or flag serves both, and a config still works that was written when they were one class.


class ClassChoice:
    """Revises the configs of one command line, in the order in which they are read."""

    def __init__(self, arguments: Sequence[str]) -> None:
        self._arguments = arguments
        self._named = {found[1] for found in map(_MODEL_FLAG.match, arguments) if found}
        self._card: Card | None = None
        self._is_adapted = False

    def in_flags(self) -> list[str]:
        """The command line, with the adapted class for a `--model` whose other flags need it."""
        revised = []
        for previous, argument in zip(["", *self._arguments], self._arguments, strict=False):
            flag, equals, value = argument.rpartition("=")
            card = card_of_class(value) if (flag or previous) == "--model" else None
            needed = card and card.needs_adaptation(self._named)
            revised.append(flag + equals + card.class_paths[-1] if card and needed else argument)
        return revised

    def in_config(self, document: Any) -> Any:
        """A whole config or a model's part of one, with the class that it needs. Any other value is left alone."""
        if isinstance(document, dict) and "class_path" in document:
            return self._model(document)
        if not (isinstance(document, dict) and isinstance(model := document.get("model"), dict | str)):
            return document
        if isinstance(model, str) and not card_of_class(model):
            return document
        revised = self._model({"class_path": model} if isinstance(model, str) else model)
        if self._is_adapted and isinstance(model, dict) and (source := _arguments_of(model).get("start_from")):
            document = document | {"start_from": document.get("start_from") or source}
        return document | {"model": revised}

    def _model(self, model: dict[str, Any]) -> dict[str, Any]:
        card = card_of_class(model["class_path"]) if "class_path" in model else self._card
        if card is None or card.adaptation is None:
            return model
        arguments, is_first = _arguments_of(model), card is not self._card
        refuse_removed_options(card, arguments, "the config")
        names_it = model.get("class_path") == card.adaptation.class_path
        self._is_adapted = (
            names_it or (self._is_adapted and not is_first) or card.needs_adaptation({*arguments, *self._named})
        )
        self._card = card
        if not self._is_adapted:
            return model
        if not names_it and card.needs_adaptation(arguments):  # as only a release's config does
            upgraded = upgrade(card.name, arguments)
            arguments = {name: value for name, value in upgraded.items() if is_first or name in arguments}
        return (
            model
            | {"class_path": card.adaptation.class_path}
            | ({"init_args": arguments} if _arguments_of(model) else {})
        )


def card_of_class(class_path: object) -> Card | None:
    return next((card for card in cards().values() if class_path in card.class_paths), None)


def refuse_removed_options(card: Card, arguments: Mapping[str, Any], name: object) -> None:
    if removed := removed_options(card.name, arguments):
        raise UserError(
            f"{name} has {removed[0]} {arguments[removed[0]]}, with which {card.name} no longer trains. "
            "Leave that out of a config. A run's weights can still be exported, or given to --start_from."
        )


def _arguments_of(model: Mapping[str, Any]) -> Mapping[str, Any]:
    return arguments if isinstance(arguments := model.get("init_args"), dict) else {}
