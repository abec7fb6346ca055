"""The base of the records that are read from files."""

from dataclasses import dataclass, fields


@dataclass(frozen=True)
class Checked:
    """A record of plain values that checks their types, since they may come from a file."""

    def __post_init__(self) -> None:
        for one in fields(self):
            if not isinstance(getattr(self, one.name), one.type):  # type: ignore[arg-type]
                raise ValueError(f"'{one.name}' has the wrong type")
