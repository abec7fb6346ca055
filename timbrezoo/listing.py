"""`timbrezoo list`. Nothing here imports torch."""

from dataclasses import asdict
from typing import Any

from benchmarks.suites.names import EMBEDDED, FETCHED, VALIDATION
from checkpoints.shipped import shipped_targets
from timbrekit.io.tables import text_table
from zoo.registry import cards, configs_of


def list_methods() -> list[dict[str, Any]]:
    """List the registered methods, without importing torch.

    Returns:
        For each method, by name: the fields of its card, its `configs`, and the `targets` of its shipped weights,
        which are None if it takes any target.
    """
    return [
        {
            **asdict(card),
            "targets": list(shipped_targets(card.name)) if card.kind == "per-target" and card.is_trained else None,
            "configs": list(configs_of(card)),
        }
        for card in sorted(cards().values(), key=lambda card: card.name)
    ]


def listing() -> str:
    methods = [["method", "targets", "voices", "what it does"]]
    for method in list_methods():
        targets = "any" if method["targets"] is None else ", ".join(method["targets"]) or "none shipped"
        methods.append([method["name"], targets, "several" if method["polyphonic"] else "one", method["summary"]])
    suites = text_table([("suite", "cases"), *FETCHED.items(), *EMBEDDED.items()])
    note = f"Each suite has a validation split of other pieces, for tuning: solo{VALIDATION}."
    fetch = f"{' and '.join(FETCHED)} need a download: timbrezoo data fetch real"
    return f"{text_table(methods)}\n\n{suites}\n\n{note}\n{fetch}"
