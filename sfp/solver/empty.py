"""A matrix with no rows or no columns, which is solved as one with a line of zeros."""

from dataclasses import replace
from typing import Any

import numpy as np

from sfp.base.operators import empty_shape
from sfp.solver.result import Result


def padded(A: Any) -> Any:
    """A with a row or a column of zeros in place of none."""
    if (shape := empty_shape(A)) is None:
        return A
    zeros = np.zeros([side or 1 for side in shape], getattr(A, "dtype", float))
    if hasattr(A, "iloc") and shape[1]:
        return type(A)(zeros, columns=A.columns)
    return zeros


def trimmed(result: Result, shape: tuple[int, int]) -> Result:
    """The result for the padded matrix, without what the padding brought."""
    if not shape[0]:
        dual = None if result.dual is None else result.dual[:0]
        result = replace(result, dual=dual, multipliers=())
    if not shape[1]:
        binding = None if result.binding is None else result.binding[:0]
        result = replace(result, x=result.x[:0], binding=binding)
    return result
