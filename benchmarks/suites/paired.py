"""Cases whose ground truth is a performed melody. The content is that melody, played again on another instrument."""

import logging
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.ndimage import median_filter

from benchmarks.suites.case import Case, Recorded, Replayed, Sound, Suite
from benchmarks.suites.drawn import MOST_CASES, recordings_in, sounding_crops
from benchmarks.suites.registry import PAIRED, VERSION
from timbrekit.audio import audio_seconds, read_audio
from timbrekit.downloads.catalogue import DataFile, files_of
from timbrekit.errors import UserError
from timbrekit.hashing import generator
from timbrekit.instruments import instrument
from timbrekit.level import sounding_frames
from timbrekit.pitch import SAMPLE_RATE, yin
from timbrekit.progress import progress
from timbrekit.symbolic.notes import hz_to_midi

log = logging.getLogger(__name__)
# No oboe or bassoon: on some of their notes, the tracker that scores pitch follows a strong harmonic.
SOURCES = ("flute", "clarinet", "saxophone", "trumpet", "horn", "trombone", "violin", "cello")
# A source is never of its target's family, or the content would have much of the target's timbre already.
_FAMILIES = (("violin", "viola", "cello", "double bass"), ("trumpet", "trombone", "horn", "tuba"))
_REACH = 3  # semitones past a source's range that its last note is transposed without harm
_SAME_REGISTER = 7  # semitones between the middles of two melodies
_SECONDS, _SHORTEST_SECONDS = 4.0, 2.0
_LEAST_VOICED, _LEAST_STEADY, _NOTE_FRAMES = 0.5, 0.8, 7


@dataclass(frozen=True, eq=False)
class Melody:
    """A stretch of one player's performance, which overlaps no other. `span` is its lowest and highest MIDI pitch."""

    sound: Sound
    instrument: str
    player: str
    piece: str
    span: tuple[int, int]


def paired_cases(
    melodies: Sequence[Melody], counts: Mapping[str, int], notes: Mapping[str, tuple[DataFile, ...]]
) -> tuple[Case, ...]:
    """`counts[target]` cases to each target, with its players taken in turn and the targets mixed evenly.

    `notes` has each source's fetched notes, or is empty for the embedded SoundFont. Ties go by the order of `melodies`.
    """
    turns = Counter[object]()

    def as_truth(melody: Melody) -> tuple[int, ...]:
        return turns[melody], turns[melody.player], turns[melody.sound.recording]

    def as_reference(truth: Melody, melody: Melody) -> tuple[int, ...]:
        elsewhere = abs(sum(melody.span) - sum(truth.span)) > 2 * _SAME_REGISTER
        return melody.player != truth.player, melody.piece == truth.piece, elsewhere, turns["reference", melody]

    def as_source(truth: Melody, source: str) -> tuple[int, ...]:
        player = instrument(source)
        beyond = max(player.low - truth.span[0], truth.span[1] - player.high, _REACH)
        return beyond, turns[source, truth], turns[source, truth.instrument], turns["source", source]

    cases = []
    order = sorted(((turn + 0.5) / count, target) for target, count in counts.items() for turn in range(count))
    for number, (_, target) in enumerate(order):
        own = [melody for melody in melodies if melody.instrument == target]
        truth = min(own, key=as_truth)
        reference = min((one for one in own if one is not truth), key=lambda one: as_reference(truth, one))
        kin = next((family for family in _FAMILIES if target in family), (target,))
        source = min((name for name in SOURCES if name not in kin), key=lambda name: as_source(truth, name))
        turns.update([truth, *{truth.player, truth.sound.recording}, ("reference", reference)])
        turns.update([(source, truth), (source, target), ("source", source)])
        label = re.sub(r"[^\w]+", "-", f"{number:03d}-{source}-to-{target[:24]}").strip("-")
        content = Replayed(truth.sound, source, notes.get(source, ()))
        cases.append(Case(label, content, reference.sound, truth.piece, target, source, truth.sound, polyphonic=False))
    return tuple(cases)


def source_notes() -> dict[str, tuple[DataFile, ...]]:
    """The recorded notes of each source, which are part of the data set `real`."""
    notes = [file for file in files_of("real") if file.labels["split"] == "notes"]
    return {source: tuple(file for file in notes if file.labels["instrument"] == source) for source in SOURCES}


# `paired:FOLDER`: the same from a user's recordings, laid out as `FOLDER/<instrument>/*`.


def paired_suite(place: str, seed: int = 0) -> Suite:
    folder = Path(place).expanduser()
    if not place or not folder.is_dir():
        raise UserError(f"there is no folder '{place}'. Check the path after {PAIRED}:")
    recordings, melodies = recordings_in(folder), list[Melody]()
    share = max(2, MOST_CASES // max(len(recordings), 1))
    for name, paths in progress(list(recordings.items()), "finding melodies", "instrument"):
        own = _melodies(name, paths, share, generator(PAIRED, name, seed))
        if len(own) > 1:
            melodies += own
        else:
            log.warning("%s is left out: a ground truth and a reference need two melodies, or one of 4 s.", name)
    if not melodies:
        raise UserError(
            f"{folder} must hold melodies of one voice, as {folder / '<instrument>' / '*.wav'}: for some instrument, "
            "two recordings or one of at least 4 s."
        )
    notes = source_notes()
    if not all(file.is_fetched for files in notes.values() for file in files):
        log.warning("the contents are played on the embedded SoundFont. For recorded notes: timbrezoo data fetch real")
        notes = {}
    counts = {name: min(count, share) for name, count in Counter(one.instrument for one in melodies).items()}
    return Suite(f"{PAIRED}-{folder.resolve().name}", VERSION, paired_cases(melodies, counts, notes))


def melody_span(samples: np.ndarray) -> tuple[int, int] | None:
    """The lowest and highest MIDI pitch of a melody at 16 kHz. None for chords, noise and all else of unclear pitch."""
    curve = yin.track_yin(samples)
    pitch = hz_to_midi(curve.held())
    steady = curve.voiced & (np.abs(pitch - median_filter(pitch, 9)) < 0.5)
    keys, frames = np.unique(np.rint(pitch[steady]).astype(int), return_counts=True)
    keys, voiced = keys[frames >= _NOTE_FRAMES], curve.voiced.sum()
    clear = voiced >= _LEAST_VOICED * sounding_frames(samples, yin.HOP, 30).sum()
    return (int(keys[0]), int(keys[-1])) if len(keys) and clear and steady.sum() >= _LEAST_STEADY * voiced else None


def _melodies(name: str, paths: Sequence[Path], enough: int, rng: np.random.Generator) -> list[Melody]:
    """Melodies from an instrument's files, taken in random order. A bad file is named and left out."""
    found: dict[str, Melody] = {}  # by identity, so that a copy of a file is never its own reference
    for index in rng.permutation(len(paths)):
        try:
            own = _melodies_in(paths[index], name, max(2, -(-enough // len(paths))))
        except UserError as error:
            log.warning("%s It is left out of the suite.", error)
            continue
        found |= {melody.sound.identity: melody for melody in own}
        if len(found) >= enough:
            break
    return list(found.values())


def _melodies_in(path: Path, name: str, most: int) -> list[Melody]:
    """Up to `most` melodies. A file with several is a player of its own, and the others are one player to a folder."""
    whole = audio_seconds(path)
    seconds = _SECONDS if whole < 2 * _SHORTEST_SECONDS else min(_SECONDS, np.floor(whole * 50) / 100)
    crops, samples = sounding_crops(path, most, seconds), read_audio(path).at(SAMPLE_RATE)

    def span_of(crop: Recorded) -> tuple[int, int] | None:
        return melody_span(samples[round(crop.start * SAMPLE_RATE) :][: round(seconds * SAMPLE_RATE)])

    spans = {crop: span for crop in crops if (span := span_of(crop))}
    if not spans:
        raise UserError(f"{path} has no clear melody of one voice.")
    player = str(path if len(spans) > 1 else path.parent)
    return [Melody(crop, name, player, crop.recording, span) for crop, span in spans.items()]
