import av
import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from tests.signals import noise, peak_hz, tone
from timbrekit import audio as audio_module
from timbrekit.audio import Audio, as_written, is_audio_file, read_audio, resample, write_audio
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


def test_m4a_is_read(tmp_path):
    with av.open(tmp_path / "a.m4a", "w") as container:
        stream = container.add_stream("aac", rate=44_100, layout="mono")
        frame = av.AudioFrame.from_ndarray(tone(440, rate=44_100)[None], format="fltp", layout="mono")
        frame.sample_rate = 44_100
        container.mux([*stream.encode(frame), *stream.encode(None)])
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


def test_nan_and_too_long_files_are_refused(tmp_path, monkeypatch):
    soundfile.write(tmp_path / "nan.wav", np.array([0, np.nan]), 16_000, "FLOAT")
    with pytest.raises(UserError, match="not finite"):
        read_audio(tmp_path / "nan.wav")
    monkeypatch.setattr(audio_module, "MAX_SECONDS", 1)
    soundfile.write(tmp_path / "long.wav", tone(440, 1.1), 16_000)
    with pytest.raises(UserError, match="past the limit"):
        read_audio(tmp_path / "long.wav")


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


def test_files_from_other_projects_are_read_or_refused_by_name(real_data):
    read = 0
    for path in filter(is_audio_file, (real_data / "formats").rglob("*")):
        try:
            read += bool(np.isfinite(read_audio(path).samples).all())
        except UserError as error:
            assert path.name in str(error)  # noqa: PT017  (either outcome is right)
    assert read >= 20
