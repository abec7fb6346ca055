"""What a reader must know beside a table's values."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from benchmarks.metrics.registry import ON_SETS
from benchmarks.records.aggregation import Distances
from benchmarks.records.bootstrap import shared_recordings
from benchmarks.records.result import Credit, Result
from benchmarks.records.row import Row
from benchmarks.records.score import rests_on_truth
from benchmarks.reporting.ranking import Standings
from benchmarks.suites.registry import PAIRED, REAL_PAIRED
from zoo.card import NETWORKS

Networks = Mapping[str, str | None]  # by the name that an entry has in a table
COLUMN = "network"
NOT_STATED = "not stated"
_MEANINGS = [f"{name} ({meaning})" for name, meaning in NETWORKS.items()]
NETWORK_NOTE = (
    f"A row's network is {', '.join(_MEANINGS[:-1])} or {_MEANINGS[-1]}. The oracles count as baselines, and the "
    f"network of a function or a folder of outputs is {NOT_STATED}."
)
WEAKER_TIMBRE = (
    "Without a ground truth, timbre is the weaker measure: two judges compare the output with other music, they like "
    "synthetic sound, and a hall can sway them. Rank by a suite that has one, such as real-paired."
)
UNHEARD_PLAYER = (
    "The ground truth is a real performance. A reference-driven method hears its player in the reference, where there "
    "is other music by that player. A shipped per-target model never hears that player."
)
_FEWEST_FOR_AN_INTERVAL = 3
_MOST_NAMED = 12


# The `network` column, which says of each row whether it has a paper's own network. Nothing here is slow to import.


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


def timbre_notes(results: Sequence[Result]) -> list[str]:
    """Sentences on what `timbre` rests on: whether the cases have a ground truth, and who has heard its player."""
    rows = [row for result in results for row in result.cases if row.sounds]
    notes = [WEAKER_TIMBRE] if any("truth" not in (row.sounds or ()) for row in rows) else []
    performed = results[0].suite.name.startswith((REAL_PAIRED, f"{PAIRED}-")) and any(map(rests_on_truth, rows))
    return [*notes, UNHEARD_PLAYER] if performed else notes


# What a reader must know of the recordings behind some results: how few they are, and their terms.


def scarce_targets(rows: Iterable[Row]) -> dict[str, int]:
    """The number of recordings of each target whose cases share too few for an interval to cover other players."""
    references: dict[str, list[str]] = {}
    for row in {row.id: row for row in rows}.values():
        if row.target and row.recordings and "reference" in row.recordings:
            references.setdefault(row.target, []).append(row.recordings["reference"])
    return {
        target: len(set(own))
        for target, own in sorted(references.items())
        if len(set(own)) < min(len(own), _FEWEST_FOR_AN_INTERVAL)
    }


def resampling_notes(rows: Sequence[Row]) -> list[str]:
    """Sentences on the intervals, if the cases share recordings."""
    if not shared_recordings(row.recording_names for row in rows):
        return []
    recordings = {name for row in rows for name in row.recording_names}
    notes = [f"The cases share recordings, so intervals and paired tests resample the {len(recordings)} recordings."]
    if scarce := [f"{target} has {count}" for target, count in scarce_targets(rows).items()]:
        named = ", ".join(scarce[:_MOST_NAMED]) + (", and so on" if len(scarce) > _MOST_NAMED else "")
        notes.append(
            f"Some targets have few recordings as references ({named}), so their results may not hold for other "
            "players, and a resample can lack such a target."
        )
    return notes


def credits_of(results: Iterable[Result], cases: Iterable[str] | None = None) -> list[Credit]:
    """The credits of the recordings in the cases with these ids, or in all cases."""
    wanted = None if cases is None else set(cases)
    found = {
        credit
        for result in results
        for row in result.cases
        if wanted is None or row.id in wanted
        for credit in result.credits_of(row).values()
    }
    return sorted(found, key=str)


def unhostable_cases(results: Iterable[Result]) -> set[str]:
    """The ids of the cases with an input that may not be hosted.

    That holds for every output of such a case too, since an output may be a copy or a filtering of either input.
    """
    return {
        row.id
        for result in results
        for row in result.cases
        if not all(credit.hostable for credit in result.credits_of(row).values())
    }


# What a reader must know beside `fad` and `kad`: the embedding, the floor, the sample counts and any gaps.


def floor_of(standings: Standings) -> Distances | None:
    """The distances of a ranked row, or else of any. The floors and the real clips are the same for all of those."""
    measured = [row for row in standings.rows if row.distances and row.distances.targets]
    return min(measured, key=lambda row: row.rank is None).distances if measured else None


def distance_notes(standings: Standings) -> list[str]:
    if not (shared := floor_of(standings)):
        return []
    notes, name = [], shared.embedding.name
    fad, kad = (shared.mean(f"{key}_floor").mean for key in ON_SETS)
    if fad is not None and kad is not None:
        used = [own for own in shared.targets.values() if own.kad_floor is not None]
        notes.append(
            f"fad and kad are means over targets, with --embedding {name}, against "
            f"{sum(own.real_samples for own in used)} samples of {sum(own.real_clips for own in used)} real clips. "
            f"Their floor, real against real, is {fad:.3g} and {kad:.3g}. Trust kad: fad is biased on so few clips."
        )
    if apart := [row.name for row in standings.rows if row.result.distances and not row.distances]:
        notes.append(
            f"The fad and kad of {_some(apart)} are not shown, since they have another embedding than this {name}."
        )
    return notes + _gaps(standings)


def _gaps(standings: Standings) -> list[str]:
    """A note on the targets that have no distances, with the first reason."""
    measured = [(row.name, row.distances.targets) for row in standings.rows if row.distances]
    gaps = [(name, target, own.reason) for name, targets in measured for target, own in targets.items() if own.reason]
    if not gaps:
        return []
    names, targets = (list(dict.fromkeys(gap[place] for gap in gaps)) for place in (0, 1))
    whose = "every entry" if len(names) == sum(bool(own) for _, own in measured) else _some(names)
    return [f"For {whose}, fad and kad are null on {_some(targets)}. On {gaps[0][1]}: {gaps[0][2]}."]


def _some(names: list[str]) -> str:
    return ", ".join(names[:_MOST_NAMED]) + (", and so on" if len(names) > _MOST_NAMED else "")
