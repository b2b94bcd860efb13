"""Some of meshio's readers wait for ever at the end of a file that holds less than it says."""

from __future__ import annotations

import gzip
import io
from pathlib import Path
from typing import Any

_WAITING = {".mdpa": "mdpa", ".ply": "ply", ".off": "off", ".dat": "tecplot", ".tec": "tecplot"}
_WAITING |= {".mesh": "medit", ".vol": "netgen"}
_AS_TEXT = ("off", "tecplot", "medit", "netgen")
_MOST_EMPTY_READS = 100


class _EndingFile(io.FileIO):
    _empty_reads = 0

    def readinto(self, buffer: Any) -> int | None:
        count = super().readinto(buffer)
        self._empty_reads += not count
        if self._empty_reads > _MOST_EMPTY_READS:
            raise EOFError("it is cut off")
        return count


def read_mesh(path: Path) -> Any:
    """As `meshio.read`, but it always ends, and its arrays are tables."""
    import meshio  # Slow to load, and seldom needed.

    ending = path.suffix.lower()
    if ending in (".node", ".ele"):
        for part in (path.with_suffix(".node"), path.with_suffix(".ele")):
            with part.open("rb") as lines:
                if not any(line.partition(b"#")[0].strip() for line in lines):
                    raise EOFError(f"{part.name} is empty")
    with io.BufferedReader(_EndingFile(path)) as file:
        is_ansys = ending == ".msh" and not file.peek(64).lstrip().startswith(b"$")
        kind = "ansys" if is_ansys else _WAITING.get(ending)
        if ending == ".msh" and not is_ansys:
            content = meshio.gmsh.main.read_buffer(file)
        elif path.name.lower().endswith(".vol.gz"):
            with gzip.open(file, "rt") as text:
                content = meshio.read(text, "netgen")
        elif kind is None:
            content = meshio.read(path)
        else:
            content = meshio.read(io.TextIOWrapper(file) if kind in _AS_TEXT else file, kind)
    tables = (block.data for block in content.cells if not block.type.startswith("polyhedron"))
    if any(getattr(table, "ndim", 0) != 2 for table in (content.points, *tables)):
        raise ValueError("it lacks its nodes or its elements")
    return content
