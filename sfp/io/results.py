"""A `Result` on disk: NumPy's .npz with a JSON header, described in docs/formats.md."""

import json
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from sfp.base import Array, InputError
from sfp.io.arrays.numpy_files import npz_names, read_npz
from sfp.io.atomic import PathLike, atomic_path
from sfp.io.source import reading
from sfp.io.versions import check_version, stamp
from sfp.solver.result import History, Result, Status

FORMAT = "sfp-result"
VERSION = 1
_OF_FITS = ("residuals", "binding", "binding_rows")


def save_result(result: Result, path: PathLike) -> None:
    """Write `result` under exactly the name given; .npz is the usual extension."""
    header = stamp(FORMAT, VERSION) | {
        "status": str(result.status),
        "message": result.message,
        "iterations": int(result.iterations),
        "applications": int(result.applications),
        "multipliers": len(result.multipliers),
        "labels": result.labels,
    }
    # `residual` and `gap` are arrays because JSON has no NaN or infinity.
    arrays: dict[str, Any] = {"x": result.x, "residual": result.residual, "gap": result.gap}
    if result.dual is not None:
        arrays["dual"] = result.dual
    arrays |= {f"multiplier_{index}": value for index, value in enumerate(result.multipliers)}
    arrays |= {f"history_{f.name}": getattr(result.history, f.name) for f in fields(History)}
    arrays |= {
        name: getattr(result, name) for name in _OF_FITS if getattr(result, name) is not None
    }
    if result.statuses is not None:
        header["statuses"] = kinds = sorted(set(result.statuses))
        arrays["statuses"] = np.array(list(map(kinds.index, result.statuses)), np.uint8)
    with atomic_path(path) as temporary, temporary.open("wb") as stream:
        np.savez(stream, header=json.dumps(header, default=_plain), **arrays)


def load_result(path: PathLike) -> Result:
    """Read a file from `Result.save`. Pass it to `sfp.solve` as `x0` to start where it ended.

    Examples:
        >>> sfp.solve([[1, 1]], None, sfp.sets.Point(4)).save("result.npz")
        >>> sfp.load_result("result.npz").x.round(6)
        array([2., 2.])
    """
    with reading(path, "saved result") as file:
        names = npz_names(file)
        header = json.loads(read_npz(file, "header").item()) if "header" in names else None
        check_version(header, FORMAT, VERSION, file)
        assert header is not None
        of_fits = {name: _numbers(file, name) for name in _OF_FITS if name in names}
        if "statuses" in header:
            kinds = np.array(list(map(Status, header["statuses"])), object)
            of_fits["statuses"] = kinds[_numbers(file, "statuses")]
        return Result(
            x=_numbers(file, "x"),
            status=Status(header["status"]),
            message=str(header["message"]),
            residual=float(_numbers(file, "residual")),
            gap=float(_numbers(file, "gap")),
            dual=_numbers(file, "dual") if "dual" in names else None,
            iterations=int(header["iterations"]),
            applications=int(header["applications"]),
            history=History(*(_numbers(file, f"history_{f.name}") for f in fields(History))),
            multipliers=tuple(
                _numbers(file, f"multiplier_{index}") for index in range(header["multipliers"])
            ),
            labels=_tuples(header.get("labels", [None, None])),
            **of_fits,
        )


def _plain(label: Any) -> Any:
    """A label that is no number and no text, such as a date, is kept as text."""
    return label.item() if isinstance(label, np.number) else str(label)


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value


def _numbers(file: Path, name: str) -> Array:
    array = read_npz(file, name) if name in npz_names(file) else None
    if array is None or array.dtype.kind not in "iufc":
        raise InputError(f"{file} is damaged: it has no numbers for {name}. Save the result again.")
    return array
