from pathlib import Path

import numpy as np
import pytest

from sfp.base import InputError
from sfp.imaging import mri
from sfp.io import read_kspace
from tests.imaging.photographs import centred_fft
from tests.io.kspace.files import IMAGES, KSPACE, LINES, MAPS, noise, volume, write_cfl


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("plane", [(0, 1), (1, 2), (0, 2)])
@pytest.mark.parametrize("name", ["k.cfl", "k.hdr", "k"])
def test_a_slice_in_any_plane_by_any_name(plane, name):
    write_cfl("k", KSPACE[0], (3, *plane), "# Command\nfft 7 a k\n# Creator\nBART v0.9.00\n")
    np.testing.assert_array_equal(read_kspace(name).kspace, KSPACE[:1])


def test_the_bytes_go_by_columns():
    Path("k.hdr").write_bytes(b"\xef\xbb\xbf# Dimensions\r\n2 3\r\n")
    np.arange(12, dtype="<f4").tofile("k.cfl")
    expected = [[1j, 4 + 5j, 8 + 9j], [2 + 3j, 6 + 7j, 10 + 11j]]
    np.testing.assert_array_equal(read_kspace("k").kspace[0, 0], expected)


@pytest.mark.parametrize("dimension", [2, 13])
def test_slices_are_picked_with_their_maps_and_masks(dimension):
    gains = np.array([1, 2, 4])[:, None, None, None]
    write_cfl("k", KSPACE, (dimension, 3, 0, 1))
    write_cfl("maps", gains * MAPS, (dimension, 3, 0, 1))
    write_cfl("mask", LINES[None] * 1.0)
    scan = read_kspace("k", slices=[2, slice(0, 1)], mask="mask", coils="maps")
    made = mri(scan, prior="min-norm", noise=0)
    assert [list(label.values()) for label in scan.labels] == [[2], [0]]
    assert made.estimates["undersampling"] == pytest.approx(1 / LINES.mean())
    np.testing.assert_allclose(made.image, (IMAGES / gains[:, 0])[[2, 0]], atol=0.02)


def test_echoes_are_stacked_and_averages_are_taken():
    echoes = np.stack([KSPACE, 3 * KSPACE])
    write_cfl("k", np.stack([0.5 * echoes, 1.5 * echoes, 0 * echoes]), (14, 5, 13, 3, 0, 1))
    scan = read_kspace("k", slices=3)
    assert scan.labels == [{"slice": 1, "echo": 1}]
    np.testing.assert_allclose(scan.kspace[0], 3 * KSPACE[1], atol=1e-5)


@pytest.mark.parametrize("dimension", [2, 13])
@pytest.mark.parametrize("slices", [None, [5, 0], 4])
def test_echoes_share_the_maps_of_their_slice_and_slices_the_mask_of_their_echo(dimension, slices):
    maps, masks = np.array([1, 2, 4])[:, None, None, None] * MAPS, np.stack([LINES, ~LINES])
    write_cfl("k", np.stack([KSPACE, 3 * KSPACE]), (5, dimension, 3, 0, 1))
    write_cfl("maps", maps, (dimension, 3, 0, 1))
    write_cfl("mask", masks * 1.0, (5, 1))
    scan = read_kspace("k", slices=slices, coils="maps", mask="mask")
    for label, own, mask in zip(scan.labels, scan.maps, scan.masks, strict=True):
        np.testing.assert_allclose(own.squeeze(), maps[label.get("slice", label.get("z"))], 1e-6)
        np.testing.assert_array_equal(mask.squeeze(), masks[label["echo"]])


def test_a_volume_is_cut_along_the_readout():
    images, kspace = volume()
    scan = read_kspace(write_cfl("k", kspace, (3, 0, 1, 2)), slices=slice(3, 5))
    np.testing.assert_allclose(scan.kspace, centred_fft(images.swapaxes(0, 1)[3:5]), atol=1e-5)


def spokes(maps=MAPS):
    radii, angles = np.arange(-16, 16)[:, None] / 32, np.arange(20) * np.pi / 20
    y, x = np.mgrid[-16:16, -14:14].reshape(2, -1, 1, 1)
    waves = np.exp(-2j * np.pi * radii * (y * np.sin(angles) + x * np.cos(angles)))
    return np.tensordot((IMAGES[0] * maps).reshape(len(maps), -1), waves, 1)


@pytest.mark.parametrize(
    ("array", "dimensions", "notes", "words"),
    [
        (spokes(), (3, 1, 2), "", "non-Cartesian.*radial.*spiral_mri.py"),
        (spokes(MAPS[:1] * np.exp(0.25j * np.arange(28))), (3, 1, 2), "", "radial"),
        (spokes(MAPS[:2]) + 2 * noise(2, 32, 20), (3, 1, 2), "", "radial"),
        (spokes()[:, 16:, ::7], (3, 1, 2), "", "radial or spiral"),
        (spokes(), (2, 0, 1), "", "radial"),
        (spokes(), (3, 1, 10), "", "non-Cartesian"),
        (noise(3, 32, 20).real, None, "", "non-Cartesian.*trajectory"),
        (KSPACE[0], (3, 1, 2), "# Command\nphantom -k -s4 -t spiral k\n", "non-Cartesian"),
        (KSPACE[0], (2, 0, 1), "", "coils in dimension 3"),
        (KSPACE[:2], (4, 3, 0, 1), "", "sets of maps"),
        (KSPACE[0, 0, 0], None, "", "no plane"),
    ],
)
def test_what_is_no_cartesian_kspace_is_named(array, dimensions, notes, words):
    with pytest.raises(InputError, match=words):
        read_kspace(write_cfl("k", array, dimensions, notes))


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda: Path("k.hdr").unlink(), "k.hdr is missing"),
        (lambda: Path("k.cfl").unlink(), "k.cfl does not exist"),
        (lambda: Path("k.cfl").write_bytes(bytes(80)), "has 80 bytes"),
        (lambda: Path("k.hdr").write_text("# Dimensions\n32 -28"), "not a BART header"),
        (lambda: Path("k.hdr").write_text("# Dimensions\n" + "99999999 " * 5), "take"),
    ],
)
def test_damage_is_named(damage, words):
    write_cfl("k", KSPACE[0], (3, 0, 1))
    damage()
    with pytest.raises(InputError, match=words):
        read_kspace("k.cfl")
