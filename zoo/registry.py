"""Finding methods and their configs. Cards are read without importing torch."""

import logging
from collections.abc import Callable, Iterable
from functools import cache
from importlib import import_module
from importlib.metadata import entry_points
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import yaml

from checkpoints.shipped import shipped_names
from checkpoints.weights import read_header
from timbrekit.errors import UserError, first_line, unknown_name
from zoo.card import PUBLISHED, Card, NetworkKind

if TYPE_CHECKING:
    from zoo.method import Method

log = logging.getLogger(__name__)
ENTRY_POINTS = "timbrezoo.methods"
_ROOT = Path(__file__).parent


@cache
def cards() -> dict[str, Card]:
    """By name: the `CARD` of each `card.py` in a method's folder, then those that installed packages announce."""
    folders = sorted(path.parent.relative_to(_ROOT.parent) for path in _ROOT.glob("*/**/card.py"))
    own = [import_module(".".join([*folder.parts, "card"])).CARD for folder in folders]
    found = {card.name: card for card in own}
    for point in entry_points(group=ENTRY_POINTS):
        try:
            card = point.load()
            if not isinstance(card, Card) or card.name in found:
                raise UserError("it must name a zoo.card.Card whose name is not taken")
        except Exception as error:  # somebody else's broken package must not take the zoo down
            log.warning("the entry point %s is left out: %s", point.value, first_line(error))
        else:
            found[card.name] = card
    return found


def ready_names() -> list[str]:
    """What `all` stands for: each method that needs no weights or ships them, and each shipped `+published`."""
    names = [name for card in cards().values() for name in (card.name, f"{card.name}+{PUBLISHED}")]
    return [name for name in names if shipped_names(name) or (name in cards() and not cards()[name].needs_weights)]


def network_of_files(card: Card, files: Iterable[Path]) -> NetworkKind:
    """The network that a method's weights say they have: `published` only if every file does."""
    found = {card.network_of(header.arguments, header.imported) for header in map(read_header, set(files))}
    return found.pop() if len(found) == 1 else card.network_of({})  # no arguments prove no paper's network


def names_of_those(able: Callable[[Card], object]) -> str:
    """The methods to suggest in place of one that cannot do what was asked."""
    return ", ".join(name for name, card in cards().items() if able(card))


def find_card(name: str) -> Card:
    """The card of a registered method, or of a `Method` named by class path."""
    if card := cards().get(name) or cards().get(name.lower()):
        return card
    if name.endswith(".safetensors"):
        raise UserError(f"{name} is a file of weights, not a method. Name the method, and give it as its checkpoint.")
    if "." in name:
        return import_method(name).card
    raise unknown_name("method", name, cards())


def import_method(class_path: str) -> "type[Method]":
    from zoo.method import Method

    module, _, name = class_path.rpartition(".")
    try:
        found = getattr(import_module(module), name)
    except (ImportError, AttributeError, ValueError, TypeError) as error:
        raise UserError(
            f"cannot import {class_path} ({first_line(error)}). Install its package, or add its folder to PYTHONPATH."
        ) from error
    if not (isinstance(found, type) and issubclass(found, Method) and hasattr(found, "card")):
        raise UserError(f"{class_path} is not a method. Subclass zoo.method.Method and give it a card.")
    return found


def build_method(card: Card, /, **arguments: Any) -> "Method":
    """A new model from the constructor arguments that any release stored."""
    class_path, arguments = card.constructor(arguments)
    return import_method(class_path)(**arguments)


def build_config(path: Path) -> "Method":
    """A new model as one of the package's own configs describes it."""
    model = yaml.safe_load(path.read_text("utf-8"))["model"]
    return import_method(model["class_path"])(**model.get("init_args", {}))


def source_of(card: Card) -> Path:
    """The file of the method's class. Its configs lie beside it."""
    spec = find_spec(card.class_path.rpartition(".")[0])
    if spec is None or spec.origin is None:
        raise UserError(f"the card of {card.name} names {card.class_path}, which is in no file. Correct the card.")
    return Path(spec.origin)


def configs_of(card: Card) -> dict[str, Path]:
    return {path.stem: path for path in sorted(source_of(card).parent.glob("*.yaml"))}
