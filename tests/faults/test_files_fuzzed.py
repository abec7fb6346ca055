"""Whatever a file holds, its reader gives something sound or raises `UserError`.

Each reader gets good files with a few random edits, which reach much further into it than random bytes would.
"""

import io
import json
import math
from functools import cache

import av
import numpy as np
import pytest
import soundfile
import yaml
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from safetensors.numpy import save

from benchmarks.listening.answers import read_answers
from benchmarks.listening.key import Key, Trial
from benchmarks.records.result import PUBLISHED, SuiteStamp, read_result
from benchmarks.suites.listed import listed_suite
from checkpoints.weights import read_header
from tests.signals import tone
from tests.twins import midi, song
from timbrekit.audio import audio_seconds, read_audio
from timbrekit.curves import read_curves
from timbrekit.errors import UserError
from timbrekit.io.tables import read_rows, write_rows
from timbrekit.io.text import read_yaml_text
from timbrekit.symbolic.annotations import read_f0, read_notes

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
WORDS = [
    *"\0\t\n\r \"',;.:-#*&![]{}/\\\xa0\ufeff\u2028é²",
    *("", "0", "-1", "1e308", "-1e308", "nan", "9" * 5000, "A4", "1,234", "time", "pitch", "sep=", "../", "```\n"),
    *("<<: ", "&a ", "*a", "!!int ", "!!binary ", "!!timestamp ", "? ", "---\n", "2020-13-45"),
]
PIECES = st.sampled_from([word.encode() for word in WORDS]) | st.binary(max_size=4)
EXTREMES = st.sampled_from([b"\0", b"\1", b"\x7f", b"\x80", b"\xff", b"\0" * 4, b"\xff" * 4]) | st.binary(max_size=4)
VALUES = st.recursive(
    st.sampled_from([None, True, 0, -1, 10**400, 1e308, 0.5, "", "ok", "../x", "\ud800"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["a", "data", "lsd"]), inner),
    max_leaves=4,
)


@st.composite
def edited(draw, samples, binary=False):
    """In a binary file, bytes are overwritten, most often in the header. It may be cut short too."""
    data = bytearray(draw(st.sampled_from(samples())))
    for _ in range(draw(st.integers(1, 4))):
        place = draw(st.integers(0, min(len(data), draw(st.sampled_from([64, 10**6]))) if binary else len(data)))
        piece = draw(EXTREMES if binary else PIECES)
        data[place : place + (len(piece) if binary else draw(st.integers(0, 4)))] = piece
    return bytes(data[: draw(st.none() | st.none() | st.integers(0, len(data)))])


@st.composite
def with_a_value_replaced(draw, value):
    if not (isinstance(value, dict | list) and value) or draw(st.integers(0, 5)) == 5:
        return draw(VALUES)
    key, copy = draw(st.sampled_from(list(value) if isinstance(value, dict) else range(len(value)))), value.copy()
    copy[key] = draw(with_a_value_replaced(value[key]))
    return copy


def texts(*samples):
    return edited(lambda: [text.encode(encoding) for encoding in ("utf-8", "utf-8", "utf-16") for text in samples])


@cache
def sounds():
    samples, files = np.stack([tone(440, 0.1)] * 2, axis=1), []
    for container, subtype in ("WAV", "PCM_16"), ("WAVEX", "FLOAT"), ("AIFF", None), ("FLAC", None), ("MP3", None):
        soundfile.write(buffer := io.BytesIO(), samples, 16_000, subtype, format=container)
        files.append(buffer.getvalue())
    for name, codec in ("mp4", "aac"), ("adts", "aac"), ("matroska", "flac"), ("ogg", "flac"):
        with av.open(buffer := io.BytesIO(), "w", name, {"fflags": "+bitexact"}) as container:
            stream = container.add_stream(codec, rate=16_000, layout="mono")
            frame = av.AudioFrame.from_ndarray(tone(440, 0.2)[None], format="fltp", layout="mono")
            frame.sample_rate, frame.pts = 16_000, 0
            container.mux([*stream.encode(frame), *stream.encode(None)])
        files.append(buffer.getvalue())
    return files


@cache
def published():
    stored = json.loads((PUBLISHED / "ensemble" / "unet-ae.json").read_bytes())
    return stored | {"cases": stored["cases"][:2], "summary": {}, "provenance": {}}


@st.composite
def results(draw):
    return json.dumps(draw(with_a_value_replaced(published()))).encode()


@st.composite
def weights(draw):
    data = {"instruments": ["violin"], "source_instruments": ["piano"], "soundfonts": {"font": "0a"}}
    parts = draw(with_a_value_replaced({"format": 1, "arguments": {"width": 2}, "recipe": {"data": data}}))
    metadata = {key: json.dumps(value) for key, value in (parts.items() if isinstance(parts, dict) else ())}
    whole = save({"weight": np.zeros(2, np.float32)}, metadata | {"method": "ddsp"})
    return draw(st.just(whole) | edited(lambda: [whole], binary=True))


def check_table(path):
    """What was read can be written and read again."""
    rows = [cells for _, cells in read_rows(path)]
    assert all(map(any, rows))
    write_rows(path, [["a", "b"]] * 300 + rows)
    assert [cells for _, cells in read_rows(path)][300:] == rows


def check_notes(path):
    notes = read_notes(path)
    assert notes and all(0 <= one.start < one.end <= 3600 and 0 <= one.pitch <= 127 for one in notes)


def check_f0(path):
    times, hz = read_f0(path)
    assert (np.diff(times) > 0).all() and np.isfinite(hz.astype(np.float32)).all() and hz.min() >= 0


def check_curves(path):
    assert np.isfinite(read_curves(path).at(np.linspace(0, 3, 7))).all()


def check_cases(path):
    suite = listed_suite(path)
    assert len(suite.fingerprint) == 16 and all((path.parent / case.id).parent == path.parent for case in suite.cases)


def check_audio(path):
    audio = read_audio(path)
    assert audio.samples.dtype == np.float32 and np.isfinite(audio.at(16_000)).all() and audio_seconds(path) > 0


def check_config(path):
    assert isinstance(yaml.safe_load(read_yaml_text(path)), dict | list)


def check_result(path):
    assert all(one.mean is None or math.isfinite(one.mean) for one in read_result(path).summary.values())


def check_weights(path):
    header = read_header(path)
    names = header.target, header.source, *(header.soundfont_hashes or ())
    assert all(isinstance(name, str | None) for name in names)


def check_answers(path):
    key = Key("t1", SuiteStamp("suite", 1, "abc"), [Trial("x", "ab", "0", [""] * 3)], {})
    assert all(answer.listener and answer.trial.id == "x" for answer in read_answers(key, [path]))


NOTES = "start,end,pitch\n0.5,1.5,69\n2,3,C#4\n", "0,5;440;1\n2;220,5;1\n", "0.5\t\t1.5\t\tA4\n", "0.5 440 1\n"
CASES = "id,content,reference,truth,notes,target,polyphonic\na,c.wav,r.wav,t.wav,n.mid,Sax,no\nb,c,r,,n.csv,,\n"
CONFIG = "model: &m\n  init_args: {width: 8, rate: 1.0e-3}\ndata:\n  <<: *m\n  corpus:\n    - 'a b'\n    - [1, 2]\n"
ANSWERS = (
    "test,listener,trial,question,answer\nt1,me,x,closer,a\n",
    "WorkerId,Input.test,Input.trial,Answer.closer\nw,t1,x,b\n",
)
READERS = {
    "table.csv": (check_table, texts('a,"b ""c""",\'=1\n1,2,3\n', "sep=;\nTitle\na;b\n1,5;2\n")),
    "notes.csv": (check_notes, texts(*NOTES)),
    "notes.mid": (check_notes, edited(lambda: [midi((0, song(0, 4)), (None, song(1, 2)), text="a")], binary=True)),
    "f0.csv": (check_f0, texts("0,0\n0.01,220.5\n", "time\tfrequency\n0\t0\n1\t220\n")),
    "curves.csv": (check_curves, texts("time,f0,loudness\n0,220,-20\n1,0,-9\n", "0 220\n1,5 0\n", "0,0\n1,0\n")),
    "cases.csv": (check_cases, texts(CASES)),
    "audio": (check_audio, edited(sounds, binary=True)),
    "config.yaml": (check_config, texts(CONFIG)),
    "result.json": (check_result, results()),
    "weights.safetensors": (check_weights, weights()),
    "answers.csv": (check_answers, texts(*ANSWERS)),
}


@pytest.mark.parametrize("examples", [15, pytest.param(1500, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", READERS)
def test_a_file_is_read_soundly_or_refused(tmp_path, name, examples):
    check, contents = READERS[name]

    @settings(max_examples=examples, suppress_health_check=list(HealthCheck))
    @given(contents)
    def attempt(data):
        (tmp_path / name).write_bytes(data)
        try:
            check(tmp_path / name)
        except UserError as error:
            assert name in str(error) or "no answer" in str(error)  # noqa: PT017  (either outcome is right)

    attempt()
