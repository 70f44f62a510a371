"""`sfp inpaint`: fill in missing pixels."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Option

from sfp.base.signatures import options_of
from sfp.cli import options, pictures
from sfp.cli.outcome import finish, say

_MASK = "An image in which non-zero or NaN marks a missing pixel. [default: the NaNs of IMAGE]"


@options_of(pictures.Flags)
def command(
    context: Context,
    image: Annotated[Path, Argument(metavar="IMAGE", help="PNG, TIFF, JPEG or .npy.")],
    mask: Annotated[Path | None, Option(metavar="FILE", help=_MASK)] = None,
    output: Annotated[Path | None, pictures.output_option("IMAGE_inpainted")] = None,
    report: options.Report = None,
    as_json: options.Json = False,
    **flags: Any,
) -> None:
    """Fill in the missing pixels of a picture.

    The known pixels are kept exactly, unless they are plainly noisy or --noise is above 0.
    """
    import numpy as np

    from sfp.imaging.restoration.gaps import missing_pixels
    from sfp.imaging.restoration.inpainting import inpaint
    from sfp.io.images.reader import read_mask, read_picture
    from sfp.io.images.writer import write_image

    output = output or pictures.named_after(image, "inpainted")
    picture = read_picture(image)
    pictures.check_outputs(output, report, [image, mask])
    marks = None if mask is None else read_mask(mask)
    made = inpaint(picture.pixels, marks, progress=True, **options.typed(context, flags))
    missing = missing_pixels(picture.pixels, marks)
    write_image(output, made.image, like=picture.opaque_at(missing))
    say(f"missing: {missing.sum():,} pixels; noise: {made.estimates['noise']:.3g}")

    def panels() -> dict[str, Any]:
        known = picture.pixels.astype(float)
        known[missing] = np.nan
        return {
            "Input, with the missing pixels in magenta": known,
            "Baseline: biharmonic interpolation": made.baseline(),
            "Result": made.image,
            "Residual at the known pixels": np.nan_to_num(
                np.atleast_3d(made.image - known).mean(-1)
            ),
        }

    finish(context, made.result, output, panels, made.estimates)
