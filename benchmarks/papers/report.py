"""What each paper's experiments are given, and what they give back."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from benchmarks.measuring import public_data


@dataclass(frozen=True)
class Run:
    folder: Path
    """Where figures go."""
    small: bool = False
    """Coarse and quick, as the tests run it."""
    draws: int = 200
    """Random draws a case, where a paper takes statistics."""


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str | float]]

    def markdown(self) -> str:
        lines = [self.header, ["---"] * len(self.header), *self.rows]
        cells = [[c if isinstance(c, str) else f"{c:.3g}" for c in line] for line in lines]
        return f"### {self.title}\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in cells)


NO_DATA = Table("Not run", ["Cause"], [["No public data; set OHMSCOPE_DATA to its folder"]])


def public_folder(name: str) -> Path | None:
    """None if it is absent."""
    data = public_data()
    return data / name if data and (data / name).is_dir() else None
