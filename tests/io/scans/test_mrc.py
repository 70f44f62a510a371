"""Tilt series in MRC, with their angles, and volumes written as MRC."""

import struct
from pathlib import Path

import mrcfile
import numpy as np
import pytest
from mrcfile.dtypes import get_ext_header_dtype

from sfp import InputError
from sfp.io.microscopy import read_stack, write_stack
from sfp.io.scans.angles import read_angles
from sfp.io.scans.scan import open_scan
from sfp.io.stacks.lengths import Voxel
from sfp.io.stacks.mrc import read_header
from sfp.io.stacks.raw import RawCanvas
from sfp.volumes import reconstruct
from tests.io.scans.test_scan import read
from tests.io.stacks.test_scale import VOLUME, write

pytestmark = pytest.mark.filterwarnings("error")
RISING = np.arange(-60.0, 61, 6)
ORDERS = {
    "dose-symmetric": RISING[np.argsort(abs(RISING - 1))],
    "in pairs": RISING[np.lexsort((abs(RISING), RISING < 0, (abs(RISING) + 6) // 12))],
    "bidirectional": np.r_[RISING[10:], RISING[9::-1]],
}
TAKEN = ORDERS["dose-symmetric"]


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def frames(degrees, thickness=1.0, drift=0):
    """Blobs in a slab, which looks the same from opposite tilts if it has no thickness."""
    x, y, z = np.random.default_rng(0).uniform(-8, 8, (3, 12, 1, 1, 1))
    turn, rng = np.radians(degrees)[:, None, None], np.random.default_rng(1)
    across = x * np.cos(turn) + thickness * z * np.sin(turn) + drift * rng.normal(size=turn.shape)
    rows, columns = np.ogrid[-12:12, -20:20]
    clean = np.exp(-((columns - across) ** 2 + (rows - y) ** 2) / 4).sum(axis=0)
    return (clean + rng.normal(0, 0.01, clean.shape)).astype("f4")


def write_mdoc(name, degrees, means=None):
    """With its sections listed backwards."""
    sections = [
        f"[ZValue = {z}]\r\nTiltAngle = {tilt}\r\n"
        + ("" if means is None else f"MinMaxMean = 0 9 {means[z]}\r\n")
        for z, tilt in enumerate(degrees)
    ]
    Path(name).write_bytes("\r\n".join(["PixelSpacing = 7.5", *sections[::-1]]).encode())


def write_by_hand(name, values, mode, order="<", records=b"", layout=(0, 0), label=b""):
    """As before the standard of 2000: no map ID, no machine stamp, and a cell in pixels."""
    sides, header = values.shape[::-1], bytearray(1024)
    struct.pack_into(f"{order}10i3f", header, 0, *sides, mode, 0, 0, 0, *sides, *sides)
    struct.pack_into(f"{order}f2fi", header, 80, values.max(), 0, 0, len(records))
    struct.pack_into(f"{order}2h", header, 128, *layout)
    header[224 : 224 + len(label)] = label
    Path(name).write_bytes(header + records + values.astype(order + values.dtype.char).tobytes())


def angles(name):
    return open_scan(name)[0].geometry.angles_deg


@pytest.mark.parametrize("kind", ["f4", ">f4", "f2", "i2", "u2", "i1"])
def test_a_stack_is_views_of_rows_with_a_pixel_size(kind):
    values = (20 * abs(frames(TAKEN))).astype(kind)
    mrcfile.write("a.st", values, voxel_size=67.2)
    np.savetxt("a.rawtlt", TAKEN, "%7.2f")
    np.testing.assert_array_equal(read("a.st"), values.swapaxes(0, 1))
    scan, origin = open_scan("a.st")
    np.testing.assert_array_equal(scan.geometry.angles_deg, TAKEN)
    assert scan.voxel(1, [0]) == ((6.72,) * 3, "nm") and origin.files[1].name == "a.rawtlt"


def test_each_stack_takes_its_own_list():
    for name in ("a.mrc", "a.ali", "a_ali.mrc"):
        mrcfile.write(name, frames(RISING))
    with pytest.raises(InputError, match=r"no a\.rawtlt"):
        open_scan("a.mrc")
    np.savetxt("a.tlt", RISING[1:])
    with pytest.raises(InputError, match=r"21 views, but a\.tlt has 20"):
        open_scan("a.mrc")
    np.savetxt("a.tlt", RISING + 1)
    np.savetxt("a.rawtlt", RISING)
    assert [angles(name)[0] for name in ("a.mrc", "a.ali", "a_ali.mrc")] == [-60, -59, -59]


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("thickness", [1, 0])
@pytest.mark.parametrize("is_sorted", [False, True])
def test_the_frames_show_whether_they_are_in_the_mdocs_order(order, thickness, is_sorted):
    stored = RISING if is_sorted else ORDERS[order]
    mrcfile.write("a.mrc", frames(stored, thickness, drift=1.5))
    write_mdoc("a.mrc.mdoc", ORDERS[order])
    np.testing.assert_array_equal(angles("a.mrc"), stored)
    assert open_scan("a.mrc")[0].voxel(1, [0]) == ((0.75,) * 3, "nm")


@pytest.mark.parametrize("stored", [RISING, TAKEN])
def test_the_means_in_an_mdoc_settle_the_order_of_featureless_frames(stored):
    noise = np.random.default_rng(0).normal(size=(21, 24, 40))
    mrcfile.write("a.st", (noise + np.cos(np.radians(stored))[:, None, None]).astype("f4"))
    write_mdoc("other.mdoc", TAKEN, np.cos(np.radians(TAKEN)))
    np.testing.assert_array_equal(
        read_angles("other.mdoc", read_header(Path("a.st")).store), stored
    )


def test_an_mdoc_may_be_given_as_the_angles():
    mrcfile.write("a.st", frames(TAKEN))
    write_mdoc("other.mdoc", TAKEN)
    scan, _ = open_scan("a.st", angles="other.mdoc")
    np.testing.assert_array_equal(scan.geometry.angles_deg, TAKEN)
    write_mdoc("other.mdoc", [*TAKEN[1:], "?"])
    with pytest.raises(InputError, match="ZValue 20 has no number"):
        open_scan("a.st", angles="other.mdoc")


@pytest.mark.parametrize("order", "<>")
def test_an_older_fei_file_has_offset_counts_and_its_angles_within(order):
    counts = (900 + 15000 * abs(frames(TAKEN))).astype(int)
    records = np.zeros((1024, 32), f"{order}f4")
    records[:21, 0], records[:21, 11] = TAKEN, 3.36e-9
    write_by_hand("a.mrc", (counts - 32768).astype("i2"), 1, order, records.tobytes(), (0, 32))
    write_by_hand("bare.mrc", (counts - 32768).astype("i2"), 1, order)
    write_by_hand("signed.mrc", (counts // 4 - 300).astype("i2"), 1, order)
    write_by_hand("bytes.mrc", (counts // 256).astype("u1"), 0, order)
    right = {"a": counts, "bare": counts, "signed": counts // 4 - 300, "bytes": counts // 256}
    for name, values in right.items():
        np.testing.assert_array_equal(read(f"{name}.mrc", angles=TAKEN), values.swapaxes(0, 1))
    assert open_scan("a.mrc")[0].voxel(1, [0]) == ((3.36,) * 3, "nm")
    np.testing.assert_array_equal(angles("a.mrc"), TAKEN)
    np.savetxt("a.tlt", RISING + 0.5)  # That of the aligned stack, which is sorted.
    np.testing.assert_array_equal(angles("a.mrc"), TAKEN + 0.5)


def test_newer_fei_and_serialem_files_have_their_angles_within():
    records = np.zeros(21, get_ext_header_dtype(b"FEI2"))
    records["Metadata size"], records["Alpha tilt"] = records.itemsize, TAKEN
    with mrcfile.new("fei.mrc", frames(TAKEN)) as file:
        file.set_extended_header(records)
        file.header.exttyp = b"FEI2"
    shorts = np.outer(100 * TAKEN, np.ones(7)).astype("<i2")
    write_by_hand("serial.st", frames(TAKEN), 2, records=shorts.tobytes(), layout=(14, 61))
    np.testing.assert_array_equal([angles("fei.mrc"), angles("serial.st")], [TAKEN] * 2)


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda data: data[:-9], "cut short"),
        (lambda data: data[:500], "shorter than a header"),
        (lambda data: b"\x27" + data[1:], "damaged"),
        (lambda data: b"\xff\xff\xff\x7f" * 3 + data[12:], "cut short"),
        (lambda data: data[:92] + b"\xff\xff\xff\x7f" + data[96:], "cut short"),
        (lambda data: data[:12] + b"\x65" + data[13:], "mode"),
        (lambda data: b"text " * 999, "not a readable MRC"),
    ],
)
def test_damage_is_named(damage, words):
    mrcfile.write("a.mrc", frames(TAKEN))
    Path("a.mrc").write_bytes(damage(Path("a.mrc").read_bytes()))
    with pytest.raises(InputError, match=words):
        open_scan("a.mrc", angles=TAKEN)


@pytest.mark.parametrize(
    "volume", [VOLUME, VOLUME[0], (VOLUME > 0.5).astype("u1"), VOLUME * np.float32("nan")]
)
def test_a_volume_is_valid_and_has_its_voxel(tmp_path, volume):
    path = write(tmp_path / "v.mrc", Voxel((0.5, 0.25, 0.25), "nm"), volume)
    assert mrcfile.validate(path)
    with mrcfile.open(path) as file:
        np.testing.assert_array_equal(file.data.squeeze(), volume)
        assert file.voxel_size.item() == (2.5, 2.5, 5)
        assert file.header.dmax == volume.max() or np.isnan(volume).any()


@pytest.mark.parametrize("name", ["v.mrc", "v.ome.tif"])
def test_an_interrupted_volume_is_resumed(name, monkeypatch):
    mrcfile.write("a.st", frames(RISING))
    options = {"angles": RISING, "slices": [10, 11, 12], "center": 20, "method": "fbp"}
    reconstruct("a.st", "whole.npy", **options)
    written, write_slice = [], RawCanvas.write

    def interrupted(canvas, position, image):
        written.append(position)
        if len(written) == 3:
            raise KeyboardInterrupt
        write_slice(canvas, position, image)

    monkeypatch.setattr(RawCanvas, "write", interrupted)
    assert reconstruct("a.st", name, **options).path is None and not Path(name).exists()
    reconstruct("a.st", name, resume=True, **options)
    assert len(written) == 4
    np.testing.assert_array_equal(read_stack(name).pixels, np.load("whole.npy"))


@pytest.mark.parametrize("voxels", [VOLUME, VOLUME[0]])
def test_what_is_deblurred_keeps_its_voxel(voxels):
    mrcfile.write("a.rec", voxels, voxel_size=(2, 3, 4))
    stack = read_stack("a.rec")
    write_stack("b.mrc", 2 * stack.pixels, stack)
    assert stack.pixels.shape == voxels.shape
    with mrcfile.open("b.mrc") as file:
        np.testing.assert_array_equal(file.data.squeeze(), 2 * voxels)
        assert file.voxel_size.item() == pytest.approx((2, 3, 4))


def test_the_order_of_acquisition_does_not_change_the_volume():
    for name, degrees in (("a", RISING), ("b", TAKEN)):
        mrcfile.write(f"{name}.st", frames(RISING)[RISING.searchsorted(degrees)], voxel_size=5)
        np.savetxt(f"{name}.rawtlt", degrees)
        reconstruct(f"{name}.st", f"{name}.mrc", slices=[11, 12], center=20, method="fbp")
    np.testing.assert_allclose(mrcfile.read("a.mrc"), mrcfile.read("b.mrc"), atol=1e-4)
