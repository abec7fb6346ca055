"""A method with its settings or weights chosen, which builds the model. `zoo.loading` finds one from a name."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from shlex import quote
from typing import Any

from checkpoints.weights import read_header, restore
from timbrekit.errors import UserError
from timbrekit.instruments import canonical_name
from timbrekit.io.soundfonts import SoundFont
from timbrekit.rendering.note_library import find_library
from zoo.card import Card, NetworkKind
from zoo.method import Method
from zoo.registry import build_method, cards, network_of_files


@dataclass(frozen=True)
class MethodSpec:
    """A method with its settings or weights chosen.

    Args:
        card: The method's card.
        variant: Name of the config that gave `arguments`, or of one of the card's variants, if the user chose one.
        arguments: Constructor arguments, for a method that is not trained.
        weights: Files of a trained method's weights: by target, or under None if one file serves every target.
        shipped: Whether the weights are the package's own.
        helpers: File of the second model that the variant needs, by that model's name.
        soundfont: SoundFont that the variant renders with, if it renders.
        edition: Name of the set of weights, such as `published`, if the user chose another than the method's default.
        default_variant: The variant that the weights themselves ask for, which runs if the user chose none.
    """

    card: Card
    variant: str | None = None
    arguments: Mapping[str, Any] = field(default_factory=dict)
    weights: Mapping[str | None, Path] = field(default_factory=dict)
    shipped: bool = True
    helpers: Mapping[str, Path] = field(default_factory=dict)
    soundfont: SoundFont | None = None
    edition: str | None = None
    default_variant: str | None = None

    @property
    def name(self) -> str:
        return "+".join(filter(None, [self.card.name, self.edition, self.variant]))

    @property
    def network(self) -> NetworkKind:
        """What the weights themselves say, whatever the entry is called: `published` only if every file is."""
        return network_of_files(self.card, self.weights.values())

    @property
    def targets(self) -> list[str] | None:
        """The instruments that it can transfer to, or None for any."""
        named = sorted(target for target in self.weights if target)
        return named if self.card.kind == "per-target" and named else None

    @property
    def files(self) -> dict[str, Path]:
        """All the weights that it reads: by target or under `any`, and by a helper's name."""
        return {target or "any": path for target, path in self.weights.items()} | dict(self.helpers)

    def weights_for(self, target: str | None) -> Path | None:
        if self.targets is None:
            return self.weights.get(None)
        have = f"{'shipped' if self.shipped else 'given'}: {', '.join(self.targets)}"
        if target is None and len(self.targets) > 1:
            raise UserError(f"{self.name} has a model for each instrument. Name one with --to ({have}).")
        target = canonical_name(target or self.targets[0])
        if target not in self.weights:
            cure = how_to_train(self.card, target, self.edition)
            raise UserError(f"{self.name} has no weights for '{target}' ({have}).\n{cure}")
        return self.weights[target]

    def load(self, target: str | None = None, device: str = "cpu") -> Method:
        build, path = partial(build_method, self.card), self.weights_for(target)
        method = build(**self.arguments) if path is None else restore(build, self.card.name, path)
        if path and target and canonical_name(target) == read_header(path).source:
            method.turn_round()
        if (variant := self.variant or self.default_variant) and self.card.is_trained:
            helper = self.soundfont.path if self.soundfont else next(iter(self.helpers.values()), None)
            method.adapt(variant, helper)
        return method.eval().to(device)

    def rendering_with(self, soundfont: str | Path | None) -> "MethodSpec":
        """This spec with another SoundFont, by path or short name. None keeps the embedded one."""
        if soundfont is None:
            return self
        if self.soundfont is None:
            able = [f"{card.name}+{one.name}" for card in cards().values() for one in card.variants if one.renders]
            raise UserError(f"{self.name} renders nothing. Leave out --soundfont, or ask for: {', '.join(able)}.")
        return replace(self, soundfont=find_library(soundfont))


def how_to_train(card: Card, target: str, edition: str | None) -> str:
    instruments = f" --data.instruments {quote(target)}" if card.kind == "per-target" else ""
    return f"Train some: timbrezoo fit --config {card.name}/{edition or 'small'}{instruments}"
