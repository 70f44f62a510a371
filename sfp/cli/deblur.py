"""`sfp deblur`: undo a known blur."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Option

from sfp.base.signatures import options_of
from sfp.cli import options, pictures
from sfp.cli.outcome import finish, say

_PSF = (
    "The blur: an image or matrix of one point, gaussian:SIGMA, motion:LENGTH,ANGLE or "
    "disk:RADIUS; for a stack, a 3-D file or gaussian:Z,Y,X. Sizes are in output pixels, and the "
    "angle in degrees anticlockwise from the horizontal."
)
_IMAGE = (
    "PNG, TIFF, JPEG or .npy; or a stack of slices in TIFF, MRC or .npy. FILE:NAME picks a TIFF's "
    "position, channel and time, as in cells.ome.tif:DAPI or cells.tif:c1,t0."
)
_MASK = "An image that is non-zero where a pixel is missing. NaN in IMAGE is missing too."
_COUNTS = "Whether the noise grows with the light, as that of photons does. [default: detected]"


@options_of(pictures.Flags)
def command(
    context: Context,
    image: Annotated[Path, Argument(metavar="IMAGE", help=_IMAGE)],
    psf: Annotated[str, Option("--psf", metavar="FILE|NAME:SIZE", help=_PSF)],
    output: Annotated[Path | None, pictures.output_option("IMAGE_deblurred")] = None,
    upscale: Annotated[int, Option(metavar="K", help="Make each side K times as long.")] = 1,
    recenter: Annotated[
        bool, Option("--recenter", help="Take the PSF's centre of mass as its origin.")
    ] = False,
    counts: Annotated[
        bool | None, Option("--counts/--no-counts", help=_COUNTS, show_default=False)
    ] = None,
    mask: Annotated[Path | None, Option(metavar="FILE", help=_MASK)] = None,
    report: options.Report = None,
    as_json: options.Json = False,
    **flags: Any,
) -> None:
    """Sharpen a picture or a stack whose blur is known."""
    from sfp.imaging.restoration.deblurring import blur_residual, deblur
    from sfp.imaging.restoration.psf import is_file
    from sfp.io import microscopy
    from sfp.io.images.reader import read_mask, read_picture
    from sfp.io.images.writer import write_image

    output = output or pictures.named_after(image, "deblurred")
    psf_file = psf if is_file(psf) else None
    if stack := microscopy.read_stack(image):
        microscopy.check_stack_output(output)
    pictures.check_outputs(output, report, [image, mask, psf_file], is_stack=bool(stack))
    source = stack or read_picture(image)
    kernel = psf if psf_file is None else microscopy.read_psf(psf_file, stack)
    flags |= {"upscale": upscale, "recenter": recenter, "counts": counts}
    marks = None
    if mask is not None:
        marks = (
            layers.pixels if stack and (layers := microscopy.read_stack(mask)) else read_mask(mask)
        )
    made = deblur(source.pixels, kernel, mask=marks, progress=True, **options.typed(context, flags))
    _tell(made.estimates)
    if isinstance(source, microscopy.Stack):
        microscopy.write_stack(output, made.image, source)
    else:
        write_image(output, made.image, like=source)
        _tell_of_overflow(made.image, source.pixels, output)

    def panels() -> dict[str, Any]:
        shown = {
            "Input": source.pixels,
            "Baseline: Wiener filter": made.baseline(),
            "Result": made.image,
            "Residual: the result blurred, less the input": blur_residual(
                made.image, source.pixels, kernel, recenter
            ),
        }
        if stack is None or stack.pixels.ndim == 2:
            return shown
        return {name: _cuts(part, made.image) for name, part in shown.items()}

    finish(context, made.result, output, panels, made.estimates)


def _tell(estimates: Mapping[str, Any]) -> None:
    pictures.tell_of_noise(estimates)
    if "photon_gain" in estimates:
        gain, dark = estimates["photon_gain"], estimates["dark_level"]
        say(f"photon counts: the variance is {gain:.3g} times the level above {dark:.3g}")
    if "clipped_pixels" in estimates:
        say(f"clipped: {estimates['clipped_pixels']:,} pixels are taken as lower bounds")


def _tell_of_overflow(sharp: Any, pixels: Any, output: Path) -> None:
    import numpy as np

    is_rounded = pixels.dtype.kind in "iu" and output.suffix.lower() != ".npy"
    if is_rounded and (count := np.count_nonzero(sharp > np.iinfo(pixels.dtype).max + 1.0)):
        say(f"{count:,} values are too bright for {output}; a .npy file would keep them")


def _cuts(voxels: Any, sharp: Any) -> Any:
    """The brightest slice of the result, above the section through its brightest row."""
    import numpy as np

    best = sharp.sum(axis=(1, 2)).argmax()
    return np.vstack([voxels[best], voxels[:, sharp[best].sum(axis=1).argmax()]])
