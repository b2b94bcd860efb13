import gzip
import random

import pytest

from benchmarks.fuzz import damage
from benchmarks.fuzz.extremes import with_an_extreme
from benchmarks.fuzz.targets import TARGETS, attempt
from firmware_protocol.errors import InputError
from recon.geometry.files import MeshFile

CAPTURE = b'# ohmscope capture {"version":1,"device":"spectra","began":%b,"options":%b}\n0 OPEN\n'


@pytest.mark.parametrize("name", TARGETS)
def test_sound_seeds_are_read_and_spoilt_ones_at_worst_refused(name, tmp_path):
    seeds, chance = TARGETS[name][1](), random.Random(0)
    assert any(attempt(name, seed, tmp_path) for seed in seeds)
    for _ in range(4):
        attempt(name, with_an_extreme(chance.choice(seeds), chance), tmp_path)


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("setup", b"pixels = " + b"9" * 5000),
        ("setup", b"pixels = 0x" + b"f" * 5000),
        ("setup", b"radius = " + b"9" * 400),
        ("setup", b"scheme = [[1, 2, 3, " + b"9" * 400 + b"]]"),
        ("setup", b'scheme = "skip-' + b"9" * 5000 + b'"'),
        ("setup", b'scheme = "\\u0000."'),
        ("setup", b"size = " + b"[" * 200 + b"]" * 200),
        ("capture", CAPTURE % (b"0", b'{"electrodes":[]}')),
        ("capture", CAPTURE % (b"NaN", b"{}")),
        ("electrodes", b"[]\n1 0.5\ninf 1\n"),
    ],
    ids=lambda value: repr(value[:24]),
)
def test_faults_that_were_found_are_now_refusals(name, data, tmp_path):
    assert not attempt(name, data, tmp_path)


@pytest.mark.parametrize("keyword", ["*INCLUDE", " *include ", "*\u0131nclude"])
def test_an_abaqus_mesh_cannot_name_another_file(tmp_path, keyword):
    (tmp_path / "other.inp").write_text("*NODE\n1, 0, 0\n")
    (path := tmp_path / "body.INP").write_text(f"**INCLUDE\n{keyword}, INPUT=other.inp\n")
    with pytest.raises(InputError, match=r"line 2: \*INCLUDE names another file"):
        MeshFile.read(path)


def test_damage_is_never_read_as_data(tmp_path):
    original = damage.write_original(tmp_path / "original")
    for seed, kind in enumerate(damage.DAMAGE):
        assert damage.trial(original, tmp_path / "scratch", kind, seed)["recovered"] > 0


MANY = b"9" * 15 + b"\n"
ENDLESS = {
    "body.msh": b"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$ElementData\n" + MANY,
    "body.mesh": b"MeshVersionFormatted 2\nDimension 2\nRidges\n" + MANY,
    "body.vol": (NETGEN := b"mesh3d\nface_colours\n" + MANY),
    "body.vol.gz": gzip.compress(NETGEN),
}


@pytest.mark.parametrize("name", ENDLESS)
def test_a_mesh_that_claims_endless_lines_ends(tmp_path, name):
    (tmp_path / name).write_bytes(ENDLESS[name])
    with pytest.raises(InputError, match="cut off"):
        MeshFile.read(tmp_path / name)


@pytest.mark.parametrize("name", ["numpy", "baseline", "image-file"])
def test_every_reader_of_npz_files_refuses_their_damage(name, tmp_path):
    def member(header):
        return b"images\n\x93NUMPY\1\0" + len(header).to_bytes(2, "little") + header

    huge = b"{'descr': '<f8', 'fortran_order': False, 'shape': (%d,)}"
    encrypted = bytearray(TARGETS["image-file"][1]()[0])
    encrypted[encrypted.index(b"PK\1\2") + 8] |= 1
    headers = (huge % 2**39, huge % 10**30, b"{'descr': (", b"{'''")
    for data in (*map(member, headers), member(huge % 0).partition(b"\n")[2], bytes(encrypted)):
        assert not attempt(name, data, tmp_path)
