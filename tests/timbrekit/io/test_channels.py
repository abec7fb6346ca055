import numpy as np
import pytest
import soundfile

from tests.signals import RATE, noise, tone, tune
from timbrekit.audio import mix_down, read_audio

TUNE = tune([62, 64, 66, 69, 67, 64] * 2, each=0.5)  # 6 s: more than one block
OTHER = tune([53, 57, 48, 50, 55, 59] * 2, each=0.5)


def hiss(seed, db):
    samples = noise(6, seed)
    return samples * TUNE.std() / samples.std() * 10 ** (db / 20)


def inverted(samples, start, end):
    times = np.arange(len(samples)) / RATE
    return np.where((start <= times) & (times < end), -samples, samples)


@pytest.fixture
def read(tmp_path):
    def read(*channels, rate=RATE):
        soundfile.write(tmp_path / "a.wav", np.stack(channels, axis=1).astype(np.float32), rate, "FLOAT")
        return read_audio(tmp_path / "a.wav").samples

    return read


@pytest.mark.parametrize("db", [0, -1, -3, -6, -12, -18])
@pytest.mark.parametrize("level", [1, 0.001])
def test_an_inverted_channel_at_any_level_gives_the_louder_one_and_a_warning(read, caplog, db, level):
    np.testing.assert_array_equal(read(level * TUNE, -level * TUNE * 10 ** (db / 20)), level * TUNE)
    assert len(caplog.records) == 1 and "a.wav has channels that cancel" in caplog.text


@pytest.mark.parametrize("db", [-40, -20, -10])
def test_hiss_and_an_offset_do_not_hide_it(read, caplog, db):
    right = (TUNE + hiss(1, db) + 0.2).astype(np.float32)
    np.testing.assert_array_equal(read(-0.9 * TUNE + hiss(2, db) + 0.2, right), right)
    assert "only channel 2 is used" in caplog.text


@pytest.mark.parametrize("gains", [(1, -1, 0, 0, 0, 0), (1, 1, -1), (1, -1, 1, -1), (0, -0.5, 1, -0.5)])
def test_any_number_of_channels_gives_a_channels_level(read, caplog, gains):
    np.testing.assert_allclose(read(*(gain * TUNE for gain in gains)), TUNE, atol=1e-7)
    assert "cancel" in caplog.text


def test_a_pair_that_cancels_beside_other_sound_loses_neither(read, caplog):
    np.testing.assert_allclose(read(TUNE, -TUNE, 1.2 * OTHER), (TUNE + 1.2 * OTHER) / 2, atol=1e-7)
    assert "channels 1 and 3 are used" in caplog.text


@pytest.mark.parametrize(("start", "end"), [(3, 6), (0, 1), (4, 4.5)])
@pytest.mark.parametrize("db", [-200, -20])
def test_a_channel_that_is_inverted_only_in_places(read, caplog, start, end, db):
    left = (TUNE + hiss(1, db)).astype(np.float32)
    np.testing.assert_array_equal(read(left, 0.9 * inverted(TUNE, start, end) + hiss(2, db)), left)
    assert float(caplog.text.split("first at ")[1].split()[0]) == pytest.approx(start, abs=0.15)


def test_an_inverted_passage_with_noisy_rests_in_ordinary_stereo(read, caplog):
    detached = TUNE * (np.arange(len(TUNE)) % (RATE // 2) < 0.35 * RATE)
    left = np.r_[TUNE, detached + hiss(1, -20)].astype(np.float32)
    np.testing.assert_array_equal(read(left, np.r_[0.5 * (TUNE + OTHER), hiss(2, -20) - 0.9 * detached]), left)
    assert "in places" in caplog.text


PURE = np.concatenate([tone(hz, 0.5) for hz in (300, 400, 500, 600, 700, 800)])
AVERAGED = {
    "panned": (TUNE, 0.3 * TUNE),
    "one side": (TUNE, 0 * TUNE),
    "silence": (0 * TUNE, 0 * TUNE),
    "inverted crosstalk": (TUNE, -0.03 * TUNE),
    "two players": (TUNE, OTHER),
    "more side than mid": (0.5 * TUNE + OTHER, 0.5 * TUNE - OTHER),
    "one note half a period late": (PURE, np.roll(PURE, 16)),
    "matrixed surrounds": (TUNE, TUNE, TUNE, 0 * TUNE, 0.3 * OTHER, -0.3 * OTHER),
    **{f"spaced by {lag} samples": (TUNE, np.roll(TUNE, lag)) for lag in (5, 20, 24, 70, 300)},
}


@pytest.mark.parametrize("name", AVERAGED)
def test_real_stereo_is_exactly_the_mean(read, caplog, name):
    channels = [channel.astype(np.float32) for channel in AVERAGED[name]]
    np.testing.assert_array_equal(read(*channels), sum(channels) / np.float32(len(channels)))
    assert not caplog.text


def test_a_lossy_file_at_another_rate(tmp_path, caplog):
    samples = tone(440, 2, 44_100, rolloff=1)
    soundfile.write(tmp_path / "a.mp3", np.stack([samples, -0.8 * samples], axis=1), 44_100)
    assert read_audio(tmp_path / "a.mp3").samples.std() == pytest.approx(samples.std(), rel=0.05) and caplog.text


@pytest.mark.parametrize("length", [1, 100, len(TUNE)])
def test_an_array_is_mixed_as_a_file_is(length):
    samples = 0.1 + TUNE[:length]
    np.testing.assert_array_equal(mix_down(np.stack([samples, -0.95 * samples], 1), RATE, "it").samples, samples)
