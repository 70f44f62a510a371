"""Writing a solution at full precision, in the format that the extension names."""

import gzip
from collections.abc import Callable, Sequence
from functools import partial
from importlib import import_module
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from sfp.base import Array, InputError
from sfp.io.arrays.numpy_files import write_npy, write_npz
from sfp.io.atomic import PathLike, atomic_path
from sfp.io.source import format_suffix
from sfp.io.systems.columns import write_columns
from sfp.io.tables.delimited import write_delimited
from sfp.io.tables.matrix_market import write_matrix_market
from sfp.io.tables.table import MAX_COLUMNS, MAX_ROWS, Names

_Writer = Callable[[Path, Array, Names | None], None]


def _late(module: str, name: str) -> _Writer:
    """A writer whose library is slow to import."""
    return lambda *arguments: getattr(import_module(module), name)(*arguments)


_TEXT_WRITERS: dict[str, _Writer] = {
    ".csv": partial(write_delimited, delimiter=","),
    ".tsv": partial(write_delimited, delimiter="\t"),
    ".txt": partial(write_delimited, delimiter=" "),
    ".dat": partial(write_delimited, delimiter=" "),
    ".mtx": write_matrix_market,
}
_WRITERS = _TEXT_WRITERS | {
    ".xlsx": _late("sfp.io.tables.xlsx", "write_xlsx"),
    ".npy": write_npy,
    ".npz": write_npz,
    ".mat": _late("sfp.io.arrays.matlab", "write_mat"),
}


def check_solution_format(path: PathLike, size: int = 0, columns: int = 1) -> None:
    """Refuse an output that could not take a solution with `size` entries in each column."""
    if Path(path).is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file.")
    if format_suffix(path) not in (_TEXT_WRITERS if _is_packed(path) else _WRITERS):
        raise InputError(
            f"{path} does not end in a known extension. Use one of {', '.join(_WRITERS)}; "
            "the text formats may add .gz."
        )
    if format_suffix(path) == ".xlsx" and size >= MAX_ROWS:
        raise InputError(f"A sheet cannot hold {size:,} variables. Write .csv or .npy instead.")
    if format_suffix(path) == ".xlsx" and columns >= MAX_COLUMNS:
        raise InputError(f"A sheet cannot hold {columns:,} columns. Write .csv or .npy instead.")


def write_solution(
    path: PathLike,
    x: ArrayLike,
    *,
    names: Sequence[str] | None = None,
    titles: Sequence[str] | None = None,
) -> None:
    """Write a vector, with the names of its entries in every format but .npy.

    With `titles`, x is a matrix with a column for each.
    """
    values: Array = np.ravel(x).astype(complex if np.iscomplexobj(x) else float)
    if titles is not None:
        if np.shape(x)[1:] != (len(titles),):
            raise InputError(f"There are {len(titles)} titles, but x has shape {np.shape(x)}.")
        values = values.reshape(-1, len(titles))
    check_solution_format(path, *values.shape)
    if names is not None and len(names) != len(values):
        raise InputError(f"There are {len(names)} names for {len(values)} entries.")
    suffix, rows = format_suffix(path), None if names is None else tuple(names)
    with atomic_path(path) as temporary:
        if titles is None or suffix in (".npy", ".npz", ".mat", ".mtx"):
            _WRITERS[suffix](temporary, values, rows)
        else:
            write_columns(temporary, suffix, values, rows, tuple(titles))
        if _is_packed(path):
            temporary.write_bytes(gzip.compress(temporary.read_bytes(), mtime=0))


def _is_packed(path: PathLike) -> bool:
    return Path(path).suffix.lower() == ".gz"
