import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from tests.containers import write_container
from tests.signals import noise, peak_hz, tone
from timbrekit.audio import Audio, as_written, audio_seconds, is_audio_file, read_audio, resample, write_audio
from timbrekit.errors import UserError


@pytest.mark.parametrize(
    ("container", "subtype", "rate"),
    [
        ("WAV", "PCM_U8", 8000),
        ("WAV", "PCM_16", 44_100),
        ("WAV", "PCM_32", 192_000),
        ("WAV", "DOUBLE", 22_050),
        ("FLAC", "PCM_24", 96_000),
        ("AIFF", "PCM_16", 48_000),
        ("OGG", "VORBIS", 44_100),
        ("MP3", "MPEG_LAYER_III", 44_100),
    ],
)
def test_every_format_gives_the_tone_whatever_its_name(tmp_path, container, subtype, rate):
    path = tmp_path / "Übung [1].WAV"
    soundfile.write(path, np.stack([tone(440, rate=rate)] * 2, axis=1), rate, subtype, format=container)
    audio = read_audio(path)
    assert (audio.sample_rate, audio.samples.dtype) == (rate, np.float32)
    assert audio.seconds == pytest.approx(1, abs=0.03)
    assert peak_hz(audio.samples, rate) == pytest.approx(440, abs=1)
    assert audio.samples.std() == pytest.approx(0.1 / np.sqrt(2), rel=0.05)


def test_the_shortest_mp3_is_read_under_any_name(tmp_path):
    soundfile.write(tmp_path / "a.wav", tone(440, 0.03, 44_100), 44_100, format="MP3")
    assert read_audio(tmp_path / "a.wav").seconds == pytest.approx(0.03, abs=0.001)


@pytest.mark.parametrize("tag", [b"", b"ID3\3\0\0\0\0\1\2" + bytes(130)])
def test_half_an_mp3_is_read_with_no_chatter_from_its_decoder(tmp_path, capfd, tag):
    soundfile.write(path := tmp_path / "a.mp3", noise(4), 16_000)
    path.write_bytes(tag + path.read_bytes()[: path.stat().st_size // 2])
    assert read_audio(path).seconds == pytest.approx(2, abs=0.2) and not capfd.readouterr().err


def test_m4a_is_read(tmp_path):
    write_container(tmp_path / "a.m4a", tone(440, rate=44_100), 44_100)
    audio = read_audio(tmp_path / "a.m4a")
    assert peak_hz(audio.samples, audio.sample_rate) == pytest.approx(440, abs=1)


@pytest.mark.parametrize("gains", [(0, 1), (1, -1), (0, 0, 0, 1, 0, 0)])
def test_no_channel_layout_loses_the_sound(tmp_path, gains):
    soundfile.write(tmp_path / "a.wav", tone(440)[:, None] * gains, 16_000, "FLOAT")
    assert abs(np.corrcoef(read_audio(tmp_path / "a.wav").samples, tone(440))[0, 1]) > 0.999


@pytest.mark.parametrize(
    ("data", "cause"),
    [(b"", "empty"), (b"id,content\n" * 50, "not audio"), (b"ffconcat version 1.0\nfile good.wav\n", "not audio")],
)
def test_a_file_that_is_not_audio_is_named(tmp_path, data, cause):
    write_audio(tmp_path / "good.wav", Audio(tone(440), 16_000))
    (tmp_path / "bad.wav").write_bytes(data)
    with pytest.raises(UserError, match=rf"bad\.wav.*{cause}"):
        read_audio(tmp_path / "bad.wav")


@pytest.mark.parametrize("value", [np.nan, -np.inf, 1e30])
def test_samples_that_are_no_sound_are_refused(tmp_path, value):
    soundfile.write(tmp_path / "a.wav", np.r_[noise(5), value], 16_000, "FLOAT")
    with pytest.raises(UserError, match="not finite"):
        read_audio(tmp_path / "a.wav")


def test_nan_is_never_written(tmp_path):
    with pytest.raises(UserError, match="not finite"):
        write_audio(tmp_path / "a.wav", Audio(np.array([0.5, np.nan], np.float32), 16_000))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("gains", "mono_gain"), [((1, 0.5), 0.75), ((0.99, -1), -1)])
def test_a_file_of_many_blocks_is_mixed_as_a_whole(tmp_path, gains, mono_gain):
    soundfile.write(tmp_path / "a.wav", noise(10)[:, None] * gains, 16_000, "FLOAT")
    np.testing.assert_allclose(read_audio(tmp_path / "a.wav").samples, mono_gain * noise(10), atol=1e-7)


def test_an_mp3_is_read_to_its_end_whatever_its_header_says(tmp_path):
    """Its first frames are dense and the rest sparse, so a length guessed from the first is far too short."""
    soundfile.write(
        tmp_path / "a.mp3",
        np.r_[noise(1), np.zeros(4 * 16_000)],
        16_000,
        bitrate_mode="VARIABLE",
        compression_level=0.1,
    )
    data = (tmp_path / "a.mp3").read_bytes()
    (tmp_path / "bare.mp3").write_bytes(data[data.index(data[:2], 100) :])
    (tmp_path / "joined.mp3").write_bytes(data * 2)
    for name, seconds in {"a.mp3": 5, "bare.mp3": 5, "joined.mp3": 10}.items():
        assert read_audio(tmp_path / name).seconds == pytest.approx(seconds, abs=0.25)
        assert audio_seconds(tmp_path / name) == pytest.approx(seconds, abs=0.25)


@pytest.mark.parametrize("container", ["WAV", "AIFF", "FLAC"])
def test_a_file_cut_short_gives_what_it_holds_and_a_warning(tmp_path, caplog, container):
    soundfile.write(path := tmp_path / "a", noise(6), 16_000, "PCM_16", format=container)
    assert read_audio(path).seconds == 6 and not caplog.text
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    half = read_audio(path).samples
    assert len(half) == pytest.approx(48_000, abs=4096) and "cut short" in caplog.text
    np.testing.assert_allclose(half, noise(6)[: len(half)], atol=1e-4)


@pytest.mark.parametrize("size", [0, 2**32 - 1])
def test_a_wav_from_a_pipe_is_whole_and_gets_no_warning(tmp_path, caplog, size):
    soundfile.write(path := tmp_path / "a.wav", noise(), 16_000, "PCM_16")
    data, stated = path.read_bytes(), size.to_bytes(4, "little")
    path.write_bytes(data[:4] + stated + data[8:40] + stated + data[44:])
    assert read_audio(path).seconds == 1 and not caplog.text


@pytest.mark.parametrize("name", ["a.wav", "a.FLAC"])
@pytest.mark.parametrize("gain", [1, 30])
def test_what_is_written_comes_back_and_never_clips(tmp_path, name, gain):
    write_audio(tmp_path / name, Audio(gain * noise(), 22_050))
    back = read_audio(tmp_path / name).samples
    np.testing.assert_array_equal(back, as_written(gain * noise()))
    np.testing.assert_array_equal(back, as_written(back))
    assert np.corrcoef(back, noise())[0, 1] > 0.999999


@given(st.integers(1, 3000), st.sampled_from([8000, 11_025, 44_100, 192_000]))
def test_resampling_keeps_the_duration(length, rate):
    assert len(resample(noise()[:length], rate, 16_000)) == max(1, round(length * 16_000 / rate))


def test_the_shadow_files_of_macos_are_not_audio(tmp_path):
    assert [is_audio_file(tmp_path / name) for name in ("a.MP3", "._a.mp3", "a.txt")] == [True, False, False]


def test_a_tag_that_is_not_utf_8_does_not_keep_ffmpeg_from_the_sound(tmp_path):
    write_container(path := tmp_path / "tagged.m4a", tone(440, 1), 16_000, title="Faure")
    written = path.read_bytes()
    assert b"Faure" in written
    path.write_bytes(written.replace(b"Faure", "Fauré".encode("cp1252")))
    assert read_audio(path).seconds == pytest.approx(1, abs=0.1)
