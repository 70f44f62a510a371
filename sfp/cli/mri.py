"""`sfp mri`: reconstruct slices from Cartesian k-space."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Option

from sfp.base import InputError
from sfp.base.signatures import options_of
from sfp.cli import options, pictures
from sfp.cli.outcome import finish, say

_KSPACE = (
    "BART's .cfl, fastMRI's .h5, ISMRMRD's .h5 or .mrd, or a complex array of ([slices,] [coils,] "
    "rows, columns) in .npy, .npz or .mat. FILE:NAME picks one of several arrays."
)
_SLICES = "Only these slices, counted from 0, such as 7 or 3,7 or 0:20:2. [default: all]"
_MASK = "Non-zero where a sample was measured. [default: where KSPACE is not 0]"
_COILS = "Sensitivity maps, shaped like KSPACE. [default: estimated from its centre]"
_CENTERED = "Whether frequency 0 is in the middle of the array. [default: detected]"


@options_of(pictures.Flags)
def command(
    context: Context,
    kspace: Annotated[str, Argument(metavar="KSPACE", help=_KSPACE)],
    mask: Annotated[str | None, Option(metavar="FILE", help=_MASK)] = None,
    coils: Annotated[str | None, Option(metavar="FILE", help=_COILS)] = None,
    output: Annotated[
        Path | None, pictures.output_option("KSPACE_mri.png, or .tif for a stack")
    ] = None,
    slices: Annotated[str | None, Option(metavar="RANGES", help=_SLICES)] = None,
    centered: Annotated[bool | None, Option("--centered/--uncentered", help=_CENTERED)] = None,
    keep_phase: Annotated[
        bool, Option("--complex", help="Write complex values to .npy, not their magnitude.")
    ] = False,
    report: options.Report = None,
    as_json: options.Json = False,
    **flags: Any,
) -> None:
    """Reconstruct MRI slices from undersampled k-space, with one coil or many."""
    from sfp.imaging.mri.api import mri, report_panels
    from sfp.io.images.writer import write_image
    from sfp.io.kspace.reader import files_of, read_kspace
    from sfp.io.stacks.lengths import Voxel
    from sfp.io.stacks.output import Output

    inputs = [file for spec in (kspace, mask, coils) if spec for file in files_of(spec)]
    if output:
        pictures.check_outputs(output, report, inputs)
        if keep_phase and output.suffix.lower() != ".npy":
            raise InputError(f"{output} cannot hold complex values. With --complex, write .npy.")
    scan = read_kspace(kspace, slices=options.selection(slices, "--slices"), mask=mask, coils=coils)
    count = len(scan.kspace)
    ending = "npy" if keep_phase else "tif" if count > 1 else "png"
    output = output or Path(f"{inputs[0].stem}_mri.{ending}")
    pictures.check_outputs(output, report, inputs)
    has_units = output.suffix.lower() in (".npy", ".tif", ".tiff")
    if count > 1 and not has_units:
        raise InputError(
            f"{output} cannot hold {count} slices. Write .tif or .npy, or pick one with --slices."
        )
    if count > 1:
        say(f"{count} slices, by {', '.join(scan.labels[0])}")
    made = mri(scan, centered=centered, progress=True, **options.typed(context, flags))
    image = made.image if keep_phase else abs(made.image).astype("float32")
    if count > 1:
        Output(output).write(image, Voxel(), {"labels": scan.labels})
    else:
        write_image(output, image if has_units else image / (image.max() or 1))
    say("coils: {coils}; undersampling: {undersampling:.1f}×".format_map(made.estimates))
    pictures.tell_of_noise(made.estimates)
    if made.estimates["map_sets"] > 1 and not coils:
        say("two sets of coil maps, since the body reaches or crosses the edges of the view")
    facts = {**made.estimates, "labels": scan.labels} if scan.labels[0] else made.estimates
    finish(context, made.result, output, lambda: report_panels(made, scan, centered), facts)
