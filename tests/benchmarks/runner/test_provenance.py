import shutil
import sys
from pathlib import Path

import benchmarks
import timbrezoo
from tests.processes import finish

ONE_CASE = ["-m", "timbrezoo", "benchmark", "--suite", "mine.csv", "--methods", "copy-content"]
CONSTANT_LSD = "\n\ndef lsd(output, truth):\n    return 123.0\n"


def test_after_a_metrics_source_changes_a_resumed_run_scores_its_stored_outputs_again(clips):
    """`python -m` looks in the working folder first, so both runs use a copy of the package that can be edited."""
    shutil.copytree(Path(benchmarks.__file__).parent, "benchmarks", ignore=shutil.ignore_patterns("results"))
    Path("mine.csv").write_text("id,content,reference,truth\na,content.wav,reference.wav,truth.wav")

    def run():
        finish([sys.executable, *ONE_CASE])
        return timbrezoo.read_result("results/mine/copy-content.json")

    first = run()
    with Path("benchmarks/metrics/spectral.py").open("a") as source:
        source.write(CONSTANT_LSD)
    second = run()
    assert first.cases[0].metrics["lsd"] < 50 and second.cases[0].metrics["lsd"] == 123
    assert second.cases[0].sounds == first.cases[0].sounds
    assert second.provenance["timing"] == first.provenance["timing"], "the output was made again"
