import errno
import json
import os
import threading
from dataclasses import replace

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from daq.formats import load, open_source
from daq.images import ImageFrame, ImageLayout
from daq.recording import FrameWriter, ImageWriter, create_folder, read_images, writer
from daq.rotation import Rotation
from daq.stream import TEXT_BYTES, Gap, Jump, Mark, Reference, storable_text
from firmware_protocol.errors import DataWarning, InputError


def reference(index, value):
    return Reference(index, 5.0, np.full((2, 40), value, complex), f"all {value}")


def assert_frames(recording, make_frame, indices):
    assert len(recording) == len(indices)
    columns = dict(vars(recording.frames))
    assert (columns.pop("relative_error"), columns.pop("origin")) == (None, None)
    for name in columns:
        expected = [getattr(make_frame(index), name) for index in indices]
        np.testing.assert_array_equal(getattr(recording.frames, name), expected)


def test_frames_and_description_come_back_exactly(record, stream_info, make_frame):
    recording = load(record(range(20)))
    assert_frames(recording, make_frame, range(20))
    np.testing.assert_equal(vars(recording.info), vars(stream_info))


def test_a_stream_without_extras_and_a_recording_without_frames(record, stream_info, make_frame):
    info = replace(stream_info, complex_values=False, contact_impedances=False, auxiliary=())
    frame = replace(make_frame(0), voltages=np.full((2, 40), 0.1, np.float32))
    recording = load(record([frame], info))
    assert recording.voltages.dtype == np.float64
    assert (recording.voltages == np.float32(0.1)).all()
    assert recording.auxiliary.shape == recording.frames.contact_impedances.shape == (1, 0)
    assert load(record([], name="empty")).voltages.shape == (0, 40)


def test_events_come_back_in_order(record):
    events = [Mark(1, 1.0, "Bauchlage → 俯卧 🫁"), reference(1, 2), Gap(1, 2.0, 4, "noise")]
    recording = load(record([0, *events, 1, Jump(2, 3.0), reference(0, 1)]))
    first, mark, second, gap, jump = recording.events
    assert (mark, gap, jump) == (events[0], events[2], Jump(2, 3.0))
    np.testing.assert_equal(
        [vars(first), vars(second)], [vars(reference(0, 1)), vars(reference(1, 2))]
    )
    assert recording.missing_frames == 4


@given(st.text(st.characters(), max_size=9), st.integers(TEXT_BYTES - 12, TEXT_BYTES))
def test_text_is_never_cut_inside_a_character(end, length):
    text = "a" * length + end.replace("\0", "").encode(errors="ignore").decode()
    kept = storable_text(text)
    assert len(kept.encode()) <= TEXT_BYTES
    if len(text.encode()) <= TEXT_BYTES:
        assert kept == text
    else:
        assert kept.endswith("…")
        assert text.startswith(kept[:-1])


def test_awkward_marks_are_recorded(record):
    texts = ["🫁" * 256, "🫁" * 257, "a\0b\ud800"]
    events = load(record([Mark(0, 0.0, text) for text in texts])).events
    assert [event.text for event in events] == ["🫁" * 256, "🫁" * 255 + "…", "a b?"]


def test_plain_h5py_reads_it(record, stream_info, make_frame):
    folder = record([0, 1])
    with h5py.File(folder / "frames-000.h5", "r", swmr=True) as file:
        assert json.loads(file.attrs["description"])["frame_rate"] == 50
        np.testing.assert_array_equal(file["quadrupoles"], stream_info.scheme.quadrupoles)
        np.testing.assert_array_equal(file["frames"]["voltages"][1], make_frame(1).voltages)
        assert len(load(folder)) == 2


def test_several_files_read_as_one_and_each_stands_alone(record, make_frame):
    folder = record([reference(0, 1), *range(600), Mark(600, 0.0, "end")], rotation=Rotation(0.3))
    files = sorted(folder.iterdir())
    assert len(files) >= 3
    assert_frames(load(folder), make_frame, range(600))
    assert [event.index for event in load(folder).events] == [0, 600]
    with open_source(folder) as archive:
        assert archive.read(250, 520).counter.tolist() == list(range(1250, 1520))
    alone = load(files[1])
    assert [(type(event), event.index) for event in alone.events] == [(Reference, 0)]

    files[1].write_bytes(b"")
    with pytest.warns(DataWarning, match="frames-001.h5 cannot be read"):
        rest = load(folder)
    assert (len(rest), rest.missing_frames) == (600 - len(alone), len(alone))
    assert rest.events[-1] == Mark(len(rest), 0.0, "end")


def test_files_of_two_recordings_are_not_joined(record, stream_info):
    one, other = record([0]), record([0], replace(stream_info, run="two"), "other")
    (other / "frames-000.h5").rename(one / "frames-001.h5")
    with pytest.raises(InputError, match="another recording"):
        load(one)


def test_a_newer_format_is_refused_by_name(record):
    path = record([0]) / "frames-000.h5"
    with h5py.File(path, "r+") as file:
        file.attrs["version"] = 2
    for source in (path, path.parent):
        with pytest.raises(InputError, match=r"format 2.*Upgrade"):
            load(source)


def test_nothing_is_overwritten(record, tmp_path):
    folder = record([0])
    for taken in (folder, folder / "frames-000.h5"):
        with pytest.raises(InputError, match="already exists"):
            create_folder(taken)
    with pytest.raises(InputError, match="Cannot record"):
        create_folder(folder / "frames-000.h5" / "below")
    assert create_folder(create_folder(tmp_path / "a" / "b")).is_dir()


def test_a_disk_without_links_works(record, monkeypatch):
    def refuse(*paths):
        raise OSError(errno.EPERM, "no links here")

    monkeypatch.setattr(os, "link", refuse)
    assert [path.name for path in record([0]).iterdir()] == ["frames-000.h5"]


def place_of(frame, content):
    return content.index(frame.voltages.tobytes())


def test_a_cut_off_file_gives_its_whole_frames(record, make_frame):
    path = record(range(30)) / "frames-000.h5"
    content = path.read_bytes()
    path.write_bytes(content[: place_of(make_frame(25), content) + 100])
    with pytest.warns(DataWarning, match="25 of its 30 frames"):
        assert_frames(load(path), make_frame, range(25))


@pytest.mark.parametrize("zeroed", [False, True])
def test_a_damaged_row_is_an_error_and_the_others_stay_readable(record, make_frame, zeroed):
    path = record(range(30)) / "frames-000.h5"
    with h5py.File(path) as file:
        chunk = file["frames"].id.get_chunk_info(12)
    with path.open("r+b") as raw:
        raw.seek(chunk.byte_offset + (0 if zeroed else 200))
        raw.write(bytes(chunk.size if zeroed else 4))
    with open_source(path) as archive:
        assert len(archive.read(0, 12)) + len(archive.read(13, 30)) == 29
        with pytest.raises(InputError, match="row 12 of its frames"):
            archive.read()


def test_a_damaged_mark_or_first_frame_costs_only_itself(record, make_frame):
    marks = [Mark(2, 0.0, text) for text in ("one", "spoilt", "three")]
    path = record([0, 1, *marks, 2]) / "frames-000.h5"
    content = bytearray(path.read_bytes())
    for place in (content.index(b"spoilt"), place_of(make_frame(0), content)):
        content[place] ^= 0xFF
    path.write_bytes(content)
    with pytest.warns(DataWarning, match="2 of its 3"):
        recording = load(path)
    assert_frames(recording, make_frame, [1, 2])
    assert recording.events == (Mark(1, 0.0, "one"), Mark(1, 0.0, "three"))


def test_a_torn_table_header_costs_no_frame(record, make_frame):
    path = record(range(5)) / "frames-000.h5"
    with h5py.File(path) as file:
        header = h5py.h5o.get_info(file["frames"].id).addr
    content = bytearray(path.read_bytes())
    content[header + 20] ^= 0xFF
    path.write_bytes(content)
    assert_frames(load(path), make_frame, range(5))


def test_a_torn_index_costs_no_frame(record, make_frame):
    path = record(range(100)) / "frames-000.h5"
    content = bytearray(path.read_bytes())
    content[content.rindex(b"EADB") + 40] ^= 0xFF
    path.write_bytes(content)
    assert_frames(load(path), make_frame, range(100))

    content[place_of(make_frame(40), content)] ^= 0xFF
    path.write_bytes(content)
    with pytest.warns(DataWarning, match="99 of its 100"):
        recording = load(path)
    assert_frames(recording, make_frame, [*range(40), *range(41, 100)])
    assert [(gap.index, gap.missing) for gap in recording.events] == [(40, 1)]


def test_a_sync_that_failed_once_is_not_forgotten(tmp_path, stream_info, make_frame, monkeypatch):
    failures = [OSError(errno.EIO, "lost")]

    def sync(path):
        if failures:
            raise failures.pop()

    monkeypatch.setattr(writer, "sync", sync)
    with FrameWriter(tmp_path, stream_info) as recording:
        recording.append(make_frame(0))
    assert "may be damaged" in recording.problem


def test_a_lone_frame_is_flushed_and_synced_even_if_syncing_hangs(
    tmp_path, stream_info, make_frame, wait_until, monkeypatch
):
    syncing, release = threading.Event(), threading.Event()
    monkeypatch.setattr(writer, "sync", lambda path: (syncing.set(), release.wait(60)))
    with FrameWriter(tmp_path, stream_info) as frames:
        frames.append(make_frame(0))
        assert syncing.wait(60)
        frames.append(make_frame(1))
        wait_until(lambda: frames.written == 2)
        assert_frames(load(tmp_path), make_frame, range(2))
        release.set()


def test_images_go_to_the_next_free_file_and_come_back(tmp_path):
    layout = ImageLayout((3, 4), (0.0, 1.0, 0.0, 2.0), np.eye(2), np.eye(2), "linear", {})
    pixels = np.random.default_rng(0).normal(size=(6, 3, 4)).astype(np.float32)
    pixels[:, 0, 0] = np.nan
    for part in (range(4), range(4, 6)):
        with ImageWriter(tmp_path, layout) as images:
            for i in part:
                values = (pixels[i], pixels[i], 0.1, 0.5, 0.25, np.ones(2), np.empty(0))
                images.append(ImageFrame(i, i + 7, i / 2, 0.0, 0.001, *values))
        assert images.problem == ""
    assert sorted(path.name for path in tmp_path.iterdir()) == ["images-000.h5", "images-001.h5"]
    found = read_images(tmp_path)
    np.testing.assert_array_equal(found.pixels, pixels)
    assert (found.counter[5], found.time[5], found.step[5], found.trust[5]) == (12, 2.5, 0.5, 0.25)
    assert found.layout.extent == layout.extent
    assert read_images(tmp_path, 3, 5).index.tolist() == [3, 4]
    with pytest.raises(InputError, match="no images"):
        read_images(tmp_path / "elsewhere")
    with ImageWriter(tmp_path / "images-000.h5", layout) as blocked:
        blocked.append(ImageFrame(0, 0, 0.0, 0.0, 0.001, *values))
    assert "Cannot write images" in blocked.problem
