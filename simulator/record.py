"""A scene written straight to a recording, with no port and no waiting."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from daq.recording import FrameWriter, create_folder
from daq.sequencer import Sequencer
from daq.stream import Channel, Frame, StreamInfo
from firmware_protocol.errors import InputError
from firmware_protocol.options import DEFAULT_CURRENT, DEFAULT_FREQUENCY, DEFAULT_RATE
from firmware_protocol.scheme import Scheme
from simulator.body import Body
from simulator.electronics import DEFAULT_NOISE, Electronics, Sampler
from simulator.faults import parse_faults
from simulator.scenes import load_scene, scene_setup
from simulator.serve import ELECTRODES

_WAITING_READINGS = 2**20
"""How far ahead of the disk this may run. The writer drops frames only far beyond it."""


def record_scene(
    folder: Path,
    scene: str,
    seconds: float,
    *,
    rate: float = DEFAULT_RATE,
    electrodes: int = 16,
    seed: int = 0,
    noise: float = DEFAULT_NOISE,
    faults: Sequence[str] = (),
) -> int:
    """Write what `demo` would record, with the adjacent scheme and times from 0.

    `folder` must be new or empty. Returns the number of frames.
    """
    if not ELECTRODES[0] <= electrodes <= ELECTRODES[1]:
        raise InputError(
            f"The simulator has {ELECTRODES[0]} to {ELECTRODES[1]} electrodes, not {electrodes}."
        )
    count = max(1, round(seconds * rate))
    electronics = Electronics(seed, noise, faults=parse_faults(faults, electrodes))
    scheme = Scheme.adjacent(electrodes)
    body = Body(load_scene(scene), electrodes)
    if body.is_ground:
        raise InputError(f"Record this scene with `ohmscope demo --scene {scene} --out DIR`.")
    folder = create_folder(folder)
    response = body.response(scheme, [DEFAULT_FREQUENCY])
    info = StreamInfo(
        scheme,
        f"ohmscope simulator, scene {scene}",
        frame_rate=rate,
        frequencies=(DEFAULT_FREQUENCY,),
        currents=np.full(scheme.readings, DEFAULT_CURRENT),
        complex_values=True,
        contact_impedances=True,
        auxiliary=tuple(Channel(*channel) for channel in body.scene.auxiliary),
        setup=scene_setup(scene),
    )
    sampler = Sampler(response, scheme, electronics, DEFAULT_CURRENT, 1 / rate)
    sequencer = Sequencer()
    with FrameWriter(folder, info) as writer:
        for frame in _frames(sampler, count):
            sequencer.add([frame], frame.time)
            if frame.index == count - 1:
                sequencer.settle()
            sequencer.take_to_publish()
            for item in sequencer.take_to_record():
                writer.append(item)
            ahead = _WAITING_READINGS // scheme.readings
            writer.wait_until_written(frame.index - ahead, math.inf)
            if writer.problem:
                break
    if writer.problem:
        raise InputError(writer.problem)
    return count


def _frames(sampler: Sampler, count: int) -> Iterator[Frame]:
    for index in range(count):
        measured = sampler.frame(index)
        now = measured.device_time
        yield Frame(index=index, time=now, received=now, **vars(measured))
