"""The `network` column, which says of each row whether it has a paper's own network. Nothing here is slow to import."""

from collections.abc import Mapping, Sequence
from typing import Any

from zoo.card import NETWORKS

Networks = Mapping[str, str | None]  # by the name that an entry has in a table
COLUMN = "network"
NOT_STATED = "not stated"
_MEANINGS = [f"{name} ({meaning})" for name, meaning in NETWORKS.items()]
NETWORK_NOTE = (
    f"A row's network is {', '.join(_MEANINGS[:-1])} or {_MEANINGS[-1]}. The oracles count as baselines, and the "
    f"network of a function or a folder of outputs is {NOT_STATED}."
)


def with_networks(rows: Sequence[Sequence[str]], networks: Networks) -> list[list[str]]:
    """The table with `network` after `entry`, or else after its first column. A row that is no entry's has a dash."""
    header, *body = rows
    place = header.index("entry") if "entry" in header else 0
    cells = [COLUMN, *(network_cell(row[place], networks) for row in body)]
    return [[*row[: place + 1], cell, *row[place + 1 :]] for row, cell in zip(rows, cells, strict=True)]


def network_cell(name: str, networks: Networks) -> str:
    return networks.get(name, "-") or NOT_STATED


def stored_networks(stored: Mapping[str, Any]) -> dict[str, str | None]:
    """The `networks` of a listening test's key or findings, which earlier files lack."""
    networks = dict(stored.get("networks", {}))
    if not all(network in (None, *NETWORKS) for network in networks.values()):
        raise ValueError(f"a network is not one of {', '.join(NETWORKS)}")
    return networks
