"""The figure and the report of `sfp ct`."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sfp.base import InputError
from sfp.cli.outcome import say

if TYPE_CHECKING:
    from sfp.volumes import Volume


def check_pictures(figure: Path | None, report: Path | None, output: Path, inputs: Any) -> None:
    from sfp.io.atomic import check_output

    paths = [path for path in (figure, report, output) if path]
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("The output, --figure and --report must all have different names.")
    for path in paths[:-1]:
        if check_output(path, inputs).is_dir():
            raise InputError(f"{path} is a folder. Give the name of a file.")
    if figure:
        from sfp.report.figures import check_figure_path

        check_figure_path(figure)


def draw(volume: Volume, figure: Path | None, report: Path | None, typed: str) -> None:
    if figure:
        _save_figure(volume, figure)
        say(f"wrote {figure}")
    if report:
        _write_report(volume, report, typed)
        say(f"wrote {report}")


def _save_figure(volume: Volume, path: Path) -> None:
    from sfp.io.stacks.lengths import NO_UNIT
    from sfp.report.scaled import save_cuts, save_with_scale
    from sfp.volumes.summary import RECONSTRUCTION

    (*_, pixel), unit = volume.voxel
    # With no physical unit, the bar counts the image's own pixels.
    scale, unit = (1 / pixel, "pixels") if unit == NO_UNIT else (1.0, unit)
    if volume.cuts is not None:
        save_cuts(path, volume.cuts(), scale, unit)
    elif volume.preview is not None:
        save_with_scale(path, volume.preview().panels, RECONSTRUCTION, pixel * scale, unit)


def _write_report(volume: Volume, path: Path, typed: str) -> None:
    from sfp.report import write_report
    from sfp.report.figures import shift_figure

    assert volume.preview is not None
    index, result, panels = volume.preview()
    title, message = "sfp ct", volume.message
    if len(volume.slices) > 1:
        title, message = f"sfp ct, slice {index}", f"The volume: {message}"
    result = replace(result, message=message)
    facts, drawn = dict(volume.estimates), dict[str, Any](panels)
    if shifts := facts.pop("shifts", None):
        drawn["How far each view had moved"] = shift_figure(shifts)
    write_report(path, result, title=title, panels=drawn, facts=facts, command=typed)
