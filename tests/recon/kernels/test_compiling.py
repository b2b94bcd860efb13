"""A kernel's cache only ever saves time."""

import importlib.util
import sys

import numba
import pytest

from recon.kernels import compiling

SOURCE = "from recon.kernels.compiling import kernel\n@kernel\ndef scaled(x):\n    return {} * x\n"


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Loads a kernel as a new process would. Gives its result, and whether it was compiled."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "kept"))

    def start(factor=2):
        (tmp_path / "sample.py").write_text(SOURCE.format(factor))
        compiling._stamp.cache_clear()
        found = importlib.util.spec_from_file_location("sample", tmp_path / "sample.py")
        module = importlib.util.module_from_spec(found)
        monkeypatch.setitem(sys.modules, "sample", module)
        exec(compile(SOURCE.format(factor), found.origin, "exec"), vars(module))
        return module.scaled(21), not module.scaled.stats.cache_hits

    return start


def test_a_kernel_is_compiled_again_only_if_changed_or_damaged(start, tmp_path):
    assert [start(), start(), start(3)] == [(42, True), (42, False), (63, True)]
    [entry] = (tmp_path / "kept").glob("*/*")
    whole = entry.read_bytes()
    flipped = bytearray(whole)
    flipped[whole.index(b"ELF" if b"ELF" in whole else b"scaled") + 100] ^= 1
    for damaged in (whole[: len(whole) // 2], flipped):
        entry.write_bytes(damaged)
        assert [start(3), start(3)] == [(63, True), (63, False)]

    entry.unlink()
    entry.mkdir()  # It can now be neither read nor written.
    assert start(3) == (63, True)
    assert list(entry.parent.iterdir()) == [entry]
