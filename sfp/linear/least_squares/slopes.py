"""How far a point is from fitting best, from products with A and projections on C alone."""

import math
from collections.abc import Generator

import numpy as np
import scipy.sparse

from sfp.auto.first_order.stall import StallDetector
from sfp.base import Array, epsilon, norm, random_vector
from sfp.base.operators import Counted
from sfp.linear.least_squares.misfit import Misfit
from sfp.linear.least_squares.stages import FALL, certified, stage_tol
from sfp.problem import Iterate, Nearest, Problem, ratio
from sfp.problem.rows import Rows
from sfp.solver.result import Status

_PROBES = 8


def column_lengths(A: Counted) -> Array:
    """Exact for a matrix, and to about a third for an operator. Never 0."""
    if A.matrix is None:
        backs = [A.adjoint(random_vector(A.shape[0], A.dtype, seed)) for seed in range(_PROBES)]
        lengths = np.sqrt(np.mean(np.square(np.abs(backs), dtype=float), axis=0))
    elif isinstance(A.matrix, np.ndarray) and A.matrix.dtype == float:
        lengths = np.sqrt(np.einsum("ij,ij->j", A.matrix, A.matrix))  # with no copy
    else:
        lengths = np.sqrt((abs(A.matrix).astype(float) ** 2).sum(axis=0))
    return np.where(lengths > 0, lengths, lengths.max() or 1.0)


class Slopes:
    """The gradient mapping of ½‖Ax − b‖², which is 0 exactly at a best fit."""

    def __init__(self, misfit: Misfit, A: Counted, b: Array, lengths: Array) -> None:
        self.misfit, self.A, self.b, self.lengths = misfit, A, b, lengths
        self.eps = epsilon(A.dtype)

    def gradient(self, x: Array) -> tuple[Array, float]:
        """With the residual's norm."""
        r = self.A.forward(x) - self.b
        return self.A.adjoint(r), norm(r)

    def mapping(self, x: Array, gradient: Array) -> Array:
        """The size of each variable's slope, less what C's projected piece holds back."""
        misfit = self.misfit
        if not misfit.is_box:
            curvature = float(self.lengths.max()) ** 2
            move = x - misfit.problem.C.project(x - gradient / curvature)
            return (abs(move) + self.eps * abs(x)) * curvature  # a step may be lost in rounding
        if misfit.is_free:
            return abs(gradient)
        return abs(gradient.real) * ~self._is_held(x, gradient)

    def _is_held(self, x: Array, gradient: Array) -> Array:
        """Where a bound of the box stands in the way of descent."""
        return np.where(gradient.real > 0, x.real <= self.misfit.lower, x.real >= self.misfit.upper)

    def size(self, x: Array) -> float:
        return norm(self.b) + norm(x * self.lengths)

    def overall(self, x: Array, mapping: Array) -> float:
        return ratio(norm(mapping / self.lengths), self.size(x))

    def worst(self, x: Array, mapping: Array) -> float:
        """The largest slope beside the variable's own terms, so that no other excuses it.

        The samples of an image share one scale, and a variable with no data has none.
        """
        A, problem = self.A, self.misfit.problem
        if problem.is_image or not self.misfit.is_box:
            return 0.0
        terms = Rows([A], problem.size, A.dtype).terms(x, A.forward(x)).sizes + abs(self.b)
        data, scale = self._back(abs(self.b)), self._back(terms)
        faint = 0.0 if A.matrix is not None else 1e3 * self.eps * (data / self.lengths).max()
        has_data = data > faint * self.lengths
        return float((mapping[has_data] / scale[has_data]).max(initial=0.0))

    def _back(self, sizes: Array) -> Array:
        """|A|ᵀ sizes, or for an operator a lower bound on it."""
        if self.A.matrix is not None:
            return abs(self.A.matrix).T @ sizes
        signs = (np.tanh(2 * random_vector(sizes.size, np.float32, seed)) for seed in range(4))
        return np.max([abs(self.A.adjoint((sizes * s).astype(self.A.dtype))) for s in signs], 0)

    def pressed(self, x: Array, gradient: Array) -> Array:
        """The variables that every best fit has on the same bound of the box."""
        misfit, is_held = self.misfit, self._is_held(x, gradient)
        noise = misfit.threshold**0.75 * self.lengths * self.size(x)
        return (is_held & (abs(gradient.real) > noise)) | (misfit.lower == misfit.upper)

    def are_independent(self, columns: Array, shown: Iterate) -> Generator[Iterate, None, bool]:
        """Whether conjugate gradients on ‖Av‖ take a random v on these columns to 0.

        They leave its part in the null space, which is small enough to miss for one v in 100,000
        (10,000 in single precision).
        """
        A, is_real = self.A, not self.misfit.is_free
        units = (columns / self.lengths).astype(np.finfo(A.dtype).dtype)
        v = columns * random_vector(columns.size, units.dtype if is_real else A.dtype, seed=11)
        direction, before, detector = 0 * v, math.inf, StallDetector(FALL, 300)
        image = A.forward((v * units).astype(A.dtype))
        while (length := norm(v)) > max(1e-5, 1e3 * self.eps):
            back = A.adjoint(image) * units
            back = back.real if is_real else back
            detector.note(length)
            if norm(back) <= 100 * self.eps * length or detector.has_stalled:
                return False
            direction, before = back + (norm(back) / before) ** 2 * direction, norm(back)
            change = A.forward((direction * units).astype(A.dtype))
            step = ratio(before, norm(change)) ** 2
            v, image = v - step * direction, image - step * change
            yield shown
        return math.isfinite(length)

    def is_small(self, move: float | None, x: Array, residual: float) -> bool:
        """Whether a projected move is within tol of the residual, or next to nothing."""
        tol = self.misfit.tol
        allowed = tol * residual + max(self.misfit.threshold, 1e-3 * tol) * self.size(x)
        return move is not None and move <= allowed

    def projected_move(self, x: Array, gradient: Array) -> Generator[Iterate, None, float | None]:
        """The length of a projected gradient step, with each variable in its column's unit.

        It takes a solve, and so serves for intersections too. None if C turns out to be empty.
        """
        lengths = self.lengths
        unscale = scipy.sparse.diags_array(1 / lengths, format="csr")
        goal = Nearest(x * lengths - gradient / lengths)
        problem = Problem(unscale, None, self.misfit.C, goal, stage_tol(self.misfit))
        here = Iterate(x, self.gradient(x)[1])
        found, status = yield from certified(problem, self.misfit.tol, here)
        if status == Status.INCONSISTENT:
            return None
        return norm(found - x * lengths) if status else math.inf
