"""`python -m benchmarks.reporting.submissions FILE...` checks that result files can join the published leaderboard."""

import json
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from benchmarks.records.result import PUBLISHED, Result, read_result
from benchmarks.reporting.ranking import ORACLE, incomparable_reason
from timbrekit.errors import UserError
from timbrekit.io.text import one_line, read_text

_EVERY_CASE = "copy-content"  # a published entry that skips no case
_ANCHOR_TOLERANCE = 0.02  # of a mean over the cases. Another processor rounds differently, and a frame changes sides


def faults_of(path: Path) -> list[str]:
    """Why the result in `path` cannot be ranked with the published ones. It cannot tell whether a metric is true."""
    try:
        result = read_result(path)
    except UserError as error:
        return [str(error)]
    suite, name = result.suite.name, result.method.name
    suites = {one.parent.name: one for one in PUBLISHED.glob(f"*/{_EVERY_CASE}.json")}
    if suite not in suites:
        return [f"{suite} has no published table. Run one of: {', '.join(sorted(suites))}."]
    published = read_result(suites[suite])
    if reason := incomparable_reason(result, published):
        return [reason]
    faults = list(_differences(result, published))
    if (path.absolute().parent.name, path.name) != (suite, f"{name}.json"):
        faults.append(f"it must be stored as {suite}/{name}.json. Move it there.")
    taken = {one.stem.casefold() for one in suites[suite].parent.glob("*.json")}
    if name.casefold() in taken or result.method.kind == ORACLE:
        faults.append(f"{name} is a published entry or an oracle. Run yours under a name of its own.")
    if not _summary_holds(json.loads(read_text(path)).get("summary"), result):
        faults.append("its summary is not the mean of its cases. Submit the file as `benchmark` wrote it.")
    return faults


def _differences(result: Result, published: Result) -> Iterator[str]:
    if result.latency_ms is not None:
        yield "it was run with --align, and no published row is. Take the latency out of your outputs instead."
    if {row.id for row in result.cases} != {row.id for row in published.cases}:
        yield "it lacks some of the suite's cases, or has others. Run the whole suite."
        return
    # A row that skips cases would narrow the common cases, on which all rows are ranked.
    entered = {row.id for row in result.cases if row.status != "skipped"}
    if not entered >= _common_cases(published.suite.name):
        yield "it skips cases on which the published rows are ranked. Give an output for each, or let it fail."
    if not result.counts["ok"]:
        yield "it has no case with a result. Read the reasons in its rows, and run it again."
    elif not _anchors_agree(result, published):
        yield "its anchors are not the published ones, so its score has another scale. Run it again with this release."


def _common_cases(suite: str) -> set[str]:
    results = [read_result(path) for path in (PUBLISHED / suite).glob("*.json")]
    entered = [{row.id for row in one.cases if row.status != "skipped"} for one in results if one.method.kind != ORACLE]
    return set.intersection(*filter(None, entered))


def _anchors_agree(result: Result, published: Result) -> bool:
    theirs = {row.id: row.landmarks or {} for row in published.cases}
    gaps: dict[tuple[str, int], list[float]] = {}
    for row in (row for row in result.cases if row.status == "ok"):
        if (row.landmarks or {}).keys() != theirs[row.id].keys():
            return False
        for key, pair in (row.landmarks or {}).items():
            for end, (own, wanted) in enumerate(zip(pair, theirs[row.id][key], strict=True)):
                gaps.setdefault((key, end), []).append((own or 0) - (wanted or 0))
    return all(abs(np.mean(some)) <= _ANCHOR_TOLERANCE for some in gaps.values())


def _summary_holds(stored: object, result: Result) -> bool:
    match stored, result.summary["score"].mean:
        case {"score": {"mean": int() | float() as mean}}, float(wanted):
            return abs(mean - wanted) < 1e-4
        case {"score": {"mean": None}}, None:
            return True
    return False


def main(arguments: Sequence[str]) -> int:
    """Print a line for each file or fault. The exit code is 2 if any file has a fault."""
    if not arguments:
        print("error: name the result files to check, as in: submissions/real/mine.json", file=sys.stderr)
        return 2
    found = {name: faults_of(Path(name)) for name in arguments}
    for name, faults in found.items():
        for fault in faults:
            print(one_line(f"error: {name}: {fault}"), file=sys.stderr)
        if not faults:
            print(one_line(f"ok: {name}"))
    return 2 if any(found.values()) else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
