"""One suite's part of the leaderboard, and the tables that every format shows of it."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from scipy.stats import kendalltau, spearmanr

from benchmarks.records.aggregation import Estimate, score_of
from benchmarks.records.result import OUTPUT, Credit, Result, SuiteStamp
from benchmarks.records.row import Row
from benchmarks.reporting.caveats import (
    credits_of,
    distance_notes,
    floor_of,
    network_cell,
    resampling_notes,
    scarce_targets,
    timbre_notes,
    unhostable_cases,
    with_networks,
)
from benchmarks.reporting.collection import Group
from benchmarks.reporting.listening import Findings
from benchmarks.reporting.ranking import ORACLE, Standing, Standings, rank, rank_whole
from benchmarks.reporting.tables import Table, format_value, heading, ranking_table, sound_notes
from benchmarks.suites.registry import EMBEDDED, FETCHED, REAL_PAIRED
from checkpoints.weights import lineage
from timbrekit.io.tables import text_table
from zoo.card import PUBLISHED
from zoo.registry import cards

SMALL_WEIGHTS = (
    "The zoo's own rows use small weights, trained on a CPU. They are not the authors' weights, and do not say what "
    "those can do. Only a published row has its paper's network: the score of an adapted row is not its paper's."
)
PAPERS = (
    "These are the authors' results for their own models, and belong to no entry of the leaderboard. Each paper used "
    "its own data, metrics and judges, so these results compare neither with each other nor with ours."
)
ON_REAL = "content on real"
_MOST_TARGETS = 24
_MALFORMED = (LookupError, TypeError, ValueError, AttributeError, ArithmeticError)
_COPIES = ("copy-content", "copy-style")  # they score 0 everywhere by definition, which would pass for agreement
_FEWEST_ENTRIES = 3


@dataclass(frozen=True)
class Board:
    """One suite's results. `slug` is safe in a file name and in a URL, whatever the suite is called.

    `real_input` is the board of `real`, for that of `real-paired`, whose own inputs are clean renders.
    """

    slug: str
    group: Group
    real_input: "Board | None" = None

    @cached_property
    def standings(self) -> Standings:
        return rank(self.group.results)

    @cached_property
    def whole(self) -> Standings | None:
        return rank_whole(self.standings)

    @property
    def suite(self) -> SuiteStamp:
        return self.group.results[0].suite

    @property
    def heading(self) -> str:
        return heading(self.standings)

    def content_on_real(self, name: str) -> Estimate:
        """An entry's `content` on real recordings, which says how it copes with them."""
        rows = self.real_input.standings.rows if self.real_input else ()
        return next((row.summary["content"] for row in rows if row.name == name), Estimate(None, None, None, 0))

    def ranking_rows(self) -> Table:
        header, *rows = ranking_table(self.standings)
        if not self.real_input:
            return [header, *rows]
        place = header.index("timbre") + 1
        cells = [ON_REAL, *(format_value(self.content_on_real(row.name).mean) for row in self.standings.rows)]
        return [[*row[:place], cell, *row[place:]] for row, cell in zip([header, *rows], cells, strict=True)]

    @cached_property
    def entered(self) -> list[Standing]:
        return [row for row in self.standings.rows if _has_entered(row)]

    @property
    def absent(self) -> list[Result]:
        return [row.result for row in self.standings.rows if not _has_entered(row)]

    @property
    def notes(self) -> list[str]:
        resampling = resampling_notes(self.standings.common_rows)
        return [
            *filter(None, [self.group.apart]),
            *timbre_notes(self.group.results),
            *resampling,
            *distance_notes(self.standings),
            *sound_notes(self.group.results),
        ]

    @property
    def about(self) -> str | None:
        """What a built-in suite holds. A user's own suite named `real` has no credits."""
        return (FETCHED if self.credits else EMBEDDED).get(self.suite.name)

    @cached_property
    def credits(self) -> list[Credit]:
        return credits_of(self.group.results)

    @cached_property
    def unhostable(self) -> set[str]:
        return unhostable_cases(self.group.results)

    @cached_property
    def scarce_targets(self) -> dict[str, int]:
        return scarce_targets(self.standings.common_rows)

    @cached_property
    def by_target(self) -> dict[str, dict[str, Estimate]]:
        """Each row's `score`, by target and then by entry. Empty with under two targets, or too many for a table.

        A target with too few recordings has no intervals.
        """
        cases: dict[str, dict[str, list[Row]]] = {}
        for row in self.entered:
            for case in row.cases:
                if case.target and case.status != "skipped":
                    cases.setdefault(case.target, {}).setdefault(row.name, []).append(case)
        if not 1 < len(cases) <= _MOST_TARGETS:
            return {}
        return {
            target: {name: self._score(target, rows) for name, rows in cases[target].items()}
            for target in sorted(cases)
        }

    def _score(self, target: str, rows: Sequence[Row]) -> Estimate:
        score = score_of(rows)["score"]
        return replace(score, low=None, high=None) if target in self.scarce_targets else score

    def target_rows(self) -> Table:
        return [
            ["entry", *self.by_target],
            *(
                [
                    row.result.label,
                    *(format_value(own[row.name].mean) if row.name in own else "-" for own in self.by_target.values()),
                ]
                for row in self.entered
            ),
        ]

    def distance_rows(self, key: str) -> Table:
        """`fad` or `kad` by target, with a last row for the floor. Empty if no target has one, or too many do."""
        shared = floor_of(self.standings)
        floors = {target: getattr(own, f"{key}_floor") for target, own in shared.targets.items()} if shared else {}
        floors = {target: floor for target, floor in floors.items() if floor is not None}
        if not 0 < len(floors) <= _MOST_TARGETS:
            return []
        rows = [
            [row.result.label, *(format_value(getattr(row.distances.targets.get(one), key, None)) for one in floors)]
            for row in self.entered
            if row.distances
        ]
        return [["entry", *floors], *rows, ["(floor: real against real)", *map(format_value, floors.values())]]

    def with_networks(self, rows: Table) -> Table:
        return with_networks(rows, self.standings.networks)

    @cached_property
    def findings(self) -> list[Findings]:
        """The listening tests. One that states no networks gets those of the rows whose very outputs it presented."""
        found = []
        for one in self.group.findings:
            same = one.heard.keys() - self._changed_since(one)
            known = {name: network for name, network in self.standings.networks.items() if name in same}
            found.append(replace(one, networks=known | one.networks))
        return found

    def outdated(self, findings: Findings) -> list[str]:
        """A note, if the listeners heard other outputs than a row of the same name scored."""
        names = self._changed_since(findings)
        return [f"The listeners heard other outputs of {', '.join(names)} than are ranked here."] if names else []

    def _changed_since(self, findings: Findings) -> list[str]:
        names = []
        for result in self.group.results:
            scored = {row.id: (row.sounds or {}).get(OUTPUT) for row in result.cases}
            if any(
                scored.get(case) != output_hash
                for case, output_hash in findings.heard.get(result.method.name, {}).items()
            ):
                names.append(result.method.name)
        return names


def _has_entered(row: Standing) -> bool:
    return any(case.status != "skipped" for case in row.cases)


def boards_of(groups: Sequence[Group]) -> list[Board]:
    """A board for each group, with the built-in suites first in their usual order, from `real-paired` on."""
    order = {name: place for place, name in enumerate([*FETCHED, *EMBEDDED])}
    boards: dict[str, Board] = {}
    for group in sorted(groups, key=lambda group: order.get(group.results[0].suite.name, len(order))):
        slug = stem = re.sub(r"[^a-z0-9]+", "-", group.results[0].suite.name.lower())[:60].strip("-") or "suite"
        if slug in boards and boards[slug].suite.version != (version := group.results[0].suite.version):
            slug = stem = f"{stem}-version-{abs(version)}"[:80]
        for number in range(2, len(groups) + 2):
            slug = f"{stem}-{number}" if slug in boards else slug
        boards[slug] = Board(slug, group)
    paired, real = boards.get(REAL_PAIRED), boards.get("real")
    if paired and real and real.credits and paired.suite.version == real.suite.version:
        boards[REAL_PAIRED] = replace(paired, real_input=real)
    return list(boards.values())


def papers_table() -> Table:
    """The papers' results as they are shown. None is of the adapted network that the method's bare name runs."""
    return with_networks(paper_rows(), dict.fromkeys(cards(), PUBLISHED))


def paper_rows() -> Table:
    reported = [[name, one.measure, one.figure, one.beside] for name, card in cards().items() for one in card.reported]
    return [
        ["method", "what its paper measured", "result", "compared with"],
        *([cell or "-" for cell in row] for row in reported),
    ]


# An entry's size, training and speed, from its result. Provenance is free in form, so any field may be missing.


@dataclass(frozen=True)
class Facts:
    """An entry's size, training and speed. A field is None, 0 or empty where the result does not say.

    Args:
        parameters: Number of values in the entry's largest file of weights.
        files: Number of distinct files of weights.
        data: Description of the training data.
        steps: Number of training steps, summed over the files and the weights that they were fine-tuned from.
        minutes: Training time in minutes, summed likewise.
        devices: The devices used for training.
        speed: Real-time factor: seconds of output per second of computing, loading included.
    """

    parameters: int | None = None
    files: int = 0
    data: str = ""
    steps: int | None = None
    minutes: float | None = None
    devices: str = ""
    speed: float | None = None


def facts_of(result: Result) -> Facts:
    found: dict[str, Any] = {}
    with suppress(*_MALFORMED):
        timing = result.provenance["timing"]
        if result.method.kind != ORACLE and not result.method.self_reported:  # those were only read from disk
            found["speed"] = float(timing["audio_seconds"] / timing["seconds"])
    with suppress(*_MALFORMED):
        files = list({file["sha256"]: file for file in result.provenance["weights"].values()}.values())
        with suppress(*_MALFORMED):
            found |= {"files": len(files), "parameters": max(int(file["parameters"]) for file in files)}
        recipes = [recipe for file in files for recipe in lineage(file["recipe"])]
        with suppress(*_MALFORMED):
            found["data"] = _data([recipe["data"] for recipe in recipes])
        found["steps"] = sum(int(recipe["steps"]) for recipe in recipes) or None
        found["minutes"] = sum(float(recipe["seconds"]) for recipe in recipes) / 60 or None
        found["devices"] = ", ".join(sorted({recipe["devices"] for recipe in recipes}))
    return Facts(**found)


def _data(sets: list[dict[str, Any]]) -> str:
    minutes = max(float(one["minutes"]) for one in sets)
    corpora = ", ".join(sorted({one["corpus"] for one in sets}))
    fonts = sorted({name for one in sets for name in one.get("soundfonts") or ()})
    rendered = f", rendered with {fonts[0] if len(fonts) == 1 else f'{len(fonts)} SoundFonts'}" if fonts else ""
    amount = f"up to {minutes:,.0f} min a file" if len(sets) > 1 else f"{minutes:,.0f} min"
    return f"{corpora}{rendered}: {amount}"


# How closely the order of the entries on each other suite predicts their order on `real-paired`.


def prediction_table(boards: Sequence[Board]) -> str:
    """A Markdown table with a row for each other built-in suite of the same version as `real-paired`."""
    real = next((board for board in boards if board.suite.name == REAL_PAIRED), None)
    if real is None:
        return "No results of `real-paired` are published."
    rows = [["suite", "entries", "Spearman", "Kendall", "its best entry", "network", "which on real-paired is"]]
    truth = _scores(real)
    for board in boards:
        if board is not real and board.suite.name in EMBEDDED | FETCHED and board.suite.version == real.suite.version:
            own = {name: score for name, score in _scores(board).items() if name in truth}
            sides = list(own.values()), [truth[name] for name in own]
            if len(own) < _FEWEST_ENTRIES or min(len(set(side)) for side in sides) < 2:
                rows.append([board.suite.name, str(len(own)), *"-----"])
                continue
            best = max(own, key=own.__getitem__)
            place = 1 + sum(score > truth[best] for score in sides[1])
            correlations = (f"{measure(*sides).statistic:.2f}" for measure in (spearmanr, kendalltau))
            network = network_cell(best, board.standings.networks)
            rows.append([board.suite.name, str(len(own)), *correlations, best, network, f"{place} of {len(own)}"])
    return text_table(rows)


def _scores(board: Board) -> dict[str, float]:
    """The `score` of each ranked entry but the copies. No oracle is ranked."""
    return {
        row.name: score
        for row in board.standings.rows
        if row.rank and row.result.method.method not in _COPIES and (score := row.summary["score"].mean) is not None
    }
