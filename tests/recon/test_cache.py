import numpy as np
import pytest

from recon import cache


@pytest.fixture
def fetch(tmp_path, monkeypatch):
    """Gives how often the arrays had to be computed so far."""
    monkeypatch.setenv("OHMSCOPE_CACHE", str(tmp_path / "cache"))
    calls = []

    def compute():
        calls.append(1)
        return {"values": np.arange(1000.0)}

    def fetch(*key):
        assert np.array_equal(cache.cached("test", key, compute)["values"], np.arange(1000.0))
        return len(calls)

    return fetch


def test_only_a_new_key_is_computed(fetch):
    keys = [np.zeros(2), np.zeros(2), np.zeros((2, 1)), np.array([0, 1e-300]), np.zeros(2)]
    assert [fetch(key, "a") for key in keys] == [1, 1, 2, 3, 3]


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:500], lambda b: b[:900] + b"?" + b[901:]]
)
def test_a_damaged_entry_is_computed_again(fetch, tmp_path, damage):
    fetch(1)
    (entry,) = (tmp_path / "cache").iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert [fetch(1), fetch(1)] == [2, 2]


def test_a_cache_that_cannot_be_written_only_costs_time(fetch, tmp_path):
    (tmp_path / "cache").write_text("a file is in the way")
    assert [fetch(1), fetch(1)] == [1, 2]


def test_a_full_cache_drops_only_its_own_files(fetch, tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "MAX_BYTES", 20_000)
    fetch(0)
    np.savez(tmp_path / "cache" / "my-results.npz", np.zeros(10_000))
    for key in range(1, 5):
        fetch(key)
    assert len(list((tmp_path / "cache").glob("test-*"))) == 2
    assert (tmp_path / "cache" / "my-results.npz").exists()


def test_no_flipped_byte_or_cut_goes_unnoticed(tmp_path):
    arrays = {"a": np.asfortranarray(np.arange(6.0).reshape(2, 3)), "b": np.array(True)}
    cache.write_entry(entry := tmp_path / "entry", arrays)
    np.testing.assert_equal(cache.read_entry(entry), arrays)
    whole = entry.read_bytes()
    for at, byte in enumerate(whole):
        for damaged in (whole[:at], bytes(at), whole[:at] + bytes([byte ^ 1]) + whole[at + 1 :]):
            entry.unlink()  # Some file systems sync a file that is overwritten.
            entry.write_bytes(damaged)
            assert cache.read_entry(entry) is None


def test_without_a_home_nothing_is_written(fetch, tmp_path, monkeypatch):
    monkeypatch.delenv("OHMSCOPE_CACHE")
    monkeypatch.setattr(cache.platformdirs, "user_cache_dir", lambda name: f"~/.cache/{name}")
    monkeypatch.chdir(tmp_path)
    assert [fetch(1), fetch(1)] == [1, 2]
    assert not list(tmp_path.iterdir())
