"""What a reader must know beside `fad` and `kad`: the embedding, the floor, the sample counts and any gaps."""

from benchmarks.metrics.registry import ON_SETS
from benchmarks.records.distances import Distances
from benchmarks.reporting.ranking import Standings

_MOST_NAMED = 12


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
