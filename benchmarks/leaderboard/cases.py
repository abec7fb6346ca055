"""Each case's audio players. Their data is in a separate script, since a page opened from disk may fetch nothing."""

import json
from typing import Any

from benchmarks.leaderboard.board import Board
from benchmarks.leaderboard.media import Media
from benchmarks.records.row import Row
from benchmarks.records.stored_audio import OUTPUT, ROLES
from benchmarks.reporting.networks import network_cell
from benchmarks.reporting.ranking import ORACLE
from benchmarks.reporting.tables import format_value
from timbrekit.progress import progress


def cases_script(board: Board, media: Media, limit: int | None, private: bool = False) -> str | None:
    """The script for the first `limit` cases that have audio, or None if no case has any.

    Only a `private` site gets the cases whose terms forbid hosting.
    """
    by_case: dict[str, dict[str, Row]] = {}
    for standing in board.entered:
        for row in standing.result.cases:
            if private or row.id not in board.unhostable:
                by_case.setdefault(row.id, {})[standing.name] = row
    audible = [rows for rows in by_case.values() if any(row.sounds for row in rows.values())][:limit]
    cases = [_case(board, media, rows) for rows in progress(audible, f"the audio of {board.slug}", "case")]
    cases = [case for case in cases if any(clip["file"] for clip in case["outputs"] + case["inputs"])]
    return f"showCases({json.dumps(board.slug)}, {json.dumps(cases, separators=(',', ':'))});\n" if cases else None


def _case(board: Board, media: Media, rows: dict[str, Row]) -> dict[str, Any]:
    sounds, first = board.group.sounds, next(iter(rows.values()))
    notes = dict(zip(ROLES, (first.source, first.target, first.target), strict=True))
    result = next(standing.result for standing in board.entered if standing.name in rows)
    credits = {role: {"credit": f"{one.credit}: {one.terms}"} for role, one in result.credits_of(first).items()}
    inputs = [
        {"name": role, "file": media.add(found), "note": notes[role] or "", **credits.get(role, {})}
        for role in ROLES
        if (found := next(filter(None, (sounds[name].find(row, role) for name, row in rows.items())), None))
    ]
    outputs, networks = [], board.standings.networks
    for name, row in rows.items():
        if name != ORACLE and row.status != "skipped":
            file = media.add(sounds[name].find(row, OUTPUT))
            note = (
                f"failed: {row.reason}"
                if row.status == "failed"
                else _metric_values(row)
                if file
                else "no audio is kept"
            )
            outputs.append({"name": name, "file": file, "note": note, "network": network_cell(name, networks)})
    return {"id": first.id, "inputs": inputs, "outputs": outputs}


def _metric_values(row: Row) -> str:
    pitch = "multipitch_f1" if row.metrics.get("f0_accuracy") is None else "f0_accuracy"
    return " · ".join(f"{key} {format_value(row.metrics.get(key))}" for key in (pitch, "timbre_triplet"))
