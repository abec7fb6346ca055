from pathlib import Path

import numpy as np
import pytest
import torch

import timbrezoo
from timbrekit.audio import Audio, resample
from timbrekit.errors import UserError


@pytest.fixture
def run(clips):
    Path("mine.csv").write_text("id,content,reference\na,content.wav,reference.wav")

    def rows(**functions):
        return {one.method.name: one.cases[0] for one in timbrezoo.benchmark("mine.csv", entries=functions)}

    return rows


def test_any_usual_form_of_output_scores_alike_and_one_function_cannot_spoil_anothers_input(run):
    rows = run(
        vandal=lambda content, reference, rate: np.multiply(content, 0, out=content),
        plain=lambda content, reference, rate: content,
        tensor=lambda content, reference, rate: torch.tensor(content, requires_grad=True)[None],
        stereo=lambda content, reference, rate: np.stack([content, content]).astype(float),
        integers=lambda content, reference, rate: (content * 30_000).astype(np.int16),
        longer=lambda content, reference, rate: Audio(np.pad(content, (0, rate // 5)), rate),
        faster=lambda content, reference, rate: (np.tile(resample(content, rate, 44_100)[:, None], 2), 44_100),
    )
    assert "silent" in rows.pop("vandal").reason
    assert [row.metrics["chroma_similarity"] for row in rows.values()] == pytest.approx([1] * 6, abs=1e-3)


def test_a_function_is_asked_again_on_every_run(run):
    first, second = (run(mine=lambda *clips, place=place: clips[place])["mine"] for place in (0, 1))
    assert first.metrics["chroma_similarity"] > 0.99 > 0.7 > second.metrics["chroma_similarity"]


def test_mistakes_name_their_cure(run):
    assert "returned NoneType" in run(mine=lambda *given: None)["mine"].reason
    assert "not that of audio" in run(mine=lambda *given: np.ones((80, 200)))["mine"].reason
    with pytest.raises(UserError, match=r"must take \(content, reference, sample_rate\)"):
        run(mine=lambda content: content)
    with pytest.raises(UserError, match="'Inputs' is taken"):
        run(Inputs=lambda *given: given[0])
    with pytest.raises(UserError, match="entries="):
        timbrezoo.benchmark("mine.csv", [lambda *given: given[0]])


def test_missing_outputs_are_named_in_the_table(small_run, tmp_path):
    results = timbrezoo.benchmark(small_run.parent / "mine.csv", outputs={"lab": tmp_path}, out=tmp_path / "out")
    assert "lab failed 3: a & b, tune #2, é. First failure: the output is missing" in timbrezoo.report(results)
