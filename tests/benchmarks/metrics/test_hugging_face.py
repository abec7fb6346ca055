"""Hugging Face models as embeddings. All but the refusals need the `embeddings` extra."""

import json
import socket
import sys

import numpy as np
import pytest
import torch

import timbrezoo
from benchmarks.metrics.functional import fad, kad, load_embedding
from tests.signals import RATE, tune
from timbrekit.audio import resample
from timbrekit.errors import UserError
from timbrekit.level import at_working_level

SOUND = at_working_level(tune([60, 64, 67, 72], each=0.5), RATE)


@pytest.fixture
def transformers():
    return pytest.importorskip("transformers")


@pytest.fixture
def offline(monkeypatch):
    tried = []

    def refuse(*arguments, **options):
        tried.append(arguments)
        raise OSError("the test allows no network")

    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    monkeypatch.setattr(socket.socket, "connect", refuse)
    yield
    assert not tried


def tiny(hf, kind, folder):
    """A model with random weights and its feature extractor, saved in `folder`."""
    torch.manual_seed(0)
    small = {"hidden_size": 16, "num_hidden_layers": 1, "num_attention_heads": 2, "intermediate_size": 16}
    if kind == "wav2vec2":
        config = hf.Wav2Vec2Config(**small, conv_dim=[8] * 7, num_conv_pos_embedding_groups=2)
        model, extractor = hf.Wav2Vec2Model(config), hf.Wav2Vec2FeatureExtractor()
    elif kind == "whisper":
        sizes = {"layers": 1, "attention_heads": 2, "ffn_dim": 16}
        sides = {f"{side}_{key}": value for side in ("encoder", "decoder") for key, value in sizes.items()}
        model, extractor = hf.WhisperModel(hf.WhisperConfig(d_model=16, **sides)), hf.WhisperFeatureExtractor()
    else:
        audio = {"patch_embeds_hidden_size": 4, "hidden_size": 32, "depths": [1] * 4, "num_attention_heads": [1] * 4}
        model = hf.ClapModel(hf.ClapConfig(text_config=small, audio_config=audio, projection_dim=16))
        extractor = hf.ClapFeatureExtractor(truncation="rand_trunc")
    model.save_pretrained(folder)
    extractor.save_pretrained(folder)
    return model.eval().requires_grad_(False), extractor


@pytest.mark.parametrize("kind", ["wav2vec2", "whisper", "clap"])
def test_a_model_in_a_folder_embeds_each_second(transformers, offline, tmp_path, kind):
    model, extractor = tiny(transformers, kind, tmp_path / kind)
    rate = extractor.sampling_rate
    given = SOUND if kind == "whisper" else resample(SOUND[RATE:], RATE, rate)
    inputs = extractor(given, sampling_rate=rate, return_tensors="pt")
    expected = {
        "wav2vec2": lambda: model(**inputs).last_hidden_state[0].mean(0),
        "whisper": lambda: model.encoder(**inputs).last_hidden_state[0, 50:100].mean(0),
        "clap": lambda: model.get_audio_features(**inputs).pooler_output[0],
    }[kind]()
    embed = load_embedding(str(tmp_path / kind))
    windows = embed(0.1 * SOUND)
    assert (embed.name, windows.shape, embed(SOUND[:9]).shape) == (kind, (2, 16), (1, 16))
    assert windows[1] == pytest.approx(expected.numpy(), abs=1e-3)
    assert np.array_equal(windows, embed(0.1 * SOUND))


def test_the_hash_follows_the_weights(transformers, offline, tmp_path):
    model, _ = tiny(transformers, "wav2vec2", tmp_path)
    first, again = load_embedding(tmp_path).sha256, load_embedding(tmp_path).sha256
    model.encoder.layer_norm.bias += 1
    model.save_pretrained(tmp_path)
    assert first == again != load_embedding(tmp_path).sha256


@pytest.mark.parametrize("fault", ["own code", "lost layer", "cut weights", "no extractor"])
def test_an_unusable_model_is_refused(transformers, offline, tmp_path, fault):
    tiny(transformers, "wav2vec2", tmp_path)
    config = json.loads((tmp_path / "config.json").read_text())
    if fault == "own code":
        config |= {"model_type": "own", "auto_map": {"AutoConfig": "own.Config", "AutoModel": "own.Model"}}
        (tmp_path / "own.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w').close()")
    elif fault == "lost layer":
        config["num_hidden_layers"] = 2
    elif fault == "cut weights":
        (tmp_path / "model.safetensors").write_bytes(b"cut")
    else:
        (tmp_path / "preprocessor_config.json").unlink()
    (tmp_path / "config.json").write_text(json.dumps(config))
    with pytest.raises(UserError, match="cannot be used as an audio model"):
        load_embedding(tmp_path)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("name", ["", "clasifier", "./clap", "models/clap", "a/b/c", "models"])
def test_a_mistyped_folder_never_reaches_the_hub(offline, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "models").mkdir()
    with pytest.raises(UserError, match=r"no such folder|no config\.json"):
        load_embedding(name)


def test_without_transformers_the_error_names_the_extra(offline, monkeypatch):
    monkeypatch.setitem(sys.modules, "transformers", None)
    with pytest.raises(UserError, match=r"\[embeddings\]"):
        load_embedding("laion/clap-htsat-unfused")


def test_a_benchmark_records_the_model_that_it_was_given(transformers, offline, tmp_path):
    tiny(transformers, "wav2vec2", tmp_path / "mine")
    result, _ = timbrezoo.benchmark("solo-val", "copy-content", limit=16, out=tmp_path, embedding=tmp_path / "mine")
    assert vars(result.distances.embedding) == {"name": "mine", "sha256": load_embedding(tmp_path / "mine").sha256}
    assert result.summary["fad"].mean > 0 and str(tmp_path) not in (tmp_path / "solo-val/oracle.json").read_text()


@pytest.mark.slow
def test_a_pretrained_model_tells_two_timbres_apart(transformers):
    try:
        pytest.importorskip("huggingface_hub").hf_hub_download("openai/whisper-tiny", "model.safetensors")
    except Exception as error:
        pytest.skip(f"openai/whisper-tiny cannot be reached: {error}")
    embed, rng = load_embedding("openai/whisper-tiny"), np.random.default_rng(0)
    dull, bright, real = (
        [embed(tune(rng.integers(55, 72, 5), rolloff=rolloff)) for _ in range(3)] for rolloff in (4, 0.7, 0.7)
    )
    assert fad(bright, real) < fad(dull, real) and kad(bright, real) < kad(dull, real) / 2
