"""A basis in which AAᴴ is nearly diagonal, learnt from A's products with white noise.

Those products have the covariance AAᴴ. It is fitted by one matrix for each axis of the data, which
is exact for a separable blur with any boundary. Each mode's variance is then measured in the
eigenvectors of those matrices, which allows for much else.
"""

import math
from collections.abc import Generator

import numpy as np
from scipy.ndimage import uniform_filter

from sfp.auto.first_order.whitening import Whitening, along
from sfp.base import Array, random_vector
from sfp.problem import Problem, TotalVariation

_LONGEST_SIDE, _LEAST_SIZE = 1024, 1024
_PROBES, _FEWEST_PROBES, _MOST_ENTRIES = 48, 8, 2**24
_ROUNDS = 4
# Of each axis's greatest variance. Below it the fit would follow rounding.
_FLOOR = 1e-11
# Of the greatest variance of all. Whitening what is fainter still gains nothing.
_FAINTEST = 1e-7
_ILL_CONDITIONED = 100.0


def probed_shape(problem: Problem) -> tuple[int, ...] | None:
    """The shape of the data, if they are an image that is worth probing."""
    operator, size = problem.A.operator, problem.A.shape[0]
    shape = tuple(map(int, operator.dimsd))
    if len(shape) == 1 and isinstance(problem.objective, TotalVariation) and size == problem.size:
        shape = problem.objective.shape
    fits = max(shape) <= _LONGEST_SIDE and _LEAST_SIZE <= size <= _MOST_ENTRIES / _FEWEST_PROBES
    # Each axis needs many more lines than it has entries.
    has_lines = max(shape) ** 2 * 4 <= size * _probe_count(size)
    return shape if fits and has_lines else None


def learn_basis(
    problem: Problem, shape: tuple[int, ...]
) -> Generator[None, None, Whitening | None]:
    """Pauses often, so that a limit can stop it. Returns None if A is well conditioned."""
    A, seeds = problem.A, range(100, 100 + _probe_count(math.prod(shape)))
    wide = np.result_type(problem.dtype, np.float64)
    samples = np.empty((len(seeds), *shape), wide)
    for at, seed in enumerate(seeds):
        samples[at] = A.forward(random_vector(problem.size, problem.dtype, seed)).reshape(shape)
        if at % 4 == 3:
            yield
    samples /= np.abs(samples).max() or 1.0
    bases: list[Array] = [np.eye(side, dtype=wide) for side in shape]
    scales: list[Array] = [np.ones(side) for side in shape]
    for _ in range(_ROUNDS):
        for axis, side in enumerate(shape):
            # With the other axes whitened, every line along this one is an independent sample.
            others = [np.ones(side) if k == axis else scale for k, scale in enumerate(scales)]
            lines = np.moveaxis(samples / math.prod(np.ix_(*others)), axis + 1, 0).reshape(side, -1)
            variances, turn = np.linalg.eigh(lines @ lines.conj().T)
            scales[axis] = np.sqrt(np.maximum(variances / (variances[-1] or 1.0), _FLOOR))
            bases[axis], samples = bases[axis] @ turn, along(turn.conj().T, samples, axis + 1)
            yield
    separable = math.prod(np.ix_(*scales)) ** 2
    spectrum = separable * uniform_filter(np.mean(np.abs(samples) ** 2, axis=0) / separable, 3)
    if not spectrum.max() > _ILL_CONDITIONED * np.percentile(spectrum, 10):
        return None
    spectrum = (spectrum / spectrum.max() + _FAINTEST).astype(np.finfo(problem.dtype).dtype)
    return Whitening(shape, spectrum, [basis.astype(problem.dtype) for basis in bases])


def _probe_count(size: int) -> int:
    return min(_PROBES, _MOST_ENTRIES // size)
