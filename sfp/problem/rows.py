"""The rows of a chain of operators: the size of each one's terms, and which share variables."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sfp.base import Array, epsilon, random_vector
from sfp.base.entries import stored, with_values
from sfp.base.operators import Counted, vector_product

_PROBES = 4
_MOST_HOPS = 1000
_LARGE = 200_000  # entries


class Terms(NamedTuple):
    """For each row, Σ|aⱼxⱼ| or a lower bound on it, and the rounding error of their sum."""

    sizes: Array
    rounding: Array


class Rows:
    """The product of `chain`, whose first operator acts on x. Without any, the identity."""

    def __init__(self, chain: Sequence[Counted], size: int, dtype: np.dtype) -> None:
        self.chain, self.size, self.dtype = chain, size, dtype
        self.is_explicit = all(B.matrix is not None for B in chain)
        self._components: list[tuple[Array, int]] = []

    def forward(self, x: Array) -> Array:
        for B in self.chain:
            x = B.forward(x)
        return x

    @cached_property
    def is_large(self) -> bool:
        """Whether this is one matrix, of which some rows are much quicker to read than all."""
        is_one = self.is_explicit and len(self.chain) == 1
        return is_one and stored(self.chain[0].matrix).size > _LARGE

    def sizes_of(self, marked: Array, x: Array) -> Array:
        """Σ|aⱼxⱼ| for the marked rows of a large matrix."""
        return _sizes_times(self.chain[0].matrix[np.flatnonzero(marked)], np.abs(x))

    def terms(self, x: Array, image: Array) -> Terms:
        """A matrix-free row shows its terms when their signs are flipped at random."""
        if self.is_explicit:
            sizes = np.abs(x)
            for B in self.chain:
                B.applications += 1
                sizes = _sizes_times(B.matrix, sizes)
            return Terms(sizes, 4 * epsilon(self.dtype) * sizes)
        sizes, error = np.abs(image), np.zeros(image.size)
        for seed in range(_PROBES):
            # Not quite ±1, so that equal terms cannot cancel.
            signs = np.tanh(2 * random_vector(x.size, np.float32, seed))
            sizes = np.maximum(sizes, np.abs(self.forward(x * signs)))
        # A transform such as the FFT spreads the rounding of large entries over every row.
        for factor in (0.7, 0.9):
            error = np.maximum(error, np.abs(self.forward(x * factor) / factor - image))
        return Terms(sizes, 4 * np.maximum(error, epsilon(self.dtype) * sizes))

    @cached_property
    def lengths(self) -> Array:
        """About the Euclidean length of each row."""
        images = [self.forward(random_vector(self.size, self.dtype, k)) for k in range(_PROBES)]
        return np.sqrt(np.mean(np.square(np.abs(images), dtype=float), axis=0))

    def variables_in(self, rows: Array) -> Array:
        """Which variables appear in the marked rows."""
        y = rows * random_vector(rows.size, self.dtype, seed=3)
        for B in reversed(self.chain):
            y = B.adjoint(y)
        return y != 0

    def component(self, row: int, count: int) -> tuple[Array, int]:
        """Those of the `count` rows that variables link to `row`, and the number of variables."""
        for found in self._components:
            if found[0][row]:
                return found
        rows = np.arange(count) == row
        for _ in range(_MOST_HOPS):
            variables = self.variables_in(rows)
            linked = self.forward(variables * random_vector(self.size, self.dtype, seed=4)) != 0
            is_closed, rows = not (linked & ~rows).any(), rows | linked
            if is_closed:
                break
        self._components.append((rows, int(variables.sum())))
        return self._components[-1]


def _sizes_times(matrix: Any, v: Array) -> Array:
    """|matrix| v. A large array goes in blocks, since a copy would cost ten times the product."""
    if isinstance(matrix, np.ndarray) and matrix.size > _LARGE:
        return np.concatenate(
            [abs(part) @ v for part in np.array_split(matrix, matrix.size // _LARGE)]
        )
    return vector_product(with_values(matrix, np.abs(stored(matrix))))(v)
