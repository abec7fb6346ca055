import pytest

from tests.methods import REFERENCE, target_of
from tests.signals import RATE, tune
from timbrekit.audio import Audio, write_audio
from timbrezoo.cli import main
from zoo.registry import cards


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working folder, holding one short note and a reference."""
    monkeypatch.chdir(tmp_path)
    write_audio("content.wav", Audio(tune([60], each=0.3), RATE))
    write_audio("reference.wav", REFERENCE)
    return tmp_path


@pytest.fixture
def transfer(name, folder):
    """The command line's `transfer` with the method called `name`, and whichever of --to and --like that needs."""
    needed = ["--like", "reference.wav"] if cards()[name].takes_reference else []
    needed += ["--to", target] if (target := target_of(name)) else []
    return lambda *arguments: main(["transfer", name, *map(str, arguments), *needed])


@pytest.fixture
def refusal(transfer, folder, capsys):
    """The one message of a `transfer` that must end with exit code 2, and leave every file as it was."""

    def files():
        return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}

    def refusal(*arguments):
        before, code, printed = files(), transfer(*arguments), capsys.readouterr()
        assert (code, printed.out, printed.err.count("error: ")) == (2, "", 1), printed.err
        assert files() == before
        return printed.err

    return refusal
