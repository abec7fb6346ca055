"""The corpora that a user can download or bring, by name. Nothing here is slow to import."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Corpus:
    """A corpus's file layout, its download address, and whether it has mixtures with note annotations.

    Its reader is the function `read` in the module named after it.
    """

    layout: str
    address: str | None
    mixtures: bool = False


BACH = "bach"
CORPORA = {
    "urmp": Corpus(
        "01_Jupiter_vn_vc/AuSep_1_vn_01_Jupiter.wav", "https://zenodo.org/records/5034983 (Dataset.tar.gz)", True
    ),
    "phenicx": Corpus("audio/<piece>/<instrument><n>.wav", "https://zenodo.org/records/840025", True),
    "vocalset": Corpus(
        "FULL/ or data_by_singer/, holding <singer>/<context>/<technique>/*.wav", "https://zenodo.org/records/1442513"
    ),
    "vocalsketch": Corpus("vocal_imitations/included/*.wav", "https://zenodo.org/records/1251982"),
    "lakh": Corpus("lmd_full/, lmd_matched/ or clean_midi/, holding *.mid", "https://colinraffel.com/projects/lmd/"),
    "musescore": Corpus("audio and MIDI with one stem, such as data/mp3/<id>.mp3 and data/mid/<id>.mid", None, True),
    "folder": Corpus("audio or MIDI, as <instrument>/*, in a flat folder, or as one file", None),
}
