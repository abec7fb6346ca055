"""Pairs of audio and MIDI with one stem, as Hung et al. (2018) gathered from MuseScore. They were never released."""

from collections.abc import Iterable
from dataclasses import astuple
from functools import partial
from pathlib import Path

import numpy as np

from datamodules.corpora.files import audio_and_midi_under, recorded
from datamodules.corpora.options import CorpusQuery
from datamodules.tracks import Listing, Mixture, Parts, ensemble_name, split_of
from timbrekit.audio import READER_VERSION, VIDEO_SUFFIXES, is_audio_file, read_audio
from timbrekit.errors import UserError
from timbrekit.instruments import name_of_program
from timbrekit.io.cache import cached, content_hash
from timbrekit.pitch import SAMPLE_RATE
from timbrekit.progress import progress
from timbrekit.symbolic.alignment import Alignment, align
from timbrekit.symbolic.midi import MidiScore, is_midi_file, read_midi
from timbrekit.symbolic.notes import delay

_REALIGNED = "output_midi"  # the folder in which the authors' own scripts look for MIDI


def read(root: Path, request: CorpusQuery) -> Listing:
    """Every pair is a mixture, and also a track under its instruments' names, such as `cello+piano`."""
    listing = Listing()
    files = sorted(audio_and_midi_under(root, listing), key=lambda path: path.parent.name != _REALIGNED)
    audio = sorted(
        (path for path in files if not is_midi_file(path)),
        key=lambda path: not is_audio_file(path) or path.suffix.lower() in VIDEO_SUFFIXES,
    )
    sounds, scores = _by_stem(audio, listing), _by_stem(filter(is_midi_file, files), listing)
    for stem in progress(sorted(sounds.keys() | scores.keys()), "lining up pairs", "pair"):
        if stem not in scores:
            listing.skip(sounds[stem], "an orphan: no MIDI file has its stem.")
        elif stem not in sounds:
            listing.skip(scores[stem], "an orphan: no audio file has its stem.")
        else:
            with listing.skipping(sounds[stem]):
                listing.mixtures.append(_pair(sounds[stem], scores[stem]))
    listing.tracks += [mixture.track for mixture in listing.mixtures]
    return listing


def _by_stem(files: Iterable[Path], listing: Listing) -> dict[str, Path]:
    found: dict[str, Path] = {}
    for path in files:
        if found.setdefault(path.stem, path) != path:
            listing.skip(path, f"{found[path.stem]} has the same stem, and is used instead.")
    return found


def _pair(sound: Path, midi: Path) -> Mixture:
    score = read_midi(midi)
    names = tuple(dict.fromkeys(name_of_program(part.program) for part in score.parts))
    track = recorded(sound, ensemble_name(names), sound.stem, split_of(sound.stem))
    identity = (2, READER_VERSION, content_hash(sound), content_hash(midi))
    alignment = Alignment(*cached("alignments", identity, partial(_measure, sound, score)).tolist())
    if alignment.fault:
        raise UserError(f"{sound} does not line up with {midi}: {alignment.fault}.")
    return Mixture(track, names, partial(_parts, midi, alignment.offset))


def _measure(sound: Path, score: MidiScore) -> np.ndarray:
    if not (notes := [note for part in score.parts for note in part.notes]):
        raise UserError("its MIDI file holds no note that lasts.")
    return np.array(astuple(align(read_audio(sound).at(SAMPLE_RATE), notes)))


def _parts(midi: Path, offset: float) -> Parts:
    return [(name_of_program(part.program), delay(part.notes, offset)) for part in read_midi(midi).parts]
