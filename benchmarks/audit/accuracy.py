"""How often the classifier and the triplet network are right, on renders, on real performances or on a user's."""

import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.judges import shipped
from benchmarks.metrics.functional import Clip, classifier_accuracy, heard_as
from benchmarks.suites.drawn import recordings_in
from benchmarks.suites.real import real_clips
from datamodules.corpora.bach import bach_tracks
from datamodules.corpora.options import RenderOptions
from datamodules.tracks import cached_audio
from timbrekit.audio import read_audio
from timbrekit.downloads.catalogue import require
from timbrekit.errors import UserError
from timbrekit.instruments import instrument, is_borrowed
from timbrekit.io.tables import text_table
from timbrekit.pitch import SAMPLE_RATE
from timbrekit.progress import progress
from timbrekit.rendering.note_library import FETCHED, find_library, is_missing

log = logging.getLogger(__name__)
_REAL = {"real": "test", "real-val": "val"}
_SECONDS = 60  # how much of each recording is judged


@dataclass(frozen=True)
class Verdict:
    """The judges' predictions for one clip.

    `frames` is the fraction of frames classified correctly, or None if the instrument is not one of the classes.
    """

    instrument: str
    heard_as: str | None
    frames: float | None
    frame_count: int
    timbre: np.ndarray


@dataclass(frozen=True)
class Accuracy:
    """The judges' accuracies, from 0 to 1, or None where undefined.

    `frames` and `named` are the classifier's, by frame and by clip, over the instruments that have a class. `triplets`
    is the fraction of triplets ordered correctly, and `heard_as` counts the clips by predicted class.
    """

    clips: int
    frames: float | None
    named: float | None
    triplets: float | None
    heard_as: dict[str, int]


@dataclass(frozen=True)
class Audit:
    overall: Accuracy
    instruments: dict[str, Accuracy]

    @property
    def balanced(self) -> float | None:
        """The fraction of clips that the classifier names, averaged over the instruments that have a class."""
        rates = [one.named for one in self.instruments.values() if one.named is not None]
        return float(np.mean(rates)) if rates else None

    def as_stored(self) -> dict[str, Any]:
        return {**asdict(self), "balanced": self.balanced}

    def table(self) -> str:
        rows = [["instrument", "clips", "frames right", "clips named", "triplets ordered", "mistaken for"]]
        for name, one in {**self.instruments, "all": self.overall}.items():
            rates = ["-" if rate is None else f"{rate:.1%}" for rate in (one.frames, one.named, one.triplets)]
            wrong = [f"{other} {count}" for other, count in one.heard_as.items() if name not in (other, "all")]
            rows.append([name, str(one.clips), *rates, ", ".join(wrong)])
        rows.append(["mean of instruments", "", "", "-" if self.balanced is None else f"{self.balanced:.1%}", "", ""])
        return text_table(rows)


def audit_judges(folder: Path | None = None) -> Audit:
    """Test the judges on `folder/<instrument>/*`, or else on test pieces rendered dry with the embedded SoundFont.

    Unless a folder has that name, `real` and `real-val` stand for the clips of both real suites of that split, and the
    name of a library of recorded notes for test pieces played on it.
    """
    verdicts = [_verdict(*named) for named in _clips(folder)]
    if not verdicts:
        raise UserError(f"{folder} holds no recordings. Lay them out as <instrument>/*.wav under it.")
    labels = np.array([verdict.instrument for verdict in verdicts])
    ordered, triplets = count_ordered_triplets(np.stack([verdict.timbre for verdict in verdicts]), labels)

    def accuracy(chosen: np.ndarray) -> Accuracy:
        return _accuracy(
            [verdicts[index] for index in np.flatnonzero(chosen)], ordered[chosen].sum(), triplets[chosen].sum()
        )

    return Audit(
        accuracy(np.ones(len(labels), bool)), {str(name): accuracy(labels == name) for name in np.unique(labels)}
    )


def count_ordered_triplets(vectors: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each anchor: the number of triplets whose positive is nearer than their negative, and the number in all."""
    ordered, triplets = [], []
    for anchor, cosines in enumerate(vectors @ vectors.T):
        same = labels == labels[anchor]
        positives, negatives = cosines[same & (np.arange(len(labels)) != anchor)], np.sort(cosines[~same])
        ordered.append(np.searchsorted(negatives, positives).sum())
        triplets.append(len(positives) * len(negatives))
    return np.array(ordered), np.array(triplets)


def _verdict(name: str, clip: Clip) -> Verdict:
    return Verdict(name, heard_as(clip), classifier_accuracy(clip, name), int(clip.judged_frames.sum()), clip.timbre)


def _accuracy(verdicts: Sequence[Verdict], ordered: int, triplets: int) -> Accuracy:
    known = [verdict for verdict in verdicts if verdict.frames is not None]
    frames = sum(verdict.frame_count for verdict in known)
    return Accuracy(
        len(verdicts),
        sum((verdict.frames or 0) * verdict.frame_count for verdict in known) / frames if frames else None,
        sum(verdict.heard_as == verdict.instrument for verdict in known) / len(known) if known else None,
        float(ordered / triplets) if triplets else None,
        dict(Counter(str(verdict.heard_as) for verdict in verdicts).most_common()),
    )


def _clips(folder: Path | None) -> Iterator[tuple[str, Clip]]:
    if folder is None:
        return _rendered(RenderOptions(tracks=48))
    name = str(folder)
    if name in (*_REAL, *FETCHED):
        if not folder.exists():
            return _performed(name) if name in _REAL else _rendered(RenderOptions([name], tracks=240, seconds=4))
        log.warning("the recordings are your own ./%s, not the fetched ones of that name", name)
    return _recorded(folder)


def _performed(name: str) -> Iterator[tuple[str, Clip]]:
    clips = [clip for clip in real_clips() if clip.split == _REAL[name]]
    require({clip.sound.file for clip in clips}, f"the audit on {name}")
    for clip in progress(clips, "judging", "clip"):
        yield clip.instrument, Clip(clip.sound.load().at(SAMPLE_RATE))


def _rendered(options: RenderOptions) -> Iterator[tuple[str, Clip]]:
    font, rows = find_library(options.soundfonts[0]), map(instrument, shipped.classifier().classes)
    distinct = [row.name for row in rows if not (is_missing(row.programs[0], [font]) or is_borrowed(row, font))]
    tracks = bach_tracks(distinct, "test", options)
    for track in progress(tracks, "judging", "track"):
        yield track.instrument, Clip(np.asarray(cached_audio(track.source, SAMPLE_RATE).whole()))


def _recorded(folder: Path) -> Iterator[tuple[str, Clip]]:
    if not folder.is_dir():
        raise UserError(f"there is no folder {folder}. Check the path.")
    files = [(name, path) for name, paths in recordings_in(folder).items() for path in paths]
    for name, path in progress(files, "judging", "file"):
        try:
            clip = Clip(read_audio(path).at(SAMPLE_RATE)[: _SECONDS * SAMPLE_RATE])
            if clip.is_silent:
                raise UserError(f"{path} is silent.")
        except UserError as error:
            log.warning("%s It is left out.", error)
        else:
            yield name, clip
