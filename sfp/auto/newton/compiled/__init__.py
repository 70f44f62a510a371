"""The same steps as loops for Numba, for sparse systems that are not tiny.

On a few thousand entries, NumPy's calls cost more than their arithmetic.
"""

from sfp.base import Array
from sfp.problem.compiled import loop as loop

Arrays = tuple[Array, ...]
