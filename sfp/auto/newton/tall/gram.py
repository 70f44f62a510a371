"""Newton's matrix for a working set of rows."""

import math

import numpy as np
import scipy.linalg

from sfp.auto.newton.cost import DENSE_FLOP
from sfp.auto.newton.matrix import Matrix
from sfp.base import Array
from sfp.base.deadline import need


class Gram:
    """diag(stiffness) + Kᵀ diag(weights) K, factorised. An infinite stiffness fixes a column.

    With `may_be_wide`, fewer rows than columns give a smaller factor (Woodbury's identity).
    `extra` rows join those of K with a weight of 1.
    """

    def __init__(
        self,
        K: Matrix,
        weights: Array,
        stiffness: Array,
        *,
        may_be_wide: bool,
        extra: Array | None = None,
    ) -> None:
        rows = np.flatnonzero(weights)
        need(
            rows.size
            * K.shape[1]
            * min(rows.size if may_be_wide else math.inf, K.shape[1])
            * DENSE_FLOP
        )
        self._roots = stiffness**-0.5
        B, weights = K.dense_rows(rows), weights[rows]
        if extra is not None:
            B, weights = np.concatenate([B, extra]), np.append(weights, np.ones(len(extra)))
        B *= self._roots
        self._B, self._is_wide = B, may_be_wide and len(B) < K.shape[1]
        if not self._is_wide:
            B *= np.sqrt(weights)[:, None]
        gram = B @ B.T if self._is_wide else B.T @ B
        gram.flat[:: len(gram) + 1] += 1 / weights if self._is_wide else 1.0
        self._factors = gram.size and scipy.linalg.cho_factor(
            gram.T, lower=True, overwrite_a=True, check_finite=False
        )

    def solve(self, force: Array) -> Array:
        move = self._roots * force
        if not self._is_wide:
            move = scipy.linalg.cho_solve(self._factors, move, check_finite=False)
        elif self._factors:
            move -= (
                scipy.linalg.cho_solve(self._factors, self._B @ move, check_finite=False) @ self._B
            )
        return self._roots * move
