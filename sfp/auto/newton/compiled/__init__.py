"""The same steps as loops for Numba, for sparse systems that are not tiny.

On a few thousand entries, NumPy's calls cost more than their arithmetic.
"""

from sfp.base import Array, compiling
from sfp.base.compiling import Kernel
from sfp.base.compiling import piece as piece
from sfp.base.kernel_cache import with_its_package

Arrays = tuple[Array, ...]


def loop(function: Kernel) -> Kernel:
    """One that may call the loops of the other modules here."""
    return compiling.loop(with_its_package(function))
