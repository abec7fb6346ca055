"""Ranking the results of one suite against each other, fairly."""

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from benchmarks.records.aggregation import Distances, Estimate, summarise, summarise_distances, ties
from benchmarks.records.result import Result
from benchmarks.records.row import Row
from timbrekit.errors import UserError

ORACLE = "oracle"


class NamedSummary(NamedTuple):
    name: str
    summary: dict[str, Estimate]
    failed: int


@dataclass(frozen=True)
class Standing:
    """One row of a ranking. `summary` is over `cases`, which for ranked rows and oracles are the common ones.

    A row with no `rank` is an oracle, or shares too few cases. `tied_with` has the ranks of the rows that a paired test
    cannot tell from this one, under Holm's correction. `distances` has the targets of `cases`, and is None unless its
    embedding is the table's.
    """

    result: Result
    rank: int | None
    summary: dict[str, Estimate]
    cases: tuple[Row, ...]
    tied_with: tuple[int, ...] = ()
    distances: Distances | None = None

    @property
    def name(self) -> str:
        return self.result.method.name

    @property
    def failed(self) -> int:
        return sum(row.status == "failed" for row in self.cases)

    @property
    def named_summary(self) -> NamedSummary:
        return NamedSummary(self.result.label, self.summary, self.failed)


@dataclass(frozen=True)
class Standings:
    """The rows in order, and the ids of the cases that every ranked row entered."""

    rows: tuple[Standing, ...]
    common: frozenset[str]

    @property
    def common_rows(self) -> list[Row]:
        """The common cases, as the first entry stored them."""
        return [row for row in self.rows[0].result.cases if row.id in self.common]

    @property
    def networks(self) -> dict[str, str | None]:
        """Each row's network, by its name and by its label."""
        return {name: row.result.method.network for row in self.rows for name in (row.name, row.result.label)}


def rank(results: Sequence[Result]) -> Standings:
    """Rank results by `score` on their common cases. Equal scores share a rank.

    Rows are added in order of how many cases they entered, most first. A row that shares no case with those before it
    stays unranked, and shows the metrics of its own cases.
    """
    check_comparable(results)
    common: frozenset[str] | None = None
    ranked = set()
    for result in sorted(results, key=lambda result: (-len(_entered(result)), result.method.name)):
        shared = _entered(result) if common is None else common & _entered(result)
        if shared and result.method.kind != ORACLE:
            common = shared
            ranked.add(result.method.name)
    summaries = []
    for result in results:
        on_common = common and (result.method.name in ranked or result.method.kind == ORACLE)
        rows = [row for row in result.cases if not on_common or row.id in (common or ())]
        summaries.append((result, summarise(rows), tuple(rows)))
    scores = {result.method.name: summary["score"].mean for result, summary, _ in summaries}
    rivals = {name: score for name, score in scores.items() if name in ranked and score is not None}
    ranks = {name: 1 + sum(other > score for other in rivals.values()) for name, score in rivals.items()}
    tied = ties({result.method.name: rows for result, _, rows in summaries if result.method.name in ranks})
    standings, embedding = [], _usual_embedding(results)
    for result, summary, cases in summaries:
        others = sorted({ranks[other] for other in tied.get(result.method.name, ())})
        own = result.distances
        distances = own.of_cases(cases) if own and own.embedding.sha256 == embedding else None
        summary |= summarise_distances(distances)
        standings.append(Standing(result, ranks.get(result.method.name), summary, cases, tuple(others), distances))
    standings.sort(key=lambda row: (row.result.method.kind != ORACLE, row.rank is None, row.rank, row.name))
    return Standings(tuple(standings), common or frozenset())


def rank_whole(standings: Standings) -> Standings | None:
    """A second ranking, of the rows that entered the most cases, on all of those. None if the first hides no case."""
    results = [row.result for row in standings.rows]
    widest = max((_entered(result) for result in results if result.method.kind != ORACLE), key=len, default=frozenset())
    if len(widest) <= len(standings.common):
        return None
    return rank([one for one in results if _entered(one) >= widest or (one.method.kind == ORACLE and _entered(one))])


def terms_of(result: Result) -> tuple[str, str]:
    """What must be the same for two results to be ranked together."""
    return result.suite.fingerprint, json.dumps(result.provenance.get("judges"), sort_keys=True)


def incomparable_reason(one: Result, other: Result) -> str | None:
    """Why two results cannot be ranked together, or None if they can."""
    names = f"{one.method.name} and {other.method.name} cannot be ranked together"
    if one.suite.version != other.suite.version:
        first, second = (f"version {result.suite.version} of {result.suite.name}" for result in (one, other))
        return f"{names}: they are results of {first} and {second}. Run both with the same release."
    if one.suite.fingerprint != other.suite.fingerprint:
        first, second = (
            f"{len(result.cases)} cases of {result.suite.name} (version {result.suite.version}, "
            f"fingerprint {result.suite.fingerprint})"
            for result in (one, other)
        )
        cure = "Run both with the same suite, --limit and --seed."
        return f"{names}, since their cases differ: {first} against {second}. {cure}"
    if terms_of(one) != terms_of(other):
        return f"{names}: different judges scored them on {one.suite.name}. Run both with the same release."
    return None


def check_comparable(results: Sequence[Result]) -> None:
    for result in results[1:]:
        if reason := incomparable_reason(result, results[0]):
            raise UserError(reason)


def _usual_embedding(results: Sequence[Result]) -> str | None:
    """The hash of the embedding that most results have. A table shows `fad` and `kad` under that one alone."""
    counts = Counter(result.distances.embedding.sha256 for result in results if result.distances)
    return max(sorted(counts), key=counts.__getitem__, default=None)


def _entered(result: Result) -> frozenset[str]:
    return frozenset(row.id for row in result.cases if row.status != "skipped")
