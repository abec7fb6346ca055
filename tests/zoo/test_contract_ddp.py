"""The contract on two processes: every registered method, in both precisions, through all four commands."""

import csv
import json

import pytest
import torch

from tests.processes import SMALL_RUN, Witness, callback, finish, flags, torchrun
from timbrekit.audio import read_audio
from zoo.registry import cards

MATRIX = [
    pytest.param(
        card,
        precision,
        marks=[] if (card.name, precision) == ("ddsp", "32") else [pytest.mark.slow],
        id=f"{card.name}-{precision}",
    )
    for card in cards().values()
    for precision in ("32", "bf16-mixed")
]


@pytest.fixture(scope="module")
def ran(tmp_path_factory, request):
    """The folder of each selected pairing's runs. One launch does them all."""
    folder, commands = tmp_path_factory.mktemp("ddp"), []
    selected = [item.callspec.params for item in request.session.items if item.module is request.module]
    for card, precision in {(params["card"], params["precision"]) for params in selected}:
        options = {"config": card.name, **SMALL_RUN, "run": folder / f"{card.name}-{precision}"}
        options |= {"trainer.devices": 2, "trainer.precision": precision, "harness.cases": 1}
        options["data.instruments"] = "violin" if card.kind == "per-target" else "violin,cello"
        fit = {**options, **callback(Witness), "trainer.max_steps": 3, "data.steps_per_epoch": 2, "harness.cases": 0}
        commands += [["fit", *flags(fit)]] if card.is_trained else []
        commands += [[command, *flags(options)] for command in ("predict", "validate", "test")]
    (folder / "commands.json").write_text(json.dumps(commands))
    finish([*torchrun(2), "tests.processes", str(folder / "commands.json")])
    return folder


@pytest.mark.parametrize(("card", "precision"), MATRIX)
def test_two_ranks_train_as_one_model_and_report_the_harness(card, precision, ran):
    run = ran / f"{card.name}-{precision}"
    if card.is_trained:
        (batches, weights), (other_batches, other_weights) = (torch.load(run / f"rank{rank}.pt") for rank in (0, 1))
        assert len({*batches, *other_batches}) == 6
        torch.testing.assert_close(weights, other_weights, rtol=0, atol=0)
    logged = {
        key: value
        for path in run.glob("metrics*.csv")
        for row in csv.DictReader(path.read_text().splitlines())
        for key, value in row.items()
    }
    assert all(0 <= float(logged[f"{stage}/chroma_similarity"]) <= 1 for stage in ("val", "test"))
    assert sum(read_audio(path).samples.any() for path in run.glob("predictions/rank[01]-*.wav")) == 4
