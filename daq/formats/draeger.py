"""Dräger PulmoVista 500 raw `.eit` files, format 51. Unverified: no whole file was at hand.

The header names the patient. Only three numbers are taken from it, and none of its text, nor the
events that staff typed, reaches a message or another file.
"""

from __future__ import annotations

import re
import struct
from pathlib import Path

import numpy as np

from daq.archive import Archive, FrameBlock
from daq.formats.bare import measured
from daq.formats.options import ReadOptions, orientation_notes, warn_cut_off
from daq.formats.records import read_records
from daq.stream import StreamInfo
from firmware_protocol.errors import InputError, warn
from firmware_protocol.scheme import Scheme

DESCRIPTION = "Dräger raw .eit files (unverified)"

_SIGNATURE = b"---Draeger EIT-Software"
_FORMAT = 51
_LONGEST_HEADER = 2**20
_FRAME = np.dtype(
    {
        "names": ["first", "second"],
        "formats": [("<f8", 208)] * 2,
        "offsets": [8, 2584],
        "itemsize": 5495,
    }
)
_WEIGHTS = (0.00098242, -0.00019607)
"""Of the two sets of values in a frame, as EIDORS estimates them."""
_USUAL_RATE = 20.0


def recognises(path: Path, head: bytes) -> bool:
    return head[1:4] == b"\0\0\0" and _SIGNATURE in head[12:512]


def open_archive(path: Path, options: ReadOptions) -> Archive:
    return _EitArchive(path, options)


class _EitArchive(Archive):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        with path.open("rb") as file:
            head = file.read(_LONGEST_HEADER)
        version, text_end = struct.unpack_from("<ii", head)
        if version != _FORMAT:
            raise InputError(
                f"{path} is a Dräger raw file of format {version}, and only the layout of format "
                f"{_FORMAT} is known. Convert it with EIDORS, and open the .mat file."
            )
        if not 12 < text_end <= len(head) - 8:
            raise InputError(f"{path} is a Dräger raw file with a damaged header. Copy it again.")
        self._offset = text_end + 8
        frames, rest = divmod(path.stat().st_size - self._offset, _FRAME.itemsize)
        if rest:
            warn_cut_off(path, frames)
        warn(
            "Reading Dräger raw files is unverified: the layout comes from published "
            "descriptions. Run `ohmscope check` on the file before you trust its images."
        )
        rate, kilohertz, microamperes = (
            _stated(head[12:text_end], key)
            for key in (b"Framerate [Hz]", b"Frequency [kHz]", b"Amplitude [uA]")
        )
        info = StreamInfo(
            Scheme.adjacent(16),
            "Dräger raw .eit file (unverified)",
            frame_rate=options.frame_rate or rate,
            frequencies=(kilohertz and kilohertz * 1e3,),
            currents=np.full(208, microamperes * 1e-6) if microamperes else None,
            unit="arbitrary",
            signed=None,
            setup={"model": "chest"},
            assumptions=(
                *(() if rate else options.rate_notes(_USUAL_RATE)),
                *orientation_notes("chest"),
            ),
        )
        super().__init__(path, "draeger", info, frames)

    def _read(self, start: int, stop: int) -> FrameBlock:
        frames = read_records(self.path, _FRAME, start, stop, self._offset)
        voltages = _WEIGHTS[0] * measured(frames["first"]) + _WEIGHTS[1] * measured(
            frames["second"]
        )
        rate = self.info.frame_rate or _USUAL_RATE
        return FrameBlock.evenly_timed(voltages[:, None], rate, first=start)


def _stated(header: bytes, key: bytes) -> float | None:
    found = re.search(re.escape(key) + rb"[ \t]*:[ \t]*(\d{1,6}(?:[.,]\d{1,9})?)", header)
    return (float(found[1].replace(b",", b".")) or None) if found else None
