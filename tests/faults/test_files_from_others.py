"""The odd audio files of SciPy's, Essentia's and pydub's test suites: each is read as others read it, or refused."""

import struct

import av
import numpy as np
import pytest
import soundfile
from scipy.io import wavfile

from timbrekit.audio import audio_seconds, read_audio
from timbrekit.errors import UserError

REFUSED = {
    "empty.mp3": "holds no samples",
    "test1_empty.wav": "holds no samples",
    "test-44100Hz-le-1ch-4bytes-early-eof-no-data.wav": "cut short",
    "test-44100Hz-le-1ch-4bytes-incomplete-chunk.wav": "cut short",
    **{f"test-8000Hz-le-3ch-5S-{bits}bit.wav": "bit depth" for bits in (36, 45, 53)},
}
DAMAGED = {"4channels.wav", "test-unicode.flac", "test-44100Hz-le-1ch-4bytes-early-eof.wav"}


def by_scipy(path):
    rate, samples = wavfile.read(path)
    samples, full = samples.reshape(len(samples), -1), 2.0 ** (8 * samples.itemsize - 1)
    return {"u": samples / full - 1, "i": samples / full, "f": samples}[samples.dtype.kind].mean(axis=1), rate


def by_essentia(path):
    samples, rate, channels, *_ = pytest.importorskip("essentia.standard").AudioLoader(filename=str(path))()
    return samples[:, :channels].mean(axis=1), rate


def by_hand(path):
    """Four channels of 16 bits, cut off within a frame."""
    data = path.read_bytes()
    frames = np.frombuffer(data, "<i2", (len(data) - 44) // 8 * 4, 44).reshape(-1, 4)
    return frames.mean(axis=1) / 2**15, struct.unpack_from("<I", data, 24)[0]


def by_mpg123(path):
    return soundfile.read(path)


READERS = {
    "4channels.wav": by_hand,
    "test-8000Hz-le-1ch-1byte-ulaw.wav": by_essentia,
    "test-8000Hz-le-3ch-5S-24bit-inconsistent.wav": lambda path: by_scipy(str(path).replace("-inconsistent", "")),
    "test.mp3": by_mpg123,
}


@pytest.mark.filterwarnings("ignore::scipy.io.wavfile.WavFileWarning")
def test_each_is_read_as_another_decoder_reads_it(real_data, caplog):
    paths = [path for path in (real_data / "formats").rglob("*.*") if path.name not in {*REFUSED, "test-unicode.flac"}]
    assert len(paths) >= 26
    for path in paths:
        caplog.clear()
        audio = read_audio(path)
        assert ("damaged" in caplog.text) == (path.name in DAMAGED), path
        expected, rate = READERS.get(path.name, by_scipy if path.suffix == ".wav" else by_essentia)(path)
        # Essentia keeps the padding of an Ogg file's last block.
        assert (audio.sample_rate, len(audio.samples)) == (rate, pytest.approx(len(expected), rel=0.002)), path
        np.testing.assert_allclose(audio.samples, expected[: len(audio.samples)], atol=1e-4, err_msg=path.name)
        assert audio_seconds(path) == pytest.approx(audio.seconds, rel=0.01), path


def test_a_flac_damaged_in_three_places_gives_the_rest(real_data, caplog):
    """Of its 5 s, FFmpeg's own command recovers 4.7. The FFmpeg in PyAV before 18 recovers 4.3."""
    audio = read_audio(real_data / "formats/essentia/test-unicode.flac")
    seconds = 4.7 if int(av.__version__.split(".")[0]) >= 18 else 4.3
    assert (audio.sample_rate, audio.seconds) == (44_100, pytest.approx(seconds, abs=0.05)) and "damaged" in caplog.text


@pytest.mark.parametrize("read", [read_audio, audio_seconds])
@pytest.mark.parametrize(("name", "cause"), REFUSED.items())
def test_the_rest_are_refused_with_their_cause(real_data, read, name, cause):
    (path,) = (real_data / "formats").rglob(name)
    with pytest.raises(UserError, match=f"{name} .*{cause}"):
        read(path)
