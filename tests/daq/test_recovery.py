import itertools
import shutil
from dataclasses import replace

import h5py
import numpy as np
import pytest

from daq.formats import load
from daq.recording import FrameWriter, create_folder
from daq.recording.events import EVENTS_A_FILE
from daq.recording.frames import Ending, frame_type
from daq.recording.recovery import LOST, UNEXPLAINED, Loss, recover
from daq.stream import Gap, Mark, Reference
from firmware_protocol.errors import InputError

FRAMES = 30
NAMES = (f"saved-{number}" for number in itertools.count())

pytestmark = pytest.mark.filterwarnings("error::firmware_protocol.errors.DataWarning")


@pytest.fixture(scope="module")
def original(tmp_path_factory, stream_info, make_frame):
    """Three files of ten frames. The device lost four before frame 25."""
    folder = create_folder(tmp_path_factory.mktemp("original"))
    events = [
        Reference(0, 0.0, np.ones((2, 40), complex), "first"),
        Mark(5, 1.0, "prone"),
        Reference(15, 2.0, np.full((2, 40), 2 + 0j), "second"),
        Mark(22, 3.0, "supine"),
        Gap(25, 4.0, 4, "noise"),
    ]
    carried = b""
    for start in range(0, FRAMES, 10):
        after = Ending(sum(event.index < start for event in events), carried)
        with FrameWriter(folder, stream_info, after=after) as writer:
            for index in range(start, start + 10):
                for event in (event for event in events if event.index == index):
                    writer.append(event)
                writer.append(replace(make_frame(index), counter=index + 4 * (index >= 25)))
        with h5py.File(folder / f"frames-{start // 10:03}.h5") as file:
            carried = file["references"][-1].tobytes()
    return folder


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original, tmp_path / "damaged")


@pytest.fixture
def saved(make_frame, tmp_path):
    """Recover, and check all that must hold whatever the damage. Gives the frames' old indices."""

    def run(source, **options):
        files = sorted(source.iterdir()) if source.is_dir() else [source]
        before, out = [file.read_bytes() for file in files], tmp_path / next(NAMES)
        report = recover(source, out, **options)
        assert [file.read_bytes() for file in files] == before
        assert [path.name for path in out.iterdir()] == ["frames-000.h5"]
        recording = load(out)
        indices = np.round(recording.frames.device_time * 50).astype(int).tolist()
        for name in ("voltages", "time", "contact_impedances", "auxiliary", "flags"):
            expected = [getattr(make_frame(index), name) for index in indices]
            np.testing.assert_array_equal(getattr(recording.frames, name), expected)
        gaps = [event for event in recording.events if getattr(event, "cause", "") == LOST]
        assert [(gap.index, gap.missing) for gap in gaps] == [
            (loss.frame, loss.missing) for loss in report.losses
        ]
        assert report.frames == len(indices)
        return indices, report, recording

    return run


def chunks(path, table="frames"):
    """Where HDF5 itself says that the rows are."""
    with h5py.File(path) as file:
        found = map(file[table].id.get_chunk_info, range(len(file[table])))
        return [range(chunk.byte_offset, chunk.byte_offset + chunk.size) for chunk in found]


def overwrite(path, offset, data):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(data)


def test_a_whole_recording_comes_back_as_it_was(original, saved):
    indices, report, recording = saved(original)
    assert indices == list(range(FRAMES))
    assert (report.losses, report.lost_events, report.end_known) == ([], 0, True)
    whole = load(original)
    np.testing.assert_equal(list(map(vars, recording.events)), list(map(vars, whole.events)))
    np.testing.assert_equal(vars(recording.info), vars(whole.info))


@pytest.mark.parametrize("share", [0, 0.001, 0.1, 0.6, 0.99])
def test_a_cut_file_gives_each_frame_that_ends_before_the_cut(folder, saved, share):
    path = folder / "frames-002.h5"
    rows, cut = chunks(path), int(share * path.stat().st_size)
    path.write_bytes(path.read_bytes()[:cut])
    indices, report, _ = saved(folder)
    assert indices == [*range(20), *(20 + at for at, row in enumerate(rows) if row.stop <= cut)]
    assert report.end_known or share < 0.5
    assert not report.end_known or report.frames + report.lost_frames == FRAMES


@pytest.mark.parametrize("fill", [b"\0", b"\xff", b"\x5a"])
def test_a_block_costs_only_the_frames_that_it_touches(folder, saved, fill):
    path = folder / "frames-001.h5"
    rows = chunks(path)
    overwrite(path, rows[3][700], fill * len(rows[3]))
    indices, report, _ = saved(folder)
    assert indices == [*range(13), *range(15, FRAMES)]
    assert report.losses == [Loss(first=13, missing=2, frame=13)]


@pytest.mark.parametrize("signature", [b"\x89HDF", b"OHDR", b"EAHD"])
def test_a_lone_file_needs_no_superblock_headers_or_chunk_index(folder, saved, signature):
    path = folder / "frames-001.h5"
    assert signature in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(signature, bytes(4)))
    indices, report, _ = saved(path)
    assert (indices, report.losses, report.warnings) == (list(range(10, 20)), [], [])


def test_a_missing_file_is_a_gap_and_its_reference_survives(folder, saved):
    (folder / "frames-001.h5").unlink()
    _, report, recording = saved(folder)
    assert (report.losses, report.lost_events) == ([Loss(10, 10, 10)], 0)
    assert recording.missing_frames == 10 + 4
    kept = [(event.index, type(event)) for event in recording.events]
    assert kept == [(0, Reference), (5, Mark), (10, Gap), (10, Reference), (12, Mark), (15, Gap)]


def test_a_lost_description_is_borrowed_and_never_guessed(folder, saved, stream_info, tmp_path):
    path = folder / "frames-000.h5"
    overwrite(path, path.read_bytes().index(b"50.0"), b"6")  # Still JSON, with a wrong rate.
    indices, report, _ = saved(folder)
    assert len(indices) == FRAMES
    assert "frames-000.h5 has lost its description" in report.warnings[0]
    with pytest.raises(InputError, match="--like"):
        recover(path, tmp_path / "none")
    with pytest.raises(InputError, match="no whole frame"):
        recover(path, tmp_path / "none", replace(stream_info, complex_values=False))
    assert not (tmp_path / "none").exists()
    assert saved(path, like=stream_info)[0] == list(range(10))


def test_lost_events_are_counted_and_a_gap_is_restored_from_the_counter(folder, saved):
    path = folder / "frames-002.h5"
    mark, gap = chunks(path, "events")
    overwrite(path, mark[38], b"\xff" * 512)  # Over zeros only, so Fletcher's sums still hold.
    overwrite(path, gap[40], b"?")
    _, report, recording = saved(folder)
    assert report.lost_events == 2
    assert [event.text for event in recording.events if isinstance(event, Mark)] == ["prone"]
    assert replace(recording.events[-1], time=0) == Gap(25, 0, 4, UNEXPLAINED)


def test_an_index_that_fools_fletchers_sums_is_not_believed(folder, saved, stream_info):
    path = folder / "frames-002.h5"
    overwrite(path, chunks(path)[9][frame_type(stream_info).fields["index"][1]] + 4, b"\xff\xff")
    assert saved(folder)[1].losses == [Loss(29, 1, 29)]


def test_the_numbers_that_a_resumed_recording_skips_are_no_lost_events(
    folder, saved, stream_info, make_frame
):
    with FrameWriter(folder, stream_info, after=Ending(3 * EVENTS_A_FILE, b"")) as writer:
        writer.append(Mark(FRAMES, 5.0, "resumed"))
        writer.append(make_frame(FRAMES))
    assert saved(folder)[1].lost_events == 0


def test_the_original_and_other_work_are_safe(folder, original):
    with pytest.raises(InputError, match="never changed"):
        recover(folder, folder / "saved")
    with pytest.raises(InputError, match="already exists"):
        recover(folder, original)
