"""Checks and inner products for the arrays that every layer shares."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sfp.base.errors import InputError

Array = NDArray[Any]
_DOUBLE = np.dtype(np.float64)


def numeric(
    value: Any, name: str, *, allow_infinite: bool = False, allow_missing: bool = False
) -> Array:
    """`value` as a float or complex array, refusing text and NaN. May share its memory.

    With `allow_missing`, NaN passes, and masked entries become NaN.
    """
    if np.ma.is_masked(value):
        if not allow_missing:
            raise InputError(f"{name} has masked entries. Fill them in or remove them.")
        value = np.where(np.ma.getmask(value), np.nan, np.ma.getdata(value))
    if allow_missing and hasattr(value, "iloc") and np.asarray(value).dtype == object:
        value = value.to_numpy(na_value=np.nan)  # pandas has a missing value of its own
    try:
        array = np.asarray(value)
        if array.dtype.kind in "biuO":
            array = array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a rectangular array of numbers ({error}).") from None
    if array.dtype.kind not in "fc":
        raise InputError(f"{name} must hold numbers, not values of type {array.dtype}.")
    if array.dtype == np.float16:
        array = array.astype(np.float32)
    if array.flags.forc and array.size > 1_000_000 and math.isfinite(norm(array.ravel("K"))):
        return array  # one quick pass settles the usual case
    bad = np.isnan(array) if allow_infinite else ~np.isfinite(array)
    if allow_missing and bad.any():
        bad &= ~np.isnan(array)
    if bad.any():
        index = tuple(int(i) for i in np.unravel_index(np.argmax(bad), bad.shape))
        what = "NaN" if np.isnan(array[index]) else "an infinite value"
        where = f" at index {index[0] if len(index) == 1 else index}" if index else ""
        raise InputError(f"{name} contains {what}{where}. Replace or remove it.")
    return array


def real_number(value: Any, name: str, *, allow_infinite: bool = False) -> float:
    """`value` as one real number."""
    array = numeric(value, name, allow_infinite=allow_infinite)
    if array.size != 1 or np.iscomplexobj(array):
        raise InputError(f"{name} must be one real number, not {value!r}.")
    return float(array.item())


def whole_number(value: Any, name: str) -> int:
    """`value` as an integer of at least 1."""
    number = real_number(value, name)
    if number < 1 or not number.is_integer():
        raise InputError(f"{name} must be a whole number of at least 1, not {value}.")
    return int(number)


def positive_number(value: Any, name: str) -> float:
    """`value` as a finite float above 0."""
    number = real_number(value, name)
    if number <= 0:
        raise InputError(f"{name} must be positive, not {value}.")
    return number


def inner(a: Array, b: Array) -> float:
    """Re⟨a, b⟩, in double precision wherever single would overflow or underflow."""
    if a.dtype == b.dtype == _DOUBLE and a.ndim == b.ndim == 1:
        return float(a.dot(b))  # half the overhead of vdot, on the hottest path of small solves
    value = float(np.vdot(a, b).real)
    if 1e-25 < abs(value) < 1e35 or a.dtype.char in "dD":
        return value
    return float(np.vdot(a.astype(np.result_type(a, np.float64)), b).real)


def norm(a: Array) -> float:
    """The Euclidean norm of all entries."""
    return math.sqrt(inner(a, a))


def epsilon(dtype: Any) -> float:
    """The rounding unit of a float or complex type."""
    return float(np.finfo(dtype).eps)


def random_vector(size: int, dtype: Any, seed: int) -> Array:
    """Standard normal entries, the same on every run."""
    real = np.finfo(dtype).dtype
    parts = 2 if np.dtype(dtype).kind == "c" else 1
    return np.random.default_rng(seed).standard_normal(parts * size, real).view(dtype)
