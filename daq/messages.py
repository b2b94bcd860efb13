"""Messages as bytes: a prefix, a JSON header and raw arrays. Nothing is pickled.

The layout is described in docs/recordings.md.
"""

from __future__ import annotations

import json
import math
import struct
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from daq import bedside, commands, images, stream, sweeps
from daq.fields import from_json, to_json
from daq.soundness import check_description
from firmware_protocol.limits import MAX_HEADER_BYTES

MAGIC = b"OHMS"
VERSION = 1
"""Rises only when an old reader would misread. New kinds and fields do not raise it."""

Message = (
    stream.StreamInfo
    | stream.Frame
    | stream.Event
    | stream.DriverStatus
    | stream.End
    | images.ImageLayout
    | images.ImageFrame
    | images.ReconStatus
    | images.ElectrodeStatus
    | bedside.LungLayout
    | bedside.BreathReport
    | bedside.LungStatus
    | bedside.LungHistory
    | sweeps.FieldBaseline
    | sweeps.FieldHistory
    | commands.Command
)

KINDS: dict[str, type[Any]] = {
    "stream_info": stream.StreamInfo,
    "frame": stream.Frame,
    "mark": stream.Mark,
    "gap": stream.Gap,
    "jump": stream.Jump,
    "reference": stream.Reference,
    "driver_status": stream.DriverStatus,
    "end": stream.End,
    "image_layout": images.ImageLayout,
    "image_frame": images.ImageFrame,
    "recon_status": images.ReconStatus,
    "electrode_status": images.ElectrodeStatus,
    "lung_layout": bedside.LungLayout,
    "breath_report": bedside.BreathReport,
    "lung_status": bedside.LungStatus,
    "lung_history": bedside.LungHistory,
    "field_layout": sweeps.FieldLayout,
    "field_baseline": sweeps.FieldBaseline,
    "field_image": sweeps.FieldImage,
    "field_history": sweeps.FieldHistory,
    "region_drawn": stream.RegionDrawn,
    "set_region": commands.SetRegion,
    "set_reference": commands.SetReference,
    "add_mark": commands.AddMark,
    "set_paused": commands.SetPaused,
    "seek": commands.Seek,
    "step": commands.Step,
    "set_speed": commands.SetSpeed,
    "progress": commands.Progress,
}
KIND_OF = {cls: kind for kind, cls in KINDS.items()}

_PREFIX = struct.Struct("<4sII")
_ALIGNMENT = 16
_DTYPES = {
    dtype.str: dtype
    for dtype in map(
        np.dtype,
        ("u1", "i1", "<u2", "<i2", "<u4", "<i4", "<u8", "<i8", "<f4", "<f8", "<c8", "<c16"),
    )
}
_DTYPE_NAMES = {dtype: name for name, dtype in _DTYPES.items()}
DIMENSIONS: dict[type, dict[str, tuple[int, ...]]] = {
    stream.Frame: {"voltages": (2,), "contact_impedances": (1,), "auxiliary": (1,)},
    stream.Reference: {"voltages": (2,)},
    bedside.BreathReport: {"tidal_image": (2,), "end_expiratory_image": (2,)},
    bedside.LungHistory: {
        "trend": (2,),
        "moments": (2,),
        "tidal_images": (3,),
        "end_expiratory_images": (3,),
    },
    sweeps.FieldLayout: {"outline": (2,), "electrodes": (2,), "pseudo_positions": (2,)},
    sweeps.FieldBaseline: {"resistivity": (2, 3), "opacity": (2, 3)},
    sweeps.FieldImage: {"pixels": (2, 3), "resistivity": (2, 3), "apparent_resistivity": (1,)},
    sweeps.FieldHistory: {"counter": (1,), "time": (1,), "dated": (1,), "resistivity": (3, 4)},
    images.ImageLayout: {"outline": (2,), "electrodes": (2,)},
    images.ImageFrame: {
        "pixels": (2, 3),
        "linear_pixels": (2, 3),
        "waveforms": (1,),
        "voltages": (1,),
        "auxiliary": (1,),
    },
}


class MessageError(ValueError):
    """The bytes are not a message that this release can read."""


class UnknownKindError(MessageError):
    """A sound message of a kind from a later release. Listeners skip it."""


class NewerVersionError(MessageError):
    """The sender uses a later version of the layout."""


def encode(message: Message) -> bytes:
    buffers: list[Any] = []
    size = 0

    def store(name: str, array: NDArray[Any]) -> dict[str, Any]:
        nonlocal size
        if array.dtype not in _DTYPE_NAMES:
            array = array.astype(array.dtype.newbyteorder("<"))
            if array.dtype not in _DTYPE_NAMES:
                raise TypeError(f"{name} holds {array.dtype}; a message carries only numbers.")
        padding = bytes(-array.nbytes % _ALIGNMENT)
        offset, size = size, size + array.nbytes + len(padding)
        buffers.extend((np.ascontiguousarray(array), padding))
        return {"dtype": _DTYPE_NAMES[array.dtype], "shape": array.shape, "offset": offset}

    header = _dump({"kind": KIND_OF[type(message)], **to_json(message, store)})
    header += b" " * (-(_PREFIX.size + len(header)) % _ALIGNMENT)
    return b"".join((_PREFIX.pack(MAGIC, VERSION, len(header)), header, *buffers))


def decode(data: bytes) -> Message:
    """The message in `data`; its arrays are read-only views of it. Raises `MessageError`."""
    header, body = _split(data)
    kind = header["kind"]
    if kind not in KINDS:
        raise UnknownKindError(f"Unknown kind of message {kind[:40]!r}.")
    try:
        message: Message = from_json(KINDS[kind], header, lambda place: _array_at(place, body))
        _check_shapes(message)
    except ValueError as error:
        raise MessageError(f"Bad {kind} message: {error}") from None
    return message


def _dump(header: dict[str, Any]) -> bytes:
    """orjson is for the frames' latency. It refuses a file name that is not valid Unicode."""
    try:
        return orjson.dumps(header)
    except TypeError:
        return json.dumps(header, separators=(",", ":")).encode()


def _parse(text: bytes) -> Any:
    try:
        return orjson.loads(text)
    except ValueError:
        return json.loads(text.decode())


def _split(data: bytes) -> tuple[dict[str, Any], memoryview]:
    if len(data) < _PREFIX.size or not data.startswith(MAGIC):
        raise MessageError("Not an ohmscope message. Check the address.")
    _, version, length = _PREFIX.unpack_from(data)
    if version > VERSION:
        raise NewerVersionError(
            f"The sender uses message version {version}, and this ohmscope reads up to "
            f"{VERSION}. Upgrade ohmscope here."
        )
    end = _PREFIX.size + length
    if version == 0 or end > len(data):
        raise MessageError("The message's prefix is damaged, or its header is cut off.")
    if length > MAX_HEADER_BYTES:
        raise MessageError(f"The message's header is over the limit of {MAX_HEADER_BYTES:,} bytes.")
    try:
        header = _parse(data[_PREFIX.size : end])
    except (ValueError, RecursionError):
        raise MessageError("The message's header is not JSON.") from None
    if not isinstance(header, dict) or not isinstance(header.get("kind"), str):
        raise MessageError("The message's header names no kind.")
    return header, memoryview(data)[end:]


def _array_at(place: Any, body: memoryview) -> NDArray[Any]:
    try:
        dtype, shape, offset = _DTYPES[place["dtype"]], place["shape"], place["offset"]
        sound = all(type(number) is int and number >= 0 for number in [offset] + shape)  # noqa: RUF005
    except (KeyError, TypeError):
        sound = False
    if not sound:
        raise ValueError("expected a little-endian numeric dtype, a shape and an offset")
    count = math.prod(shape)
    if offset + count * dtype.itemsize > len(body):
        raise ValueError("the array runs past the end of the message")
    return np.frombuffer(body, dtype, count, offset).reshape(shape)


def _check_shapes(message: Message) -> None:
    for name, allowed in DIMENSIONS.get(type(message), {}).items():
        shape = getattr(message, name).shape
        if len(shape) not in allowed:
            raise ValueError(f"{name} cannot have the shape {shape}")
    if isinstance(message, stream.StreamInfo):
        check_description(message)
