"""Meshes and their electrodes from files, through meshio."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from firmware_protocol.errors import InputError
from firmware_protocol.hdf5_rules import check_contained
from firmware_protocol.limits import MAX_ELEMENTS, check_count
from recon.geometry.cut_files import read_mesh
from recon.geometry.layout import Layout
from recon.geometry.mesh import Mesh

_CORNERS = {"vertex": 1, "line": 2, "triangle": 3, "tetra": 4}
_ELECTRODE = re.compile(r"(?:electrode|elec|el|e)[\W_]*(\d{1,6})", re.IGNORECASE)
_TAGS = ("gmsh:physical", "medit:ref", "netgen:index", "su2:tag", "tetgen:ref")
"""Where each format keeps the numbers of its groups."""


@dataclass(frozen=True, eq=False)
class MeshFile:
    path: Path
    mesh: Mesh
    groups: dict[str | int, NDArray[np.intp]]
    """By name or by tag: rows of node numbers, each a facet or a single node."""

    @classmethod
    def read(cls, path: Path, scale: float = 1.0) -> MeshFile:
        """Nodes that no element uses, such as the centres of arcs, are left out."""
        content = _read(path)
        with _blamed(path):
            dimensions = max((block.dim for block in content.cells), default=0)
            blocks = [block for block in content.cells if block.dim == dimensions]
            corners = [_corners(block) for block in blocks]
            if dimensions < 2 or any(rows.shape[1] != dimensions + 1 for rows in corners):
                kinds = ", ".join(sorted({block.type for block in blocks})) or "no"
                raise InputError(
                    f"It has {kinds} elements. Mesh the body with triangles or tetrahedra alone."
                )
            check_count(sum(map(len, corners)), MAX_ELEMENTS, "elements", "Mesh it more coarsely")
            used, cells = np.unique(np.vstack(corners), return_inverse=True)
            if not len(used) or used[0] < 0 or used[-1] >= len(content.points):
                raise InputError("Its elements name nodes that it lacks. Export it again.")
            nodes = scale * np.asarray(content.points, dtype=np.float64)[used]
            if np.ptp(nodes[:, dimensions:], axis=0).sum() > 1e-9 * np.ptp(nodes, axis=0).max():
                raise InputError(
                    "Its triangles are not in a plane of constant z. If they are a body's surface, "
                    "fill it with tetrahedra."
                )
            mesh = Mesh(nodes[:, :dimensions], cells.reshape(-1, dimensions + 1))
            number = np.full(len(content.points), -1)
            number[used] = np.arange(len(used))
            try:
                groups = {key: number[rows] for key, rows in _groups(content, dimensions)}
            except (IndexError, ValueError):
                raise InputError("Its groups do not fit its elements. Export it again.") from None
        return cls(path, mesh, groups)

    def blamed(self) -> Any:
        """A context in which every `InputError` names this file."""
        return _blamed(self.path)

    def layout(self, chosen: Sequence[str | int] | None = None) -> Layout:
        """A group of one node is a point electrode; one of several nodes is the facets between."""
        mesh, patches, centres = self.mesh, [], []
        for key in self._named_electrodes() if chosen is None else chosen:
            if key not in self.groups:
                raise InputError(f"It has no group {key!r}. {self._inventory()}")
            patch = self.groups[key]
            if patch.size == 1 and patch.item() >= 0:
                patches.append(mesh.boundary_facets[:0])
                centres.append(mesh.nodes[patch.item()])
                continue
            if patch.shape[1] == 1:
                patch = mesh.boundary_facets[np.isin(mesh.boundary_facets, patch).all(axis=1)]
            if not len(patch) or (mesh.surface_numbers(patch) < 0).any():
                raise InputError(
                    f"Electrode {len(patches) + 1} (group {key!r}) is not on the mesh's surface. "
                    "Make it of the body's own boundary facets, or of one of its nodes."
                )
            patches.append(patch)
            centres.append(mesh.centre_of(patch))
        return Layout(mesh, tuple(patches), np.array(centres))

    def _named_electrodes(self) -> list[str | int]:
        matches = {key: _ELECTRODE.fullmatch(str(key).strip()) for key in self.groups}
        numbers = {key: int(match[1]) for key, match in matches.items() if match}
        if not numbers:
            raise InputError(
                f"It has no groups with names such as electrode_1. {self._inventory()} "
                "Give electrode_groups or electrode_positions."
            )
        found = sorted(numbers.values())
        if found[0] > 1 or found != list(range(found[0], found[0] + len(found))):
            raise InputError(
                f"Its electrodes are numbered {str(found)[1:-1]:.200}, with a gap or a repeat. "
                "Rename them, or list them in order as electrode_groups."
            )
        return sorted(numbers, key=numbers.__getitem__)

    def _inventory(self) -> str:
        listed = ", ".join(map(repr, self.groups))
        return f"Its groups of facets or nodes are: {listed or 'none':.300}."


@contextmanager
def _blamed(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _read(path: Path) -> Any:
    if not path.is_file():
        raise InputError(f"The mesh file {path} is missing. Check the name given with --model.")
    # meshio prints its complaints and exits, and a damaged file can raise anything at all.
    try:
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            _check_hdf5_parts(path)
            _check_no_includes(path)
            return read_mesh(path)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        cause = "it is not what its ending says" if isinstance(error, SystemExit) else error
        raise InputError(
            f"Cannot read the mesh {path}: {str(cause).rstrip('.'):.200}. Export it again in a "
            "format that meshio reads, such as Gmsh's .msh or .vtu."
        ) from None


def _check_hdf5_parts(path: Path) -> None:
    """Some mesh formats are HDF5 files, and XDMF keeps its arrays in one beside it."""
    import h5py

    parts = {path}
    if path.suffix.lower() in (".xdmf", ".xmf"):
        stored = (it for it in ElementTree.parse(path).iter() if it.get("Format", "XML") != "XML")
        names = {(item.text or "").strip().split(":")[0] for item in stored}
        if any(Path(name).name != name for name in names):
            raise InputError(f"{path} keeps its arrays in another folder. Export it again.")
        parts = {path.parent / name for name in names}
    for part in filter(h5py.is_hdf5, parts):
        with h5py.File(part, "r") as file:
            check_contained(file, part.stat().st_size)


def _check_no_includes(path: Path) -> None:
    """meshio would open whatever an Abaqus file names. Keywords are told as it tells them."""
    if path.suffix.lower() == ".inp":
        with path.open() as lines:
            for number, line in enumerate(lines, 1):
                keyword = line.partition(",")[0].strip().replace("*", "").upper()
                if keyword == "INCLUDE" and not line.startswith("**"):
                    raise InputError(
                        f"{path}, line {number}: *INCLUDE names another file, and ohmscope reads "
                        "only what a file holds itself. Export the mesh as one file."
                    )


def _corners(block: Any) -> NDArray[np.intp]:
    """No columns unless the cells are simplices. Curved ones are taken as straight."""
    count = _CORNERS.get(block.type.rstrip("0123456789"), 0)
    return np.asarray(block.data, dtype=np.intp)[:, :count] if count else np.empty((0, 0), np.intp)


def _groups(content: Any, dimensions: int) -> Iterator[tuple[str | int, NDArray[np.intp]]]:
    for name, nodes in content.point_sets.items():
        yield name, np.asarray(nodes, dtype=np.intp)[:, None]
    # Facets come last, so that they win over nodes with the same name or tag.
    for dimension in (0, dimensions - 1):
        names = {
            int(value[0]): name
            for name, value in content.field_data.items()
            if np.shape(value) == (2,) and value[1] == dimension
        }
        found: dict[str | int, list[NDArray[np.intp]]] = {}
        for index, block in enumerate(content.cells):
            if block.dim == dimension and (rows := _corners(block)).size:
                for key, members in _members(content, index, names):
                    found.setdefault(key, []).append(rows[members])
        for key, parts in found.items():
            yield key, np.unique(np.vstack(parts), axis=0)


def _members(content: Any, block: int, names: dict[int, str]) -> Iterator[tuple[str | int, Any]]:
    """The groups that have cells in one block, and an index to those cells."""
    for name, members in content.cell_sets.items():
        if not name.startswith("gmsh:") and members[block] is not None and len(members[block]):
            yield name, np.asarray(members[block], dtype=np.intp)
    for field, values in content.cell_data.items():
        if field not in _TAGS and field.lower() != "electrode":
            continue
        tags = np.ravel(values[block])
        for tag in map(int, np.unique(tags[tags > 0])):
            yield (tag if field in _TAGS else f"electrode_{tag}"), tags == tag
            if field in _TAGS and tag in names:
                yield names[tag], tags == tag
