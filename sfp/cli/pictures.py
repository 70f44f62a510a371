"""What `sfp deblur`, `sfp inpaint` and `sfp mri` share."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Option

from sfp.cli.options import MaxIter, TimeLimit, Tol
from sfp.cli.outcome import say

_PRIOR = (
    "Which of the images that fit: smooth along edges, made of recurring patches (sharper and "
    "slower), piecewise flat, sparse in wavelets, or of least norm."
)
_METHOD = "auto, or a published scheme such as mann or cq, which seeks the image of least norm."
_KEEP = "Fit every sample, even a hot pixel or a spike that no image could explain."
_NOISE = (
    "Standard deviation of the noise, in the input's units (0 to 255 for 8 bits). "
    "[default: estimated]"
)


@dataclass(frozen=True, kw_only=True)
class Flags:
    """The flags that each command hands on to its function."""

    prior: Annotated[
        Literal["smooth", "patches", "tv", "wavelet", "min-norm"], Option(help=_PRIOR)
    ] = "smooth"
    method: Annotated[str, Option(metavar="NAME", help=_METHOD)] = "auto"
    noise: Annotated[float | None, Option(metavar="SIGMA", help=_NOISE)] = None
    keep_outliers: Annotated[bool, Option("--keep-outliers", help=_KEEP)] = False
    tol: Tol = None
    max_iter: MaxIter = None
    time_limit: TimeLimit = None


def tell_of_noise(estimates: Mapping[str, Any]) -> None:
    shared = ", and not white" if estimates["correlated_noise"] else ""
    if math.isfinite(estimates["noise"]):  # There may have been no time to find it.
        say(f"noise: {estimates['noise']:.3g}{shared}")
    if count := estimates["outliers"]:
        say(f"outliers: {count:,} left out; --keep-outliers would fit them")
    if count := estimates.get("missing_samples"):
        say(f"missing: {count:,} left out")


def output_option(default: str) -> Any:
    text = f".png, .tif, .jpg or .npy. [default: {default}, in this folder]"
    return Option("-o", "--output", metavar="FILE", help=text)


def named_after(spec: Path, ending: str) -> Path:
    """A name in the current folder, in the source's format if that can be written."""
    from sfp.io.images.writer import IMAGE_SUFFIXES
    from sfp.io.source import split_spec
    from sfp.io.stacks import mrc

    source, part = split_spec(spec)
    suffix = source.suffix if source.suffix.lower() in (*IMAGE_SUFFIXES, *mrc.SUFFIXES) else ".png"
    return Path("_".join([source.stem, *re.findall(r"\w+", part or ""), ending]) + suffix)


def check_outputs(
    output: Path, report: Path | None, inputs: Sequence[str | Path | None], is_stack: bool = False
) -> None:
    from sfp.io.atomic import check_output
    from sfp.io.images.writer import check_image_output
    from sfp.io.source import split_spec

    files = tuple(split_spec(spec)[0] for spec in inputs if spec)
    (check_output if is_stack else check_image_output)(output, files)
    if report is not None:
        check_output(report, files)
