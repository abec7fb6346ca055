"""Parsing a `--data.corpus` value, and calling that corpus's reader."""

import os
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

from datamodules.corpora.names import BACH, CORPORA
from datamodules.corpora.options import CorpusQuery
from datamodules.tracks import Listing
from timbrekit.errors import UserError, unknown_name


@dataclass(frozen=True)
class Place:
    """A corpus's name and its root on disk. The embedded corpus has no root."""

    name: str
    root: Path | None = None

    @classmethod
    def of(cls, text: str) -> "Place":
        """Parse `bach`, `NAME:ROOT`, or the path of a user's own folder or file."""
        name, _, root = text.partition(":")
        if text == BACH:
            return cls(BACH)
        if name in CORPORA and root:
            return cls(name, Path(root).expanduser())
        if text in CORPORA:
            raise UserError(f"say where the corpus is: {text}:ROOT. {_how_to_get(text)}")
        if not root and os.sep not in text and not Path(text).suffix and not Path(text).exists():
            raise UserError(f"{unknown_name('corpus', text, [BACH, *CORPORA])} Or name a folder that exists.")
        return cls("folder", Path(text).expanduser())

    @property
    def has_mixtures(self) -> bool:
        return self.name == BACH or CORPORA[self.name].mixtures

    def scan(self, request: CorpusQuery) -> Listing:
        """The corpus's listing, even if it has no usable track."""
        reader = import_module(f"{__package__}.{self.name}")
        if self.root is None:
            return reader.read(request)
        if not (self.root.is_dir() or (self.name == "folder" and self.root.is_file())):
            raise UserError(f"there is no folder {self.root}. {_how_to_get(self.name)}")
        return reader.read(self.root, request)

    def read(self, request: CorpusQuery) -> Listing:
        return self.usable(self.scan(request))

    def usable(self, listing: Listing) -> Listing:
        if listing.tracks:
            return listing
        skipped = listing.skipped
        why = f" {len(skipped):,} were skipped, such as {skipped[0].path}: {skipped[0].reason}" if skipped else ""
        if others := listing.passed_over:
            why += f" {len(others):,} were passed over as neither audio nor MIDI, such as {others[0]}."
        raise UserError(f"found no usable file of {self.name} under {self.root}.{why} {_how_to_get(self.name)}")


def _how_to_get(name: str) -> str:
    corpus = CORPORA[name]
    return f"Expected: {corpus.layout}." + (f" Download it from {corpus.address}" if corpus.address else "")
