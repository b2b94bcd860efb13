import re
from dataclasses import replace

import numpy as np
import pytest

from daq.handover import Handover
from daq.recording import FrameWriter, RecordingArchive
from daq.recording.recovery import recover
from daq.recording.resume import Resumption
from daq.rotation import Rotation
from daq.stream import Frame, Mark, Reference, StreamInfo
from firmware_protocol.scheme import Scheme

INFO = StreamInfo(Scheme.adjacent(8), "a device", 10.0, currents=np.full(40, 1e-3), run="first")
VOLTAGES = np.ones((1, 40))


def frame(index):
    return Frame(index, index, index / 10, index / 10, 0.0, VOLTAGES, np.empty(0), np.empty(0))


def test_the_last_files_are_enough_to_go_on_and_no_event_is_lost(tmp_path):
    with FrameWriter(tmp_path, INFO, rotation=Rotation(megabytes=0.001)) as writer:
        for item in [Reference(0, 0.0, VOLTAGES, "mean"), Mark(0, 0.0, "early")]:
            writer.append(item)
        for index in range(9):
            writer.append(frame(index))
    FrameWriter(tmp_path, INFO).close()  # Killed before its first frame.

    earlier = Resumption.at_end_of(tmp_path, Handover())
    assert (earlier.frames, earlier.next_index, earlier.reference.description) == (9, 9, "mean")
    with RecordingArchive(tmp_path) as archive:
        assert Resumption.of(archive).frame_rate == pytest.approx(10)
    with FrameWriter(tmp_path, earlier.info, after=earlier.ending) as writer:
        writer.append(Mark(9, 0.9, "late"))
        writer.append(frame(9))
    with RecordingArchive(tmp_path) as archive:
        assert len(archive) == 10
        assert [event.text for event in archive.events[1:]] == ["early", "late"]

    assert earlier.difference_from(replace(INFO, run="second")) == ""
    assert earlier.difference_from(replace(INFO, currents=2 * INFO.currents)) == "currents"
    assert earlier.difference_from(replace(INFO, currents=None)) == "currents"
    assert earlier.difference_from(replace(INFO, source="another")) == "instrument"


@pytest.mark.filterwarnings("ignore::firmware_protocol.errors.DataWarning")
@pytest.mark.parametrize("cold", [True, False])
@pytest.mark.parametrize(("damage", "kept"), [("a late row", 40), ("the header", 41)])
def test_damage_to_the_last_file_hides_none_of_its_frames(tmp_path, cold, damage, kept):
    (folder := tmp_path / "night").mkdir()
    for indices in (range(20), range(20, 40)):
        with FrameWriter(folder, INFO) as writer:
            for index in indices:
                writer.append(frame(index))
    content = bytearray((folder / "frames-001.h5").read_bytes())
    rows = [found.start() for found in re.finditer(b"#frames#", content)]
    content[rows[-5] + 100 if damage == "a late row" else 20] ^= 1
    (folder / "frames-001.h5").write_bytes(content)

    if cold:
        with RecordingArchive(folder) as archive:
            earlier = Resumption.of(archive)
    else:
        earlier = Resumption.at_end_of(folder, Handover())
    assert earlier.next_index == 40
    with FrameWriter(folder, earlier.info, after=earlier.ending) as writer:
        writer.append(frame(40))
    assert recover(folder, tmp_path / "saved").frames == kept
