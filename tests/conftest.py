import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

ROOT = Path(__file__).parent.parent

# Set before NumPy and Qt load, and inherited by every process that a test starts.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["QT_QPA_PLATFORM"] = "offscreen"

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """What is imported here stays for good, and each search of it takes a quarter of a second."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


@pytest.fixture(scope="session", autouse=True)
def _private_cache(tmp_path_factory):
    """Keep the tests out of the user's cache, and its contents out of the tests."""
    run = tmp_path_factory.getbasetemp()
    # Workers of one run have their folders side by side, and need not each compute the same.
    shared = run.parent if "PYTEST_XDIST_WORKER" in os.environ else run
    os.environ["OHMSCOPE_CACHE"] = str(shared / "cache")


@pytest.fixture(scope="session")
def data():
    """The folder of public measurements. They may not be redistributed, so it can be absent."""
    folder = Path(os.environ.get("OHMSCOPE_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        reason = f"no real data at {folder}; set OHMSCOPE_DATA to its folder"
        if os.environ.get("OHMSCOPE_REQUIRE_DATA"):
            pytest.fail(reason)
        pytest.skip(reason)
    return folder
