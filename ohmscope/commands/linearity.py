"""`ohmscope linearity`: is a linear image good enough here?"""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from dataclasses import asdict
from typing import TYPE_CHECKING

from firmware_protocol.errors import InputError
from ohmscope import flags, values
from ohmscope.console import Notices, data_warnings_to, print_json
from ohmscope.options import DEFAULT_ELECTRODES, Choices, add_option_flags, choices_from

if TYPE_CHECKING:
    from daq.formats import Archive
    from daq.stream import Reference
    from recon.linearity import Linearity

_BLOCK_FRAMES = 1024


def configure(parser: ArgumentParser) -> None:
    flags.add_source(parser, required=False)
    flags.add_reference(parser)
    parser.add_argument(
        "--frame",
        type=values.count,
        metavar="N",
        help="the frame to judge, from 1 (default: the one that differs most from its reference)",
    )
    parser.add_argument(
        "--inclusion",
        type=_inclusion,
        action="append",
        metavar="X,Y[,Z],RADIUS,RATIO",
        help="instead of a source: a disc or ball, in metres, RATIO times as conductive as the "
        "rest; may be repeated; write --inclusion=-0.5,... for a negative X",
    )
    parser.add_argument(
        "--tolerance",
        type=values.fraction,
        default=0.1,
        metavar="FRACTION",
        help="the share of the change that may be missed (default: %(default)s)",
    )
    flags.add_json(parser)
    add_option_flags(parser, instrument=True)


def run(arguments: Namespace) -> int:
    choices = choices_from(arguments)
    if (arguments.source is None) == (arguments.inclusion is None):
        raise InputError("Give either a SOURCE or an --inclusion, such as --inclusion 0.4,0,0.3,2.")
    if arguments.inclusion and (arguments.reference or arguments.frame is not None):
        raise InputError("--reference and --frame belong to a SOURCE. Leave them out.")
    notices = Notices(choices.flags)
    with data_warnings_to(notices.warn):
        if arguments.source is None:
            frame, result = None, _of_inclusions(arguments, choices)
        else:
            frame, result = _of_source(arguments, choices, notices)
    if arguments.json:
        verdict = {"good_enough": result.good_enough, "method": result.method, "frame": frame}
        print_json(asdict(result) | verdict | notices.as_json())
        return 0
    print(f"{'The' if frame is None else f'At frame {frame} the'} readings change by", end=" ")
    print(f"{100 * result.change:.3g} %. The share of that change which is missed:")
    for title, share in (
        ("linear in conductivity (J δσ)", result.conductivity_error),
        ("--method linear", result.linear_error),
        ("--method quadratic", result.quadratic_error),
        ("allowed", result.allowed_error),
    ):
        print(f"  {title:<31}{100 * share:8.1f} %")
    cure = f"is not good enough: use --method {result.method}"
    print(f"A linear image {'is good enough' if result.good_enough else cure}.")
    return 0


def _inclusion(text: str) -> list[float]:
    numbers = text.split(",")
    if len(numbers) not in (4, 5):
        raise values.BadValueError("X,Y,RADIUS,RATIO or X,Y,Z,RADIUS,RATIO", text)
    return [*map(values.finite, numbers[:-2]), *map(values.positive, numbers[-2:])]


def _of_inclusions(arguments: Namespace, choices: Choices) -> Linearity:
    from firmware_protocol.scheme import Scheme
    from recon.linearity import linearity, with_inclusion
    from recon.presets import build_model

    settings = choices.settings({})
    scheme = choices.scheme() or Scheme.adjacent(DEFAULT_ELECTRODES)
    model = build_model(settings, scheme.electrodes)
    conductivity = model.element_values(model.conductivity)
    for *centre, radius, ratio in arguments.inclusion:
        conductivity = with_inclusion(model, conductivity, centre, radius, ratio)
    return linearity(
        model, scheme, conductivity, noise=settings.noise, tolerance=arguments.tolerance
    )


def _of_source(arguments: Namespace, choices: Choices, notices: Notices) -> tuple[int, Linearity]:
    import numpy as np

    from daq.references import references_of
    from ohmscope.sources import chosen_reference, open_with_frames
    from recon.linearity import linearity
    from recon.presets import build_imager

    with open_with_frames(arguments.source, flags.reading_from(arguments)) as archive:
        info, chosen = archive.info, chosen_reference(archive, arguments.reference)
        references = [chosen] if chosen else references_of(archive)
        frame = arguments.frame or _most_changed(archive, references) + 1
        if frame > len(archive):
            raise InputError(
                f"{archive.path} has no frame {frame}. Give --frame 1 to {len(archive)}."
            )
        voltages = archive.read(frame - 1, frame).voltages[0, 0]
    settings = choices.settings(info.setup)
    reference = [r for r in references if r.index < frame][-1]
    imager = build_imager(settings, info.scheme, reference.voltages[0], signed=info.signed)
    image = imager(voltages)
    if not np.isfinite(image.values).all():
        raise InputError(f"Frame {frame} has too few readings to image. Choose another --frame.")
    notices.assume(
        *info.assumptions,
        *imager.notes,
        "The image stands in for the body. It is blurred, so the true errors may be larger.",
    )
    return frame, linearity(
        imager.model,
        imager.imaged_scheme,
        image.conductivity,
        noise=settings.noise,
        tolerance=arguments.tolerance,
    )


def _most_changed(archive: Archive, references: list[Reference]) -> int:
    """By the median over the readings, so that one faulty reading does not decide."""
    import numpy as np

    sizes = np.zeros(len(archive))
    stops = [*(reference.index for reference in references[1:]), len(archive)]
    for reference, stop in zip(references, stops, strict=True):
        base, stop = reference.voltages[0], min(stop, len(archive))
        for start in range(reference.index, stop, _BLOCK_FRAMES):
            block = archive.read(start, min(start + _BLOCK_FRAMES, stop)).voltages[:, 0]
            with np.errstate(all="ignore"):
                shares = np.nan_to_num(np.abs(block / base - 1), posinf=0)
            sizes[start : start + len(block)] = np.median(shares, axis=1)
    return int(np.argmax(sizes))
