"""From a method's name, or a user's weights, to a model that is ready to run."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from shlex import quote
from typing import Any

import torch
import yaml

from checkpoints.shipped import shipped_file, shipped_names, shipped_targets
from checkpoints.weights import SUFFIX, Header, read_header, restore
from timbrekit.errors import UserError, unknown_name
from timbrekit.instruments import canonical_name
from timbrekit.io.soundfonts import SoundFont
from timbrekit.io.yaml_text import read_yaml_text
from timbrekit.rendering.note_library import find_library
from zoo.card import Card, Variant
from zoo.method import Method
from zoo.registry import cards, configs_of, find_card, import_method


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
    """

    card: Card
    variant: str | None = None
    arguments: Mapping[str, Any] = field(default_factory=dict)
    weights: Mapping[str | None, Path] = field(default_factory=dict)
    shipped: bool = True
    helpers: Mapping[str, Path] = field(default_factory=dict)
    soundfont: SoundFont | None = None

    @property
    def name(self) -> str:
        return f"{self.card.name}+{self.variant}" if self.variant else self.card.name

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
            raise UserError(f"{self.name} has no weights for '{target}' ({have}).\n{_how_to_train(self.card, target)}")
        return self.weights[target]

    def load(self, target: str | None = None, device: str = "cpu") -> Method:
        build, path = import_method(self.card.class_path), self.weights_for(target)
        method = build(**self.arguments) if path is None else restore(build, self.card.name, path)
        if path and target and canonical_name(target) == read_header(path).source:
            method.turn_round()
        if self.variant and self.card.is_trained:
            helper = self.soundfont.path if self.soundfont else next(iter(self.helpers.values()), None)
            method.adapt(self.variant, helper)
        return method.eval().to(device)

    def rendering_with(self, soundfont: str | Path | None) -> "MethodSpec":
        """This spec with another SoundFont, by path or short name. None keeps the embedded one."""
        if soundfont is None:
            return self
        if self.soundfont is None:
            able = [f"{card.name}+{one.name}" for card in cards().values() for one in card.variants if one.renders]
            raise UserError(f"{self.name} renders nothing. Leave out --soundfont, or ask for: {', '.join(able)}.")
        return replace(self, soundfont=find_library(soundfont))


def load(
    method: str,
    to: str | None = None,
    checkpoint: str | Path | None = None,
    device: str = "cpu",
    soundfont: str | Path | None = None,
) -> Method:
    """Load a method's model, to use many times.

    Args:
        method: Name from `timbrezoo list`, `name+variant`, or a class path.
        to: Target instrument, for a per-target method.
        checkpoint: Exported weights to use instead of the shipped ones: a file, or a folder with one for each target.
        device: Device to put the model on, as torch names it.
        soundfont: SoundFont for a variant that renders its notes, as a path or a short name. None is the embedded one.

    Returns:
        The method's LightningModule, in evaluation mode.
    """
    return (
        resolve_method(method, None if checkpoint is None else Path(checkpoint), device)
        .rendering_with(soundfont)
        .load(to, device)
    )


def resolve_method(name: str, weights: Path | None = None, device: str = "cpu") -> MethodSpec:
    """`name` is a method, `method+variant` or a class path. `weights` is a file, or a folder with one per target."""
    base, _, variant = name.partition("+")
    card = find_card(base)
    if variant and card.is_trained:
        return _as_variant(resolve_method(base, weights, device), _find_variant(card, variant), weights)
    if weights is not None:
        return resolve_weights(weights, card)
    if card.is_trained:
        files = {target: shipped_file(card.name, name) for target, name in shipped_targets(card.name).items()}
        if not files:
            raise UserError(f"{card.name} ships no weights; give your own.\n{_how_to_train(card, 'violin')}")
        return MethodSpec(
            card, weights={key if card.kind == "per-target" else None: path for key, path in files.items()}
        )
    configs = configs_of(card) if card.name in cards() or variant else {}
    if variant and variant not in configs:
        raise unknown_name(f"config of {card.name}", variant, configs)
    config = configs.get(variant or ("small" if torch.device(device).type == "cpu" else "paper"))
    arguments = yaml.safe_load(read_yaml_text(config))["model"].get("init_args", {}) if config else {}
    return MethodSpec(card, variant or None, arguments)


def resolve_weights(place: Path, card: Card | None = None) -> MethodSpec:
    """A user's exported weights. Without a `card`, the files name the method, which must be registered."""
    headers = _headers_in(place)
    if not headers:
        raise UserError(f"{place} holds no {SUFFIX} file. Make one with: timbrezoo export")
    helpers = {variant.helper for one in ([card] if card else cards().values()) for variant in one.variants}
    headers = {path: header for path, header in headers.items() if header.method not in helpers} or headers
    weights: dict[str | None, Path] = {}
    for path, header in headers.items():
        card = card or cards().get(header.method)
        if card is None:
            raise UserError(f"{path} holds weights of '{header.method}', which is not one of: {', '.join(cards())}.")
        if header.method != card.name:
            raise UserError(f"{path} holds weights of {header.method}, not of {card.name}.")
        target = header.target if card.kind == "per-target" else None
        if card.kind == "per-target" and target is None:
            raise UserError(f"{path} does not say which instrument it was trained on. Export it again from its run.")
        if target in weights:
            raise UserError(f"{weights[target]} and {path} are both for {target or 'every target'}. Keep one.")
        weights[target] = path
    assert card is not None
    for path, header in headers.items():
        if header.source and card.kind == "per-target":
            weights.setdefault(header.source, path)
    return MethodSpec(card, weights=weights, shipped=False)


def _find_variant(card: Card, name: str) -> Variant:
    variants = {variant.name: variant for variant in card.variants}
    if not variants:
        raise UserError(f"{card.name} takes its settings from its weights, so '+{name}' has no meaning. Drop it.")
    if name not in variants:
        raise unknown_name(f"variant of {card.name}", name, variants)
    return variants[name]


def _as_variant(spec: MethodSpec, variant: Variant, place: Path | None) -> MethodSpec:
    """A helper among the user's weights goes before the shipped one."""
    if variant.helper is None:
        return replace(spec, variant=variant.name, soundfont=find_library() if variant.renders else None)
    own = [path for path, header in (_headers_in(place) if place else {}).items() if header.method == variant.helper]
    if len(own) > 1:
        raise UserError(f"{own[0]} and {own[1]} are both a {variant.helper}. Keep one.")
    if not own and not shipped_names(variant.helper):
        raise UserError(f"{spec.name}+{variant.name} needs a {variant.helper}. Put one in the folder of its weights.")
    path = own[0] if own else shipped_file(variant.helper, "any")
    return replace(spec, variant=variant.name, helpers={variant.helper: path})


def _headers_in(place: Path) -> dict[Path, Header]:
    """The header of a weights file, or of each one in a folder."""
    if not place.is_dir():
        return {place: read_header(place)}
    files = (path for path in sorted(place.iterdir()) if path.suffix.lower() == SUFFIX)
    return {path: read_header(path) for path in files if not path.name.startswith(".")}


def _how_to_train(card: Card, target: str) -> str:
    instruments = f" --data.instruments {quote(target)}" if card.kind == "per-target" else ""
    return f"Train some: timbrezoo fit --config {card.name}/small{instruments}"
