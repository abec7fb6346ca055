"""How closely the order of the entries on each rendered suite predicts their order on `real`."""

from collections.abc import Sequence

from scipy.stats import kendalltau, spearmanr

from benchmarks.leaderboard.board import Board
from benchmarks.reporting.networks import network_cell
from benchmarks.suites.registry import EMBEDDED
from timbrekit.io.tables import text_table

_COPIES = ("copy-content", "copy-style")  # they score 0 everywhere by definition, which would pass for agreement
_FEWEST_ENTRIES = 3


def prediction_table(boards: Sequence[Board]) -> str:
    """A Markdown table with a row for each rendered suite of the same version as `real`."""
    real = next((board for board in boards if board.suite.name == "real"), None)
    if real is None:
        return "No results of `real` are published."
    rows = [["suite", "entries", "Spearman", "Kendall", "its best entry", "network", "which on real is"]]
    truth = _scores(real)
    for board in boards:
        if board.suite.name in EMBEDDED and board.suite.version == real.suite.version:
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
