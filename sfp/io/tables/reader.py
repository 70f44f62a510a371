"""A matrix or a vector from a file of any supported format, given as FILE or FILE:NAME."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse
from numpy.lib.recfunctions import structured_to_unstructured

from sfp.base import Array, InputError
from sfp.io.arrays.numpy_files import read_npy, read_npz
from sfp.io.atomic import PathLike
from sfp.io.limits import check_shape, describe_shape
from sfp.io.source import choose, existing_file, format_suffix, listing, split_spec
from sfp.io.tables.delimited import parse_delimited
from sfp.io.tables.matrix_market import is_matrix_market, parse_matrix_market
from sfp.io.tables.table import Layout, LayoutError, Table, place
from sfp.io.text import decode, read_bytes

_BINARY = (".npy", ".npz", ".mat", ".xlsx", ".xlsm")
_UNSUPPORTED = (".xls", ".xlsb", ".ods", ".numbers", ".pkl", ".parquet", ".rds", ".json", ".zip")


def read_matrix(spec: PathLike) -> Any:
    """A 2-D float or complex array, or a SciPy CSR array if the file stores a sparse one.

    Examples:
        >>> np.savetxt("A.csv", [[1, 2], [3, 5]], delimiter=";", header="a;b", comments="")
        >>> sfp.io.read_matrix("A.csv")
        array([[1., 2.], [3., 5.]])
    """
    table = read_table(spec, Layout())
    table.report_ambiguities()
    table.refuse_gaps()
    if left_out := [note for note in table.notes if note.startswith("left out")]:
        warnings.warn(f"{table.source}: {'; '.join(left_out)}.", stacklevel=2)
    return table.values


def read_vector(spec: PathLike, *, allow_infinite: bool = False) -> Array:
    """A 1-D float or complex array, from one row or one column."""
    table = read_table(spec, Layout(vector=True, allow_infinite=allow_infinite))
    values = flatten(table)
    table.report_ambiguities()
    table.refuse_gaps()
    return values


def flatten(table: Table) -> Array:
    """The only row or column of a table."""
    if 1 not in table.values.shape:
        fix = "Keep just one."
        if table.column_names:
            separator = "!" if format_suffix(split_spec(table.source)[0]) in _BINARY else ":"
            example = f"{table.source}{separator}{table.column_names[-1]}"
            fix = f"Pick one of {listing(table.column_names)}, as in {example}."
        shape = describe_shape(table.values.shape)
        raise InputError(f"{table.source} is {shape}, not one row or one column. {fix}")
    return dense(table.values, table.source).ravel()


def dense(values: Any, source: str) -> Array:
    if not scipy.sparse.issparse(values):
        return values
    check_shape(values.shape, values.dtype, source)
    return values.toarray()


def read_table(spec: PathLike, layout: Layout) -> Table:
    """The numbers in a file, with any names, in double precision."""
    path, name = split_spec(spec)
    file, suffix = existing_file(path), format_suffix(path)
    source = f"{file}:{name}" if name else str(file)
    if suffix in _UNSUPPORTED:
        raise InputError(f"{file}: {suffix} files are not read. Save it as .csv, .xlsx or .npy.")
    if suffix in _BINARY and file.suffix.lower() == ".gz":
        raise InputError(f"{file}: only text formats are read gzipped. Unpack it first.")
    if suffix in (".xlsx", ".xlsm"):
        return _read_sheet(file, name, layout)
    if suffix == ".npy":
        return _pick_column(_checked(read_npy(file), str(file), layout), name)
    if suffix == ".npz":
        return _checked(read_npz(file, name), source, layout)
    if suffix == ".mat" and not _is_text(file):
        from sfp.io.arrays.matlab import read_mat

        return _checked(read_mat(file, name), source, layout)
    return _pick_column(_read_text_format(file, replace(layout, column=name)), name)


def _read_sheet(file: Path, name: str | None, layout: Layout) -> Table:
    from sfp.io.tables.xlsx import read_xlsx

    sheet, _, column = name.rpartition("!") if name and "!" in name[:-1] else (name, "", "")
    layout = replace(layout, column=column or None)
    return _pick_column(read_xlsx(file, sheet or None, layout), layout.column)


def _is_text(file: Path) -> bool:
    """MATLAB's `save -ascii` and Octave's `save` write text, whatever the extension."""
    with file.open("rb") as stream:
        start = stream.read(256)
    return b"\0" not in start and not start.startswith(b"MATLAB")


def _read_text_format(file: Path, layout: Layout) -> Table:
    data = read_bytes(file)
    if format_suffix(file) in (".mtx", ".mm") or is_matrix_market(data):
        return _checked(parse_matrix_market(data, file, layout), str(file), layout)
    text = decode(data, file, layout.encoding)
    del data
    return parse_delimited(text, str(file), layout)


def _pick_column(table: Table, name: str | None) -> Table:
    if name is None:
        return table
    if not table.column_names:
        raise LayoutError(
            f"{table.source} has no named columns, so leave out ':{name}'.",
            "--header if its first row holds names" if table.row_numbers else "",
        )
    name = choose(table.column_names, name, table.source, "column")
    if table.column_names.count(name) > 1:
        raise InputError(f"{table.source} has several columns named {name!r}. Rename them.")
    column = table.column_names.index(name)
    notes = (*table.notes, f"took the column {name!r}")
    others = [
        pair for pair in zip(table.column_names, table.values.T, strict=True) if pair[0] != name
    ]
    return replace(
        table,
        values=table.values[:, [column]],
        column_names=(name,),
        notes=notes,
        ambiguities=tuple(ambiguity for ambiguity in table.ambiguities if ambiguity.about_header),
        other_columns=(*table.other_columns, *others),
    )


def _checked(values: Any, source: str, layout: Layout) -> Table:
    """A table from whatever a binary file held."""
    if isinstance(values, dict):
        field = f"{source}.{next(iter(values), 'A')}"
        field = field if split_spec(source)[1] else field.replace(f"{source}.", f"{source}:NAME.")
        raise InputError(f"{source} is a struct. Pick one of {listing(values)}, as in {field}.")
    names = getattr(getattr(values, "dtype", None), "names", None)
    if names and values.ndim == 1 and all(values.dtype[name].kind in "biufc" for name in names):
        values = structured_to_unstructured(values)
    if getattr(values, "dtype", np.dtype(object)).kind not in "biufc":
        raise InputError(f"{source} is not an array of numbers. Save it as a plain numeric one.")
    if sum(side != 1 for side in values.shape) > 2 or 0 in values.shape:
        shape = describe_shape(values.shape)
        raise InputError(f"{source} is {shape}, which is neither a matrix nor a vector.")
    dtype = complex if values.dtype.kind == "c" else float
    if scipy.sparse.issparse(values):
        values = scipy.sparse.csr_array(values.reshape(-1, values.shape[-1]), dtype=dtype)
    else:
        check_shape(values.shape, dtype, source)
        values = np.atleast_2d(values.squeeze() if values.ndim > 2 else values)
        values = np.asarray(values, dtype)
    _check_entries(values, source, layout)
    return Table(values, source, column_names=names)


def _check_entries(values: Any, source: str, layout: Layout) -> None:
    sparse = scipy.sparse.issparse(values)
    entries = values.data if sparse else values
    bad = np.isnan(entries) if layout.allow_infinite else ~np.isfinite(entries)
    if not bad.any():
        return
    first = int(np.argmax(bad))
    if sparse:
        row, column = int(np.searchsorted(values.indptr, first, "right")) - 1, values.indices[first]
    else:
        row, column = divmod(first, values.shape[1])
    what = "NaN" if np.isnan(entries.flat[first]) else "infinite, which only a bound may be"
    raise InputError(f"{place(source, row + 1, column + 1)}: the entry is {what}. Replace it.")
