"""The flags, and the kinds of value, that several commands share."""

from argparse import ArgumentParser, ArgumentTypeError


def count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise ArgumentTypeError(f"'{text}' is not a whole number from 1 up")
    return int(text)


def add_accelerator(command: ArgumentParser) -> None:
    command.add_argument("--accelerator", default="cpu", help="where methods run: cpu (default), gpu or auto")
