"""`sfp ct`: reconstruct a scan."""

from __future__ import annotations

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Exit, Option

from sfp.base import InputError
from sfp.cli.ct_pictures import check_pictures, draw
from sfp.cli.options import Json, Report, Tol, selection, typed
from sfp.cli.outcome import ExitCode, print_json, say

if TYPE_CHECKING:
    from sfp.volumes import Volume

_INPUT = (
    "NeXus (.nxs, .nx, .h5), Data Exchange .h5, a Helsinki .mat, a sinogram or stack in .npy, "
    ".npz, .mat, .h5, .zarr or .tif (FILE:NAME picks one of several), an MRC tilt series, "
    "a folder of TIFF projections, or a scanner's .xtekct, .log or .pca file."
)
_OUTPUT = ".tif, .ome.tif, .h5, .zarr, .ome.zarr, .mrc, .npy or .png. [default: ./INPUT_ct.tif]"
_ANGLES = (
    "In degrees, with STOP left out; or a file of angles, an .mdoc, or a dataset as FILE.h5:PATH. "
    "Needed if INPUT has none."
)
_VIEWS = "Use only these views: indices and START:STOP:STEP, as in 0:70,90:180."
_FIGURE = "Draw three cuts of a volume, or a lone slice beside filtered back-projection."
_AXES = "The file's order, such as bins,views or slices,views,bins, if the angles leave it open."
_NOISE = "Standard deviation of one line integral. [default: estimated, with the model's misfit]"
_PRIOR = (
    "Which image to pick of those that fit: tv, patches (sharper and slower) or min-norm. tv-3d "
    "and patches-3d solve a stack's slices together."
)
_MEMORY = (
    "With --cone or a 3-D prior, solve in slabs that fit in this, as 2GB. [default: 60% of all]"
)
_METHOD = "auto; fbp, a quick look with no proof; or a published scheme, such as mann or sart."
_NO_MEND = "Leave these as they are: any of beam,frames,lean,half,starved,outliers; or all."


def _option(metavar: str, text: str, *names: str) -> Any:
    return Option(*names, metavar=metavar, help=text)


def _switch(name: str, text: str) -> Any:
    return Option(name, help=text)


def command(
    context: Context,
    source: Annotated[str, Argument(metavar="INPUT", help=_INPUT)],
    output: Annotated[Path | None, _option("FILE", _OUTPUT, "-o", "--output")] = None,
    angles: Annotated[str | None, _option("START:STOP:COUNT", _ANGLES)] = None,
    axes: Annotated[str | None, _option("ORDER", _AXES)] = None,
    flats: Annotated[str | None, _option("FILE", "Open-beam frames: a file or a folder.")] = None,
    darks: Annotated[str | None, _option("FILE", "Frames taken without the beam.")] = None,
    transmission: Annotated[
        bool, _switch("--transmission", "INPUT is raw counts; find the open beam in the air bins.")
    ] = False,
    views: Annotated[str | None, _option("RANGES", _VIEWS)] = None,
    slices: Annotated[str | None, _option("RANGES", "Only these slices, as for --views.")] = None,
    bin: Annotated[int, _option("K", "Merge every K bins, and as many rows of a cone.")] = 1,
    size: Annotated[int | None, _option("N", "Pixels across. [default: the bins]")] = None,
    pixel_size: Annotated[
        float | None, _option("LENGTH", "[default: one binned detector pitch at the axis]")
    ] = None,
    center: Annotated[
        float | None,
        _option("BIN", "The rotation axis, in the input's bins from 0. [default: found]"),
    ] = None,
    source_origin: Annotated[float | None, _option("LENGTH", "Source to axis.")] = None,
    source_detector: Annotated[float | None, _option("LENGTH", "Source to detector.")] = None,
    pitch: Annotated[float | None, _option("LENGTH", "Width of a bin. [default: 1]")] = None,
    cone: Annotated[bool, _switch("--cone", "The rows are those of a cone beam.")] = False,
    center_row: Annotated[
        float | None, _option("ROW", "Cone: the row in the plane of the orbit. [default: found]")
    ] = None,
    roll: Annotated[
        float | None, _option("DEGREES", "Cone: the detector's turn in its plane. [default: found]")
    ] = None,
    prior: Annotated[str, _option("NAME", _PRIOR)] = "tv",
    noise: Annotated[float | None, _option("SIGMA", _NOISE)] = None,
    lower: Annotated[float, _option("VALUE", "Least attenuation; -inf for no bound.")] = 0.0,
    upper: Annotated[float | None, _option("VALUE", "Greatest attenuation.")] = None,
    support: Annotated[
        str | None, _option("hull|disc|FILE", "Where the object can be: fitted, or a mask.")
    ] = None,
    single_material: Annotated[
        bool, _switch("--single-material", "One material and air; corrects beam hardening.")
    ] = False,
    segment: Annotated[bool, _switch("--segment", "Write 1 for material and 0 for air.")] = False,
    counts: Annotated[
        str | None, _option("N|auto", "Poisson weighting, with N photons a ray in the open beam.")
    ] = None,
    suppress_rings: Annotated[
        bool, _switch("--suppress-rings", "Remove the stripes that uneven bins leave.")
    ] = False,
    align: Annotated[
        bool, _switch("--align", "Find and undo a shift of each view, and the axis's lean.")
    ] = False,
    curved: Annotated[
        bool, _switch("--curved", "The detector is an arc about the source.")
    ] = False,
    hardening: Annotated[
        str | None, _option("auto|C", "Undo beam hardening: as found, or by b + C b^2.")
    ] = None,
    no_mend: Annotated[str, _option("FAULTS", _NO_MEND)] = "",
    method: Annotated[str, _option("NAME", _METHOD)] = "auto",
    tol: Tol = None,
    max_iter: Annotated[int | None, _option("N", "Most iterations for each slice.")] = None,
    time_limit: Annotated[float | None, _option("SECONDS", "Most time for each slice.")] = None,
    memory: Annotated[str | None, _option("SIZE", _MEMORY)] = None,
    workers: Annotated[int | None, _option("N", "Start N Dask workers on this machine.")] = None,
    scheduler: Annotated[str | None, _option("ADDRESS", "Use an existing Dask cluster.")] = None,
    resume: Annotated[bool, _switch("--resume", "Go on with an unfinished OUTPUT.")] = False,
    figure: Annotated[Path | None, _option("FILE.png", _FIGURE)] = None,
    report: Report = None,
    as_json: Json = False,
) -> None:
    """Reconstruct a CT scan: one slice, or a volume of any size."""
    from sfp.io.source import split_spec
    from sfp.volumes import reconstruct

    output = output or _default_output(split_spec(source)[0])
    named = (source, angles, flats, darks, support)
    check_pictures(figure, report, output, [split_spec(spec)[0] for spec in named if spec])
    own = ("source", "output", "figure", "report", "as_json")
    options = {name: value for name, value in context.params.items() if name not in own}
    options |= {"views": selection(views, "--views"), "slices": selection(slices, "--slices")}
    options["counts"] = _counts(counts)
    volume = reconstruct(source, output, progress=True, **typed(context, options))
    say(f"{volume.status}: {volume.message}")
    if volume.path is not None:
        say(f"wrote {volume.path}")
        draw(volume, figure, report, shlex.join(["sfp", *context.obj]))
    if as_json:
        print_json(_facts(volume))
    raise Exit(ExitCode.of(volume.status))


def _default_output(source: Path) -> Path:
    """Named after the file, or after the Zarr store in which the array lies."""
    path = source.resolve()
    named = next((part for part in (path, *path.parents) if part.suffix.lower() == ".zarr"), path)
    return Path(f"{named.stem.removesuffix('.ome').strip('*_') or 'scan'}_ct.tif")


def _counts(text: str | None) -> float | str | None:
    try:
        return text if text is None or text == "auto" else float(text)
    except ValueError:
        raise InputError(f"--counts takes a number of photons or auto, not {text!r}.") from None


def _facts(volume: Volume) -> dict[str, Any]:
    names = ("status", "message", "residual", "gap", "iterations", "applications")
    done = ("solved", "computed")
    unsolved = [record.index for record in volume.slices if record.status not in done]
    return {name: getattr(volume, name) for name in names} | {
        "output": volume.path,
        "slices": len(volume.slices),
        "unsolved_slices": unsolved,
        "failed_slices": volume.failed_slices,
        **volume.estimates,
    }
