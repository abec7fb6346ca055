"""`timbrezoo list`. Nothing here imports torch."""

from dataclasses import asdict
from typing import Any

from benchmarks.suites.names import EMBEDDED, FETCHED, VALIDATION
from checkpoints.shipped import FOLDER, shipped_editions, shipped_names, shipped_targets
from checkpoints.weights import SUFFIX, read_header
from timbrekit.io.tables import text_table
from zoo.card import Card
from zoo.registry import cards, configs_of


def list_methods() -> list[dict[str, Any]]:
    """List the registered methods, without importing torch.

    Returns:
        For each method, and each further set of its shipped weights such as `ddsp+published`, by name: the fields of
        its card, its `network`, its `configs`, and the `targets` of those weights, which are None if it takes any
        target.
    """
    return [
        {
            **asdict(card),
            "name": name,
            "network": _network(card, name),
            "targets": list(shipped_targets(name)) if card.kind == "per-target" and card.is_trained else None,
            "configs": list(configs_of(card)),
        }
        for card in sorted(cards().values(), key=lambda card: card.name)
        for name in (card.name, *(f"{card.name}+{edition}" for edition in shipped_editions(card.name)))
    ]


def _network(card: Card, folder: str) -> str:
    """The files are not checked against the manifest here: that would read all their bytes."""
    files = [FOLDER / folder / f"{stem}{SUFFIX}" for stem in shipped_names(folder)]
    return card.network_of(read_header(files[0]).arguments if files else {})


def listing() -> str:
    methods = [["method", "network", "targets", "voices", "what it does"]]
    for method in list_methods():
        targets = "any" if method["targets"] is None else ", ".join(method["targets"]) or "none shipped"
        voices = "several" if method["polyphonic"] else "one"
        methods.append([method["name"], method["network"], targets, voices, method["summary"]])
    suites = text_table([("suite", "cases"), *FETCHED.items(), *EMBEDDED.items()])
    note = f"Each suite has a validation split of other pieces, for tuning: solo{VALIDATION}."
    fetch = f"{' and '.join(FETCHED)} need a download: timbrezoo data fetch real"
    return f"{text_table(methods)}\n\n{suites}\n\n{note}\n{fetch}"
