"""From a method's name, or a user's weights, to a model that is ready to run."""

import logging
from dataclasses import replace
from pathlib import Path

import torch
import yaml

from checkpoints.shipped import shipped_editions, shipped_file, shipped_names, shipped_targets
from checkpoints.weights import SUFFIX, Header, read_header
from timbrekit.errors import UserError, unknown_name
from timbrekit.io.yaml_text import read_yaml_text
from timbrekit.rendering.note_library import find_library
from zoo.card import PUBLISHED, Card, Variant
from zoo.method import Method
from zoo.registry import cards, configs_of, find_card
from zoo.spec import MethodSpec, how_to_train

log = logging.getLogger(__name__)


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
