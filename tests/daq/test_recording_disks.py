"""Rotation, and disks that are low, full, failing or slow."""

import errno
import os
import shutil
import threading
from types import SimpleNamespace

import numpy as np
import pytest

from daq.formats import load
from daq.images import ImageFrame, ImageLayout
from daq.recording import FrameWriter, ImageWriter, files, read_images, room, series, writer
from daq.recording.frames import RecordingArchive, frame_type
from daq.rotation import Rotation
from daq.stream import Mark, Reference

LAYOUT = ImageLayout((3, 4), (0.0, 1.0, 0.0, 2.0), np.eye(2), np.eye(2), "linear", {})
FULL = os.strerror(errno.ENOSPC)

pytestmark = pytest.mark.filterwarnings("error::firmware_protocol.errors.DataWarning")


@pytest.fixture(autouse=True)
def disk(monkeypatch):
    """What the system says of the disk: 100 GB, of which `free` bytes are left."""
    disk = SimpleNamespace(free=50e9)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: (100e9, 0, disk.free))
    monkeypatch.setattr(writer, "_FLUSH_SECONDS", 0.005)
    monkeypatch.setattr(writer, "_RETRY_SECONDS", 0.005)
    return disk


def image(index):
    pixels = np.full((3, 4), index, np.float32)
    return ImageFrame(index, index, 0.0, 0.0, 0.0, pixels, pixels, 0.1, 1.0, 1.0, [], [])


def indices(folder):
    return (load(folder).counter - 1000).tolist()


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def test_a_file_holds_as_many_rows_as_fit(record, stream_info):
    folder = record(range(10), rotation=Rotation(4.5e-6 * frame_type(stream_info).itemsize))
    assert [len(load(folder / name)) for name in names(folder)] == [4, 4, 2]


def test_a_file_is_finished_on_time_and_the_next_waits_for_a_row(
    tmp_path, stream_info, make_frame, wait_until
):
    first = tmp_path / "frames-000.h5"
    with FrameWriter(tmp_path, stream_info, rotation=Rotation(minutes=1e-4)) as frames:
        frames.append(make_frame(0))
        wait_until(lambda: b"#sealed#" in first.read_bytes())
        assert names(tmp_path) == [first.name]
        first.rename(tmp_path / "moved away")
        frames.append(make_frame(1))
    assert names(tmp_path) == ["frames-001.h5", "moved away"]
    assert frames.problem == ""


@pytest.mark.skipif(os.name == "nt", reason="an open file cannot be deleted")
def test_rows_do_not_go_into_a_deleted_file(tmp_path, stream_info, make_frame):
    with FrameWriter(tmp_path, stream_info) as frames:
        (tmp_path / "frames-000.h5").unlink()
        frames.append(make_frame(0))
    assert (frames.problem, indices(tmp_path)) == ("", [0])


def test_numbers_go_past_999(tmp_path):
    with ImageWriter(tmp_path, LAYOUT) as images:
        images.append(image(0))
    (tmp_path / "images-000.h5").rename(tmp_path / "images-998.h5")
    with ImageWriter(tmp_path, LAYOUT, rotation=Rotation(1e-6)) as images:
        for index in (1, 2, 3):
            images.append(image(index))
    assert (tmp_path / "images-1001.h5").exists()
    assert read_images(tmp_path).pixels[:, 0, 0].tolist() == [0, 1, 2, 3]


def test_files_that_only_go_on_are_not_opened_until_they_are_read(record, stream_info, monkeypatch):
    mark = Mark(12, 0.0, "late")
    rotation = Rotation(2.9e-6 * frame_type(stream_info).itemsize)
    folder = record([*range(12), mark, *range(12, 24)], rotation=rotation)
    opened, open_file = [], files.open_file
    monkeypatch.setattr(files, "open_file", lambda path: opened.append(path) or open_file(path))
    with RecordingArchive(folder) as archive:
        assert (len(archive), list(archive.events)) == (24, [mark])
        assert len(opened) == 3  # The first, the mark's and the one after it.
        assert archive.read().counter.tolist() == list(range(1000, 1024))


def test_a_low_disk_is_a_warning_and_no_problem(
    tmp_path, stream_info, make_frame, disk, wait_until
):
    with FrameWriter(tmp_path, stream_info) as frames:
        frames.append(make_frame(0))
        assert frames.warnings == ()
        disk.free = 1.5e9
        assert "1,500 MB are free" in wait_until(lambda: frames.warnings)[0]
        disk.free = 50e9
        wait_until(lambda: not frames.warnings)
    assert (frames.problem, indices(tmp_path)) == ("", [0])


def test_the_warning_comes_an_hour_ahead_and_counts_what_others_write(tmp_path, disk, monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(room, "time", SimpleNamespace(monotonic=lambda: clock.now))
    watch = room.Room(tmp_path)
    for clock.now, disk.free in ((10.0, 3.65e9), (20.0, 3.55e9)):
        assert watch.warning == ""
        watch.measure(written_bytes=clock.now * 1e6)
    assert "3,550 MB are free, enough for about 6 minutes" in watch.warning


def test_images_give_way_to_frames(tmp_path, stream_info, make_frame, disk, wait_until):
    with FrameWriter(tmp_path, stream_info) as frames, ImageWriter(tmp_path, LAYOUT) as images:
        for index, disk.free in enumerate((2e9, 0.9e9, 1.1e9, 2e9)):
            images.append(image(index))
            frames.append(make_frame(index))
            wait_until(lambda: not images._backlog)
            assert ("Images are not being recorded" in images.problem) == (index in (1, 2))
    assert images.problem.startswith("2 images were not recorded")
    assert (read_images(tmp_path).index.tolist(), indices(tmp_path)) == ([0, 3], [0, 1, 2, 3])


def test_a_full_disk_costs_nothing_if_room_is_made_in_time(
    tmp_path, stream_info, make_frame, disk, wait_until
):
    disk.free = 0
    with FrameWriter(tmp_path, stream_info) as frames:
        frames.append(make_frame(0))
        wait_until(lambda: FULL in frames.problem)
        disk.free = 1e9
        wait_until(lambda: frames.written)
    assert (frames.problem, names(tmp_path), indices(tmp_path)) == ("", ["frames-000.h5"], [0])


@pytest.mark.parametrize(("free", "kept"), [(1e9, [0, 1, 2, 29]), (2e5, [29]), (0, [])])
def test_frames_lost_at_the_very_end_are_reported(
    tmp_path, stream_info, make_frame, disk, free, kept
):
    disk.free = 0
    with FrameWriter(tmp_path, stream_info, queue_bytes=4000) as frames:
        for index in range(30):
            frames.append(make_frame(index))
        disk.free = free
    assert f"{30 - len(kept)} frames were not recorded" in frames.problem
    assert indices(tmp_path) == kept
    assert not kept or load(tmp_path).missing_frames == 30 - len(kept)


def test_a_failing_disk_leaves_no_litter_and_loses_only_the_overflow(
    tmp_path, stream_info, make_frame, wait_until, monkeypatch
):
    failures, mended, append = [], threading.Event(), series._Appender.append

    def append_then_fail(self, rows):
        failing = not mended.is_set() and rows and rows[0].startswith(b"#frames#")
        append(self, rows[:1] if failing else rows)
        if failing:
            failures.append(rows)
            raise OSError(errno.EIO, "a page of HDF5's details")

    monkeypatch.setattr(series._Appender, "append", append_then_fail)
    with FrameWriter(tmp_path, stream_info, queue_bytes=16_000) as frames:
        frames.append(Mark(0, 0.0, "kept once"))
        for index in range(30):
            frames.append(make_frame(index))
        wait_until(lambda: len(failures) > 5 and os.strerror(errno.EIO) in frames.problem)
        mended.set()
        kept = wait_until(lambda: not frames._backlog and frames.written)
        frames.append(make_frame(30))
    assert names(tmp_path) == ["frames-000.h5", "frames-001.h5", "frames-002.h5"]
    assert indices(tmp_path) == [*range(kept), 30]
    assert frames.problem.startswith(f"{30 - kept} frames were not recorded")
    assert sum(isinstance(event, Mark) for event in load(tmp_path).events) == 1


def test_a_slow_disk_is_a_warning(tmp_path, stream_info, make_frame, wait_until, monkeypatch):
    release, write = threading.Event(), series.FileSeries.write
    monkeypatch.setattr(
        series.FileSeries, "write", lambda *given: release.wait(60) and write(*given)
    )
    monkeypatch.setattr(writer, "_BEHIND_SECONDS", 0.01)
    with FrameWriter(tmp_path, stream_info) as frames:
        frames.append(make_frame(0))
        assert "s behind" in wait_until(lambda: frames.warnings)[0]
        release.set()
    assert (frames.problem, frames.warnings, indices(tmp_path)) == ("", (), [0])


def test_events_wait_in_bounded_memory_and_the_latest_reference_survives(
    tmp_path, stream_info, make_frame, disk
):
    disk.free = 0
    with FrameWriter(tmp_path, stream_info, queue_bytes=16_000) as frames:
        for number in range(100):
            frames.append(Mark(0, 0.0, "again"))
            frames.append(Reference(0, 0.0, np.ones((2, 40), complex), str(number)))
        assert len(frames._backlog) < 5
        frames.append(make_frame(0))
        disk.free = 1e9
    events = load(tmp_path).events
    assert events[-1].description == "99"
    assert frames.problem.startswith(f"{200 - len(events)} events were not recorded")
