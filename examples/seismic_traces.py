"""Fill in the missing traces of a seismic gather.

A .npy file of (traces, samples) may be given on the command line, in place of the simulation.
"""

import sys

import numpy as np
import pylops
from pylops.utils.seismicevents import hyperbolic2d
from pylops.utils.wavelets import ricker

from sfp.imaging import reconstruct
from sfp.report import save_panels

rng = np.random.default_rng(0)
if len(sys.argv) > 1:
    gather = np.load(sys.argv[1])
else:
    offsets, times = np.arange(96) * 8.0, np.arange(128) * 0.004
    events = (0.08, 0.17, 0.25, 0.33, 0.42), (2600, 2500, 2900, 3000, 3600), (1, -0.7, 0.8, 0.6, -1)
    gather = hyperbolic2d(offsets, times, *events, ricker(times[:21], 20)[0])[1]
    gather += rng.normal(0, 0.02, gather.shape)

is_kept = rng.permutation(len(gather)) % 2 == 0
A = pylops.Restriction(gather.shape, np.flatnonzero(is_kept), axis=0)

made = reconstruct(A, gather[is_kept], prior="patches")

error = np.linalg.norm((made.image - gather)[~is_kept]) / np.linalg.norm(gather[~is_kept])
print(f"{made.status}; the traces that were left out are predicted to {error:.0%}")
panels = {"half of the traces": (gather * is_kept[:, None]).T, "sfp": made.image.T, "all": gather.T}
save_panels("seismic_traces.png", panels)
