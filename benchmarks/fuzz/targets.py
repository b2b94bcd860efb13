"""What is fuzzed. A target takes bytes and a scratch folder, and may raise only `InputError`.

Random changes never get past a checksum, so some targets wrap their bytes in a sound container.
"""

from __future__ import annotations

import contextlib
import io
import json
import shutil
import warnings
import zipfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from pkgutil import resolve_name

import h5py
import numpy as np

from benchmarks.fuzz import seeds
from daq import messages
from daq.formats import open_source
from daq.formats.lists import read_positions, read_scheme
from daq.instruments import DEVICES, device_kind
from daq.recording import read_images
from daq.recording.description import with_crc
from daq.recording.recovery import recover
from daq.recording.tables import pack_row
from daq.surveys.electrodes import read_electrodes
from daq.surveys.reading import read_survey
from firmware_protocol.errors import InputError
from firmware_protocol.native.framing import wrap
from firmware_protocol.options import InstrumentOptions
from firmware_protocol.session import Ready
from ohmscope import cli
from ohmscope.feasibility_input import _read_image
from ohmscope.lungs.arguments import read_regions
from ohmscope.options import choices_from
from recon.field.inversion import Inversion
from recon.geometry.carried import unpack
from recon.geometry.files import MeshFile
from recon.settings import Settings

Target = Callable[[bytes, Path], object]

_parser = cache(lambda: cli.build_parser(["check"]))


def _saved(data: bytes, path: Path) -> Path:
    path.write_bytes(data)
    return path


def _of_file(read: Callable[[Path], object], name: str) -> Target:
    return lambda data, folder: read(_saved(data, folder / name))


def _decoder(kind: str, data: bytes, folder: Path) -> None:
    session = resolve_name(device_kind(kind).session)(InstrumentOptions())
    for turn, piece in enumerate(data.split(seeds.CUT)[:64]):
        if kind == "ohmscope" and piece and not piece.startswith(b"\xc0"):
            piece = wrap(piece)
        if any(isinstance(report, Ready) for report in session.advance(piece, turn * seeds.TURN)):
            session.start(turn * seeds.TURN)
        session.outgoing()


def _message(data: bytes, folder: Path) -> None:
    header, cut, body = data.partition(seeds.CUT)
    if cut:
        data = messages.MAGIC + np.array([1, len(header)], "<u4").tobytes() + header + body
    with contextlib.suppress(messages.MessageError):
        # The reconstruction passes on what it receives.
        messages.decode(messages.encode(messages.decode(data)))


def _read(path: Path) -> None:
    with open_source(path) as archive:
        info = archive.info
        for block in (archive.read(0, 20), archive.read(-1)):
            assert block.voltages.shape[1:] == (len(info.frequencies), info.scheme.readings)
        if info.frame_rate is not None:
            assert 0 < info.frame_rate < np.inf
        messages.decode(messages.encode(info))
        Settings.from_mapping(info.setup)


def _source(data: bytes, folder: Path) -> None:
    _read(_saved(data, folder / "source"))


def _zipped(data: bytes, folder: Path) -> Path:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for part in data.split(seeds.CUT):
            name, _, member = part.partition(b"\n")
            archive.writestr(name[:40].replace(b"\0", b"").decode("latin-1") + ".npy", member)
    whole = data if data.startswith((b"PK", b"\x93")) else content.getvalue()
    return _saved(whole, folder / "source")


def _recovered(path: Path) -> None:
    shutil.rmtree(out := path.with_name("saved"), ignore_errors=True)
    recover(path, out)
    _read(out)


def _row(data: bytes, folder: Path) -> None:
    """A row that passes its checks, whatever it holds."""
    path = _saved(seeds.recording()[0], folder / "frames-000.h5")
    table = seeds.TABLES[data[0] % len(seeds.TABLES) if data else 0]
    with h5py.File(path, "r+") as file:
        dtype = file[table].dtype
        [row] = np.frombuffer((bytes(12) + data[1:]).ljust(dtype.itemsize, b"\0"), dtype, 1)
        packed = pack_row(table, dtype, {name: row[name] for name in dtype.names})
        file[table][-1] = np.frombuffer(packed, dtype)[0]
    with contextlib.suppress(InputError):
        _recovered(path)
    _read(path)


def _description(data: bytes, folder: Path) -> None:
    path = _saved(seeds.recording()[0], folder / "frames-000.h5")
    with h5py.File(path, "r+") as file:
        file.attrs["description"] = np.bytes_(with_crc(data))
    _read(path)


def _survey(data: bytes, folder: Path) -> None:
    read_survey(_saved(data, folder / "survey")).columns()


def _lists(data: bytes, folder: Path) -> None:
    path = _saved(data, folder / "list.csv")
    with contextlib.suppress(InputError):
        read_scheme(path)
    json.dumps(read_positions(path), allow_nan=False)


def _setup(data: bytes, folder: Path) -> None:
    path = _saved(data, folder / "setup.toml")
    choices = choices_from(_parser().parse_args(["check", "source", "--setup", str(path)]))
    choices.settings({})
    choices.instrument_options()


def _mesh(data: bytes, folder: Path) -> None:
    ending = seeds.MESH_ENDINGS[data[0] % len(seeds.MESH_ENDINGS) if data else 0]
    MeshFile.read(_saved(data[1:], folder / f"body{ending}")).layout()


TARGETS: dict[str, tuple[Target, Callable[[], list[bytes]]]] = {
    **{kind: (partial(_decoder, kind), partial(seeds.traffic, kind)) for kind in DEVICES},
    "message": (_message, seeds.messages),
    "capture": (_source, seeds.captures),
    "vendors": (_source, seeds.vendors),
    "table": (_source, seeds.tables),
    "mat": (_source, seeds.matlab),
    "numpy": (lambda data, folder: _read(_zipped(data, folder)), seeds.numpy_files),
    "recording": (_source, seeds.recording),
    "recover": (lambda data, folder: _recovered(_saved(data, folder / "cut")), seeds.recording),
    "row": (_row, seeds.rows),
    "images": (_of_file(read_images, "images-000.h5"), seeds.recorded_images),
    "description": (_description, seeds.description),
    "survey": (_survey, seeds.surveys),
    "lists": (_lists, seeds.lists),
    "electrodes": (_of_file(read_electrodes, "electrodes.csv"), seeds.electrodes),
    "regions": (_of_file(read_regions, "regions.toml"), seeds.regions),
    "baseline": (lambda data, folder: Inversion.load(_zipped(data, folder)), seeds.baselines),
    "image-file": (lambda data, folder: _read_image(_zipped(data, folder), 0), seeds.image_files),
    "setup": (_setup, seeds.setups),
    "mesh": (_mesh, seeds.meshes),
    "stored-mesh": (
        lambda data, _: unpack("", data.decode("latin-1")).layout(),
        seeds.carried_meshes,
    ),
}
"""Each with what makes its seeds."""


def attempt(name: str, data: bytes, folder: Path) -> bool:
    """Whether the target accepted `data`. Whatever this raises is a fault."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            TARGETS[name][0](data, folder)
        except InputError:
            return False
    return True
