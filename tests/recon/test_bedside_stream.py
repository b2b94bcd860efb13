"""A chest's stream, frame by frame and without sockets, beside the offline commands."""

import json
from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest

from daq.bedside import BreathReport, LungHistory, LungLayout, LungStatus
from daq.doubts import MOST_DOUBTS, Doubts
from daq.formats import open_source
from daq.images import ElectrodeStatus
from daq.messages import decode, encode
from daq.recording import read_images
from daq.references import references_of
from daq.regions import region_from_text, region_text, storable_region
from daq.rotation import Rotation
from daq.stream import TEXT_BYTES, Jump, RegionDrawn
from ohmscope.cli import main
from recon.service.body import BodyStream
from recon.service.trend import Thinned
from simulator.record import record_scene

RATE = 10
FAULTS = ["zero:1@0-2", "loose:5@9-14", *(f"noisy:{e}@29-29.5" for e in (3, 7, 11, 15))]
TRIANGLE = ((0.1, 0.3), (0.5, 0.3), (0.3, 0.9))


class Played:
    def __init__(self, folder, faults, seconds=30, **overrides):
        self.folder, self.images, self.news = folder, [], []
        record_scene(folder, "chest", seconds, rate=RATE, faults=faults)
        with open_source(folder) as archive:
            self.stream = stream = BodyStream(archive.info, overrides)
            stream.set_reference(references_of(archive)[0])
            self.frames = list(archive.frames())
        for frame in self.frames:
            self.images.append(stream.image(frame))
            self.news += [decode(encode(message)) for message in stream.after_image()]
        self.breaths = self.of(BreathReport)
        self.greeting, self.status = stream.greeting(), stream.status()

    def of(self, kind):
        return [message for message in self.news if isinstance(message, kind)]


@pytest.fixture(scope="module")
def played(tmp_path_factory):
    return Played(tmp_path_factory.mktemp("faulty"), FAULTS)


def test_breaths_and_their_trend_go_on_through_a_change_of_mask(played):
    indices = [breath.indices for breath in played.breaths]
    assert len(indices) >= 6
    assert played.of(LungStatus)[-2].breaths_per_minute == pytest.approx(15, abs=0.5)
    levels = [each.end_expiratory for each in indices]
    assert np.ptp(levels) < 0.25 * indices[0].tidal_variation
    assert np.ptp([each.right_share for each in indices]) < 0.05
    image = played.images[60]
    assert image.waveforms[:4].sum() == pytest.approx(image.impedance_change, abs=2e-3)


def test_the_electrodes_status_comes_with_each_change(played):
    statuses = played.of(ElectrodeStatus)
    failed = [[n + 1 for n, state in enumerate(s.states) if state == "failed"] for s in statuses]
    assert [key for key, _ in groupby(failed)] == [[1], [], [5], [], [3, 7, 11, 15]]
    assert statuses[2].causes[4] == "high contact impedance"
    assert [status.valid for status in statuses] == [True] * 4 + [False] * (len(failed) - 4)


def test_an_image_that_is_not_valid_gives_no_number(played):
    image = played.images[-1]
    assert not image.valid
    assert np.isnan([image.impedance_change, *image.waveforms]).all()
    status = played.status[-1]
    assert (status.state, status.breath, status.breaths_per_minute) == ("no signal", None, None)


def test_a_late_viewer_is_given_the_past(played):
    layout, history, last = (decode(encode(message)) for message in played.greeting)
    assert isinstance(layout, LungLayout)
    assert isinstance(history, LungHistory)
    starts = history.trend[:, history.columns.index("start")]
    assert list(starts) == [breath.indices.start for breath in played.breaths]
    np.testing.assert_array_equal(history.tidal_images[-1], last.tidal_image)


def test_reconstruct_gives_the_images_and_masks_that_were_recorded(played, tmp_path, capsys):
    writer = played.stream.open_writer(tmp_path, Rotation())
    for image in played.images:
        writer.append(image)
    writer.close()
    recorded, out = read_images(tmp_path), tmp_path / "again.npz"
    assert main(["reconstruct", str(played.folder), "--out", str(out), "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    with np.load(out) as again:
        np.testing.assert_allclose(again["images"], recorded.pixels, atol=1e-3)
        np.testing.assert_array_equal(again["masked"], recorded.masked)
        np.testing.assert_array_equal(again["valid"], recorded.valid)
    assert list(np.flatnonzero(recorded.masked[100])) == [4]
    assert result["invalid_images"] == RATE
    assert [fault["electrode"] for fault in result["electrode_faults"]] == [1, 5, 3, 7, 11, 15]
    assert any("Electrode 5 was left out from 9.0 s" in text for text in result["warnings"])


def test_lungs_finds_the_breaths_that_were_found_live(played, capsys):
    assert main(["lungs", str(played.folder), "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["invalid_frames"], len(result["electrode_faults"])) == (RATE, 6)
    assert result["breaths"] - len(played.breaths) in (0, 1)  # The last one ends with the file.
    live = np.mean([breath.indices.right_share for breath in played.breaths])
    assert result["right_share"] == pytest.approx(live, abs=0.01)


def test_a_jump_forgets_the_past_and_regions_add_waveforms(tmp_path):
    played = Played(tmp_path, ["zero:4@1"], seconds=2)
    stream, frame = played.stream, played.frames[5]
    [status] = stream.event(Jump(20, 0.5))
    assert status.state == "waiting"
    [layout] = stream.event(RegionDrawn(20, 0.5, "base", TRIANGLE))
    assert [region.name for region in layout.regions] == ["base"]
    image = stream.image(replace(frame, index=20))
    assert (len(image.waveforms), image.masked) == (9, ())
    assert not stream.event(RegionDrawn(21, 0.5, "line", TRIANGLE[:2]))
    stream.status()
    assert "not a polygon" in stream.warnings[-1]
    assert stream.event(RegionDrawn(21, 0.5, "base", ()))[0].regions == ()


def test_a_moved_electrode_and_a_drifting_contact_are_allowed_for(tmp_path):
    def last_image(name, faults, **overrides):
        played = Played(tmp_path / name, faults, seconds=2, **overrides)
        assert not any(image.masked for image in played.images)
        return played.images[-1].pixels

    sound = last_image("sound", []), last_image("bare", [], unknowns=["none"])
    # A drift is mostly a change of gain here, which only partly looks like one of the contact.
    for fault, share in (("moved:5@0.5", 0.5), ("drift:9@0.5-1.5", 0.75)):
        kind = fault[:5]
        spoilt = last_image(kind, [fault]), last_image(f"{kind}-bare", [fault], unknowns=["none"])
        allowed, bare = (np.nanstd(a - b) for a, b in zip(spoilt, sound, strict=True))
        assert allowed < share * bare
        assert allowed < 0.15 * np.nanstd(sound[0])


def test_any_region_fits_a_row_of_a_recording():
    corners = tuple(map(tuple, np.random.default_rng(0).uniform(-0.1, 1.1, (500, 2)).tolist()))
    region = storable_region(3, 1.0, "a=b, " + "🫁" * 100, corners)
    assert len(region_text(region).encode()) <= TEXT_BYTES
    assert region_from_text(3, 1.0, region_text(region)) == region


def test_the_trend_is_bounded_and_spans_the_whole_run():
    kept = Thinned(16)
    for number in range(1000):
        kept.add(number)
    items = kept.items()
    assert len(items) <= 16
    assert (items[0], items[-8:]) == (0, list(range(992, 1000)))
    assert len(set(np.diff(items[:-8]))) == 1


def test_doubts_with_changing_figures_do_not_pile_up():
    doubts = Doubts()
    for number in range(1000):
        doubts.add((f"The misfit is {number / 7:.2g}.", f"Electrode {number % 2 + 11} is out."))
    assert len(doubts.texts()) == 3
    for number in range(1000):
        doubts.add(("x" * number,))
    assert len(doubts.texts()) == MOST_DOUBTS
