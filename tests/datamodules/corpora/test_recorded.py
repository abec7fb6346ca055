import json
import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from datamodules.checking import check_data
from datamodules.corpora.names import CORPORA
from datamodules.corpora.options import CorpusQuery, VocalSetOptions
from datamodules.corpora.reading import Place
from tests import twins
from timbrekit.errors import UserError
from timbrekit.symbolic.annotations import read_f0, read_notes
from timbrezoo.cli import main


def instruments(listing):
    return Counter(track.instrument for track in listing.tracks)


def reasons(listing):
    return {Path(skipped.path).name: skipped.reason for skipped in listing.skipped}


def pieces_by_split(listing):
    splits = {}
    for track in listing.tracks:
        splits.setdefault(track.split, set()).add(track.piece)
    assert sum(map(len, splits.values())) == len(set.union(*splits.values())), "a piece is in two splits"
    return splits


def full_tree(real_data, tmp_path, name):
    return twins.from_names(tmp_path, (real_data / "listings" / name).read_text("utf-8").splitlines())


@pytest.mark.parametrize("corpus", CORPORA)
def test_every_reader_works_with_data_check(corpus, twin, capsys):
    assert main(["data", "check", corpus, str(twin(corpus)), "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert all(Path(track["path"]).is_file() and track["instrument"] and track["piece"] for track in found["tracks"])
    assert not any("._" in entry["path"] for entry in found["tracks"] + found["skipped"])
    assert "train" in pieces_by_split(check_data(corpus, twin(corpus)))
    assert main(["data", "check", corpus, str(twin(corpus))]) == 0
    assert f"{len(found['skipped'])} skipped" in capsys.readouterr().out


@pytest.mark.parametrize("corpus", CORPORA)
@pytest.mark.parametrize("root", ["gone", "."])
def test_a_missing_corpus_gets_its_layout_and_address(corpus, root, tmp_path):
    with pytest.raises(UserError) as raised:
        check_data(corpus, tmp_path / root)
    assert all(
        part in str(raised.value) for part in (str(tmp_path), CORPORA[corpus].layout, CORPORA[corpus].address or "")
    )


def test_urmp_finds_the_misnamed_trombone_and_splits_by_title(twin):
    listing = check_data("urmp", twin("urmp"))
    assert [track.instrument for track in listing.tracks if "15_Surprise" in track.path] == [
        "trumpet",
        "trumpet",
        "trombone",
    ]
    assert pieces_by_split(listing) == {
        "train": {"surprise", "king"},
        "val": {"march", "pavane"},
        "test": {"jupiter", "slavonic"},
    }
    assert (len(listing.tracks), len(listing.mixtures), listing.skipped) == (21, 7, [])


def test_urmp_names_each_fault_and_keeps_the_rest(tmp_path):
    piece = twins.urmp(tmp_path) / "Dataset" / "26_King_vn_vn_va_vc"
    (piece / "AuSep_1_vn_26_King.wav").write_bytes(b"")
    (piece / "AuSep_2_vn_26_King.wav").unlink()
    (piece / "Notes_3_va_26_King.txt").write_text("1.0 nonsense")
    shutil.copytree(piece, tmp_path / "repack" / piece.name)
    listing = check_data("urmp", tmp_path)
    assert (len(listing.tracks), len(listing.mixtures)) == (19, 6)
    words = ["empty", "missing", "line 1", "no whole piano roll", "second copy"]
    assert [word in reason for word, reason in zip(words, reasons(listing).values(), strict=True)] == [True] * 5


def test_the_whole_urmp_listing(real_data, tmp_path):
    listing = check_data("urmp", full_tree(real_data, tmp_path, "urmp.txt"))
    assert (len(listing.tracks), len(listing.mixtures), listing.skipped) == (149, 44, [])
    assert (instruments(listing)["trombone"], instruments(listing)["trumpet"]) == (9, 21)
    for split in pieces_by_split(listing):
        assert {"violin", "cello", "trumpet", "saxophone"} <= {
            one.instrument for one in listing.tracks if one.split == split
        }


def test_urmps_test_split_is_mt3s_and_piece_08(real_data, tmp_path):
    listing = check_data("urmp", full_tree(real_data, tmp_path, "urmp.txt"))
    tested = {int(Path(track.path).parent.name[:2]) for track in listing.tracks if track.split == "test"}
    assert tested == {1, 2, 12, 13, 24, 25, 31, 38, 39} | {8}


def test_real_urmp_annotations_agree_with_each_other(real_data):
    (f0_file,) = (real_data / "listings" / "urmp_annotations").rglob("F0s_*")
    (times, hz), first = read_f0(f0_file), read_notes(f0_file.with_name("Notes_1_vn_01_Jupiter.txt"))[0]
    during = hz[(times > first.start) & (times < first.end) & (hz > 0)]
    assert times[0] == 0.023 and 69 + 12 * np.log2(np.median(during) / 440) == pytest.approx(first.pitch, abs=0.3)


def test_phenicx_strips_numbers_and_labels_only_the_sum(twin):
    listing = check_data("phenicx", twin("phenicx"))
    assert instruments(listing) == {"cello": 4, "violin": 4, "double bass": 1}
    assert not any(track.notes for track in listing.tracks)
    parts = dict(next(mixture for mixture in listing.mixtures if mixture.track.piece == "mahler").parts())
    assert set(parts) == {"cello", "double bass", "violin"} and [note.pitch for note in parts["cello"]] == list(
        twins.MELODY
    )


def test_the_whole_phenicx_listing(real_data, tmp_path):
    listing = check_data("phenicx", full_tree(real_data, tmp_path, "phenicx_anechoic.txt"))
    assert Counter(track.piece for track in listing.tracks) == {
        "mozart": 10,
        "beethoven": 20,
        "mahler": 30,
        "bruckner": 39,
    }
    assert (len(instruments(listing)), len(listing.mixtures), listing.skipped) == (10, 4, [])


@pytest.mark.parametrize("version", ["1.1", "1.2"])
def test_vocalset_counts_no_take_twice_and_trusts_only_folders(tmp_path, version):
    listing = check_data("vocalset", twins.vocalset(tmp_path, version))
    assert len(listing.tracks) == 9 and list(reasons(listing)) == ["f2_scales_straight_u(1).wav"]
    expected = {"train": {"female1", "female4", "female7", "male8"}, "val": {"female6"}, "test": {"female2", "male10"}}
    assert pieces_by_split(listing) == expected


def test_both_versions_of_vocalset_in_one_folder_count_once(tmp_path):
    assert len(check_data("vocalset", twins.vocalset(twins.vocalset(tmp_path), "1.2")).tracks) == 9


def test_vocalset_filters_by_technique(twin):
    def techniques(**options):
        listing = Place("vocalset", twin("vocalset")).read(CorpusQuery(vocalset=VocalSetOptions(**options)))
        return {Path(track.path).parent.name for track in listing.tracks}

    assert techniques(only=["Vibrato"]) == {"vibrato", "vibrado"}
    assert techniques() - techniques(without=["vq-timbre"]) == {"breathy", "trillo"}
    with pytest.raises(UserError, match="Did you mean 'breathy'"):
        techniques(only=["brethy"])


def test_the_whole_vocalset_listing(real_data, tmp_path):
    listing = check_data("vocalset", full_tree(real_data, tmp_path, "vocalset_1.1_partial.txt"))
    official = (real_data / "listings" / "vocalset_top_level" / "test_singers_technique.txt").read_text().split()
    splits = pieces_by_split(listing)
    assert (sum(map(len, splits.values())), splits["test"]) == (20, set(official))
    assert (len(listing.tracks), len(listing.skipped)) == (3071, 3)


def test_vocalsketch_takes_what_was_included_and_splits_by_participant(twin):
    listing = check_data("vocalsketch", twin("vocalsketch"))
    assert sorted(Counter(track.piece for track in listing.tracks).values()) == [2, 2, 2, 3]
    assert list(reasons(listing)) == ["a - 2.wav"]


def test_the_vocalsketch_listing(real_data, tmp_path):
    listing = check_data("vocalsketch", full_tree(real_data, tmp_path, "vocalsketch_sample.txt"))
    assert (len(listing.tracks), len(listing.skipped), listing.tracks[0].piece) == (7, 3, "abyss of despair")


def test_a_folder_in_each_of_its_forms(twin, monkeypatch):
    root = twin("folder")
    assert instruments(check_data("folder", root)) == {"cello": 1, "violin": 6, "my oud": 6}
    assert instruments(check_data("folder", root / "Violin")) == {"violin": 6}
    monkeypatch.chdir(root / "Violin")
    assert instruments(check_data("folder", ".")) == {"violin": 6}
    for number in range(6):  # whatever its hash, a lone file trains
        (track,) = check_data("folder", f"take {number}.wav").tracks
        assert (track.instrument, track.split, track.seconds) == ("violin", "train", 2)


def test_a_flat_folder_takes_the_name_asked_for_unless_it_has_an_instruments_own(twin):
    def names(folder):
        return set(instruments(Place("folder", twin("folder") / folder).read(CorpusQuery(("oboe",)))))

    assert (names("my oud/monday"), names("Violin")) == ({"oboe"}, {"violin"})


def test_a_link_that_leads_back_or_nowhere_stops_no_scan(tmp_path):
    twins.from_names(tmp_path, ["oboe/a.wav"])
    (tmp_path / "oboe" / "loop").symlink_to(tmp_path)
    (tmp_path / "oboe" / "gone.wav").symlink_to("nowhere")
    listing = check_data("folder", tmp_path)
    assert len(listing.tracks) == 1 and list(reasons(listing)) == ["gone.wav"]
