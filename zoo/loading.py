"""From a method's name, or a user's weights, to a model that is ready to run."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from shlex import quote
from typing import Any

import torch
import yaml

from checkpoints.shipped import shipped_editions, shipped_file, shipped_names, shipped_targets
from checkpoints.weights import SUFFIX, Header, read_header, restore
from timbrekit.errors import UserError, unknown_name
from timbrekit.instruments import canonical_name
from timbrekit.io.soundfonts import SoundFont
from timbrekit.io.text import read_yaml_text
from timbrekit.rendering.note_library import find_library
from zoo.card import PUBLISHED, Card, NetworkKind, Variant
from zoo.method import Method
from zoo.registry import build_method, cards, configs_of, find_card, network_of_files

log = logging.getLogger(__name__)


# A method with its settings or weights chosen, which builds the model.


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
    """`name` is `method[+edition][+variant]` or a class path. `weights` is a file, or a folder with one per target."""
    base, _, variant = name.partition("+")
    card = find_card(base)
    if card.is_trained:
        first, _, rest = variant.partition("+")
        edition, variant = (first, rest) if first in _editions(card) else (None, variant)
        chosen = _find_variant(card, variant, edition) if variant else None
        spec = _shipped(card, edition) if weights is None else _own(weights, card, edition)
        return _as_variant(spec, chosen, weights)
    if weights is not None:
        return resolve_weights(weights, card)
    configs = configs_of(card) if card.name in cards() or variant else {}
    if variant and variant not in configs:
        raise unknown_name(f"config of {card.name}", variant, configs)
    config = configs.get(variant or ("small" if torch.device(device).type == "cpu" else "paper"))
    arguments = yaml.safe_load(read_yaml_text(config))["model"].get("init_args", {}) if config else {}
    return MethodSpec(card, variant or None, arguments)


def resolve_weights(place: Path, card: Card | None = None) -> MethodSpec:
    """A user's exported weights. Without a `card`, the files name the method, which must be registered."""
    return _as_variant(_own(place, card), None, place)


def _editions(card: Card) -> list[str]:
    return list(dict.fromkeys([PUBLISHED] * bool(card.as_published) + shipped_editions(card.name)))


def _shipped(card: Card, edition: str | None) -> MethodSpec:
    folder = f"{card.name}+{edition}" if edition else card.name
    files = {target: shipped_file(folder, name) for target, name in shipped_targets(folder).items()}
    if not files and (edition or card.needs_weights):
        raise UserError(f"{folder} ships no weights; give your own.\n{how_to_train(card, 'violin', edition)}")
    weights = {key if card.kind == "per-target" else None: path for key, path in files.items()}
    return MethodSpec(card, weights=weights, edition=edition)


def _own(place: Path, card: Card | None, edition: str | None = None) -> MethodSpec:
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
        if edition == PUBLISHED and card.network_of(header.arguments, header.imported) != PUBLISHED:
            changed = ", ".join(card.departures(header.arguments))
            raise UserError(f"{path} differs from the paper's network in {changed}. Drop '+{PUBLISHED}'.")
        weights[target] = path
    assert card is not None
    for path, header in headers.items():
        if header.source and card.kind == "per-target":
            weights.setdefault(header.source, path)
    return MethodSpec(card, weights=weights, shipped=False, edition=edition)


def _find_variant(card: Card, name: str, edition: str | None) -> Variant:
    variants = {variant.name: variant for variant in card.variants}
    editions = [] if edition else _editions(card)
    if not variants:
        cure = "".join(f" Or ask for {card.name}+{one}." for one in editions)
        raise UserError(f"{card.name} takes its settings from its weights, so '+{name}' has no meaning. Drop it.{cure}")
    if name not in variants:
        first, _, last = name.partition("+")
        if first in variants and last in editions:
            raise UserError(f"'+{last}' goes before the variant. Ask for {card.name}+{last}+{first}.")
        raise unknown_name(f"variant of {card.name}", name, [*variants, *editions])
    return variants[name]


def _default_variant(spec: MethodSpec) -> Variant | None:
    """The variant that every file asks for."""
    for variant in spec.card.variants:
        if variant.chosen_by:
            stored = (read_header(path).arguments for path in spec.weights.values())
            asked = [spec.card.completed(arguments).get(variant.chosen_by) for arguments in stored]
            if set(map(str, asked)) == {variant.name}:
                return variant
            if variant.name in asked:
                name = f"{spec.name}+{variant.name}"
                log.warning("only some of the weights ask for %s, so none runs that way unless you name it", name)
    return None


def _as_variant(spec: MethodSpec, chosen: Variant | None, place: Path | None) -> MethodSpec:
    """With none `chosen`, the weights may ask for one. A helper among the user's weights beats the shipped one."""
    if (variant := chosen or _default_variant(spec)) is None:
        return spec
    spec = replace(spec, variant=variant.name) if chosen else replace(spec, default_variant=variant.name)
    if variant.helper is None:
        return replace(spec, soundfont=find_library() if variant.renders else None)
    own = [path for path, header in (_headers_in(place) if place else {}).items() if header.method == variant.helper]
    if len(own) > 1:
        raise UserError(f"{own[0]} and {own[1]} are both a {variant.helper}. Keep one.")
    if not own and not shipped_names(variant.helper):
        raise UserError(f"{spec.name} needs a {variant.helper}. Put one in the folder of its weights.")
    path = own[0] if own else shipped_file(variant.helper, "any")
    return replace(spec, helpers={variant.helper: path})


def _headers_in(place: Path) -> dict[Path, Header]:
    """The header of a weights file, or of each one in a folder."""
    if not place.is_dir():
        return {place: read_header(place)}
    files = (path for path in sorted(place.iterdir()) if path.suffix.lower() == SUFFIX)
    return {path: read_header(path) for path in files if not path.name.startswith(".")}
