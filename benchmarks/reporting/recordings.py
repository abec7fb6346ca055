"""What a reader must know of the recordings behind some results: how few they are, and their terms."""

from collections.abc import Iterable, Sequence

from benchmarks.records.resampling import shared_recordings
from benchmarks.records.result import Credit, Result
from benchmarks.records.row import Row

_FEWEST_FOR_AN_INTERVAL = 3
_MOST_NAMED = 12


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
