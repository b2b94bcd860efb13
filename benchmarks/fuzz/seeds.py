"""Small sound inputs to start from, made by our own writers wherever we have one."""

from __future__ import annotations

import io
import json
import struct
import tempfile
import zipfile
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from functools import cache, partial
from pathlib import Path
from pkgutil import resolve_name
from types import UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

import h5py
import meshio
import numpy as np
from numpy.typing import NDArray
from scipy.io import savemat

from daq import images, stream
from daq.archive import FrameBlock, MemoryArchive
from daq.instruments import DEVICES, device_kind
from daq.instruments.capture import Header
from daq.messages import DIMENSIONS, KINDS, encode
from daq.recording import FrameWriter, ImageWriter
from daq.surveys import writers
from daq.surveys.reading import read_survey
from firmware_protocol.native.framing import Unwrapper
from firmware_protocol.options import DEFAULT_FREQUENCY, InstrumentOptions
from firmware_protocol.ring_patterns import expected_readings
from firmware_protocol.scheme import Scheme
from firmware_protocol.session import Measurement, Ready
from ohmscope.exporters import WRITERS
from recon.field.ground import Ground
from recon.field.inversion import Inversion, Options
from recon.field.site import Site
from recon.geometry.carried import pack
from recon.geometry.files import MeshFile
from simulator.body import Body
from simulator.devices import personality
from simulator.electronics import Electronics
from simulator.scenes import load_scene

CUT = b"<cut>"
"""Separates the parts of an input that its target wraps one by one."""
TURN = 0.02
"""Seconds between two reads of a port."""
TABLES = ("frames", "events", "references")
MESH_ENDINGS = (".msh", ".vtk", ".vtu", ".inp", ".mesh", ".vol")

_SCHEME = Scheme.adjacent(8)
_VOLTAGES = (expected_readings(_SCHEME) * [[1.0], [1.01], [1.02]]).round(3)
_INFO = stream.StreamInfo(
    _SCHEME,
    "seed",
    frame_rate=10.0,
    frequencies=(5e4,),
    currents=np.full(_SCHEME.readings, 1e-3),
    auxiliary=(stream.Channel("pressure", "Pa"),),
    setup={"model": "disc", "pixels": 32, "electrode_positions": [0, 45, 90]},
)
_FRAMES = [
    stream.Frame(at, at, at / 10, at / 10, 0.0, values[None], np.empty(0), np.ones(1))
    for at, values in enumerate(_VOLTAGES)
]
_EVENTS = [
    stream.Reference(0, 0.0, _VOLTAGES[:1], "first"),
    stream.Mark(1, 0.1, "note"),
    stream.Gap(2, 0.2, 3, "lost"),
    stream.RegionDrawn(2, 0.2, "left", ((0.1, 0.1), (0.5, 0.1), (0.3, 0.6))),
]


def _written(name: str, write: Callable[[Path], Any]) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        write(path := Path(folder) / name)
        return path.read_bytes()


def _exported(ending: str) -> bytes:
    block = FrameBlock.evenly_timed(_VOLTAGES[:, None], 10.0, auxiliary=np.ones((3, 1)))
    archive = MemoryArchive(Path("seed"), "seed", _INFO, block, _EVENTS)
    return _written(f"seed{ending}", lambda path: WRITERS[ending](path, archive))


def _rows(table: Any, between: str = ",") -> str:
    return "".join(between.join(map(str, row)) + "\n" for row in np.asarray(table).tolist())


@cache
def _body() -> Body:
    body = Body(load_scene("tank"), 16)
    body.response(Scheme.adjacent(16), [DEFAULT_FREQUENCY])
    return body


@cache
def _conversation(kind: str) -> list[tuple[bytes, bytes]]:
    """What the host and the simulated device say at each turn, up to the first frame."""
    session = resolve_name(device_kind(kind).session)(InstrumentOptions())
    device, turns = personality(kind)(_body(), Electronics()), list[tuple[bytes, bytes]]()
    while True:
        now, sent = len(turns) * TURN, session.outgoing()
        turns.append((sent, b"".join([*device.receive(sent, now), *device.frames(now)])))
        for report in session.advance(turns[-1][1], now):
            if isinstance(report, Ready):
                session.start(now)
            elif isinstance(report, Measurement):
                return turns


def traffic(kind: str) -> list[bytes]:
    pieces = [received for _, received in _conversation(kind)]
    if len(pieces) > 60:
        pieces = list(filter(None, pieces))
    bodies = Unwrapper().feed(b"".join(pieces))
    return [CUT.join(pieces), *([CUT.join([b"", *bodies])] if bodies else [])]


def captures() -> list[bytes]:
    found = traffic("sciospec")[0].replace(CUT, b"")
    texts = []
    for kind in DEVICES:
        lines = [Header(kind, InstrumentOptions(electrodes=16)).encode(), "0 OPEN"]
        for turn, pair in enumerate(_conversation(kind)):
            both = zip(("TX", "RX"), pair, strict=True)
            lines += [f"{turn * TURN:.2f} {way} {data.hex()}" for way, data in both if data]
        texts.append("\n".join([*lines, "9 CLOSE unplugged\n"]).encode())
    return [found, *texts]


def _sample(hint: Any, dimensions: int = 1) -> Any:
    """Some value of this type, so that a new kind of message has a seed at once."""
    origin, inner = get_origin(hint), get_args(hint)
    if is_dataclass(hint) and isinstance(hint, type):
        shapes = DIMENSIONS.get(hint, {})
        hints = get_type_hints(hint)
        names = (field.name for field in fields(hint))
        return hint(**{name: _sample(hints[name], shapes.get(name, (1,))[0]) for name in names})
    if origin in (np.ndarray, NDArray):
        return np.ones((2,) * dimensions)
    if origin is tuple:
        return (_sample(inner[0]),) * len(inner)
    if origin in (Union, UnionType):
        return _sample(inner[0], dimensions)
    return inner[0] if origin is Literal else {"pixels": 8} if origin is Mapping else hint(1)


def messages() -> list[bytes]:
    samples = [_INFO, *(_sample(kind) for kind in KINDS.values() if kind is not stream.StreamInfo)]
    found = []
    for data in map(encode, samples):
        end = 12 + struct.unpack_from("<I", data, 8)[0]
        found += [data, data[12:end] + CUT + data[end:]]
    return found


def vendors() -> list[bytes]:
    """We write none of these formats, so they are laid out here."""
    ring = np.abs(expected_readings(Scheme.adjacent(16)))
    goe = np.concatenate([ring, np.full(48, 0.9)]).astype("<f4").tobytes()
    sheffield = np.tile(np.random.default_rng(0).lognormal(0, 0.2, 104), 2).astype("<f4")
    text = b"---Draeger EIT-Software---\nFramerate [Hz]: 20\nFrequency [kHz]: 90\n"
    draeger = struct.pack("<iii", 51, 12 + len(text), 0) + text + bytes(8 + 5495)
    head = "18\n2\nseed\n2025.02.12. 13:19:50.123\n1000\n1000\n1\n1\n0.005\n20\n0\n1\n1\n1\n1\n1\n"
    head += "MeasurementChannels: 1,2,3,4\n"
    head += "MeasurementChannelsIndependentFromInjectionPattern: 1,2,3,4\n"
    drives = "".join(f"{a} {a % 4 + 1}\n0.5 0 -0.5 0 0.1 0 -0.1 0\n" for a in range(1, 5))
    log = ("magnitudes: " + "".join(f"{value}, " for value in range(1, 33)) + "\r\n") * 2
    return [goe * 2, sheffield.tobytes(), draeger, (head + drives).encode(), log.encode()]


def tables() -> list[bytes]:
    by_reading = "a,b,m,n,one,two\n" + _rows(np.hstack([_SCHEME.quadrupoles, _VOLTAGES[:2].T]))
    titles = ";".join(["time [ms]", *(f"v{at} [mV]" for at in range(_SCHEME.readings))])
    timed = f"Run 1\n{titles}\n" + _rows(np.c_[[0, 50, 100], _VOLTAGES], ";").replace(".", ",")
    plain = _rows(_VOLTAGES, "\t")
    return [_exported(".csv"), by_reading.encode(), timed.encode(), plain.encode()]


def matlab() -> list[bytes]:
    def version_73(path: Path) -> None:
        with h5py.File(path, "w", userblock_size=512) as file:
            file["v"] = _VOLTAGES
        with path.open("r+b") as raw:
            raw.write(b"MATLAB 7.3 MAT-file")

    pairs = np.eye(4) - np.roll(np.eye(4), 1, axis=0)
    tank = {"CurrentPattern": pairs, "MeasPattern": pairs, "Uel": pairs.T @ pairs}
    bare = {"v": _VOLTAGES.T, "v_ref": _VOLTAGES[0], "FR": 10.0}
    drive = {"stim_pattern": pairs[:, :1], "meas_pattern": pairs.T}
    eidors = {"stim": drive, "data": {"meas": np.ones((4, 2))}}
    return [
        _exported(".mat"),
        _written("seed.mat", version_73),
        _written("seed.mat", partial(savemat, mdict=bare, do_compression=True)),
        *(_written("seed.mat", partial(savemat, mdict=held)) for held in (tank, bare, eidors)),
    ]


def _unzipped(content: bytes) -> bytes:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = archive.namelist()
        return CUT.join(name[:-4].encode() + b"\n" + archive.read(name) for name in names)


def numpy_files() -> list[bytes]:
    packed = _written("seed.npz", lambda path: np.savez_compressed(path, v=_VOLTAGES))
    single = _written("seed.npy", lambda path: np.save(path, _VOLTAGES))
    return [_unzipped(_exported(".npz")), packed, single]


def baselines() -> list[bytes]:
    site = Site(np.arange(4)[:, None] * np.array([1.0, 0, 0]))
    ground = Ground(site, Scheme(np.array([[1, 4, 2, 3]]), 4))
    model, ones = np.ones(ground.cells), np.ones(1)
    saved = _written("seed.npz", Inversion(ground, Options(), model, ones, ones, 1.0, (1.0,)).save)
    return [saved, _unzipped(saved)]


def image_files() -> list[bytes]:
    arrays: dict[str, Any] = {"images": np.ones((1, 2, 2)), "extent": np.ones(4), "counter": [0]}
    saved = _written("seed.npz", lambda path: np.savez_compressed(path, setup="{}", **arrays))
    return [saved, _unzipped(saved)]


@cache
def recording() -> list[bytes]:
    def record(path: Path) -> None:
        writer = FrameWriter(path.parent, _INFO)
        items: list[Any] = [*_EVENTS, *_FRAMES]
        for item in items:
            writer.append(item)
        writer.close()

    return [_written("frames-000.h5", record)]


def recorded_images() -> list[bytes]:
    def record(path: Path) -> None:
        layout = images.ImageLayout((2, 2), (-1, 1, -1, 1), np.eye(2), np.eye(2), "linear", {})
        with ImageWriter(path.parent, layout) as writer:
            writer.append(_sample(images.ImageFrame))

    return [_written("images-000.h5", record)]


def rows() -> list[bytes]:
    """Of each table, without the tag and the CRC, which the target adds."""
    with h5py.File(io.BytesIO(recording()[0])) as file:
        return [
            bytes([number]) + row.tobytes()[12:]
            for number, table in enumerate(TABLES)
            for row in file[table]
        ]


def description() -> list[bytes]:
    with h5py.File(io.BytesIO(recording()[0])) as file:
        return [json.dumps(json.loads(file.attrs["description"])).encode()]


def surveys() -> list[bytes]:
    rows = "1 4 2 3 1.5\n2 5 3 4 1.6\n"
    titles = "Spa.1,Spa.2,Spa.3,Spa.4,Rho,Dev.,M,Sp,Vp,In\n"
    sting = (
        "Advanced Geosciences, Inc. SuperSting R8-IP Resistivity meter. S/N: 1 Type: 3D\n"
        "Firmware version: 01 Survey period: 20240101 Records: 1\nUnit: meter\n"
        "1,USER,20240101,12:00:00,1.5,2,100,9.4,line,0,0,0,3,0,0,1,0,0,2,0,0\n"
    )
    texts = [
        "5\n# x z\n0 0\n1 0\n2 0\n3 0\n4 0\n2\n# a b m n r\n" + rows + "0\n",
        "Line\n1.0\n1\n2\n1\n0\n1.5 1 10\n2.5 1 11\n2\n2\n0 5\n4 6\n1\n0\n0\n",
        "Line\n1.0\n11\n0\nType of measurement\n1\n1\n2\n0\n4 0 0 3 0 1 0 2 0 1.5\n0\n0\n",
        titles + "0,3,1,2,9.4,0.1,1,0,150,100\n1,4,2,3,9.9,0.1,1,0,160,100\n",
        "2\n1 1 4 2 3 1.5\n2 2 5 3 4 1.6\n",
        sting,
    ]

    def rewrite(path: Path) -> None:
        path.write_text(texts[0])
        writers.WRITERS[path.suffix](path, read_survey(path))

    return [*map(str.encode, texts), _written("seed.csv", rewrite), _written("seed.ohm", rewrite)]


def lists() -> list[bytes]:
    return [
        ("a,b,m,n\n" + _rows(_SCHEME.quadrupoles[:6])).encode(),
        b"Electrode;x [mm];y [mm]\nE1;0,5;10\nE2;10;0\nE3;0;-10\n",
        "angle\n0\n120\n240\n".encode("utf-16"),
    ]


def electrodes() -> list[bytes]:
    return [b"label,x,y,z,buried\nA1,0,0,5,0\nA2,1,0,5,1\nA3,2,0,4,0\n", b"0 0\n1 0.5\n2 1\n3 1\n"]


def regions() -> list[bytes]:
    corners = b"[[0.1, 0.6], [0.45, 0.6], [0.3, 0.9]]"
    return [b'"right base" = ' + corners, b'{"left": %b}' % corners]


def setups() -> list[bytes]:
    return [
        b'model = "chest"\npixels = 32\nscheme = "skip-2"\nelectrodes = 16\ncurrent = 0.001\n'
        b'frequencies = [1000, 5e4]\nunknowns = ["contacts"]\nrings = [0.1, 0.2]\nnoise = 0.01\n',
        b'model = "polygon"\noutline = [[0, 0], [1, 0], [0, 1]]\nscheme = [[1, 2, 3, 4]]\n'
        b'electrode_positions = [0, 90]\nregularisation = "gcv"\nfrequency_difference = [1, 2]\n',
    ]


def meshes() -> list[bytes]:
    points = [[0.0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]]
    cells = [("line", [[0, 1], [2, 3]]), ("triangle", [[0, 1, 2], [0, 2, 3]])]
    tags = {name: [[1, 2], [0, 0]] for name in ("electrode", "gmsh:physical", "gmsh:geometrical")}
    mesh = meshio.Mesh(points, cells, cell_data=tags)
    found = []
    for number, ending in enumerate(MESH_ENDINGS):
        options: dict[str, Any] = {"binary": False} if ending in (".msh", ".vtk", ".vtu") else {}
        options |= {"file_format": "gmsh22"} if ending == ".msh" else {}
        found.append(bytes([number]) + _written(f"seed{ending}", partial(mesh.write, **options)))
    return found


def carried_meshes() -> list[bytes]:
    def carry(path: Path) -> None:
        path.write_bytes(meshes()[2][1:])
        path.write_text(pack(MeshFile.read(path)))

    return [_written("seed" + MESH_ENDINGS[2], carry)]
