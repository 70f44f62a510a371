"""What `align=True` finds in scans that move, what it costs, and what it does for the needle."""

import tracemalloc
from collections.abc import Iterator
from typing import Any

import numpy as np
import tifffile

from benchmarks.harness import Table, data_folder, seconds
from sfp.imaging import ct
from sfp.imaging.tomography.align.alignment import find_alignment
from sfp.imaging.tomography.settings import Settings
from sfp.imaging.tomography.slices import SlicesInMemory
from tests.imaging.tomography.moving import image_error, moving_scan, predicted_views, shift_errors

SEED, ALIGN = 41, Settings(align=True)  # No constant was chosen on this seed.
SCANS: dict[str, dict[str, Any]] = {
    "stack, steady": {"jump": 0},
    "stack, 0.3 bins": {"jump": 0.3},
    "stack, 3 bins": {"jump": 3},
    "stack of 64 × 128, 20 bins": {"jump": 20, "shape": (64, 128)},
    "±70°, 14 bins": {"jump": 14, "angles": np.arange(-70, 71, 2.0)},
    "leaning 4°, 5 bins": {"jump": 5, "roll_deg": 4},
    "wider than the detector, 3 bins": {"jump": 3, "radii": (1.5, 1.3, 0.4)},
    "cone, steady": {"jump": 0, "is_cone": True},
    "cone, 0.3 bins": {"jump": 0.3, "is_cone": True},
    "cone, 12 bins": {"jump": 12, "is_cone": True},
}


def compared(name: str, kind: dict[str, Any]) -> list[object]:
    moved, steady = (
        moving_scan(SEED, **kind),
        moving_scan(SEED, **kind | {"jump": 0, "roll_deg": 0}),
    )
    found, plain = ct(*moved[:2], align=True), ct(*steady[:2])
    cost = seconds(lambda: find_alignment(SlicesInMemory.of(*moved[:2]), ALIGN))
    errors = image_error(found, moved), image_error(plain, steady)
    solves = cost / seconds(lambda: ct(*steady[:2]))
    return [name, *shift_errors(found.estimates["shifts"], moved), *errors, solves]


def peak_megabytes(slices: int) -> float:
    projections, geometry = moving_scan(SEED, 2)[:2]
    scan = SlicesInMemory(projections.repeat(slices // len(projections), axis=0), geometry)
    tracemalloc.start()
    find_alignment(scan, ALIGN)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def run() -> Iterator[Table]:
    titles = ["scan", "across, bins", "along, bins", "error", "if steady", "cost in solves"]
    yield Table("Alignment", titles, [compared(*each) for each in SCANS.items()])
    yield Table("Its memory", ["slices", "MB"], [[n, peak_megabytes(n)] for n in (64, 512, 4096)])
    folder = data_folder() / "ct" / "needle"
    stack = tifffile.imread(folder / "tilts.tif").transpose(2, 0, 1).astype(np.float32)
    errors = predicted_views(stack, np.loadtxt(folder / "angles.txt"), range(8, 104, 4))
    yield Table("The needle's unseen views", ["unaligned", "aligned"], [errors])
