"""What picks one point among the solutions."""

import copy
import math
from typing import Any, Self

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from sfp.base import Array, InputError, inner, norm, numeric
from sfp.base.differences import Differences, checked_shape
from sfp.base.labels import Labels, positions, vector_labels
from sfp.base.operators import Counted, as_operator, with_columns_in_order
from sfp.sets.balls import group_lengths
from sfp.sets.base import check_layout


def fitted_vector(values: Array, shape: tuple[int, ...], dtype: np.dtype, name: str) -> Array:
    """A flat copy of one value for each unknown. A number stands for all of them."""
    size = math.prod(shape)
    if values.ndim and values.size != size:
        raise InputError(f"{name} has {values.size} entries, but x has {size}. Give it {size}.")
    check_layout(values.shape, shape, name, "x")
    return np.broadcast_to(values.ravel(), size).astype(dtype)


class Nearest:
    """½‖x − anchor‖²: the solution nearest to the anchor, and by default the one of least norm."""

    def __init__(self, anchor: ArrayLike = 0.0) -> None:
        self.anchor, self._labels = numeric(anchor, "anchor").copy(), vector_labels(anchor)

    def value(self, x: Array) -> float:
        return norm(x.ravel() - self.anchor.ravel()) ** 2 / 2

    def _is_complex(self) -> bool:
        return np.iscomplexobj(self.anchor)

    def _in_order(self, labels: Labels) -> "Nearest":
        order = positions(self._labels, labels, "The anchor")
        return self if isinstance(order, slice) else Nearest(self.anchor.ravel()[order])

    def _fitted(self, shape: tuple[int, ...], dtype: np.dtype) -> "Nearest":
        return Nearest(fitted_vector(self.anchor, shape, dtype, "The anchor"))


class L1:
    """‖Wx‖₁ for an operator or matrix W, the identity by default.

    With `components=k`, Wx is read as k arrays, one after another, and the Euclidean lengths
    across them are summed. `linear` adds Re⟨linear, x⟩.
    """

    _W: Counted | None = None
    _negligible = 0.0  # a gap is compared with at least this value

    def __init__(
        self, transform: Any = None, *, components: int = 1, linear: ArrayLike | None = None
    ) -> None:
        self.transform = None if transform is None else as_operator(transform, "The transform")
        if not isinstance(components, int | np.integer) or components < 1:
            raise InputError(f"components must be a whole number from 1 up, not {components!r}.")
        self.components = int(components)
        self.linear = None if linear is None else numeric(linear, "linear").copy()
        self._labels = vector_labels(linear)

    def value(self, x: Array) -> float:
        x = np.ravel(x)
        image = x if self.transform is None else self.transform.matvec(x)
        return self._length(image) + (0.0 if self.linear is None else inner(self.linear, x))

    def _length(self, image: Array) -> float:
        return float(group_lengths(image.reshape(self.components, -1)).sum(dtype=np.float64))

    def _nearest_dual(self, p: Array) -> Array:
        """The projection on the unit ball of the dual norm."""
        groups = p.reshape(self.components, -1)
        return (groups / np.maximum(group_lengths(groups), 1)).ravel()

    def _ascend(
        self, p: Array, x: Array, step: float, relaxation: float = 1.0
    ) -> tuple[Array, Array]:
        """A projected step of the dual p along Wx, and Wᴴp after it. It may overwrite p.

        p moves `relaxation` times as far as the projected step goes.
        """
        new = self._nearest_dual(p + self._forward(x) * step)
        p = new if relaxation == 1 else p + relaxation * (new - p)
        return p, self._adjoint(p)

    def _measure(self, p: Array, x: Array) -> tuple[float, float]:
        image = self._forward(x)
        return self._length(image), inner(p, image)

    def _forward(self, x: Array) -> Array:
        return x if self._W is None else self._W.forward(x)

    def _adjoint(self, p: Array) -> Array:
        return p if self._W is None else self._W.adjoint(p)

    def _is_complex(self) -> bool:
        return (self.linear is not None and np.iscomplexobj(self.linear)) or (
            self.transform is not None and np.dtype(self.transform.dtype).kind == "c"
        )

    def _in_order(self, labels: Labels) -> Self:
        ordered = copy.copy(self)
        ordered.transform = with_columns_in_order(self.transform, labels, "The transform")
        if self.linear is not None and self._labels:
            ordered.linear = self.linear.ravel()[positions(self._labels, labels, "linear")]
            ordered._labels = labels
        return ordered

    def _fitted(self, shape: tuple[int, ...], dtype: np.dtype) -> Self:
        size = math.prod(shape)
        rows, columns = (size, size) if self.transform is None else self.transform.shape
        if columns != size:
            raise InputError(
                f"{type(self).__name__} is defined on {columns} entries, but x has {size}. "
                "Give it the shape of x."
            )
        if rows % self.components:
            raise InputError(
                f"{rows} values do not divide into {self.components} components. Check the "
                "transform's shape."
            )
        fitted = copy.copy(self)
        if self.transform is not None:
            check_layout(tuple(self.transform.dims), shape, type(self).__name__, "x")
            fitted._W = Counted(self.transform, dtype, "the transform")
        if self.linear is not None:
            fitted.linear = fitted_vector(self.linear, shape, dtype, "linear")
        return fitted


class TotalVariation(L1):
    """The isotropic total variation of x as an array of this shape.

    `weights` multiplies the forward differences, an array of shape (len(shape), *shape), and
    may have any shape that broadcasts to theirs. `linear` adds Re⟨linear, x⟩.
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        weights: ArrayLike | None = None,
        *,
        linear: ArrayLike | None = None,
    ) -> None:
        self.shape = checked_shape(shape)
        self.weights = None if weights is None else _checked_weights(weights, self.shape)
        differences = Differences(self.shape, self.weights)
        super().__init__(differences, components=len(self.shape), linear=linear)

    def _fitted(self, shape: tuple[int, ...], dtype: np.dtype) -> Self:
        fitted = super()._fitted(shape, dtype)
        weights = None if self.weights is None else self.weights.astype(np.finfo(dtype).dtype)
        fitted._W = Counted(Differences(self.shape, weights, dtype), dtype, "the gradient")
        if weights is None:  # Each difference has two entries of ±1, so no probe is needed.
            fitted._W.gain = math.sqrt(sum(2 - 2 / side for side in self.shape)) or 1.0
        if len(self.shape) == 1:  # A signal's is a linear program, for Newton's method.
            rises = np.broadcast_to(1 if weights is None else weights, (1, *self.shape))[0, :-1]
            bands = np.array([np.append(-rises, 0), np.append(0, rises)], np.finfo(dtype).dtype)
            fitted._W.matrix = scipy.sparse.dia_array((bands, (0, 1)), self.shape * 2).tocsr()
        return fitted


def _checked_weights(weights: ArrayLike, shape: tuple[int, ...]) -> Array:
    values, wanted = numeric(weights, "weights").copy(), (len(shape), *shape)
    if np.iscomplexobj(values) or (values < 0).any():
        raise InputError("weights must be real and not negative.")
    try:
        np.broadcast_to(values, wanted)
    except ValueError:
        raise InputError(
            f"weights has shape {values.shape}. Give a shape that broadcasts to {wanted}."
        ) from None
    return values


Objective = Nearest | L1
