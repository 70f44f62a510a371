"""Sets as SciPy's users write them: bounds as tuples, constraints in lists, a point as an array."""

from typing import Any

import numpy as np

from sfp.base import InputError
from sfp.base.labels import matrix_labels
from sfp.sets.base import ConvexSet
from sfp.sets.boxes import Box, Point
from sfp.sets.composite import Preimage, intersect


def is_constraint(given: Any) -> bool:
    """Whether this is one of SciPy's bounds or constraints, or a list with a set or those in it."""
    if isinstance(given, tuple | list):
        return any(
            isinstance(item, ConvexSet) or callable(item) or _scipys(item) for item in given[:9]
        )
    return bool(_scipys(given))


def _scipys(given: Any) -> str:
    return type(given).__name__ if type(given).__module__.startswith("scipy.optimize") else ""


def from_bounds(given: Any, name: str = "C") -> Any:
    """A set for `(lower, upper)`, and for SciPy's ways to write one. Sets pass unchanged."""
    if kind := _scipys(given):
        if kind not in ("Bounds", "LinearConstraint"):
            raise InputError(f"{name} cannot hold a {kind}. For a convex one, use sets.LevelSet.")
        box = Box(_open(given.lb, -np.inf), _open(given.ub, np.inf))
        return box if kind == "Bounds" else Preimage(given.A, box)
    if is_constraint(given) or (isinstance(given, tuple | list) and not given):
        return intersect(*(from_bounds(item, f"An item of {name}") for item in given))
    if not (isinstance(given, tuple | list) or _is_array(given)):
        return given
    is_listed = isinstance(given, tuple | list)
    items = given if is_listed or np.ndim(given) != 2 else np.asarray(given).tolist()
    is_sequence = is_listed or np.ndim(given) == 2
    are_pairs = is_sequence and len(items) > 0 and all(map(_is_pair, items))
    if is_sequence and len(items) == 2:
        # For two unknowns, only the kind of bracket tells SciPy's pairs from two vectors.
        tuples = {isinstance(item, tuple) for item in items}
        if not are_pairs or (isinstance(given, tuple) and tuples == {False}):
            return Box(_open(items[0], -np.inf), _open(items[1], np.inf))
        if not (isinstance(given, list) and tuples == {True}):
            raise InputError(
                f"{name} could be (lower, upper) or a (low, high) pair for each of two entries. "
                "Write sets.Box(lower, upper)."
            )
    if not are_pairs:
        raise InputError(
            f"{name} is not a set, (lower, upper) or a list of (low, high) pairs. For bounds write "
            "sets.Box(lower, upper), and for one point sets.Point(b)."
        )
    lower, upper = zip(*items, strict=True)
    box = Box(_open(lower, -np.inf), _open(upper, np.inf))
    box._labels = matrix_labels(given)[0]
    return box


def from_data(given: Any, A: Any) -> Any:
    """Q as a set: numbers in an array or a list are that point, and a tuple may hold bounds."""
    if is_constraint(given):
        return from_bounds(given, "Q")
    if isinstance(given, tuple) and len(given) == 2 and all(map(np.isscalar, given)):
        if (len(A) if isinstance(A, tuple | list) else getattr(A, "shape", [0])[0]) == 2:
            raise InputError(
                f"Q = {given} could be a point or (lower, upper). Write sets.Point({list(given)}) "
                f"or sets.Box{given}."
            )
    elif isinstance(given, tuple | list):
        has_pairs = isinstance(given, list) and any(isinstance(item, tuple) for item in given)
        has_sides = len(given) == 2 and (isinstance(given, tuple) or any(v is None for v in given))
        if not (has_pairs or has_sides):
            return Point(given)
    elif _is_array(given):
        return Point(given)
    return from_bounds(given, "Q")


def _is_array(value: Any) -> bool:
    is_numbers = hasattr(value, "__array__") or isinstance(value, int | float | complex)
    return is_numbers and not callable(value) and not isinstance(value, ConvexSet)


def _is_pair(item: Any) -> bool:
    if not isinstance(item, tuple | list | np.ndarray) or getattr(item, "ndim", 1) != 1:
        return False
    return len(item) == 2 and all(end is None or np.isscalar(end) for end in item)


def _open(bound: Any, absent: float) -> Any:
    """The bound, with `absent` for each None in it."""
    if isinstance(bound, tuple | list):
        return [_open(entry, absent) for entry in bound]
    if getattr(bound, "dtype", None) == np.dtype(object):
        return (
            bound.map(lambda v: _open(v, absent))
            if hasattr(bound, "iloc")
            else _open(bound.tolist(), absent)
        )
    return absent if bound is None else bound
