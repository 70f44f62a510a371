"""The Python twin of `sfp ct`."""

import operator
import os
import sys
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from sfp.base import InputError
from sfp.imaging.tomography.findings import noting_warnings
from sfp.imaging.tomography.quick_look import check_method
from sfp.imaging.tomography.selection import expanded, with_views_expanded
from sfp.imaging.tomography.settings import FITTED_SUPPORTS, Settings
from sfp.imaging.tomography.volume.slabs import slice_count
from sfp.io.atomic import PathLike, check_output
from sfp.io.scans.scan import open_scan, with_axis_upright
from sfp.io.scans.series import check_outside_series
from sfp.io.stacks.output import Output
from sfp.volumes.draft import Draft
from sfp.volumes.identity import identify
from sfp.volumes.memory import budget
from sfp.volumes.run import Run
from sfp.volumes.summary import Volume
from sfp.volumes.workers import check_workers, hire


def reconstruct(
    source: PathLike,
    output: PathLike,
    *,
    angles: PathLike | ArrayLike | None = None,
    axes: str | Sequence[str] | None = None,
    flats: PathLike | None = None,
    darks: PathLike | None = None,
    transmission: bool = False,
    slices: int | slice | Iterable[int | slice] | None = None,
    center: float | None = None,
    source_origin: float | None = None,
    source_detector: float | None = None,
    pitch: float | None = None,
    cone: bool = False,
    center_row: float | None = None,
    roll: float | None = None,
    memory: str | float | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    resume: bool = False,
    progress: bool = False,
    **options: Any,
) -> Volume:
    """Reconstruct a scan on disk into a file, without holding either in memory.

    Args:
        source: NeXus or Data Exchange HDF5, a Helsinki .mat, an array in .npy, .npz, .mat, .h5,
            .zarr or .tif (FILE:NAME picks one of several), a tilt series in .mrc, .st or .ali,
            or a folder or pattern of TIFF projections; or a scanner's .xtekct, .log or .pca file.
        output: .tif, .ome.tif, .h5, .zarr, .mrc, .npy or .png. It appears only when it is whole;
            until then the work is kept in the folder OUTPUT.partial.
        angles: in degrees: an array, a file, a dataset as "FILE.h5:PATH", or "START:STOP:COUNT"
            with STOP left out.
        axes: the file's order, such as "bins,views", where the angle count does not settle it.
        flats, darks: open-beam and dark frames, in any form that `source` takes.
        transmission: the data are counts without flats; find the open beam in the air bins.
        slices: an index, a slice, or a list of either or both. The default is all.
        center: the zero-based bin of the rotation axis. The default is to find it.
        source_origin, source_detector, pitch: make the beam a fan, as in `sfp.imaging.FanBeam`.
        cone, center_row, roll: make it a cone, as in `sfp.imaging.ConeBeam`; `roll` is in degrees.
        memory: the most that slices which are solved together may take, in bytes or as "2GB".
            The default is 60% of the machine's.
        workers: start a Dask cluster of this many processes on this machine.
        scheduler: the address of an existing Dask scheduler, or a client of one.
        resume: go on from an unfinished run with the same input and settings.
        progress: show a bar on standard error.
        **options: those of `sfp.imaging.ct`. `support` may also name a mask file, and
            `counts="auto"` reads the open beam's count from a scan of raw counts.
            `method="fbp"` gives a quick look.

    Examples:
        >>> disc = 2 * np.sqrt(np.maximum(100 - np.arange(-16, 17) ** 2, 0))
        >>> np.save("scan.npy", np.tile(disc, (30, 1)))
        >>> sfp.volumes.reconstruct("scan.npy", "disc.tif", angles="0:180:30").status
        'solved'
    """
    target = Output(check_output(output))
    check_workers(workers, scheduler)
    check_method(options)
    allowed = budget(memory)
    counts_from_scan = isinstance(options.get("counts"), str) and options["counts"] == "auto"
    settings, mask_files = _settings(options | ({"counts": None} if counts_from_scan else {}))
    with noting_warnings() as warned:
        scan, origin = open_scan(
            source,
            angles=angles,
            axes=axes,
            flats=flats,
            darks=darks,
            transmission=transmission,
            center=center,
            source_origin=source_origin,
            source_detector=source_detector,
            pitch=pitch,
            cone=cone,
            center_row=center_row,
            roll=roll,
        )
        scan = replace(scan, keeps_outliers=not settings.mends("outliers"))
        if settings.align and axes is None and center is None:
            scan = with_axis_upright(scan, settings)
        check_output(output, [*origin.files, *mask_files])
        check_outside_series(target.path, (source, flats, darks))
        count = slice_count(scan, settings)
        rows = _rows(expanded(slices, count, "slices"), count)
        settings = with_views_expanded(settings, scan.geometry.views)
        settings.chosen_views(scan.geometry.views)
        if counts_from_scan:
            settings = replace(settings, counts=scan.open_beam())
        if progress:
            print(f"{source}: {scan}", file=sys.stderr)
        draft = Draft(target, identify(scan, origin, rows, settings), scan)
        with draft.checkpoint.claimed():
            run = Run(scan, rows, settings, draft, progress, warned, allowed)
            try:
                if not resume:
                    draft.check_expendable()
                elif draft.checkpoint.started:
                    run.resume()
                else:
                    warnings.warn(f"{output} has no unfinished run. Starting afresh.", stacklevel=2)
                with hire(workers, scheduler, len(rows) - len(draft.records)) as hired:
                    job = run.work(hired)
                return run.publish(job)
            except KeyboardInterrupt:
                return run.interrupted()
            except OSError as error:
                raise _explained(error, target.path, run.what_is_kept()) from error


def _settings(options: dict[str, Any]) -> tuple[Settings, list[Path]]:
    for name in options.keys() - {field.name for field in fields(Settings)}:
        raise TypeError(f"reconstruct() got an unexpected keyword argument {name!r}")
    support = options.get("support")
    if not isinstance(support, str | os.PathLike) or support in FITTED_SUPPORTS:
        return Settings(**options), []
    if not Path(support).exists():
        raise InputError(f"--support is hull, disc or a mask file, but {support} does not exist.")
    from sfp.io.images.reader import read_mask

    return Settings(**options | {"support": read_mask(support)}), [Path(support)]


def _rows(slices: Any, count: int) -> list[int]:
    every = range(count)
    try:
        if slices is None or isinstance(slices, slice):
            rows = list(every[slices or slice(None)])
        else:
            listed = slices if isinstance(slices, Iterable) else [slices]
            rows = list(dict.fromkeys(every[operator.index(row)] for row in listed))
    except (IndexError, TypeError, ValueError):
        rows = []
    if not rows:
        held = "only slice 0" if count == 1 else f"slices 0 to {count - 1}"
        raise InputError(f"--slices must pick from those in the scan, which has {held}.")
    return rows


def _explained(error: OSError, output: Path, kept: str) -> OSError:
    """The same error, saying what is safe. The command line adds the last full stop."""
    if error.errno is None:
        return type(error)(f"{str(error).rstrip('.')}. {kept}".strip())
    text = f"{os.strerror(error.errno)}. {kept}".rstrip(". ")
    return OSError(error.errno, text, error.filename or str(output))
