"""Real writers in other processes: read while they write, killed, and out of disk space."""

import os
import subprocess
import sys
import time

import numpy as np
import pytest

from daq.formats import load
from daq.stream import Reference

TRIALS = int(os.environ.get("OHMSCOPE_KILL_TRIALS", "3"))

# With a tiny file size and no pause between flushes, the writer spends all of its time flushing,
# closing and creating files: the moments at which a kill could do harm.
WRITER = """
import itertools, sys, time
import numpy as np
from daq.recording import FrameWriter, writer
from daq.rotation import Rotation
from daq.stream import Frame, Reference, StreamInfo
from firmware_protocol.scheme import Scheme

folder, file_bytes, disk_bytes = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
if disk_bytes:
    import resource
    resource.setrlimit(resource.RLIMIT_FSIZE, (disk_bytes, disk_bytes))
writer._FLUSH_SECONDS = 0.0005
info = StreamInfo(Scheme.adjacent(16), "test")
with FrameWriter(folder, info, rotation=Rotation(file_bytes / 1e6)) as frames:
    frames.append(Reference(0, 0.0, np.ones((1, 208)), "ones"))
    for index in itertools.count():
        voltages = np.arange(208.0)[None] + index
        frames.append(Frame(index, index, 0.0, time.time(), 0.0, voltages, [], []))
        print(frames.written, problem := frames.problem, flush=True)
        if problem:
            break
        time.sleep(0.0005)
"""


def start_writer(folder, file_bytes=2**30, disk_bytes=0):
    command = [sys.executable, "-c", WRITER, str(folder), str(file_bytes), str(disk_bytes)]
    return subprocess.Popen(command, stdout=subprocess.PIPE, text=True)


def whole_frames(folder):
    recording = load(folder)
    frames = len(recording)
    np.testing.assert_array_equal(recording.voltages, np.arange(frames)[:, None] + np.arange(208))
    assert [type(event) for event in recording.events] == [Reference]
    return frames


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("trial", range(TRIALS))
def test_a_live_or_killed_recording_holds_every_flushed_frame(tmp_path, trial):
    with start_writer(tmp_path, file_bytes=2**30 if trial % 2 else 10_000) as process:
        try:
            while (flushed := int(process.stdout.readline())) < 20:
                pass
            assert whole_frames(tmp_path) >= flushed
            time.sleep(np.random.default_rng(trial).uniform(0, 0.05))
        finally:
            process.kill()
        flushed = max([flushed, *map(int, process.stdout.read().split())])
    assert whole_frames(tmp_path) >= flushed


@pytest.mark.filterwarnings("ignore:.*cut off or damaged")
@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_real_write_failure_is_reported_and_survived(tmp_path):
    with start_writer(tmp_path, disk_bytes=100_000) as process:
        lines = process.communicate(timeout=60)[0].splitlines()
    assert process.returncode == 0
    assert "Cannot write frames" in lines[-1]
    assert whole_frames(tmp_path) >= int(lines[-1].split()[0])
