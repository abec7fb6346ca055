"""Which of a method's two classes a command gets: the paper's, or the adapted one as soon as it names one of ours.

So one overlay or flag serves both, and a config still works that was written when they were one class.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from checkpoints.migrations import removed_options, upgrade
from timbrekit.errors import UserError
from zoo.card import Card
from zoo.registry import cards

_MODEL_FLAG = re.compile(r"--model\.(?:init_args\.)?(\w+)")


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
