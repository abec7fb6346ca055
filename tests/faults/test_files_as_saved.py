"""A case table, an annotation or a config means the same however an editor or a spreadsheet saved it."""

import re
import unicodedata
from pathlib import Path

import pytest
import yaml

from benchmarks.suites.listed import listed_suite
from datamodules.checking import check_data
from tests.twins import melody_wav, put
from timbrekit.curves import read_curves
from timbrekit.errors import UserError
from timbrekit.io.tables import number_in, read_rows
from timbrekit.io.text import read_yaml_text
from timbrekit.symbolic.annotations import read_f0, read_notes
from timbrekit.symbolic.notes import Note
from timbrezoo.cli import main

EDITORS = {
    **{name: lambda text, name=name: text.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")},
    "cp1252": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "doubled line ends": lambda text: text.replace("\n", "\r\r\n").encode(),
    "dos": lambda text: text.encode() + b"\x1a",
    "fenced": lambda text: f"```text\n{text}```\n".encode(),
    "trailing blanks": lambda text: text.replace("\n", " \n").encode() + b"\t\n\n",
}


def decimal_commas(text, delimiter):
    return re.sub(r"(?<=\d)\.(?=\d)", ",", text.replace(",", delimiter))


SPREADSHEETS = {
    "semicolons": lambda text: decimal_commas(text, ";"),
    "tabs": lambda text: decimal_commas(text, "\t"),
    "quoted": lambda text: re.sub(r"[^;\n]+", r'"\g<0>"', decimal_commas(text, ";")).replace(";", ","),
    "sep line": lambda text: "sep=;\n" + text.replace(",", ";"),
    "title": lambda text: "Take 2, March\n\n" + text.replace(",", ";"),
    "comment": lambda text: "# made by us, today, here\n" + text,
    "empty column and rows": lambda text: text.replace("\n", ",\n") + ",,,\n,,,\n",
    "spaced": lambda text: text.replace(",", " , "),
    "header case": lambda text: re.sub(r"^[a-z].*", lambda header: header[0].upper(), text),
    "decomposed": lambda text: unicodedata.normalize("NFD", text),
}
SAVERS = EDITORS | {name: lambda text, save=save: save(text).encode() for name, save in SPREADSHEETS.items()}


def cases(path):
    return [(one.id, one.content.path.name, one.target, one.polyphonic) for one in listed_suite(path).cases]


def curves(path):
    drawn = read_curves(path)
    return [drawn.times.tolist(), drawn.hz.tolist(), drawn.loudness_db.tolist()]


def f0(path):
    return read_f0(path).tolist()


def singers(path):
    put(path.parent / "included" / "café - 1.wav", melody_wav())
    return [track.piece for track in check_data("vocalsketch", path.parent).tracks]


NOTES = (Note(0.5, 1.25, 69), Note(1.25, 2, 81))
TABLES = {
    "cases": (
        cases,
        "id,content,reference,target,polyphonic\né,a.wav,b.wav,Sax,no\n2,c.wav,d.wav,cello,1.0\n",
        [("é", "a.wav", "saxophone", False), ("2", "c.wav", "cello", True)],
    ),
    "notes": (read_notes, "start,end,pitch\n0.5,1.25,69\n1.25,2,A5\n", NOTES),
    "notes with units": (read_notes, "pitch,onset (s),offset\nMIDI,,s\n69,0.5,1.25\n81,1.25,2\n", NOTES),
    "measured notes": (read_notes, "0.5,440.0,0.75\n1.25,880,0.75\n", NOTES),
    "named notes": (read_notes, "0.5,1.25,A4\n1.25,2,A5\n", NOTES),
    "f0": (f0, "0,0\n0.01,220.5\n", [[0, 0.01], [0, 220.5]]),
    "f0 from CREPE": (f0, "time,frequency,confidence\n0,-1,0.1\n0.01,220.5,0.9\n", [[0, 0.01], [0, 220.5]]),
    "curves": (curves, "time,f0,loudness\n0,220,-20\n1.5,440.5,-26.5\n", [[0, 1.5], [220, 440.5], [-20, -26.5]]),
    "singers": (singers, "id,filename,participant id\n1,café - 1.wav,17.0\n", ["participant 17"]),
}


@pytest.mark.parametrize("kind", TABLES)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, kind):
    read, text, expected = TABLES[kind]
    for name, save in SAVERS.items():
        if (kind, name) != ("f0", "title"):  # as wide as the table, it could be a header of other columns
            (path := tmp_path / "vocal_imitations.csv").write_bytes(save(text))
            assert read(path) == expected, name


def test_blanks_may_part_numbers_with_decimal_commas(tmp_path):
    (tmp_path / "n.txt").write_text("1,25 880,0 0,75\n0,50 440,0 0,75\n")
    assert read_notes(tmp_path / "n.txt") == NOTES


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("begin,finish,key\n30,31,60\n", "line 1"),
        ("start,end,pitch (Hz)\n0,1,55\n", "lacks the column pitch"),
        ("start (ms),end (ms),pitch\n0,500,60\n", "lacks the column start and end"),
        ("start,end,pitch\n2,1,60\n", "line 2: the note runs from 2 to 1"),
        ("start,end,pitch\n0,1e12,60\n", "limit of 3600"),
        ('start,end,pitch\n0.5,"1,200",60\n', "thousands"),
    ],
)
def test_notes_that_could_mean_something_else_are_refused(tmp_path, text, cause):
    (tmp_path / "n.csv").write_text(text)
    with pytest.raises(UserError, match=cause):
        read_notes(tmp_path / "n.csv")


def test_a_quotation_mark_left_open_does_not_swallow_the_rows_below(tmp_path):
    (tmp_path / "t.csv").write_text('id,target\na,"violin\nb,cello\n')
    with pytest.raises(UserError, match="line 2, has a quotation mark left open"):
        read_rows(tmp_path / "t.csv")


def test_a_number_is_read_where_its_marks_leave_no_doubt():
    for cell in ("1234.5", "1234,5", "1,234.5", "1.234,5", "1\xa0234,5", "1'234.5", "1,2345E+03", "\uff11234\uff0e5"):
        assert (number_in(cell), number_in(f"\N{MINUS SIGN}{cell}")) == (1234.5, -1234.5)
    for cell in ("", "1,2,3", "12,34.5", "1 2", "1_000", "inf", "1e999", "2²"):
        with pytest.raises(ValueError):  # noqa: PT011
            number_in(cell)


CONFIG = "# größer\nmodel: zoo.ddsp.module.DDSP\ndata:\n  instruments:\n    - flûte\n  seconds: 0.5\n"
TYPISTS = {
    "tabs": lambda text: text.replace("  ", "\t").encode(),
    "no-break spaces": lambda text: text.replace(" ", "\xa0").encode(),
}


def test_a_config_reads_the_same_however_it_was_saved(tmp_path):
    for name, save in (EDITORS | TYPISTS).items():
        (tmp_path / "c.yaml").write_bytes(save(CONFIG))
        settings = yaml.safe_load(read_yaml_text(tmp_path / "c.yaml"))
        assert settings == {"model": "zoo.ddsp.module.DDSP", "data": {"instruments": ["flûte"], "seconds": 0.5}}, name


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("data:\n  seed: 1\ntrainer: {}\ndata:\n  seconds: 2\n", "line 4, has the key 'data' a second time"),
        ("data:\n  seed: 1\n\tseconds: 2\n", "line 3.*with a tab"),
        ("data: [1\n", "is not YAML"),
        ("data: &data [*data]\n", "stands for no finished value"),
        ("data: \x07\n", "control character"),
        ("seed: !!int x\n", "cannot be read"),
        ("# nothing\n", "holds no settings"),
    ],
)
def test_a_configs_fault_is_named_with_the_file(tmp_path, text, cause):
    (tmp_path / "c.yaml").write_text(text)
    with pytest.raises(UserError, match=rf"c\.yaml.*{cause}"):
        read_yaml_text(tmp_path / "c.yaml")


def test_every_config_that_a_command_reaches_may_come_from_windows(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    put(Path("mine/run.yaml"), "model: zoo.ddsp.module.DDSP\r\ndata: data.yaml\r\n".encode("utf-8-sig"))
    put(Path("mine/data.yaml"), "batch_size: 77\r\n".encode("utf-16"))
    put(Path("trainer.yaml"), "max_steps: 88\r\n".encode("utf-16"))
    with pytest.raises(SystemExit):
        main(["fit", "--config", "mine/run.yaml", "--trainer", "trainer.yaml", "--print_config"])
    printed = yaml.safe_load(capsys.readouterr().out)
    assert (printed["data"]["batch_size"], printed["trainer"]["max_steps"]) == (77, 88)


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ("trainer:\n  # max_steps: 1", "`trainer:` in the config has no settings"),
        ("checkpoint: {mode: sideways}", "sideways"),
        pytest.param("data: {seconds: 1.0e+9}", "past the limit of 600 s", marks=pytest.mark.slow),
        pytest.param("data: '" + "[" * 40 + "]" * 40 + "'", "past the limit of 32 levels", marks=pytest.mark.slow),
        pytest.param("seed_everything: -4", "-4 is not in bounds", marks=pytest.mark.slow),
        pytest.param("data: {render: {tracks: 1000000000}}", "100,000 tracks", marks=pytest.mark.slow),
    ],
)
def test_a_bad_setting_gets_a_message_and_no_traceback(tmp_path, monkeypatch, capsys, lines, cause):
    monkeypatch.chdir(tmp_path)
    Path("c.yaml").write_text(f"model: zoo.ddsp.module.DDSP\n{lines}\n")
    assert main(["fit", "--config", "c.yaml"]) == 2
    assert cause in capsys.readouterr().err


def test_a_class_whose_arguments_are_all_commented_out_takes_its_defaults(tmp_path, capsys):
    (config := tmp_path / "c.yaml").write_text(
        "model:\n  class_path: zoo.ddsp.module.DDSP\n  init_args:\n    # hop: 1\n"
    )
    printed = []
    for arguments in (["--config", str(config)], ["--model", "zoo.ddsp.module.DDSP"]):
        with pytest.raises(SystemExit, match="0"):
            main(["fit", *arguments, "--print_config"])
        printed.append(capsys.readouterr().out)
    assert printed[0] == printed[1] and "DDSP" in printed[0]
