"""`python -m benchmarks.speed.leaderboard`: building and opening the page of many made-up results.

It needs the `dev` extra and Chromium.
"""

import shutil
import tempfile
from argparse import ArgumentParser
from pathlib import Path

import numpy as np

from benchmarks.leaderboard.page import leaderboard
from benchmarks.metrics.registry import PER_CASE
from benchmarks.records.result import MethodStamp, Result, SuiteStamp
from benchmarks.records.row import Landmarks, Row
from benchmarks.records.score import score_components
from benchmarks.speed.measuring import alone, peak_mb, seconds_of, timed
from timbrekit.io.tables import text_table


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--methods", type=int, default=50)
    parser.add_argument("--cases", type=int, default=1000)
    parser.add_argument("--browser", default="chromium")
    given = parser.parse_args()
    if not (browser := shutil.which(given.browser)):
        parser.error(f"there is no {given.browser}. Name another with --browser.")
    with tempfile.TemporaryDirectory() as name:
        for number in range(given.methods):
            _made_up(number, given.cases).write(Path(name, f"{number}.json"))
        seconds, memory = alone(_build, Path(name))
        opening = _open(Path(name, "site", "index.html"), browser)
    values = [f"{given.methods} x {given.cases}", f"{seconds:.1f}", f"{memory:.0f}", f"{opening:.2f}"]
    print(text_table([["methods x cases", "build, s", "peak MB", "open, s"], values]))


def _made_up(number: int, cases: int) -> Result:
    """A random result. Up to a tenth of its cases fail, so that no two entries share the bootstrap's draws."""
    rng = np.random.default_rng(number)
    landmarks: Landmarks = {key: [0.0, 1.0] for pair in score_components(False, True) for key in pair}
    landmarks |= {"masked_triplet": [1.0, 0.0], "mrstft": [1.0, 0.0]}
    skills, failing = rng.uniform(0.1, 0.9, len(PER_CASE)), rng.uniform(0, 0.1)
    rows = []
    for case in range(cases):
        metrics = dict(zip(PER_CASE, (skills + rng.normal(0, 0.1, len(skills))).round(6).tolist(), strict=True))
        name, target = f"case-{case}", f"target {case % 4}"
        if rng.random() < failing:
            rows.append(Row(name, "failed", reason="the output is missing", target=target))
        else:
            rows.append(Row(name, "ok", metrics, target=target, landmarks=landmarks))
    return Result(SuiteStamp("made-up", 1, ""), MethodStamp(f"method-{number}"), {}, tuple(rows))


def _build(folder: Path) -> tuple[float, float]:
    return timed(lambda: leaderboard(folder, folder / "site"))[0], peak_mb()


def _open(page: Path, program: str) -> float:
    """Seconds from opening a new tab to the first frame after the page has loaded."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program)

        def visit() -> None:
            with browser.new_page() as tab:
                tab.goto(page.as_uri())
                tab.evaluate("new Promise(done => requestAnimationFrame(() => setTimeout(done)))")

        return seconds_of(visit)


if __name__ == "__main__":
    main()
