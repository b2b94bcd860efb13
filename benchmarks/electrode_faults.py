"""Electrode faults: what is found, and what it costs.

python -m benchmarks.electrode_faults [clean] [corrupted] [speed] [--data DIR]
"""

from __future__ import annotations

import argparse
import tempfile
import time
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from benchmarks.lungs import RECORDINGS
from benchmarks.measuring import (
    public_data,
)
from daq.archive import Archive, MemoryArchive
from daq.formats import open_source
from daq.references import references_of
from daq.stream import Frame
from firmware_protocol.errors import DataWarning
from ohmscope.images.series import ImageSeries
from ohmscope.lungs.study import Study, study_lungs
from recon.service.body import BodyStream
from recon.settings import Settings
from simulator.record import record_scene

KINDS = ("noise", "stuck", "zero")
NOISE = 0.2
CORRUPTED = (
    "chest_healthy_adult/vivo150905_t1_001.get",
    "chest_neonates/P04P-1016.get",
    "chest_pig_left_lung_injury/1-injury.RAW",
    "chest_pig_peep_trial/p1130107.get",
)
OTHERS = (
    "chest_adult_32_electrodes/landquart_data_2014.mat",
    "chest_montreal_1995/montreal_data_1995.mat",
)
MOST_FRAMES = 300
ENOUGH = {1: 0.95, 2: 0.9}
"""The correlation with the sound tidal image, for so many bad electrodes."""

_SHARES = "right_share", "ventral_share"


class Trial(NamedTuple):
    delay: float
    """Seconds until the last of the bad electrodes was named; infinite if one never was."""
    others: int
    """How often a sound electrode was named, or a bad one for a second time."""
    correlation: float
    share: float
    """How far the right or the ventral share has moved, whichever is more."""
    size: float
    """The same of the tidal variation, as a share of itself."""


def corrupt(archive: Archive, electrodes: Sequence[int], kind: str, first: int) -> MemoryArchive:
    """Its first frames, with every reading of those electrodes spoilt from frame `first` on."""
    block, scheme = archive.read(0, MOST_FRAMES), archive.info.scheme
    voltages = block.voltages.astype(np.result_type(block.voltages, float))
    own = np.isin(scheme.quadrupoles, electrodes).any(axis=1)
    part = voltages[first:, :, own]
    noise = np.random.default_rng([*electrodes, first]).normal(1, NOISE, part.shape)
    voltages[first:, :, own] = {"noise": part * noise, "stuck": part[0], "zero": 0}[kind]
    return MemoryArchive(archive.path, "test", archive.info, replace(block, voltages=voltages), [])


def study(archive: Archive) -> Study:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        settings = Settings.from_mapping({"model": "chest", **archive.info.setup})
        return study_lungs(archive, references_of(archive), settings)


def trial(
    archive: Archive, clean: Study, electrodes: Sequence[int], kind: str, first: int
) -> Trial:
    spoilt = corrupt(archive, electrodes, kind, first)
    found, times = study(spoilt), spoilt.read(0, first + 1).time
    onset, episodes = times[-1] - times[0], found.faults.episodes
    named = {episode.electrode: episode.start for episode in reversed(episodes)}
    delays = [abs(named.get(electrode, np.inf) - onset) for electrode in electrodes]
    ours, theirs = found.summary.tidal_image, clean.summary.tidal_image
    correlation, share, size = 0.0, np.inf, np.inf
    if ours is not None and theirs is not None:
        correlation = np.corrcoef(ours[np.isfinite(ours)], theirs[np.isfinite(ours)])[0, 1]
        one, other = found.summary.distribution, clean.summary.distribution
        share = max(abs(getattr(one, key) - getattr(other, key)) for key in _SHARES)
        size = abs(np.nanmean(ours) / np.nanmean(theirs) - 1)
    others = len(episodes) - len(named.keys() & set(electrodes))
    return Trial(max(delays), others, float(correlation), share, float(size))


def clean(arguments: argparse.Namespace) -> None:
    print("| Recording | Frames | Left out | Not valid |\n|---|---|---|---|")
    tanks = sorted((arguments.data / "eit").glob("kit4_tank/datamat_[1-8]_[1-9].mat"))
    for path in [*(arguments.data / "eit" / name for name in (*RECORDINGS, *OTHERS)), *tanks]:
        with open_source(path) as archive, warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
            references = references_of(archive)
            if path in tanks:
                with open_source(path.with_name("datamat_1_0.mat")) as empty:
                    references = references_of(empty)
            series = ImageSeries(archive, references, Settings.from_mapping(archive.info.setup))
            frames = sum(len(run.places) for run in series.runs(range(len(archive))))
        log = series.faults
        found = "; ".join(f"{e.electrode} at {e.start:.1f} s ({e.cause})" for e in log.episodes)
        if found or log.invalid_frames or path not in tanks:
            print(f"| {path.stem} | {frames} | {found or 'none'} | {log.invalid_frames} |")
    print(
        f"Of {len(tanks)} KIT4 tanks against the empty one, only those with a finding are listed."
    )


def corrupted(arguments: argparse.Namespace) -> None:
    """From a fifth of the way in, and from the first frame, when there is no sound past."""
    print(
        "| Recording | From | Bad | Trials | In 1 s | Others | Least r | Median r | Enough "
        "| Share, median and worst | Tidal variation |"
    )
    print("|---" * 11 + "|")
    for name in CORRUPTED:
        with open_source(arguments.data / "eit" / name) as archive:
            sound = study(corrupt(archive, [], "zero", 0))
            later = min(len(archive), MOST_FRAMES) // 5
            for first, count in product((later, 0), (1, 2)):
                cases = list(_cases(archive.info.scheme.electrodes, count))[:: arguments.every]
                trials = [
                    trial(archive, sound, electrodes, kind, first) for electrodes, kind in cases
                ]
                delays, others, correlations, shares, sizes = np.transpose(trials)
                print(
                    f"| {Path(name).stem} | {first} | {count} | {len(trials)} "
                    f"| {(delays <= 1.001).sum()} | {others.sum():.0f} | {correlations.min():.3f} "
                    f"| {np.median(correlations):.3f} | {(correlations >= ENOUGH[count]).sum()} "
                    f"| {np.median(shares):.3f}, {shares.max():.3f} "
                    f"| {np.median(sizes):.0%}, {sizes.max():.0%} |",
                    flush=True,
                )


def _cases(electrodes: int, count: int) -> Iterator[tuple[list[int], str]]:
    for first in range(electrodes):
        if count == 1:
            yield from (([first + 1], kind) for kind in KINDS)
        else:  # Every distance between the two, twice.
            second = (first + 1 + first % (electrodes // 2)) % electrodes
            yield [first + 1, second + 1], KINDS[first % len(KINDS)]


def speed(arguments: argparse.Namespace) -> None:
    """CPU time of the service's work on each frame of a simulated chest."""
    faults = ["loose:5@4-6", "zero:11@10-12", "noisy:2@16-18", "noisy:9@16-18", "stuck:14@22-24"]
    with tempfile.TemporaryDirectory() as scratch:
        record_scene(Path(scratch, "chest"), "chest", 30, faults=faults)
        with open_source(Path(scratch, "chest")) as archive:
            watched, masks = _costs(archive, {})
            unwatched, _ = _costs(archive, {"ignore_faults": True})
    changes = [n for n in range(1, len(masks)) if masks[n] != masks[n - 1]]
    masked = np.array(list(map(bool, masks)))
    for label, costs in (
        ("not watched", unwatched[~masked]),
        ("watched", watched[~masked]),
        ("with an electrode masked", watched[masked]),
    ):
        before, after = 1e6 * np.median(costs, axis=0)
        print(
            f"A frame {label}: {before:.0f} µs before publishing and {after:.0f} µs "
            f"after (medians); {1e6 * costs.sum(axis=1).mean():.0f} µs in the mean."
        )
    worst = 1e3 * watched[changes].sum(axis=1).max()
    print(f"The longest of {len(changes)} changes of mask took {worst:.1f} ms.")


def _costs(archive: Archive, overrides: dict[str, Any]) -> tuple[NDArray[Any], list[Any]]:
    stream, block = BodyStream(archive.info, overrides), archive.read(0, len(archive))
    stream.warm_up()
    stream.set_reference(references_of(archive)[0])
    clocks, masks = np.empty((len(block), 3)), []
    for n, now in enumerate(block.time.tolist()):
        values = block.voltages[n], block.contact_impedances[n], block.auxiliary[n]
        frame = Frame(n, n, now, now, now, *values)
        clocks[n, 0] = time.thread_time()
        masks.append(stream.image(frame).masked)
        clocks[n, 1] = time.thread_time()
        stream.after_image()
        clocks[n, 2] = time.thread_time()
    return np.diff(clocks), masks


def main() -> None:
    parts = {part.__name__: part for part in (clean, corrupted, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--data", type=Path, default=public_data())
    parser.add_argument("--every", type=int, default=1, help="run one corruption in so many")
    arguments = parser.parse_args()
    chosen = arguments.parts or list(parts)
    if unknown := set(chosen) - parts.keys():
        parser.error(f"there is no part {min(unknown)}")
    if arguments.data is None and {"clean", "corrupted"} & set(chosen):
        parser.error("the public recordings need --data DIR, or OHMSCOPE_DATA")
    with threadpool_limits(1):
        for name in chosen:
            parts[name](arguments)
            print()


if __name__ == "__main__":
    main()
