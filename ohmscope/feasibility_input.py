"""The frame, the reference and the conductivity that `ohmscope feasibility` is asked about."""

from __future__ import annotations

import json
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from daq.formats import Archive
from daq.references import references_of
from firmware_protocol.errors import InputError
from firmware_protocol.numpy_arrays import read_npz
from ohmscope.options import Choices
from ohmscope.sources import chosen_reference
from recon.geometry.pixels import PixelGrid
from recon.inverse.variational.feasibility import ASSUMED_NOISE, Feasibility, feasibility
from recon.model import Model
from recon.presets import build_imager, build_model


class _StoredImage(NamedTuple):
    path: Path
    pixels: NDArray[Any]
    extent: NDArray[Any]
    setup: dict[str, Any]
    contact_impedance: NDArray[Any] | None
    """Of an absolute image, whose pixels are then in S/m."""


def judge(archive: Archive, choices: Choices, arguments: Namespace) -> Feasibility:
    info, index = archive.info, arguments.frame - 1
    if index >= len(archive):
        raise InputError(
            f"{archive.path} has no frame {index + 1}, only {len(archive)}. Correct --frame."
        )
    frame = archive.read(index, index + 1)
    stored = _read_image(arguments.image, frame.counter[0]) if arguments.image else None
    settings = choices.settings(stored.setup if stored else info.setup)
    model = build_model(settings, info.scheme.electrodes)
    voltages, reference = frame.voltages[0, 0], None
    notes: tuple[str, ...] = ()

    absolute = stored is not None and stored.contact_impedance is not None
    if stored and stored.contact_impedance is not None:
        model = replace(model, contact_impedance=stored.contact_impedance)

    if absolute or (arguments.uniform and not arguments.reference):
        if info.unit != "V" or info.currents is None or info.signed is False:
            raise InputError(
                f"{archive.path} does not give signed volts and their current, so it has no power "
                "in watts. Test a difference from a measurement that --reference SOURCE names."
            )
        voltages = voltages / info.currents
        if np.iscomplexobj(voltages):
            voltages, notes = voltages.real, ("Only the readings' real parts are tested.",)
        if settings.noise is None:
            notes += (f"Readings and model are taken to agree to {ASSUMED_NOISE:.0%} (--noise).",)
    else:
        chosen = chosen_reference(archive, arguments.reference)
        chosen = chosen or [r for r in references_of(archive) if r.index <= index][-1]
        reference = chosen.voltages[0]

    if arguments.uniform:
        conductivity = arguments.uniform
        if reference is not None:
            level = np.mean(model.conductivity)
            notes += (f"The reference is taken to be of the model's {level:.3g} S/m.",)
    elif stored:
        values = _on_elements(stored, model)
        conductivity = values if absolute else model.conductivity * np.exp(values)
    else:
        assert reference is not None
        imager = build_imager(settings, info.scheme, reference, signed=info.signed, model=model)
        conductivity = model.conductivity * np.exp(imager(voltages).values)
        notes += (f"The image tested is the {settings.method} one (--method, --image).",)
    if np.isnan(conductivity).all():
        raise InputError(
            f"Frame {index + 1} of {archive.path} has no image. Choose another --frame."
        )
    if arguments.undriven:
        voltages = np.where(info.scheme.touches_drive, np.nan, voltages)
    result = feasibility(
        model,
        info.scheme,
        voltages,
        conductivity,
        reference=reference,
        noise=settings.noise,
        model_error=settings.model_error,
        signed=info.signed,
    )
    return replace(result, notes=notes + result.notes)


def _read_image(path: Path, counter: int) -> _StoredImage:
    try:
        with path.open("rb") as file:
            content, _ = read_npz(file)
            absolute = "conductivity" in content
            images = content["conductivity" if absolute else "images"]
            contacts = content["contact_impedance"] if absolute else None
            extent = content["extent"].astype(float)
            pixels = images[np.flatnonzero(content["counter"] == counter)]
            setup = dict(json.loads(str(content["setup"])))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Correct --image.") from None
    except (ValueError, LookupError, TypeError, RecursionError):
        raise InputError(
            f"{path} is not a file of images. Make one with `ohmscope reconstruct`."
        ) from None
    if pixels.ndim < 3 or not len(pixels) or pixels.dtype.kind != "f":
        raise InputError(
            f"{path} holds no image of that frame. Give the --frame and the source that it shows."
        )
    return _StoredImage(path, pixels[0], extent, setup, contacts)


def _on_elements(image: _StoredImage, model: Model) -> NDArray[Any]:
    """Interpolated at the elements' centres."""
    pixels, mesh = image.pixels, model.mesh
    extent = PixelGrid(mesh, pixels.shape[-1]).extent
    same = image.extent.shape == (4,) and np.allclose(image.extent, extent, 0, np.ptp(extent) / 100)
    if pixels.ndim != mesh.dimensions or not same:
        raise InputError(f"{image.path} shows another body than the model. Correct --model.")
    # Elements at the edge lie beside pixels that are outside the body.
    nearest = ndimage.distance_transform_edt(np.isnan(pixels), None, False, True)
    shares = (model.centres - mesh.nodes.min(axis=0)) / np.ptp(mesh.nodes, axis=0)
    shares[:, 1] = 1 - shares[:, 1]
    places = shares[:, ::-1] * pixels.shape - 0.5
    return np.asarray(
        ndimage.map_coordinates(pixels[tuple(nearest)], places.T, order=1, mode="nearest")
    )
