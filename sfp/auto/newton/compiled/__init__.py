"""The same steps as loops for Numba, for sparse systems that are not tiny.

On a few thousand entries, NumPy's calls cost more than their arithmetic.
"""

from sfp.base import Array
from sfp.base.compiling import Kernel
from sfp.base.kernel_cache import with_its_package
from sfp.problem import compiled
from sfp.problem.compiled import piece as piece

Arrays = tuple[Array, ...]


def loop(function: Kernel) -> Kernel:
    """One that may call the loops of the other modules here."""
    return compiled.loop(with_its_package(function))
