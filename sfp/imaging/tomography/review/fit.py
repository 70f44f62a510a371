"""How well one slice's image explains its data."""

import math
from typing import NamedTuple

import numpy as np

from sfp.base import Array, norm
from sfp.imaging.tomography.coarse import Leftover, broad_basis

# Shares of the data's broad features. Beam hardening and scatter leave up to the first on a good
# real scan. The second is worth a warning even if no cause is found.
USUAL, UNEXPLAINED = 0.008, 0.04
# As a share of the data's norm, at any scale. Real scans leave one or two per cent.
_IMPLAUSIBLE_MISFIT = 0.05


class Fit(NamedTuple):
    """The misfit and the noise of a merged sample. A `suspicion` above 1 calls for a review.

    It is the structure in the residual as a multiple of what is usual, or NaN if not known.
    """

    misfit: float
    noise: float
    suspicion: float

    @property
    def pattern(self) -> float:
        """What noise does not account for, as a share of the picture's broad contrast."""
        return self.suspicion * USUAL


def examine(data: Array, residual: Array, noise: float, grain: float = 1.0) -> Fit:
    """Noise spreads over all scales and views, and a wrong model leaves broad, lasting marks.

    In broad features, the noise is `grain` times as strong.
    """
    misfit, root = norm(residual), math.sqrt(data.size)
    fine = norm(np.diff(residual, axis=1)) / (math.sqrt(2) * root)
    basis = broad_basis(*data.shape)
    broad = Leftover.of(residual @ basis, data @ basis, max(noise * grain, fine), basis)
    suspicion = max(broad.structure, min(broad.excess, 2 * USUAL))
    if misfit > _IMPLAUSIBLE_MISFIT * norm(data) + 2 * max(noise, fine) * root:
        suspicion = max(suspicion, misfit / (norm(data) or misfit))
    return Fit(misfit / root, noise, suspicion / USUAL)
