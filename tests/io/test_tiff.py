"""A TIFF's positions, channels and times are told apart by every reader."""

import json
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import tifffile

from sfp import InputError
from sfp.io import read_image, read_mask
from sfp.io.microscopy import read_psf, read_stack, write_stack
from sfp.io.scans.scan import open_scan
from sfp.io.stacks.lengths import Voxel
from sfp.io.stacks.output import Output

pytestmark = pytest.mark.filterwarnings("error")
TCZYX = np.random.default_rng(0).integers(1, 999, (2, 3, 5, 8, 20), np.uint16)
ZYX = TCZYX[0, 0]


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(array, axes, flavour="ome", name="a.tif", **metadata):
    options = {flavour: True} if flavour else {}
    metadata["axes"] = axes
    tifffile.imwrite(name, array, photometric="minisblack", metadata=metadata, **options)


def scanned(spec):
    stack = open_scan(spec, angles="0:180:5", axes="views,slices,bins")[0].stacks["data"]
    return stack.read(range(8)).swapaxes(0, 1)


READERS = (lambda spec: read_stack(spec).pixels, read_psf, scanned)


@pytest.mark.parametrize(
    ("flavour", "axes"), [("ome", "TCZYX"), ("ome", "ZTCYX"), ("imagej", "TZCYX"), ("", "CZTYX")]
)
def test_a_channel_and_a_time_are_chosen_by_name(flavour, axes):
    write(TCZYX.transpose(["TCZYX".index(axis) for axis in axes]), axes, flavour)
    for read in READERS:
        np.testing.assert_array_equal(read("a.tif:C2, t1"), TCZYX[1, 2])
        with pytest.raises(InputError, match=r"holds 6 .*'(t0,c1|c1,t0)'"):
            read("a.tif")
        with pytest.raises(InputError, match="has no 'c3,t0'"):
            read("a.tif:c3,t0")
    np.testing.assert_array_equal(read_image("a.tif:t1,c0,z3"), TCZYX[1, 0, 3])


def test_positions_are_not_joined_and_a_thumbnail_is_passed_over():
    with tifffile.TiffWriter("a.ome.tif") as file:
        file.write(np.zeros((4, 6, 3), np.uint8), metadata={"Name": "small"})
        for name, voxels in zip(("left", "right"), TCZYX[:, :2], strict=True):
            channels = {"Name": ["DAPI", "GFP"]}
            file.write(voxels, metadata={"axes": "CZYX", "Name": name, "Channel": channels})
    for read in READERS:
        for name in ("right,gfp", "p2,c1"):
            np.testing.assert_array_equal(read(f"a.ome.tif:{name}"), TCZYX[1, 1])
        with pytest.raises(InputError, match="'left,DAPI', 'left,GFP', 'right,DAPI', 'right,GFP',"):
            read("a.ome.tif")


@pytest.mark.parametrize("ome", [True, False])
def test_a_thumbnail_needs_no_name(ome):
    for pixels, readers in ((ZYX, READERS), (ZYX[0], [read_image, read_psf])):
        with tifffile.TiffWriter("a.tif", ome=ome) as file:
            file.write(pixels, metadata={"axes": "ZYX"[-pixels.ndim :]})
            file.write(ZYX[0, ::2, ::2])
        for read in readers:
            np.testing.assert_array_equal(read("a.tif"), pixels)


@pytest.mark.parametrize(("flavour", "axis"), [("ome", "c"), ("ome", "t"), ("imagej", "t")])
def test_channels_and_times_are_not_depth_but_may_be_views(flavour, axis):
    write(ZYX, f"{axis.upper()}YX", flavour)
    with pytest.raises(InputError, match=f"give a.tif:{axis}"):
        read_stack("a.tif")
    assert read_stack(f"a.tif:{axis}1") is None and read_mask(f"a.tif:{axis}1").all()
    np.testing.assert_array_equal(read_stack(f"a.tif:{axis}").pixels, ZYX)
    np.testing.assert_array_equal(scanned("a.tif"), ZYX)


def test_a_folder_gives_the_same_channel_of_each_file():
    Path("scan").mkdir()
    for view in range(5):
        write(TCZYX[0, :, view], "CYX", name=f"scan/{view}.tif", Channel={"Name": [*"rgb"]})
    np.testing.assert_array_equal(scanned("scan/*.tif:g"), TCZYX[0, 1])
    with pytest.raises(InputError, match="'r', 'g', 'b'"):
        scanned("scan")


def test_phases_that_are_folded_into_depth_are_told_apart():
    write(TCZYX[0].swapaxes(0, 1), "ZPYX")
    with pytest.raises(InputError, match="holds 3"):
        read_stack("a.tif")


def test_planes_that_are_declared_and_absent_are_refused():
    write(ZYX, "ZYX")
    xml = tifffile.tiffcomment("a.tif")
    tifffile.tiffcomment("a.tif", xml.replace('SizeZ="5"', 'SizeZ="2000000000"').encode())
    with pytest.raises(InputError, match="5 of its 2000000000 planes"):
        read_stack("a.tif")


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_imagejs_micrometre_is_read_and_kept(encoding):
    text = "ImageJ=1.54f\nimages=5\nslices=5\nunit=µm\nspacing=3\n".encode(encoding)
    tifffile.imwrite("a.tif", ZYX, description=text, metadata=None, resolution=(2, 2))
    write_stack("b.tif", ZYX, read_stack("a.tif"))
    assert Voxel.of(read_stack("b.tif").steps) == ((3, 0.5, 0.5), "um")
    assert open_scan("a.tif", angles="0:180:5")[0].voxel(1, [0]) == ((0.5,) * 3, "um")


@pytest.mark.parametrize(("unit", "symbol"), [("um", "µm"), ("nm", "nm"), ("pixel", None)])
def test_an_ome_name_gets_ome_xml(unit, symbol):
    Output(Path("v.ome.tif")).write(ZYX.astype("f4"), Voxel((3, 2, 2), unit), {"note": "a<b"})
    with tifffile.TiffFile("v.ome.tif") as file:
        assert (file.series[0].kind, file.series[0].axes) == ("ome", "ZYX")
        np.testing.assert_array_equal(file.asarray(), ZYX)
        root = ElementTree.fromstring(file.ome_metadata)
    sizes = root.find(".//{*}Pixels").attrib
    assert (sizes.get("PhysicalSizeZ"), sizes.get("PhysicalSizeXUnit")) == (symbol and "3", symbol)
    assert json.loads(root.findtext(".//{*}Description")) == {"sfp": {"note": "a<b"}}


def test_the_result_is_named_after_the_channel(cli):
    write(TCZYX[0, :, 0], "CYX", Channel={"Name": ["DAPI", "GFP", "RFP"]})
    options = "--psf", "gaussian:0.5", "--max-iter", "2"
    assert "'DAPI', 'GFP', 'RFP'" in cli("deblur", "a.tif", *options).err
    cli("deblur", "a.tif:GFP", *options)
    assert read_image("a_GFP_deblurred.tif").shape == (8, 20)
