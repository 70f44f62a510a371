"""One small non-negative fit, for which setting up the general method would cost 20 times the work.

SciPy's `nnls` proposes x. It is returned only if A's columns are clearly independent, so that no
other best fit is shorter, and x passes the test of `optimality.BoxConditions`.
"""

import math
import time
from typing import Any

import numpy as np
import scipy.optimize
from scipy.linalg import lapack

from sfp.linear.least_squares.factors import SAFE_CONDITION
from sfp.linear.least_squares.tally import best_fit_text, binding_text
from sfp.sets import Box, NonNegative
from sfp.solver.result import History, Result, Status

_MOST_COLUMNS, _MOST_ENTRIES = 40, 20_000  # beyond which the general method is as quick
_FLAT = 1e-12  # relative slope: the square of the default tolerance
_RANGE = 1e-100, 1e100  # of squared lengths, within which no product leaves the range of floats


def small_fit(A: Any, b: Any, C: Any) -> Result | None:
    """The result of `least_squares` at its defaults, or None if the general method is needed."""
    if not (type(A) is type(b) is np.ndarray and A.dtype == b.dtype == float and A.ndim == 2):
        return None
    (rows, columns), began = A.shape, time.perf_counter()
    is_small = 0 < columns <= min(rows, _MOST_COLUMNS) and A.size <= _MOST_ENTRIES
    if not (is_small and b.shape in ((rows,), (rows, 1)) and _is_non_negative(C)):
        return None
    shape, b = (columns, *b.shape[1:]), b.ravel()
    with np.errstate(all="ignore"):
        gram = A.T.dot(A)
        if not all(_RANGE[0] < size < _RANGE[1] for size in (b.dot(b), *gram.diagonal().tolist())):
            return None
        lengths = np.sqrt(gram.diagonal())
        R, failed = lapack.dpotrf(gram / lengths / lengths[:, None])
        if failed or lapack.dpocon(R, 1.0)[0] * SAFE_CONDITION**2 < 1:
            return None
        try:
            x = scipy.optimize.nnls(A, b)[0]
        except (RuntimeError, np.linalg.LinAlgError):  # It took too many steps.
            return None
        misses, sizes, is_held = A.dot(x) - b, abs(A), x == 0
        slopes = misses.dot(A) / (sizes.dot(x) + abs(b)).dot(sizes)
        slope = float(np.maximum(-slopes, slopes * ~is_held).max())
    if not (slope <= _FLAT and x.min() >= 0):
        return None
    residual, bound = math.sqrt(misses.dot(misses)), int(np.count_nonzero(is_held))
    count = None if len(shape) == 1 else 1
    message = f"{best_fit_text(count, slope)} The residual is {residual:.6g}."
    message += binding_text(bound, columns) if count is None else ""
    measures = np.array([[residual], [slope], [time.perf_counter() - began]])
    counts = np.array([[1], [4]])
    return Result(
        *(x.reshape(shape), Status.SOLVED, message, residual, math.nan, None, 1, 4),
        history=History(counts[0], measures[0], measures[1], counts[1], measures[2]),
        statuses=np.array([Status.SOLVED], object),
        residuals=measures[0].copy(),
        binding=-is_held.view(np.int8).reshape(shape),
        binding_rows=np.zeros((0, *shape[1:]), np.int8),
    )


def _is_non_negative(C: Any) -> bool:
    if type(C) in (Box, NonNegative) and C.lower.ndim == C.upper.ndim == 0:
        C = float(C.lower), float(C.upper)
    is_pair = type(C) is tuple and all(end is None or type(end) in (int, float) for end in C)
    return is_pair and C in ((0, None), (0, math.inf))
