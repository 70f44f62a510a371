import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.ndimage
import tifffile

from sfp.base.errors import InputError
from sfp.io import read_image
from sfp.io.microscopy import read_psf, read_stack, write_stack

VOXELS = np.arange(6 * 7 * 8, dtype=np.uint16).reshape(6, 7, 8)
IMAGEJ = {
    "imagej": True,
    "resolution": (10, 8),
    "metadata": {"axes": "ZYX", "spacing": 0.3, "unit": "um"},
}
SIZES = {"PhysicalSizeZ": 300, "PhysicalSizeY": 0.125, "PhysicalSizeX": 0.1}
OME = {"ome": True, "metadata": {"axes": "ZYX", "PhysicalSizeZUnit": "nm", **SIZES}}


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("flavour", [IMAGEJ, OME])
def test_a_stack_keeps_its_voxel_size(flavour):
    tifffile.imwrite("a.tif", VOXELS, **flavour)
    stack = read_stack("a.tif")
    write_stack("b.tif", stack.pixels * 1000.0, stack)
    with tifffile.TiffFile("b.tif") as tiff:
        assert (tiff.series[0].axes, tiff.is_ome) == ("ZYX", flavour is OME)
        np.testing.assert_array_equal(tiff.asarray(), VOXELS * 1000.0)
    assert [step.to("um") for step in read_stack("b.tif").steps] == pytest.approx([0.3, 0.125, 0.1])


def test_pages_are_slices_and_channels_are_not():
    for plane in VOXELS:
        tifffile.imwrite("pages.tif", plane, append=True, compression="zlib")
    tifffile.imwrite("bare.tif", VOXELS, imagej=True)
    tifffile.imwrite("three.tif", VOXELS[:3], photometric="minisblack")
    for name, count in (("pages.tif", 6), ("bare.tif", 6), ("three.tif", 3)):
        np.testing.assert_array_equal(read_stack(name).pixels, VOXELS[:count])
    tifffile.imwrite("rgb.tif", VOXELS[..., :3], photometric="rgb")
    assert read_stack("rgb.tif") is None
    tifffile.imwrite("two.tif", VOXELS.reshape(3, 2, 7, 8), imagej=True, metadata={"axes": "ZCYX"})
    with pytest.raises(InputError, match="'c0', 'c1'"):
        read_stack("two.tif")


@pytest.mark.parametrize("kernel", [VOXELS[1] / 7, VOXELS / 7])
def test_a_psf_is_read_from_any_matrix_file(kernel):
    np.save("k.npy", kernel)
    np.savez("k.npz", psf=kernel, other=1)
    scipy.io.savemat("k.mat", {"psf": kernel})
    tifffile.imwrite("k.tif", kernel)
    with h5py.File("k.h5", "w") as file:
        file["optics/psf"] = kernel
    specs = ["k.npy", "k.npz:psf", "k.mat", "k.tif", "k.h5", "k.h5:optics/psf"]
    if kernel.ndim == 2:
        np.savetxt("k.csv", kernel, delimiter=";")
        book = openpyxl.Workbook()
        for row in kernel.tolist():
            book.active.append(row)
        book.save("k.xlsx")
        specs += ["k.csv", "k.xlsx"]
    for spec in specs:
        np.testing.assert_allclose(read_psf(spec).squeeze(), kernel)


def test_a_psf_of_other_voxels_is_reported():
    tifffile.imwrite("a.tif", VOXELS, **OME)
    tifffile.imwrite("k.tif", VOXELS, **IMAGEJ | {"resolution": (20, 8)})
    with pytest.warns(UserWarning, match="columns are 0.05 um apart"):
        read_psf("k.tif", read_stack("a.tif"))


def test_the_command_sharpens_a_stack(cli):
    scene = 20 + np.pad(np.full((3, 4, 4), 2000.0), 5)
    counts = np.random.default_rng(0).poisson(scipy.ndimage.gaussian_filter(scene, 1))
    tifffile.imwrite("a.tif", counts.astype(np.uint16), **IMAGEJ)
    command = "deblur", "a.tif", "--psf", "gaussian:1,1,1"
    assert "cannot hold a stack" in cli(*command, "-o", "a.png").err
    run = cli(*command, "--counts", "--report", "r.html")
    assert (run.code, "photon counts" in run.err) == (0, True)
    with tifffile.TiffFile("a_deblurred.tif") as tiff:
        assert (tiff.imagej_metadata["spacing"], tiff.pages.first.resolution) == (0.3, (10, 8))
        assert np.std(tiff.asarray() - scene) < 0.7 * np.std(counts - scene)


def test_a_thumbnail_in_front_and_a_volume_in_one_page_are_read_whole(tmp_path):
    voxels, path = np.arange(6 * 16 * 16, dtype="u2").reshape(6, 16, 16), tmp_path / "a.tif"
    for pixels, read in ((voxels, lambda p: read_stack(p).pixels), (voxels[0], read_image)):
        with tifffile.TiffWriter(path) as file:
            file.write(voxels[0, ::4, ::4], subfiletype=1)
            file.write(pixels)
        np.testing.assert_array_equal(read(path), pixels)
    tifffile.imwrite(path, voxels, volumetric=True, tile=(16, 16, 16))
    np.testing.assert_array_equal(read_stack(path).pixels, voxels)
