"""The cone-beam projector against RTK, and against the machine's limit."""

from functools import partial

import itk
import numba
import numpy as np

from benchmarks.harness import Table, median_seconds, one_thread, seconds
from benchmarks.projector import clock_hertz, image, in_a_loop, interpolations, pair
from sfp.imaging import ConeBeam, XRay, fbp
from sfp.imaging.xray.kernels.permutation import WIDTH
from tests.imaging.xray.rtk import Rtk, as_array

# The yardstick is a window of one vector, which serves two steps of WIDTH - 1 rays for
# 14 vector operations forward and 23 back. A Xeon starts two of 512 bits a cycle, or three of 256.
LIMIT = 2 * 2 * (WIDTH - 1) / (14 + 23) * (2 if WIDTH == 16 else 3)


def cone(size: int, views: int, distance: float = 4, roll_deg: float = 0) -> ConeBeam:
    """The source is `distance` widths of the volume from the axis."""
    angles, source = np.linspace(0, 360, views, endpoint=False), distance * size
    return ConeBeam(angles, (size, size), 2, source, 2 * source, roll_deg=roll_deg)


def against_rtk() -> Table:
    threads, rows = numba.get_num_threads(), []
    itk.MultiThreaderBase.SetGlobalDefaultNumberOfThreads(threads)
    for size, views, rounds in [(128, 120, 3), (256, 360, 1)]:
        operator = XRay(cone(size, views), size)
        ours, rtk, x = pair(operator), Rtk(operator), image(operator)
        volume, scans = rtk.volume(x), []

        def theirs(rtk: Rtk = rtk, volume: object = volume, scans: list = scans) -> object:
            scans[:] = [rtk.forward(volume)]
            return rtk.back(scans[0])

        times = [(seconds(theirs), in_a_loop(ours)) for _ in range(rounds)]
        np.testing.assert_allclose(as_array(scans[0]).mean(), (operator @ x).mean(), rtol=0.02)
        peer, own = np.median(times, axis=0)
        rows.append([f"{size}³, {views} views", peer, own, peer / own])
    title = f"A forward and an adjoint cone-beam projection, float32, {threads} threads"
    return Table(title, ["work", "RTK, s", "sfp, s", "ratio"], rows)


def slab(whole: ConeBeam, rows: range) -> XRay:
    part, size = whole.cropped(rows), whole.detectors
    return XRay(part, size, slices=part.slices_seen(range(len(rows)), size / 2))


def steps(operator: XRay) -> float:
    """One forward projection's steps inside the volume: a fan's, times the rows that stay in."""
    fan = XRay(operator.geometry.fan, operator.size)
    chords = (operator @ np.ones(operator.dims, np.float32)).sum(1) / operator.geometry.secants()
    flat = (fan @ np.ones(fan.dims, np.float32)).sum(0) / operator.geometry.secants().min(0)
    return interpolations(fan) * float(chords.sum() / flat.sum())


def against_the_machine() -> Table:
    cases = {
        "128³, 120 views": XRay(cone(128, 120), 128),
        "256³, 60 views": XRay(cone(256, 60), 256),
        "128³, 120 views, 20° to each side": XRay(cone(128, 120, 1.37), 128),
        "128³, 120 views, 1° of roll": XRay(cone(128, 120, roll_deg=1), 128),
        "512², rows 400 to 415, 60 views": slab(cone(512, 60), range(400, 416)),
    }
    rows = []
    with one_thread():
        hertz = clock_hertz()
        for name, operator in cases.items():
            feldkamp = partial(fbp, operator, np.ones(operator.dimsd, np.float32))
            both, fdk = median_seconds({"pair": pair(operator), "FDK": feldkamp}, 5).values()
            rate = 2 * steps(operator) / (both * hertz)
            rows.append([name, 1e3 * both, rate, LIMIT, f"{rate / LIMIT:.0%}", 1e3 * fdk])
    columns = ["work", "pair, ms", "interpolations a cycle", "limit of the vector units", "share"]
    return Table(f"One core, at a measured {hertz / 1e9:.2f} GHz", [*columns, "FDK, ms"], rows)


def run() -> list[Table]:
    return [against_rtk(), against_the_machine()]
