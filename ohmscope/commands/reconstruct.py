"""`ohmscope reconstruct`: the images of a source, without the processes."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from dataclasses import replace

from firmware_protocol.errors import InputError
from ohmscope import flags, values
from ohmscope.console import Notices, Progress, counted, data_warnings_to, print_json, printable
from ohmscope.images.files import WRITERS
from ohmscope.options import add_option_flags, choices_from
from ohmscope.outputs import check_output, whole_file


def configure(parser: ArgumentParser) -> None:
    flags.add_source(parser)
    flags.add_output_file(parser, f"FILE{'|'.join(WRITERS)}")
    flags.add_reference(parser)
    parser.add_argument(
        "--absolute",
        action="store_true",
        help="image the conductivity itself, with no reference (default method: gauss-newton)",
    )
    parser.add_argument(
        "--frame", type=values.count, metavar="N", help="image only this frame, counted from 1"
    )
    parser.add_argument(
        "--uncertainty", action="store_true", help="add each pixel's standard deviation to a .npz"
    )
    parser.add_argument(
        "--segment",
        action="store_true",
        help="fit the outlines of objects, and add labels to a .npz: 1 resistive, 2 conductive",
    )
    flags.add_json(parser)
    add_option_flags(parser)


def run(arguments: Namespace) -> int:
    choices = choices_from(arguments)
    out, source, absolute = arguments.out, arguments.source, arguments.absolute
    check_output(out, WRITERS, overwrite=arguments.overwrite, sources=[source, arguments.reference])
    if arguments.uncertainty and out.suffix.lower() != ".npz":
        raise InputError(f"{out} cannot hold the uncertainty. Give --out a .npz file.")
    outlines = arguments.segment and "method" not in choices.overrides()
    if outlines and arguments.uncertainty:
        raise InputError("Fitted outlines have no uncertainty map. Drop it, or name a --method.")
    if arguments.segment and not outlines and out.suffix.lower() != ".npz":
        raise InputError(f"{out} cannot hold labels. Give --out a .npz file, or drop --method.")

    from daq.references import reference_from, references_of
    from ohmscope.images.series import ImageSeries
    from ohmscope.sources import chosen_reference, open_with_frames
    from recon.imager import ABSOLUTE_METHOD

    notices = Notices([*choices.flags, *["--reference"] * absolute])
    with (
        data_warnings_to(notices.warn),
        open_with_frames(source, flags.reading_from(arguments)) as archive,
    ):
        settings = choices.settings(archive.info.setup)
        if absolute and "method" not in choices.overrides():
            settings = replace(settings, method=ABSOLUTE_METHOD)
        if arguments.frame and arguments.frame > len(archive):
            raise InputError(
                f"{source} holds {counted(len(archive), 'frame')}, so there is no frame "
                f"{arguments.frame}. Give --frame a number from 1 to {len(archive)}."
            )
        if absolute and not arguments.reference:
            references = [reference_from(archive, archive.info)]
        else:
            reference = chosen_reference(archive, arguments.reference)
            references = [reference] if reference else references_of(archive)
        kind = ImageSeries
        if outlines:
            from ohmscope.images.segments import SegmentSeries

            kind = SegmentSeries
        series = kind(archive, references, settings, absolute=absolute, progress=Progress())
        series.with_labels = arguments.segment
        series.with_uncertainty = arguments.uncertainty
        chosen = range(arguments.frame - 1, arguments.frame) if arguments.frame else None
        with whole_file(out) as draft:
            images = WRITERS[out.suffix.lower()](draft, series, chosen)
        notices.assume(*archive.info.assumptions, *series.notes)
    if arguments.json:
        faults = {
            "invalid_images": series.invalid_images,
            "electrode_faults": series.faults.as_json(),
        }
        print_json({"images": images, "out": str(out), **faults, **notices.as_json()})
    else:
        print(printable(f"Wrote {counted(images, 'image')} to {out}"))
    return 0
