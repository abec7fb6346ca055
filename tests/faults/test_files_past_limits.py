"""Files past a limit, and files that lie, meet their readers in a process with little memory and little time."""

import io
import json
import struct
import subprocess
import sys
from pathlib import Path

import av
import numpy as np
import pytest
import soundfile

from tests.signals import noise
from tests.twins import midi, song
from timbrekit.io import limits

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory needs Linux")
ROOT = Path(__file__).parents[2]
# Each file is read in a fork, which may grow by 250 MB and use 10 s of processor time.
CAPPED = """
import json, os, resource, sys
from pathlib import Path
import av, symusic
from benchmarks.suites.listed import listed_suite
from timbrekit.audio import read_audio
from timbrekit.errors import UserError
from timbrekit.symbolic.annotations import read_notes
from timbrekit.io.soundfonts import SoundFont
from timbrekit.io.tables import read_rows
from timbrekit.io.text import read_yaml_text

def seconds(path):
    return f"read {read_audio(path).seconds:.0f} s"

READERS = {
    ".csv": lambda path: f"read {len(read_rows(path))} rows", ".mid": read_notes, ".notes": read_notes,
    ".cases": lambda path: f"read {len(listed_suite(path).cases)} cases", ".yaml": read_yaml_text,
    ".sf2": lambda path: SoundFont(path).samples_by_program,
}
for path in Path(sys.argv[1]).iterdir():
    if os.fork() == 0:
        size = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (size + 250_000_000,) * 2)
        resource.setrlimit(resource.RLIMIT_CPU, (10, 10))
        try:
            outcome = str(READERS.get(path.suffix, seconds)(path))[:100]
        except UserError as error:
            outcome = str(error)
        print(json.dumps([path.name, outcome]), flush=True)
        os._exit(0)
    os.wait()
"""


def wav(seconds=1, rate=8000, channels=1, held=None):
    """A header, and how many bytes of zeros follow it."""
    size = 2 * channels * rate * seconds
    layout = struct.pack("<IHHIIHH", 16, 1, channels, rate, 2 * channels * rate, 2 * channels, 16)
    head = b"RIFF" + struct.pack("<I", size + 36) + b"WAVEfmt " + layout + b"data" + struct.pack("<I", size)
    return head, size if held is None else held


def flac(stated):
    """A second of sound at 48 kHz, under a header that states so many samples."""
    soundfile.write(buffer := io.BytesIO(), noise(3), 48_000, format="FLAC")
    return buffer.getvalue()[:22] + struct.pack(">I", stated) + buffer.getvalue()[26:]


def packed_silence(container_format, minutes):
    """One block of FLAC over and over, with no length in the header: 1.4 GB of samples an hour."""
    buffer, size, rate = io.BytesIO(), 65_535, 96_000
    with av.open(buffer, "w", container_format) as container:
        stream = container.add_stream("flac", rate, {"frame_size": str(size)}, layout="mono")
        frame = av.AudioFrame.from_ndarray(np.zeros((1, size), np.int16), format="s16", layout="mono")
        frame.sample_rate = rate
        block = bytes(stream.encode(frame)[0])
        for start in range(0, minutes * 60 * rate, size):
            packet = av.Packet(block)
            packet.stream, packet.time_base, packet.pts, packet.duration = (
                stream,
                stream.codec_context.time_base,
                start,
                size,
            )
            container.mux(packet)
    return buffer.getvalue()


def aliases(first, level):
    return "\n".join([f"a0: &a0 {first}", *(f"a{n + 1}: &a{n + 1} " + level.replace("*", f"*a{n}") for n in range(40))])


def cases(count):
    return "id,content,reference\n" + "".join(f"{number},a.wav,b.wav\n" for number in range(count))


def notes_in_midi(count):
    track = b"\0\x90\x3c\x40\0\x3c\0" + b"\0\x3c\x40\x01\x3c\0" * (count - 1) + b"\0\xff\x2f\0"
    return b"MThd" + struct.pack(">IHHH", 6, 0, 1, 480) + b"MTrk" + struct.pack(">I", len(track)) + track


TUNE = midi((0, song(0)))
FILES = {
    "long.wav": (lambda: wav(3601, 48_000, 2), "limit of 60 minutes"),
    "dense.wav": (lambda: wav(2100, 192_000), "limit of 34 minutes at 192000 Hz"),
    "wide.wav": (lambda: wav(600, channels=65), "limit of 64"),
    "slow.wav": (lambda: wav(1000, 1), "claims 1 Hz"),
    "fast.wav": (lambda: wav(1, 10**8), "claims 100000000 Hz"),
    "ten minutes of stereo.wav": (lambda: wav(600, 48_000, 2), "read 600 s"),
    "64 channels.wav": (lambda: wav(30, 48_000, 64), "read 30 s"),
    "more than the memory.wav": (lambda: wav(3600, 48_000), "does not fit in the memory"),
    "claims an hour.wav": (lambda: wav(3600, 96_000, 2, held=384_000), "read 1 s"),
    "claims an hour.flac": (lambda: flac(3599 * 48_000), "read 1 s"),
    "claims a day.flac": (lambda: flac(2**32 - 1), "limit of 60 minutes"),
    "claims nothing.flac": (lambda: flac(0), "read 1 s"),
    "packed.mka": (lambda: packed_silence("matroska", 70), "limit of 60 minutes"),
    "packed.ogg": (lambda: packed_silence("ogg", 70), "limit of 60 minutes"),
    "zeros.mp3": (lambda: (b"", 10**9), "not audio"),
    "huge.csv": (lambda: (b"id\n", 10**10), "limit of 20 MB"),
    "lines.csv": (lambda: "a\n" * 9_000_000, "limit of 1,100,000 lines"),
    "one line.csv": (lambda: "ab," * 6_000_000, "limit of 1,000,000 characters"),
    "cells.csv": (lambda: ("a," * 999 + "\n") * 9000, "limit of 3,000,000 cells"),
    "open quote.csv": (lambda: '"' + "a line\n" * 1_000_000, "quotation mark"),
    "a whole sheet.csv": (lambda: "a;b\n" + ";\n" * 1_048_575, "read 1 rows"),
    "many.cases": (lambda: cases(20_001), "limit of 20,000"),
    "many.notes": (lambda: "0,440,1\n" * 200_001, "limit of 200,000 notes"),
    "huge.mid": (lambda: (TUNE, 10**10), "limit of 2 MB"),
    "many.mid": (lambda: notes_in_midi(200_001), "limit of 200,000"),
    "claims tracks.mid": (lambda: TUNE[:10] + b"\xff\xff" + TUNE[12:], "Note(start=0.0"),
    "claims 4 GB.mid": (lambda: TUNE[:18] + b"\xff" * 4 + TUNE[22:], "damaged"),
    "claims 4 GB.sf2": (lambda: (b"RIFF\0\0\0\0sfbkLIST\xff\xff\xff\xffpdta", 10**9), "not a SoundFont"),
    "huge.yaml": (lambda: "a: 1\n" * 200_001, "limit of 1 MB"),
    "values.yaml": (lambda: "[" + "1," * 400_000 + "]", "limit of 50,000 values"),
    "aliases.yaml": (lambda: aliases("[x]", "[*, *, *, *]"), "limit of 50,000 values"),
    "merges.yaml": (lambda: aliases("{k: 1}", "{<<: [*, *, *, *]}"), "limit of 50,000 values"),
    "deep.yaml": (lambda: "a: " + "[" * 900_000, "nest"),
    "deep by aliases.yaml": (lambda: aliases("[x]", "[*]"), "limit of 32 levels"),
}


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("limits")
    for name, (make, _) in FILES.items():
        made = make()
        head, zeros = made if isinstance(made, tuple) else (made, 0)
        with (folder / name).open("wb") as file:
            file.truncate(file.write(head.encode() if isinstance(head, str) else head) + zeros)  # sparse
    done = subprocess.run([sys.executable, "-c", CAPPED, folder], capture_output=True, text=True, cwd=ROOT)
    for path in folder.iterdir():
        path.unlink()
    return dict(map(json.loads, done.stdout.splitlines())), done.stderr


@pytest.mark.parametrize("name", FILES)
def test_a_file_is_read_or_refused_in_little_memory(outcomes, name):
    found, errors = outcomes
    assert FILES[name][1] in found.get(name, "it crashed"), errors


def test_the_manual_states_every_limit():
    page = (ROOT / "docs" / "limits.md").read_text("utf-8")
    for name, value in vars(limits).items():
        if name.startswith("MAX_"):
            spellings = f"{value:,} ", f"{value // 10**6} MB", f"{value // 10**6} million", f"{value // 60} minutes"
            assert any(f" {one}" in page for one in spellings), name
