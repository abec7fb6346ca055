"""Tiny twins of the corpora, in their real layouts and with their quirks. Each function returns the root."""

import hashlib
import io
import re
from functools import cache
from pathlib import Path

import mido
import numpy as np
import soundfile

from datamodules.corpora.bach import read as read_bach
from datamodules.corpora.options import CorpusQuery, RenderOptions
from tests.signals import RATE, tune
from timbrekit.instruments import instrument

MELODY = (60, 64, 67, 62)  # every recorded twin plays this, 0.4 s a note, after 0.4 s of silence
LITTER = ("__MACOSX/._x.wav", ".DS_Store")


def put(path, data=b""):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(data.encode() if isinstance(data, str) else data)
    return path


@cache
def melody_wav(rate=8000):
    buffer = io.BytesIO()
    soundfile.write(buffer, np.pad(tune(MELODY, rate=rate), (round(0.4 * rate), 0)), rate, format="WAV")
    return buffer.getvalue()


def midi(*parts, tempo=500_000, text=""):
    """From (program, notes as (start, end, pitch) in seconds at the default tempo). Program None is drums."""
    file = mido.MidiFile(ticks_per_beat=500)
    file.tracks.append(
        mido.MidiTrack([mido.MetaMessage("set_tempo", tempo=tempo), mido.MetaMessage("text", text=text)])
    )
    for number, (program, notes) in enumerate(parts):
        channel, now = 9 if program is None else number, 0
        events = sorted(
            (round(1000 * time), on, pitch) for *times, pitch in notes for on, time in zip((1, 0), times, strict=True)
        )
        file.tracks.append(
            track := mido.MidiTrack([mido.Message("program_change", channel=channel, program=program or 0)])
        )
        for tick, on, pitch in events:
            track.append(mido.Message("note_on", channel=channel, note=pitch, velocity=90 * on, time=tick - now))
            now = tick
    file.save(file=(buffer := io.BytesIO()))
    return buffer.getvalue()


def song(seed, count=40, key=0):
    pitches = np.random.default_rng(seed).integers(60, 73, count) + key
    return [(0.4 * index, 0.4 * index + 0.35, int(pitch)) for index, pitch in enumerate(pitches)]


def from_names(root, names):
    """A tree with these file names, each holding something that suits it."""
    hz = 440 * 2 ** ((np.array(MELODY) - 69) / 12)
    starts = 0.4 * np.arange(1, 5)
    frames = 0.023 + 0.01 * np.arange(198)
    texts = {
        "Notes_": "".join(f"{start:.3f}\t\t{one:.3f}\t\t0.400\r\n" for start, one in zip(starts, hz, strict=True)),
        "F0s_": "".join(f"{time:.3f}\t{np.r_[0, hz][int(time / 0.4)]:.3f}\n" for time in frames),
        "_o.txt": "9.0,9.5,C#5\n",
        ".txt": "".join(f"{start:.1f},{start + 0.4:.1f},{name}4\n" for start, name in zip(starts, "CEGD", strict=True)),
    }
    for number, name in enumerate([*names, *LITTER]):
        if name.endswith(".wav") and "._" not in name:
            put(root / name, melody_wav())
        elif name.endswith(".mid"):
            put(root / name, midi((40, song(number))))
        else:
            put(root / name, next((text for mark, text in texts.items() if mark in name), "litter"))
    return root


def urmp(root):
    pieces = ("01_Jupiter_vn_vc", "10_March_tpt_sax", "15_Surprise_tpt_tpt_tbn", "16_Surprise_tpt_tpt_sax")
    names = ["Dataset/Supplementary_Files/AuSep_1_vn_00_Demo.wav"]
    for piece in (*pieces, "20_Pavane_tpt_vn_vc", "26_King_vn_vn_va_vc", "31_Slavonic_tpt_tpt_hn_tbn"):
        number, title, *codes = piece.split("_")
        files = [
            f"AuMix_{piece}.wav",
            f"Sco_{piece}.mid",
            f"Vid_{piece}.mp4",
            f"._AuSep_1_{codes[0]}_{number}_{title}.wav",
        ]
        for part, code in enumerate(codes, start=1):
            stem = f"{part}_{'tpt' if number == '15' else code}_{number}_{title}"
            files += [f"AuSep_{stem}.wav", f"F0s_{stem}.txt", f"Notes_{stem}.txt"]
        names += [f"Dataset/{piece}/{file}" for file in files]
    return from_names(root, names)


def phenicx(root):
    stems = {
        "mozart": "cello violin1 violin2",
        "mahler": "cello doublebass violin10 violin2",
        "bruckner": "cello1 cello2",
    }
    names = ["PHENICX-Anechoic/roomsim/hall.txt"]
    for piece, players in stems.items():
        for player in players.split():
            section = re.sub(r"\d", "", player)
            files = [
                f"audio/{piece}/{player}.wav",
                f"annotations/{piece}/{section}.txt",
                f"annotations/{piece}/{section}_o.txt",
            ]
            names += [f"PHENICX-Anechoic/{file}" for file in files]
    return from_names(root, names)


def vocalset(root, version="1.1"):
    takes = [
        "female1/arpeggios/belt/f1_arpeggios_belt_c_a.wav",
        "female1/scales/breathy/f1_scales_breathy_a.wav",
        "female2/arpeggios/vibrado/f2_arepggios_vibrato_a.wav",
        "female2/scales/straight/f2_scales_straight_u.wav",
        "female2/scales/straight/f2_scales_straight_u(1).wav",
        "female4/scales/straight/scales_straight_a.wav",
        "female6/scales/straight/scales_straight_a.wav",
        "female7/long_tones/trillo/f7_ long_trillo_a.wav",
        "male8/excerpts/vibrato/m9_caro_vibrato.wav",
        "male10/excerpts/spoken/m10_ row_spoken.wav",
    ]
    names = [f"{'FULL' if version == '1.1' else 'data_by_singer'}/{take}" for take in takes]
    if version == "1.2":
        names += [
            f"{copy}/{Path(take).name}" for take in takes for copy in ("data_by_vowel/a", "data_by_technique/belt")
        ]
    return from_names(root, names)


def vocalsketch(root):
    files = [f"{label} - {4946092525355000 + number}.wav" for number, label in enumerate(["alto sax", "accordian"] * 4)]
    rows = [f"{number},{file},False,{number // 2}" for number, file in enumerate(files)]
    put(root / "vocal_imitations.csv", "\r".join(["id,filename,training,participant_id", *rows]))
    put(root / "vocal_imitaitons_set2.csv", "id,filename,participant_id\n9,banjo - 1.wav,0\n")
    others = [
        "vocal_imitations_set2/included/banjo - 1.wav",
        "vocal_imitations/excluded/a - 2.wav",
        "sound_recordings/a.wav",
    ]
    return from_names(root, [*(f"vocal_imitations/included/{file}" for file in files), *others])


def lakh(root, layout="clean_midi", songs=24):
    """Song 0 has a second version; song 1 a copy; song 2 an arrangement in another key under another name."""
    files = [(number, 0, midi((40 + number % 3 * 16, song(number)), (None, song(99, 50)))) for number in range(songs)]
    files += [(0, 1, midi((0, song(100)))), (90, 0, files[1][2]), (91, 0, midi((0, song(2, key=3)), tempo=400_000))]
    for number, version, data in [*files, (92, 0, files[0][2][:60])]:
        md5 = hashlib.md5(data).hexdigest()
        artist, suffix = (".38 Special", "") if number == version == 0 else ("Jackson Michael", f".{version}" * version)
        name = {
            "clean_midi": f'{artist}/Don\'t Stop, "No {number}" (Live){suffix}.mid',
            "lmd_full": f"{md5[0]}/{md5}.mid",
            "lmd_matched": f"A/A/A/TRAAA{number:013d}/{md5}.mid",
        }[layout]
        put(root / layout / name, data)
    return from_names(root, [])


def musescore(root, offsets=(0.0,) * 8, players=("piano", "violin")):
    """Bach ensembles as pairs, each score early by its offset. Beside them are two orphans."""
    request = CorpusQuery(players, RenderOptions(tracks=len(offsets), seconds=8))
    for number, (mixture, offset) in enumerate(zip(read_bach(request).mixtures, offsets, strict=False)):
        parts = [
            (
                instrument(name).programs[0],
                [(note.start + 1 - offset, note.end + 1 - offset, note.pitch) for note in notes],
            )
            for name, notes in mixture.parts()
        ]
        put(root / "data" / "mid" / f"{number}.mid", midi(*parts))
        soundfile.write(
            put(root / "data" / "mp3" / f"{number}.mp3"), np.pad(mixture.track.source.load(RATE) / 3, (RATE, 0)), RATE
        )
    return from_names(root, ["data/mp3/lonely.wav", "data/mid/alone.mid", "list.txt"])


def folder(root):
    put(root / "Cello" / "etude.MID", midi((0, song(0, 8))))
    return from_names(
        root, [f"{name}/take {number}.wav" for name in ("Violin", "my oud/monday") for number in range(6)]
    )


TWINS = {twin.__name__: twin for twin in (urmp, phenicx, vocalset, vocalsketch, lakh, musescore, folder)}
