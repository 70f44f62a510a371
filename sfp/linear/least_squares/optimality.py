"""The Karush-Kuhn-Tucker conditions of a fit with limits, from the matrix itself."""

from typing import NamedTuple

import numpy as np

from sfp.base import Array, epsilon


def column_norms(matrix: Array) -> Array:
    """Of a real matrix, even where its squares overflow or underflow."""
    norms = np.sqrt(np.einsum("ij,ij->j", matrix, matrix))
    if norms.size and (norms.min() < 1e-140 or norms.max() > 1e140):
        extreme = (norms < 1e-140) | (norms > 1e140)
        norms[extreme] = np.hypot.reduce(matrix[:, extreme], axis=0, initial=0.0)
    return norms


class Standing(NamedTuple):
    """For each column: ‖Ax − b‖, the largest relative slope, and the variables held by a bound."""

    residuals: Array
    slopes: Array
    pressed: Array


class Conditions:
    """Each variable's slope Aᵀ(Ax − b) is compared with its own terms, |A|ᵀ(|A||x| + |b|)."""

    def __init__(self, matrix: Array, lengths: Array) -> None:
        self.matrix, self.lengths = matrix, lengths[:, None]
        self.sizes = matrix if matrix.min() >= 0 else abs(matrix)
        self.unit = 1.0 if 1e-50 < lengths.max() < 1e50 else lengths.max()

    def slopes(self, x: Array, b: Array) -> tuple[Array, Array, Array]:
        """For each column: the residual, and the slopes and their terms, both over `unit`."""
        r, terms = self.matrix @ x, self.sizes @ abs(x)
        r -= b
        terms += abs(b)
        residuals = column_norms(r)
        if self.unit != 1:  # or else the next products would leave the range of floats
            r, terms = r / self.unit, terms / self.unit
        slope, scale = self.matrix.T @ r, self.sizes.T @ terms
        # A variable whose terms should all vanish is left with the rounding of rounding.
        scale += epsilon(float) * self.lengths * (scale / self.lengths).max(axis=0)
        return residuals, slope, scale


class BoxConditions(Conditions):
    """For bounds, and for a fixed sum if it `has_sum`."""

    def __init__(
        self, matrix: Array, lengths: Array, lower: Array, upper: Array, has_sum: bool
    ) -> None:
        super().__init__(matrix, lengths)
        self.lower, self.upper, self.has_sum = lower[:, None], upper[:, None], has_sum

    def at(self, x: Array, b: Array, noise: float) -> Standing:
        """A relative slope within `noise` presses no variable on its bound."""
        residuals, slope, scale = self.slopes(x, b)
        can_fall, can_rise = x > self.lower, x < self.upper
        if self.has_sum:  # The multiplier is the slope of the free variable that shows it best.
            best = np.where(can_fall, scale, np.inf).argmin(axis=0), np.arange(x.shape[1])
            slope, scale = slope - slope[best], scale + scale[best]
            can_rise[:] = True
        relative = slope / scale.clip(np.finfo(float).tiny)
        can_move = np.where(relative > 0, can_fall, can_rise)
        relative = np.where(np.isfinite(scale), abs(relative), np.nan)
        pressed = (~can_move & (relative > noise)) | ~(can_fall | can_rise)
        return Standing(residuals, (relative * can_move).max(axis=0), pressed)

    def held(self, x: Array, b: Array, cutoff: float) -> Array:
        """The pressed variables of one fit, by a dearer test that sees far fainter slopes."""
        A, at_lower, at_upper = self.matrix, x <= self.lower[:, 0], x >= self.upper[:, 0]
        r, terms, is_free = A @ x - b, self.sizes @ abs(x) + abs(b), ~(at_lower | at_upper)
        if self.has_sum:  # One variable makes up for the others.
            largest = (x - self.lower[:, 0]).argmax()
            A, at_upper = A - A[:, [largest]], np.zeros_like(at_upper)
            is_free = ~at_lower & (np.arange(x.size) != largest)
        slope = clear_slopes(A / self.lengths.T, r, terms, is_free, cutoff)
        return ((slope > 0) & at_lower) | ((slope < 0) & at_upper)


def clear_slopes(columns: Array, r: Array, terms: Array, is_free: Array, cutoff: float) -> Array:
    """The slope along each unit column at a best fit, or 0 if rounding could account for it.

    Most of a slope's rounding lies along the free columns, so those are projected out.
    """
    span, values, _ = np.linalg.svd(columns[:, is_free], full_matrices=False)
    span = span[:, values > cutoff * max(values.max(initial=0.0), 1.0)]
    for _ in range(2):
        columns = columns - span @ (span.T @ columns)
    slope = columns.T @ r
    noise = 100 * epsilon(float) * (abs(columns).T @ terms + column_norms(r[:, None]))
    return slope * ((abs(slope) > noise) & (column_norms(columns) > cutoff))
