"""The recipes of docs/architecture.md work when they are added as that page says."""

import socket
import sys
from types import ModuleType

import numpy as np
import pytest

import daq.formats
import ohmscope as om
from daq.instruments import DEVICES, Kind, instrument_source
from daq.stream import Frame
from recon.methods import METHODS
from tests.docs.manual import RECIPES, blocks, spans

PAGE = "docs/architecture.md"
SOLVER, INSTRUMENT, FORMAT = RECIPES
SCHEME = om.Scheme.adjacent(16)


@pytest.fixture
def add_module(monkeypatch):
    def add(path):
        [code] = [block.code for block in blocks(PAGE) if block.code.startswith(f"# {path}\n")]
        module = ModuleType(path.removesuffix(".py").replace("/", "."))
        exec(code, vars(module))
        monkeypatch.setitem(sys.modules, module.__name__, module)
        return module

    return add


def entry(name):
    """What the page says to list under that name."""
    [span] = [span for span in spans(PAGE) if span.startswith(f'"{name}":')]
    return eval(f"{{{span}}}", {"Kind": Kind})[name]


@pytest.fixture(scope="module")
def frames():
    """An empty tank, and one with a resistive object on the right."""
    tank = om.Model.disc(16, 1000)
    inside = np.linalg.norm(tank.centres - (0.5, 0), axis=1) < 0.3
    conductivities = 1.0, np.where(inside, 0.5, 1.0)
    return np.array([tank.voltages(SCHEME, values) for values in conductivities], "<f4")


def test_a_solver(add_module, frames, monkeypatch):
    add_module(SOLVER)
    monkeypatch.setitem(METHODS, "falling", entry("falling"))
    model = om.Model.disc(16, 2800)
    image = om.Imager(model, SCHEME, frames[0], method="falling")(frames[1])
    assert image.values.max() == 0
    assert np.linalg.norm(model.centres[image.values.argmin()] - (0.5, 0)) < 0.2


def test_an_instrument(add_module, frames, monkeypatch):
    add_module(INSTRUMENT)
    monkeypatch.setitem(DEVICES, "floats", entry("floats"))
    with socket.create_server(("127.0.0.1", 0)) as server:
        source = instrument_source("floats", f"socket://127.0.0.1:{server.getsockname()[1]}")
        assert source.open().scheme == SCHEME
        with server.accept()[0] as board:
            board.settimeout(60)
            source.start()
            received = list(source.poll(0))
            assert board.recv(1) == b"G"
            board.sendall(frames.tobytes())
            for _ in range(600):
                received += source.poll(0.1)
                if len(found := [item for item in received if isinstance(item, Frame)]) == 2:
                    break
            source.close()
            assert board.recv(1) == b"S"
    np.testing.assert_array_equal([frame.voltages[0] for frame in found], frames)


def test_a_format(add_module, frames, monkeypatch, tmp_path):
    monkeypatch.setattr(daq.formats, "READERS", (add_module(FORMAT), *daq.formats.READERS))
    path = tmp_path / "dump"
    path.write_bytes(b"FLT1" + frames.tobytes())
    recording = om.load(path)
    assert recording.scheme == SCHEME
    np.testing.assert_array_equal(recording.voltages, frames)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(om.InputError, match="ends within a frame"):
        om.load(path)
