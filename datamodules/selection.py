"""Selects a model's instruments, tracks and mixtures from the corpora, and refuses data that it cannot train on."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from shlex import quote

from lightning.pytorch.utilities import rank_zero_only

from datamodules.corpora.names import BACH, CORPORA
from datamodules.corpora.options import CorpusQuery
from datamodules.corpora.reading import Place
from datamodules.tracks import Listing, Mixture, Track, held_out
from timbrekit.audio import warn_of_passed_over
from timbrekit.batches import Needs
from timbrekit.errors import UserError, unknown_name
from timbrekit.instruments import RESERVED, instrument

log = logging.getLogger(__name__)
_NAMED_IN_THE_LOG = 10
_MORE_INSTRUMENTS = "--model.instruments sets the instruments of the piano roll."


@dataclass(frozen=True)
class Selection:
    """The selected data. `instruments` is in the order of labels and piano rolls; `sources` is the source domain."""

    instruments: list[str]
    tracks: list[Track]
    sources: list[Track]
    mixtures: list[Mixture]


def select(places: Sequence[Place], request: CorpusQuery, sources: Sequence[str], needs: Needs) -> Selection:
    """Read the corpora and select from them. `request.instruments` are those that the user named, if any."""
    whole = _select(places, request, sources, needs)
    if any(place.root for place in places):
        _say_what_is_held_out([*whole.tracks, *whole.sources])
    tracks, others = ([one for track in side for one in track.stretches()] for side in (whole.tracks, whole.sources))
    return replace(whole, tracks=tracks, sources=others)


@rank_zero_only
def _say_what_is_held_out(tracks: Sequence[Track]) -> None:
    log.info("%s", held_out(tracks))


def _select(places: Sequence[Place], request: CorpusQuery, sources: Sequence[str], needs: Needs) -> Selection:
    named = list(request.instruments)
    _check_request(places, named, needs)
    wanted = named or list(needs.instruments or ())
    asked = tuple(dict.fromkeys((*wanted, *sources))) if needs.shape != "domains" or sources else ()
    written_for = named[0] if needs.shape == "domains" and len(named) == 1 else None
    query = replace(request, instruments=asked, written_for=written_for, opening=needs.opening)
    listings = [_read(place, query) for place in places]
    tracks = [track for listing in listings for track in listing.tracks]
    if needs.shape == "aligned":
        return _mixtures([mixture for listing in listings for mixture in listing.mixtures], wanted)
    found = list(dict.fromkeys(track.instrument for track in tracks))
    for name in [*named, *sources]:
        if name not in found:
            raise UserError(f"the data has no '{name}'. It has: {', '.join(sorted(found))}.")
    instruments = [name for name in wanted or found if name in found]
    if not instruments:
        raise UserError(
            f"the data has none of this model's instruments ({', '.join(wanted)}), only {', '.join(found)}."
        )
    if needs.one_instrument and len(instruments) != 1:
        example = quote("violin" if "violin" in found else found[0])
        raise UserError(f"this model trains on one instrument at a time. Name it: --data.instruments {example}")
    if reserved := sorted(RESERVED.intersection([*instruments, *sources])):
        log.warning("the unseen suites ask for %s, so they cannot judge this model fairly", ", ".join(reserved))
    others = _other_domain(found, instruments, sources) if needs.shape == "domains" else set()
    chosen = set(instruments)
    return Selection(
        instruments, [t for t in tracks if t.instrument in chosen], [t for t in tracks if t.instrument in others], []
    )


def _check_request(places: Sequence[Place], named: Sequence[str], needs: Needs) -> None:
    """Raise the errors that can be found before any file is read."""
    if needs.shape == "aligned" and (lacking := [place.name for place in places if not place.has_mixtures]):
        able = [BACH, *(name for name, corpus in CORPORA.items() if corpus.mixtures)]
        raise UserError(
            f"this model trains on mixtures with their notes, which {lacking[0]} lacks. Use: {', '.join(able)}."
        )
    for name in named:
        if all(place.name in (BACH, "lakh") for place in places):
            instrument(name)  # only those in `INSTRUMENTS` can be rendered
        if needs.instruments and name not in needs.instruments:
            raise unknown_name("class", name, needs.instruments)


def _read(place: Place, request: CorpusQuery) -> Listing:
    listing = place.scan(request)
    if request.instruments and not listing.tracks and place.name in (BACH, "lakh"):
        return listing  # it cannot render these instruments; another corpus may have them
    for skipped in place.usable(listing).skipped[:_NAMED_IN_THE_LOG]:
        log.warning("skipped %s: %s", skipped.path, skipped.reason)
    if listing.skipped:
        log.warning("%s: %d skipped. `timbrezoo data check` names them all.", place.name, len(listing.skipped))
    rank_zero_only(warn_of_passed_over)(place.root or place.name, listing.passed_over)
    return listing


def _other_domain(found: Sequence[str], instruments: Sequence[str], sources: Sequence[str]) -> set[str]:
    if len(found) < 2:
        raise UserError(
            f"this model trains on two sets of instruments, but the data has only {found[0]}. "
            "Add a corpus: --data.corpus+ bach"
        )
    others = set(sources or found) - set(instruments)
    if not others:
        raise UserError(
            "this model trains on two sets of instruments that must not overlap. "
            "Name the target with --data.instruments, and if need be the source with --data.source_instruments."
        )
    return others


def _mixtures(mixtures: Sequence[Mixture], wanted: Sequence[str]) -> Selection:
    """As in Hung et al. (2018), a piece with any instrument beyond those wanted is left out whole."""
    instruments = list(wanted) or sorted({name for mixture in mixtures for name in mixture.instruments})
    kept = [mixture for mixture in mixtures if set(mixture.instruments) <= set(instruments)]
    if not kept:
        raise UserError(
            f"none of the {len(mixtures)} mixtures has only {', '.join(instruments)}. {_MORE_INSTRUMENTS}"
            if mixtures
            else "no mixture was found with all of its notes. See: timbrezoo data check"
        )
    if len(kept) < len(mixtures):
        left = len(mixtures) - len(kept)
        log.warning(
            "%d of %d mixtures have other instruments, and are left out. %s", left, len(mixtures), _MORE_INSTRUMENTS
        )
    return Selection(instruments, [mixture.track for mixture in kept], [], kept)
