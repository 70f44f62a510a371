"""Sets given by a user's projection function or by PyProximal."""

import copy
import math
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from sfp.base import Array, InputError, norm, numeric, random_vector
from sfp.base.differences import checked_shape
from sfp.sets.base import ConvexSet
from sfp.sets.boxes import Whole


class Projection(ConvexSet):
    """The set onto which `function` projects: a callable, or a PyProximal indicator.

    It is given a flat vector, or an array of `shape`. The set must be closed and convex.
    """

    def __init__(self, function: Any, shape: tuple[int, ...] | None = None) -> None:
        self.function = function
        self.shape = None if shape is None else checked_shape(shape)
        self._size = None if self.shape is None else math.prod(self.shape)
        self._nearest = _projector(function)

    def _project(self, x: Array) -> Array:
        nearest = np.array(self._nearest(x.reshape(self.shape or -1).copy()))
        if nearest.size != x.size or nearest.dtype.kind not in "biufc":
            raise InputError(
                f"The projection returned {nearest.size} values of type {nearest.dtype} for "
                f"{x.size} numbers. It must return the nearest point of the set."
            )
        return nearest.ravel()

    def _fitted(self, shape: tuple[int, ...], dtype: np.dtype, name: str) -> Self:
        self._check_size(math.prod(shape), name)
        probe = 10 * random_vector(math.prod(shape), dtype, seed=3)
        fitted = copy.copy(self)
        for fitted.shape in [self.shape] if self.shape else [None, shape]:
            try:
                once = fitted.project(probe)
                break
            except (ValueError, IndexError) as error:
                failure = error
        else:
            raise InputError(
                f"The projection fails on {name}, which has {probe.size} entries ({failure}). "
                "Check its size; if it needs a matrix, use sets.Projection(function, shape)."
            ) from failure
        numeric(once, "The projection of a test point")
        if fitted.distance(once) > 1e-3 * max(norm(once), norm(probe)):
            raise InputError(
                f"The function that constrains {name} is not a projection: it moves its own "
                "output. Give the nearest point of a convex set, not the proximal map of a penalty."
            )
        return fitted


def _projector(function: Any) -> Callable[[Array], Any]:
    if hasattr(function, "prox"):
        return lambda x: function.prox(x, 1.0)
    if hasattr(function, "project"):
        return function.project
    if isinstance(function, type) or not callable(function):
        raise InputError(
            f"Expected a set or a projection function, not {type(function).__name__}. "
            "For exact data use sets.Point(b), and for noisy data sets.Ball(b, radius)."
        )
    return function


def as_set(description: Any) -> ConvexSet:
    """A set for a set, a projection, None, SciPy's bounds or constraints, or a list of them."""
    from sfp.sets.shorthands import from_bounds, is_constraint

    if description is None:
        return Whole()
    if not isinstance(description, ConvexSet) and is_constraint(description):
        description = from_bounds(description)
    if isinstance(description, type):
        name = description.__name__
        raise InputError(f"{name} is a class, not a set. Call it: {name}(...).")
    return description if isinstance(description, ConvexSet) else Projection(description)
