"""Views that moved, a curved detector, and the row that a cone's source faces."""

import json

import mrcfile
import numpy as np
import pytest
import tifffile

from sfp import InputError
from sfp.imaging import FanBeam, ParallelBeam, ct
from sfp.imaging.tomography import api
from sfp.imaging.tomography.align.alignment import aligned, find_alignment
from sfp.imaging.tomography.settings import Settings
from sfp.imaging.tomography.slices import SlicesInMemory
from sfp.volumes import blocks, reconstruct
from tests.imaging.tomography.clean_scans import clean_scan
from tests.imaging.tomography.moving import (
    image_error,
    moving_scan,
    predicted_views,
    shift_errors,
)

TILTS = np.random.default_rng(0).permutation(np.arange(-69, 70, 3.0))


def found_in(scan):
    slices = SlicesInMemory.of(scan.projections, scan.geometry)
    return slices, find_alignment(slices, Settings(align=True))


@pytest.mark.parametrize(
    "kind",
    [
        {"jump": 0.3},
        {"jump": 14},
        {"jump": 8, "angles": TILTS},
        {"jump": 5, "roll_deg": 3, "center": 34},
        {"jump": 6, "is_cone": True},
    ],
    ids=["jitter", "jumps", "shuffled tilts", "leaning", "cone"],
)
def test_shifts_are_found_to_a_tenth_of_a_bin(kind):
    scan = moving_scan(7, **kind)
    _, found = found_in(scan)
    assert max(shift_errors(np.c_[found.across, found.along], scan)) < 0.1
    assert found.shear == pytest.approx(np.tan(np.radians(scan.cone.roll_deg)), abs=0.006)


def test_a_steady_scan_is_left_as_it_is():
    slices, found = found_in(moving_scan(8, jump=0))
    assert aligned(slices, found, Settings(align=True)) is slices and not any(found.across)


@pytest.mark.parametrize("seed", [1, 3, 5, 7, 8])
def test_steady_fans_and_regions_of_interest_get_no_shifts(seed):
    scan = SlicesInMemory.of(*clean_scan(seed)[:2])
    assert not any(find_alignment(scan, Settings(align=True)).across)


def test_the_alignment_of_an_object_that_overhangs_is_said_to_be_rough():
    scan = moving_scan(7, 3, shape=(16, 64), radii=(1.5, 1.3, 0.2))
    with pytest.warns(UserWarning, match="alignment is rough"):
        _, found = found_in(scan)
    left, before = (shift_errors(k * np.c_[found.across, found.along], scan) for k in (1, 0))
    assert left[0] < 0.7 * before[0] and left[1] < 0.1


def test_jitter_is_named_and_mended():
    moved, steady = (moving_scan(9, jump, np.arange(90) * 2, (1, 96)) for jump in (1.7, 0))
    with pytest.warns(UserWarning, match="Add --align"):
        blurred = ct(moved.projections, moved.geometry)
    mended = ct(moved.projections, moved.geometry, align=True)
    least = image_error(ct(steady.projections, steady.geometry), steady)
    assert mended.status == "solved" and len(mended.estimates["shifts"]) == 90
    assert image_error(mended, moved) < 1.3 * least < 0.7 * image_error(blurred, moved)


def test_a_tilt_series_on_its_side_becomes_an_mrc_volume(cli, tmp_path):
    scan = moving_scan(10, 3, np.sort(TILTS), (36, 48), radii=(0.5, 0.4, 0.5))
    with mrcfile.new(tmp_path / "tilts.st", scan.projections.transpose(1, 2, 0) + 5) as file:
        file.voxel_size = 12.5
    np.savetxt(tmp_path / "tilts.rawtlt", np.sort(TILTS))
    outputs = ["-o", tmp_path / "v.mrc", "--report", tmp_path / "v.html", "--json"]
    said = json.loads(
        cli("ct", tmp_path / "tilts.st", "--align", "--slices", "17:19", *outputs).out
    )
    assert said["status"] == "solved" and not said["warnings"]
    assert "horizontal" in said["mended"][0] and max(shift_errors(said["shifts"], scan)) < 0.1
    assert "each view had moved" in (tmp_path / "v.html").read_text("utf-8")
    with mrcfile.open(tmp_path / "v.mrc") as volume:
        assert volume.data.shape == (2, 48, 48) and volume.voxel_size.x == pytest.approx(12.5)


def test_a_resumed_run_uses_the_stored_shifts(tmp_path, monkeypatch):
    np.save(source := tmp_path / "s.npy", moving_scan(11, 2, shape=(3, 48)).projections)
    options = {"angles": "0:180:60", "align": True}
    whole = reconstruct(source, tmp_path / "whole.npy", **options)
    solve, calls = blocks.reconstruct_slice, []

    def interrupted(*arguments, **more):
        calls.append(1)
        if len(calls) == 2:
            raise KeyboardInterrupt
        return solve(*arguments, **more)

    monkeypatch.setattr(blocks, "reconstruct_slice", interrupted)
    assert reconstruct(source, tmp_path / "v.npy", **options).status == "interrupted"
    monkeypatch.setattr(api, "find_alignment", lambda *_: pytest.fail("aligned again"))
    reconstruct(source, tmp_path / "v.npy", resume=True, **options)
    assert (np.load(tmp_path / "v.npy") == np.load(whole.path)).all()


@pytest.mark.parametrize("center", [47.5, 51.0])
def test_a_curved_detector_is_rebinned(center):
    """Each ray of the arc is a parallel one at another angle, so a disc's chord is known."""
    angles, origin, discs = np.arange(120) * 3, 80, ((4, -3, 36, 1), (15, 10, 9, 1))
    fan = (np.arange(96) - center) / origin
    turn, readings = np.radians(angles)[:, None] - fan, 0
    for x, y, radius, density in discs:
        off = origin * np.sin(fan) - x * np.cos(turn) - y * np.sin(turn)
        readings = readings + 2 * density * np.sqrt(np.maximum(radius**2 - off**2, 0))
    x = (np.arange(4 * 96) - 191.5) / 4
    fine = sum(d * (np.hypot(x - a, -x[:, None] - b) < r) for a, b, r, d in discs)
    truth = fine.reshape(96, 4, 96, 4).mean(axis=(1, 3))
    found = ct(readings, FanBeam(angles, 96, 2, origin, 2 * origin), curved=True)
    assert np.linalg.norm(found.image - truth) < 0.04 * np.linalg.norm(truth)
    assert found.estimates["center"] == pytest.approx(center, abs=0.15)


def test_only_a_fan_has_a_curved_detector():
    with pytest.raises(InputError, match="a fan or a cone"):
        ct(np.ones((8, 16)), ParallelBeam(np.arange(8) * 22.5, 16), curved=True)


def test_the_row_that_the_source_faces_is_found():
    scan = moving_scan(12, 0, np.arange(40) * 9, (24, 48), is_cone=True, center_row=18)
    found = ct(scan.projections, scan.geometry)
    assert found.estimates["center_row"] == pytest.approx(18, abs=1)


def test_the_needle_predicts_the_views_that_it_has_not_seen(real_data):
    folder = real_data / "ct" / "needle"
    stack = tifffile.imread(folder / "tilts.tif").transpose(2, 0, 1).astype(np.float32)
    before, after = predicted_views(stack, np.loadtxt(folder / "angles.txt"), [20, 56, 73])
    assert after < before / 3


def test_the_needle_is_solved_at_a_boundary_of_its_layers_and_in_the_air(real_data, tmp_path):
    folder = real_data / "ct" / "needle"
    options = {"angles": folder / "angles.txt", "align": True, "slices": [42, 43, 126]}
    assert reconstruct(folder / "tilts.tif", tmp_path / "v.npy", **options).status == "solved"
