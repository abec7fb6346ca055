"""Ranking the results of one suite against each other, fairly."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from benchmarks.ranking import Estimate, summarise
from benchmarks.result import Result
from timbrekit.errors import UserError

ORACLE = "oracle"


class NamedSummary(NamedTuple):
    name: str
    summary: dict[str, Estimate]
    failed: int


@dataclass(frozen=True)
class Standing:
    """`summary` and `failed` are over the common cases. A row with no `rank` is the oracle, or shares too few cases."""

    result: Result
    rank: int | None
    summary: dict[str, Estimate]
    failed: int

    @property
    def named_summary(self) -> NamedSummary:
        return NamedSummary(self.result.method.name, self.summary, self.failed)


@dataclass(frozen=True)
class Standings:
    """The rows in order, and the ids of the cases that every ranked row entered."""

    rows: tuple[Standing, ...]
    common: frozenset[str]


def rank(results: Sequence[Result]) -> Standings:
    """By `score` on the common cases, where equal scores share a rank.

    Rows join from the widest coverage down. One that shares no case with those before it stays unranked, and shows its
    own cases' figures.
    """
    check_comparable(results)
    common: frozenset[str] | None = None
    ranked = set()
    for result in sorted(results, key=lambda result: (-len(_entered(result)), result.method.name)):
        shared = _entered(result) if common is None else common & _entered(result)
        if shared and result.method.kind != ORACLE:
            common = shared
            ranked.add(result.method.name)
    figures = []
    for result in results:
        on_common = common and (result.method.name in ranked or result.method.kind == ORACLE)
        rows = [row for row in result.cases if not on_common or row.id in (common or ())]
        figures.append((result, summarise(rows), sum(row.status == "failed" for row in rows)))
    scores = {result.method.name: summary["score"].mean for result, summary, _ in figures}
    rivals = {name: score for name, score in scores.items() if name in ranked and score is not None}
    ranks = {name: 1 + sum(other > score for other in rivals.values()) for name, score in rivals.items()}
    standings = [
        Standing(result, ranks.get(result.method.name), summary, failed) for result, summary, failed in figures
    ]
    standings.sort(
        key=lambda row: (row.result.method.kind != ORACLE, row.rank is None, row.rank, row.result.method.name)
    )
    return Standings(tuple(standings), common or frozenset())


def check_comparable(results: Sequence[Result]) -> None:
    if len({(result.suite.fingerprint, str(result.provenance.get("judges"))) for result in results}) > 1:
        raise UserError(
            f"the results on {results[0].suite.name} differ in the suite's fingerprint or in their judges, "
            "so they cannot be ranked together. Run them all again, with the same --limit."
        )


def _entered(result: Result) -> frozenset[str]:
    return frozenset(row.id for row in result.cases if row.status != "skipped")
