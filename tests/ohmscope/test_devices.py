"""`live` to images on each simulated device, as a user runs it."""

import numpy as np
import pytest

import ohmscope as om
from daq.recording import read_images
from tests.ohmscope.promises import assert_promised_keys

FLAGS = {
    "sciospec": ([], ["--current", "0.006", "--exceed-patient-limit"], "overrode the limit"),
    "spectra": (["--rate", "20"], [], "NOT checked"),
    "lines": (["--scheme", "abi", "--rate", "20"], ["--scheme", "abi"], "NOT checked"),
}


@pytest.mark.parametrize("device", FLAGS)
def test_live_makes_images_and_records_what_is_known_of_the_current(device, launch, tmp_path):
    simulated, chosen, caution = FLAGS[device]
    port = launch("simulate", "--device", device, *simulated).process.stdout.readline().strip()
    live = launch(
        *("live", "--device", device, "--port", port, "--model", "chest", *chosen),
        *("--elements", "400", "--method", "linear", "--pixels", "16"),
        *("--capture", "line.txt", "--out", "run", "--headless", "--json"),
    )
    path = tmp_path / "run" / "images-000.h5"
    live.until(lambda: path.exists() and len(read_images(path)) > 0)
    live.process.terminate()
    result = live.finish()
    assert result["images"] > 0
    assert_promised_keys("live", result)
    assert_promised_keys("demo", result)  # The two are one function.
    assert any(caution in warning for warning in result["warnings"])
    recorded, captured = om.load(tmp_path / "run"), om.load(tmp_path / "line.txt")
    assert caution in recorded.info.assumptions[-1]
    np.testing.assert_allclose(captured.voltages[: len(recorded)], recorded.voltages, rtol=1e-6)
