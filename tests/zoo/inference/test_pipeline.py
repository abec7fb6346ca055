from dataclasses import replace
from importlib.metadata import EntryPoint

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from tests.signals import RATE, decibels, noise, tone
from timbrekit.audio import Audio
from timbrekit.errors import UserError
from timbrekit.level import frame_rms, rms
from zoo import registry
from zoo.card import Card
from zoo.inference.pipeline import in_chunks, run_transfer
from zoo.loading import resolve_method
from zoo.method import Method

CARD = Card("backwards", f"{__name__}.Backwards", "the input from its end", "reference-driven")
CLIP = Audio(tone(440), RATE)


class Backwards(Method):
    card = CARD

    def transfer(self, content, reference=None):
        return content.flip(0)


def levels_db(samples, window=800):
    return decibels(samples[: len(samples) // window * window].reshape(-1, window).std(axis=1))


@given(st.integers(1, 5 * RATE), st.floats(0.5, 3))
def test_chunks_of_an_unchanged_signal_join_into_that_signal(length, seconds):
    sizes, sound = [], noise(5)[:length]
    joined = in_chunks(lambda chunk: sizes.append(len(chunk)) or chunk, sound, RATE, seconds)
    np.testing.assert_allclose(joined, sound, atol=1e-5)
    assert max(sizes) <= seconds * RATE


def test_a_note_that_ends_at_a_join_does_not_move_the_next_chunk():
    rate, sound = 48_000, noise(21)  # 7 s, at a rate where the correlation goes by FFT
    sound[round(3.375 * rate) + 100 : 5 * rate] = 0  # the fade starts at 3.375 s
    np.testing.assert_allclose(in_chunks(lambda chunk: chunk, sound, rate, 4), sound, atol=1e-5)


def test_a_synthesiser_that_restarts_its_phase_leaves_no_dip():
    joined = in_chunks(lambda chunk: tone(221.3, len(chunk) / RATE), tone(100, 20), RATE, 4)
    assert np.ptp(levels_db(joined)[:-1]) < 0.2


def test_unrelated_noise_keeps_its_level_across_a_join():
    seeds = iter(range(99))
    joined = in_chunks(lambda chunk: noise(len(chunk) / RATE, next(seeds)), tone(100, 20), RATE, 4)
    assert np.ptp(levels_db(joined, 2000)[:-1]) < 1


@pytest.mark.parametrize(
    ("broken", "cause"),
    [(lambda x: x[1:], "shape"), (lambda x: x * torch.nan, "not finite"), (lambda x: x.numpy(), "ndarray")],
)
def test_a_broken_contract_is_named(broken, cause):
    method = Backwards()
    method.transfer = lambda content, reference: broken(content)
    with pytest.raises(UserError, match=f"backwards returned.*{cause}"):
        run_transfer(method, CLIP, CLIP)


def test_a_method_gets_its_own_rate_the_working_level_and_a_short_reference():
    method, seen = Backwards(), []
    method.card = replace(CARD, sample_rate=8000, reference_seconds=0.5)
    method.transfer = lambda content, reference: seen.extend([content, reference]) or content
    run_transfer(method, Audio(0.01 * tone(440), RATE), CLIP)
    assert [(len(clip), round(float(clip.std()), 2)) for clip in seen] == [(8000, 0.1), (4000, 0.1)]


def test_chunks_at_another_rate_join_into_the_input_and_leave_it_alone():
    method, sizes, sound = Backwards(), [], tone(440, 7.01, 44_100) * np.linspace(0.2, 1, 309_141, dtype=np.float32)
    method.card = replace(CARD, chunk_seconds=2.0)
    method.transfer = lambda content, reference: sizes.append(len(content)) or content
    sound.flags.writeable = False
    np.testing.assert_allclose(run_transfer(method, Audio(sound, 44_100), CLIP).samples[:-200], sound[:-200], atol=1e-3)
    assert len(sizes) > 3 and max(sizes) <= 2 * RATE


def test_a_long_clip_is_measured_in_blocks_as_a_short_one_is_whole():
    sound = noise(40) * np.linspace(0, 1, 40 * RATE, dtype=np.float32) + np.float32(0.3)
    assert rms(sound) == pytest.approx(sound.astype(float).std(), rel=1e-9)
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(sound, 300, "edge"), 600)[::300]
    np.testing.assert_allclose(frame_rms(sound, 300), windows.astype(float).std(axis=1), atol=1e-6)


def test_a_method_joins_by_class_path():
    sound = noise()
    output = run_transfer(resolve_method(CARD.class_path).load(), Audio(sound, RATE), CLIP)
    np.testing.assert_allclose(output.samples, sound[::-1], atol=1e-6)


def test_a_method_joins_by_entry_point_and_a_broken_one_is_left_out(monkeypatch, caplog):
    points = [EntryPoint("a", f"{__name__}:CARD", "any"), EntryPoint("b", "no_such_package:CARD", "any")]
    monkeypatch.setattr(registry, "entry_points", lambda group: points)
    assert registry.cards.__wrapped__().keys() == {*registry.cards(), "backwards"}
    assert "no_such_package" in caplog.text


def test_a_config_makes_a_variant_and_small_is_the_default_on_a_cpu():
    assert resolve_method("gram-style").arguments == resolve_method("gram-style+small").arguments != {}
    assert resolve_method("gram-style", device="cuda").arguments == resolve_method("gram-style+paper").arguments
    assert resolve_method("gram-style+paper").name == "gram-style+paper"
