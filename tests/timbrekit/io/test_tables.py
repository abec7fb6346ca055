import pytest

from timbrekit.errors import UserError
from timbrekit.io.tables import read_rows, text_table, write_rows
from timbrekit.symbolic.annotations import read_notes
from timbrekit.symbolic.midi import Part, midi_file
from timbrekit.symbolic.notes import Note


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(("delimiter", "ending"), [(",", "\n"), (";", "\r\n"), ("\t", "\r")])
def test_every_spreadsheet_gives_the_same_rows(tmp_path, encoding, delimiter, ending):
    lines = ["id|name", '1|"flûte, alto"', "", "|", "2| oboe "]
    (tmp_path / "t.csv").write_bytes(ending.join(lines).replace("|", delimiter).encode(encoding))
    assert read_rows(tmp_path / "t.csv") == [(1, ["id", "name"]), (2, ["1", "flûte, alto"]), (5, ["2", "oboe"])]


def test_a_stray_byte_does_not_garble_the_other_lines(tmp_path):
    (tmp_path / "t.csv").write_bytes("flûte\n".encode() + b"caf\xe9\n")
    with pytest.raises(UserError, match="line 2, has a byte of another encoding"):
        read_rows(tmp_path / "t.csv")


def test_a_formula_stays_text_and_comes_back(tmp_path):
    row = ["=1+1", "@x", "'-y", "plain"]
    write_rows(tmp_path / "t.csv", [row])
    assert (tmp_path / "t.csv").read_text() == "'=1+1,'@x,''-y,plain\n"
    assert read_rows(tmp_path / "t.csv") == [(1, row)]


def test_a_cell_cannot_break_a_text_table():
    assert text_table([["a"], ["b|\nc"]]).splitlines()[-1] == r"| b\| c |"


@pytest.mark.parametrize(
    "text",
    [
        "Pitch,start,end\n69,0.5,1.5\n",
        "0.5,440,1\n",
        "0,5\t440,0\t1,0\n",
        "0,5;440;1,0\n",
        "0.5\t\t440\t\t1\n",
        "\ufeff 0.5  440 \t1\r\n",
        "0.5,1.5,A4",
        "0.5,1.5,G##4",
        "0.5,1.5,Bbb4",
    ],
)
def test_notes_are_read_from_tables(tmp_path, text):
    (tmp_path / "n.csv").write_text(text, "utf-8")
    assert read_notes(tmp_path / "n.csv") == (Note(0.5, 1.5, 69),)


def test_notes_are_read_from_midi(tmp_path):
    (tmp_path / "n.MID").write_bytes(midi_file(Part((Note(0.5, 1.5, 69),), 40), 2))
    assert read_notes(tmp_path / "n.MID") == (Note(0.5, 1.5, 69),)


@pytest.mark.parametrize(("name", "text"), [("n.csv", "1,0,1"), ("n.csv", "1,nan,1"), ("n.csv", ""), ("n.mid", "MThd")])
def test_bad_notes_name_their_file(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    with pytest.raises(UserError, match=name):
        read_notes(tmp_path / name)
