"""`timbrezoo list`. Nothing here imports torch."""

import logging
from dataclasses import asdict
from typing import Any

from benchmarks.reporting.caveats import NETWORK_NOTE, NOT_STATED
from benchmarks.suites.registry import EMBEDDED, FETCHED, VALIDATION
from checkpoints.shipped import FOLDER, shipped_editions, shipped_names, shipped_targets
from checkpoints.weights import SUFFIX
from timbrekit.errors import UserError
from timbrekit.io.tables import text_table
from zoo.card import Card
from zoo.registry import cards, configs_of, network_of_files

log = logging.getLogger(__name__)


def list_methods() -> list[dict[str, Any]]:
    """List the registered methods, without importing torch.

    Returns:
        For each method, and each further set of its shipped weights such as `ddsp+published`, by name: the fields of
        its card, the `method` that it belongs to, its `network`, its `configs`, and the `targets` of those weights,
        which are None if it takes any target. Only the method's own row has `configs` and a `batch_shape`, so a script
        that trains every row with either trains each method once. `network` is None, with a warning, if a file of its
        weights is damaged.
    """
    return [
        {
            **asdict(card),
            "name": name,
            "method": card.name,
            "network": _network(card, name),
            "targets": list(shipped_targets(name)) if card.kind == "per-target" and card.is_trained else None,
            "configs": list(configs_of(card)) if name == card.name else [],
            "batch_shape": card.batch_shape if name == card.name else None,
        }
        for card in sorted(cards().values(), key=lambda card: card.name)
        for name in (card.name, *(f"{card.name}+{edition}" for edition in shipped_editions(card.name)))
    ]


def _network(card: Card, folder: str) -> str | None:
    """The files are not checked against the manifest here: that would read all their bytes."""
    try:
        return network_of_files(card, [FOLDER / folder / f"{stem}{SUFFIX}" for stem in shipped_names(folder)])
    except UserError:
        log.warning("a file in %s is missing or damaged. Install timbrezoo again.", FOLDER / folder)
        return None


def listing() -> str:
    methods = [["method", "network", "targets", "voices", "what it does"]]
    for method in list_methods():
        targets = "any" if method["targets"] is None else ", ".join(method["targets"]) or "none shipped"
        voices = "several" if method["polyphonic"] else "one"
        methods.append([method["name"], method["network"] or NOT_STATED, targets, voices, method["summary"]])
    suites = text_table([("suite", "cases"), *FETCHED.items(), *EMBEDDED.items()])
    note = f"Each suite has a validation split of other pieces, for tuning: solo{VALIDATION}."
    fetch = f"{', '.join(FETCHED)} need a download: timbrezoo data fetch real"
    return f"{text_table(methods)}\n\n{NETWORK_NOTE}\n\n{suites}\n\n{note}\n{fetch}"
