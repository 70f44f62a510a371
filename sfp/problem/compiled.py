"""What the compiled loops over CSR matrices share, in the default method and in the schemes."""

import numpy as np

from sfp.base import Array
from sfp.base.compiling import loop


def unsigned(indices: Array) -> Array:
    """So that Numba checks for no negative index."""
    return np.require(indices, np.int32, ["C", "W"]).view(np.uint32)


@loop
def forward(pattern: tuple[Array, ...], entries: Array, x: Array, image: Array) -> None:
    starts, index = pattern
    for i in range(image.size):
        total = 0.0
        for p in range(starts[i], starts[i + 1]):
            total += entries[p] * x[index[p]]
        image[i] = total
