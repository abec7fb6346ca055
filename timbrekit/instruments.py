"""The one table of instruments. Names are lower case; programs are General MIDI's, counted from 0."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from timbrekit.errors import unknown_name
from timbrekit.io.soundfonts import SoundFont


@dataclass(frozen=True)
class Instrument:
    """A row of the table. Suites render the first program. `low` and `high` bound the usual range, in MIDI pitch."""

    name: str
    programs: tuple[int, ...]
    low: int
    high: int
    chordal: bool = False
    aliases: tuple[str, ...] = ()


INSTRUMENTS = (
    Instrument("violin", (40, 110), 55, 93, aliases=("vn", "vln", "fiddle")),
    Instrument("viola", (41,), 48, 79, aliases=("va", "vla")),
    Instrument("cello", (42,), 36, 74, aliases=("vc", "violoncello")),
    Instrument("double bass", (43,), 28, 57, aliases=("db", "contrabass", "upright bass")),
    Instrument("flute", (73,), 60, 96, aliases=("fl",)),
    Instrument("oboe", (68,), 58, 88, aliases=("ob",)),
    Instrument("clarinet", (71,), 50, 89, aliases=("cl",)),
    Instrument("bassoon", (70,), 34, 72, aliases=("bn",)),
    Instrument("saxophone", (65, 66, 64, 67), 44, 81, aliases=("sax", "alto sax", "tenor sax", "tenor saxophone")),
    Instrument("horn", (60,), 38, 76, aliases=("hn", "french horn")),
    Instrument("trumpet", (56,), 54, 84, aliases=("tpt",)),
    Instrument("trombone", (57,), 36, 70, aliases=("tbn",)),
    Instrument("tuba", (58,), 28, 58, aliases=("tba",)),
    Instrument("piano", (0, 1, 2, 3), 26, 100, True, ("pf", "pno", "grand piano")),
    Instrument("guitar", (24, 25), 40, 81, True, ("gtr", "acoustic guitar", "classical guitar")),
    Instrument(
        "electric guitar", (27, 30, 29, 26, 28), 40, 86, True, ("distorted electric guitar", "distorted guitar")
    ),
    Instrument("bass", (33, 32, 34, 35, 36, 37), 28, 60, aliases=("electric bass", "bass guitar")),
    Instrument("voice", (53, 52, 54), 43, 81, aliases=("singing", "singer", "vocal", "vocals")),
    Instrument("electric piano", (4,), 36, 88, True),
    Instrument("fm piano", (5,), 36, 88, True),
    Instrument("harpsichord", (6,), 36, 88, True),
    Instrument("clavinet", (7,), 36, 84, True),
    Instrument("celesta", (8,), 55, 96, True),
    Instrument("glockenspiel", (9, 10), 60, 96, True),
    Instrument("vibraphone", (11,), 48, 89, True),
    Instrument("marimba", (12,), 45, 91, True),
    Instrument("xylophone", (13,), 60, 96, True),
    Instrument("dulcimer", (15,), 48, 84, True),
    Instrument("organ", (19, 16), 36, 91, True),
    Instrument("jazz organ", (17, 18), 40, 88, True),
    Instrument("accordion", (21, 20, 23), 43, 88, True),
    Instrument("harmonica", (22,), 50, 88),
    Instrument("synth bass", (38, 39), 28, 62),
    Instrument("pizzicato", (45,), 36, 84, True),
    Instrument("harp", (46,), 36, 91, True),
    Instrument("strings", (48, 49, 44, 50, 51), 36, 91, True),
    Instrument("muted trumpet", (59,), 54, 82),
    Instrument("brass", (61, 62, 63), 40, 82, True),
    Instrument("english horn", (69,), 52, 81, aliases=("cor anglais",)),
    Instrument("recorder", (74, 72), 53, 93),
    Instrument("pan flute", (75, 76, 77), 55, 91),
    Instrument("whistle", (78,), 62, 96),
    Instrument("ocarina", (79,), 53, 89),
    Instrument("synth lead", (81, 80, 82, 83, 84, 85, 87), 40, 91, True),
    Instrument("synth pad", (89, 88, 90, 91, 92, 93, 94, 95), 40, 88, True),
    Instrument("sitar", (104,), 48, 79, True),
    Instrument("banjo", (105, 106), 45, 84, True),
    Instrument("koto", (107,), 45, 84, True),
    Instrument("kalimba", (108,), 52, 84, True),
    Instrument("bagpipe", (109,), 55, 81),
    Instrument("shanai", (111,), 52, 84),
    Instrument("steel drum", (114,), 52, 84, True),
)

# The instruments of Hung et al. (2018).
ENSEMBLE = ("piano", "guitar", "electric guitar", "trumpet", "saxophone", "bass", "violin", "cello", "flute")
# Held out of all training, for the `unseen` suite and its validation split. Every program that shares samples with one
# of these is held out too.
UNSEEN_TEST = ("electric piano", "harpsichord", "vibraphone", "accordion", "harmonica", "harp", "recorder", "banjo")
UNSEEN_VAL = ("fm piano", "marimba", "jazz organ", "ocarina", "koto", "shanai")
RESERVED = frozenset(UNSEEN_TEST + UNSEEN_VAL)


def canonical_name(name: str) -> str:
    """The table's name for an alias or another spelling (`Sax`, `guitar_acoustic`). Other names are only tidied."""
    known = find_instrument(name)
    return known.name if known else " ".join(unicodedata.normalize("NFC", name).casefold().split())


def find_instrument(name: str) -> Instrument | None:
    return _BY_SPELLING.get(_spelling(name))


def instrument(name: str) -> Instrument:
    """The table's row, or an error that lists the names."""
    known = find_instrument(name)
    if known is None:
        raise unknown_name("instrument", name, (row.name for row in INSTRUMENTS))
    return known


def instrument_of_program(program: int) -> Instrument | None:
    return _BY_PROGRAM.get(program)


def name_of_program(program: int) -> str:
    """The table's name, or `program 120` for the sound effects and drums that it lacks."""
    return _BY_PROGRAM[program].name if program in _BY_PROGRAM else f"program {program}"


def is_borrowed(player: Instrument, soundfont: SoundFont) -> bool:
    """Whether `player` has only samples of an instrument earlier in the table, as TimGM6mb's viola has the violin's."""
    samples = soundfont.samples_by_program
    own = samples.get(player.programs[0])
    earlier = INSTRUMENTS[: INSTRUMENTS.index(instrument(player.name))]
    return own is not None and any(own <= samples.get(other.programs[0], frozenset()) for other in earlier)


def soundfonts_for(player: Instrument | None, soundfonts: Sequence[SoundFont]) -> Sequence[SoundFont]:
    """The SoundFonts in which `player` has samples of its own, else those that have it, else all of them."""
    able = [font for font in soundfonts if player and player.programs[0] in font.samples_by_program]
    return [font for font in able if not (player and is_borrowed(player, font))] or able or soundfonts


def _spelling(name: str) -> str:
    """A look-up key for a name, which ignores case, separators and the order of words."""
    return "".join(sorted(re.split(r"[\s_.-]+", unicodedata.normalize("NFKC", name).casefold())))


_BY_PROGRAM = {program: row for row in INSTRUMENTS for program in row.programs}
_BY_SPELLING = {
    spelling: row
    for row in INSTRUMENTS
    for name in (row.name, *row.aliases)
    for spelling in (_spelling(name), name.replace(" ", ""))
}
