"""NeXus files as NXtomo lays them out, and as beamlines do."""

import h5py
import numpy as np
import pytest

from sfp import InputError
from sfp.io.scans.angles import read_angles
from sfp.io.scans.scan import open_scan
from sfp.io.stacks.staging import grain, stage
from tests.io.scans.test_scan import ANGLES, BINS, COUNTS, DARKS, FLATS, SLICES, STACK, VIEWS, read

THETA = np.arange(VIEWS) * 15.0
JUNK = np.full((1, SLICES, BINS), 7.0)
# The flats differ before and after, and only their mean is right.
FRAMES = np.concatenate([DARKS, FLATS - 1, COUNTS[:5], JUNK, COUNTS[5:], FLATS + 1, JUNK])
CONTROL = np.repeat([2, 1, 0, 3, 0, 1, -1], [2, 3, 5, 1, 7, 3, 1])
ROTATION = np.full(len(FRAMES), np.nan)
ROTATION[CONTROL == 0] = THETA
CAMERA = "entry/instrument/detector"


def write_nxtomo(path, entry="entry", frames=FRAMES, **storage):
    with h5py.File(path, "a") as root:
        detector = root.create_group(f"{entry}/instrument/detector")
        detector.create_dataset("data", data=frames, **storage)
        detector["image_key"], detector["image_key_control"] = CONTROL.clip(0), CONTROL
        root[f"{entry}/sample/rotation_angle"] = ROTATION
        root[f"{entry}/definition"] = "NXtomo"
        root[f"{entry}/data/data"] = h5py.SoftLink(f"/{entry}/instrument/detector/data")
    return path


def put(path, name, value, units=None):
    with h5py.File(path, "a") as root:
        if root.get(name, getlink=True) is not None:
            del root[name]
        if value is not None:
            root[name] = value
        if units is not None:
            root[name].attrs["units"] = units


def check(source, **options):
    np.testing.assert_allclose(read(source, **options), STACK, atol=1e-5)
    np.testing.assert_allclose(open_scan(source, **options)[0].geometry.angles_deg, THETA)


@pytest.fixture
def scan(tmp_path):
    return write_nxtomo(tmp_path / "s.nxs")


@pytest.mark.parametrize(
    ("name", "entry"), [("s.nxs", "entry"), ("s.NX", "entry0000"), ("s.h5", "entry1/tomo_entry")]
)
def test_frames_are_sorted_by_their_keys(tmp_path, name, entry):
    file = write_nxtomo(tmp_path / name, entry)
    for inside in ("", f":{entry}", f":/{entry}/data/data"):
        check(f"{file}{inside}")


@pytest.mark.parametrize(("units", "factor"), [("rad", np.pi / 180), ("mrad", np.pi / 0.18)])
def test_angles_have_units_and_may_be_for_the_projections_alone(scan, units, factor):
    put(scan, "entry/sample/rotation_angle", THETA * factor, units)
    check(scan)


@pytest.mark.parametrize(
    ("entry", "declared", "axes"),
    [
        ({}, {"x_flipped": True, "y_flipped": False}, (2,)),
        ({}, {"x_flipped": 1, "y_flipped": "True"}, (1, 2)),
        ({"NeXus_Coordinate_System": "McStas", "version": 2.0}, {(0, 1, 0): 180}, (2,)),
        ({}, {(1, 0, 0): 180, (0, 1, 0): 0}, (1,)),
        ({}, {(0, 0, 1): -180, (0, 1, 0): 180}, (1,)),
        ({"version": 1.3}, {(0, 0, 1): 180}, (2,)),
        ({"version": 1.3}, {(0, 1, 0): 180}, (1,)),
    ],
)
def test_declared_flips_are_undone_in_flats_from_elsewhere_too(tmp_path, entry, declared, axes):
    gains = np.random.default_rng(0).uniform(1, 2, (SLICES, BINS))
    file = write_nxtomo(tmp_path / "s.nxs", frames=np.flip(FRAMES * gains, axes))
    with h5py.File(file, "a") as root:
        root["entry"].attrs.update(entry)
        for key, value in declared.items():
            is_turn = isinstance(key, tuple)
            name = f"{CAMERA}/transformations/r{key.index(1)}" if is_turn else f"{CAMERA}/{key}"
            root[name] = value
            if is_turn:
                root[name].attrs.update(transformation_type="rotation", vector=key, units="deg")
    check(file)
    np.save(tmp_path / "flats.npy", np.flip(FLATS * gains, axes))
    check(file, flats=tmp_path / "flats.npy")
    np.testing.assert_allclose(next(open_scan(file)[0].sinograms([1])), STACK[1], atol=1e-5)


@pytest.mark.parametrize("style", ["group", "dataset", "numbered"])
@pytest.mark.parametrize("order", ["stage:y:x", "y:stage:x", "x:y:stage", "x:stage"])
def test_signal_and_axes_pick_the_data_and_the_angles(tmp_path, style, order):
    names = order.split(":")
    values = STACK if len(names) == 3 else STACK[:1]
    places = [("y", "stage", "x").index(name) for name in ["y"] * (len(names) == 2) + names]
    stored = values.transpose(places).squeeze()
    with h5py.File(tmp_path / "s.h5", "w") as root:
        group = root.create_group("run/plot")
        group.update(image=stored, data=0 * stored, stage=np.radians(THETA), phi=-3 * THETA)
        group.update(x=np.arange(BINS), y=np.arange(SLICES))
        group["stage"].attrs["units"] = "rad"
        if style == "group":
            group.attrs.update(signal="image", axes=names)
        else:
            group["image"].attrs["signal"] = "1"
        if style == "dataset":
            group["image"].attrs["axes"] = order
        for number, name in enumerate(names * (style == "numbered"), 1):
            group[name].attrs["axis"] = number
    np.testing.assert_array_equal(read(tmp_path / "s.h5"), values)
    np.testing.assert_allclose(open_scan(tmp_path / "s.h5")[0].geometry.angles_deg, THETA)


def test_options_overrule_the_file(scan, tmp_path):
    put(scan, "entry/sample/rotation_angle", h5py.ExternalLink("motors.h5", "/theta"))
    with pytest.raises(InputError, match=r"motors\.h5.*--angles"):
        open_scan(scan)
    check(scan, angles=ANGLES)
    put(tmp_path / "a.h5", "stage/value", np.radians(ROTATION), "radians")
    check(scan, angles=f"{tmp_path}/a.h5:stage/value")
    with pytest.raises(InputError, match="12 views, but there are 22 angles"):
        open_scan(scan, angles=f"0:180:{len(FRAMES)}")


def test_flats_and_darks_come_from_another_scan(scan, tmp_path):
    spoilt = np.where(CONTROL[:, None, None] > 0, 1, FRAMES)
    other = write_nxtomo(tmp_path / "t.nxs", frames=spoilt)
    check(other, flats=scan, darks=scan)
    put(tmp_path / "f.nxs", f"{CAMERA}/data", FLATS)
    put(tmp_path / "f.nxs", f"{CAMERA}/image_key", [0, 0, 0])
    check(other, flats=tmp_path / "f.nxs", darks=scan)
    put(tmp_path / "f.nxs", f"{CAMERA}/image_key", [1, 1, 1])
    with pytest.raises(InputError, match="holds no darks"):
        open_scan(other, darks=tmp_path / "f.nxs")
    with pytest.raises(InputError, match="holds no projections"):
        open_scan(tmp_path / "f.nxs")


def test_several_entries_are_not_chosen_between(scan):
    write_nxtomo(scan, "other", FRAMES[::-1])
    with pytest.raises(InputError, match=r"'entry', 'other', as in .*s\.nxs:entry\."):
        open_scan(scan)
    put(scan, "other/instrument/detector/data", h5py.ExternalLink("gone.h5", "/data"))
    with pytest.raises(InputError, match=r"gone\.h5.*s\.nxs:entry\."):
        open_scan(scan)
    check(f"{scan}:entry")


@pytest.mark.parametrize(
    ("name", "value", "units", "words"),
    [
        (f"{CAMERA}/image_key", CONTROL[1:], None, "marks 21 frames, but .* holds 22"),
        (f"{CAMERA}/image_key", CONTROL * 2, None, "unknown key, or none, for frames 0 to 1"),
        (f"{CAMERA}/image_key", h5py.ExternalLink("k.h5", "/k"), None, r"k\.h5"),
        (f"{CAMERA}/data", h5py.ExternalLink("d.h5", "/d"), None, r"d\.h5"),
        ("entry/sample/rotation_angle", ROTATION, "mm", "degrees or radians"),
        ("entry/sample/rotation_angle", ROTATION[::-1], None, "angles of views .* not numbers"),
        ("entry/sample/rotation_angle", THETA[1:], None, "12 views, but there are 11 angles"),
        ("entry/sample/rotation_angle", None, None, "does not hold the angles"),
    ],
)
def test_a_faulty_field_is_named(scan, name, value, units, words):
    put(scan, name, value, units)
    with pytest.raises(InputError, match=words):
        open_scan(scan)


def test_a_beamline_file_with_links_and_no_definition(tmp_path):
    file, raw = tmp_path / "s.nxs", tmp_path / "raw.h5"
    put(raw, "frames", FRAMES)
    for name, value in {
        "instrument/pco/data": h5py.ExternalLink("raw.h5", "/frames"),
        "instrument/pco/image_key": CONTROL,
        "instrument/counter/data": np.ones((len(FRAMES), 1, 4)),
        "instrument/counter/image_key": CONTROL,
        "instrument/ss1_rot/value": ROTATION,
        "instrument/ss1_rot/demand": np.nan_to_num(ROTATION) + 0.01,
        "instrument/mono_theta/value": np.linspace(7, 7.001, len(FRAMES)),
        "pco/data": h5py.ExternalLink("raw.h5", "/frames"),
        "pco/proton_current": np.arange(len(FRAMES)),
        "monitor/data": h5py.ExternalLink("gone.h5", "/data"),
    }.items():
        put(file, f"scan_7/{name}", value)
    check(file)
    assert raw in open_scan(file)[1].files
    put(file, "scan_7/instrument/tilt/value", np.linspace(0, 30, len(FRAMES)), "deg")
    with pytest.raises(InputError, match=r"More than one motor.*--angles"):
        open_scan(file)
    check(file, angles=f"{file}:scan_7/instrument/ss1_rot/value")
    raw.unlink()
    with pytest.raises(InputError, match=r"raw\.h5, which is missing"):
        open_scan(file)


def test_virtual_frames_are_unpacked_once_if_their_sources_are_compressed(scan, tmp_path):
    layout = h5py.VirtualLayout(FRAMES.shape, FRAMES.dtype)
    with h5py.File(tmp_path / "raw.h5", "w") as root:
        for name, part in {"a": np.s_[:8], "b": np.s_[8:]}.items():
            options = {"chunks": JUNK.shape, "compression": "gzip"}
            layout[part] = h5py.VirtualSource(
                root.create_dataset(name, data=FRAMES[part], **options)
            )
    with h5py.File(scan, "a") as root:
        del root[f"{CAMERA}/data"]
        root.create_virtual_dataset(f"{CAMERA}/data", layout)
    check(scan)
    data = open_scan(scan)[0].stacks["data"]
    assert grain(data) == SLICES
    staged = stage(data, [1, 3], tmp_path / "copy", lambda done: None)
    np.testing.assert_allclose(staged.read([3])[0], COUNTS[:, 3])


def test_a_scan_that_stopped_early(scan):
    with h5py.File(scan, "a") as root:
        for name, chunks in {
            f"{CAMERA}/data": JUNK.shape,
            "entry/sample/rotation_angle": 1,
        }.items():
            old = root.pop(name)
            root.create_dataset(name, old.shape, old.dtype, chunks=chunks)[:15] = old[:15]
    lines, first_flats = read(scan), np.log(899 / 900)
    np.testing.assert_allclose(lines[:, :9], STACK[:, :9] + first_flats, atol=1e-5)
    assert np.isnan(lines[:, 9:]).all()
    assert open_scan(scan)[0].open_beam() == 899


def test_the_pixel_at_the_sample_comes_before_the_detectors(scan):
    put(scan, f"{CAMERA}/x_pixel_size", 6.5)
    assert open_scan(scan)[0].voxel(2, [0]) == ((1, 2, 2), "pixel")
    put(scan, f"{CAMERA}/x_pixel_size", 6.5e-6, "m")
    put(scan, f"{CAMERA}/y_pixel_size", [0.013], "mm")
    assert open_scan(scan)[0].voxel(2, [4, 2, 0]) == ((26, 13, 13), "um")
    fan = {"source_origin": 100, "source_detector": 400, "pitch": 0.0065}
    assert open_scan(scan, **fan)[0].voxel(0.0065, [0]) == ((3.25, 6.5, 6.5), "um")
    assert open_scan(scan, **fan | {"pitch": 0.2})[0].voxel(0.1, [0]) == ((1, 2, 2), "pixel")
    put(scan, "entry/sample/x_pixel_size", 0.65, np.bytes_("µm".encode("latin-1")))
    assert open_scan(scan)[0].voxel(1, [0]) == ((0.65,) * 3, "um")
    assert open_scan(scan, **fan)[0].voxel(0.0065 / 4, [0]) == ((0.65,) * 3, "um")


def test_angles_from_a_file_of_many_datasets(tmp_path):
    file = tmp_path / "a.h5"
    put(file, "log/time", np.arange(5))
    put(file, "log/stage", np.radians(THETA), "rad")
    put(file, "log/gone", h5py.SoftLink("/nowhere"))
    put(file, "picture", STACK[0])
    np.testing.assert_allclose(read_angles(f"{file}:/log/stage"), THETA)
    for spec, words in {"": "more than one", ":typo": "'log/stage'", ":picture": "not a"}.items():
        with pytest.raises(InputError, match=words):
            read_angles(f"{file}{spec}")
    put(file, "log/theta", THETA)
    np.testing.assert_allclose(read_angles(file), THETA)


def test_a_real_file_from_diamond(real_data):
    file = real_data / "ct/nexus/k11-18014.nxs"
    scan, _ = open_scan(file)
    with h5py.File(file) as root:
        row = root["entry/imaging/data"][:, 7].astype(float)
        np.testing.assert_array_equal(
            scan.geometry.angles_deg, root["entry/imaging/gts_theta_value"][100:3101]
        )
    flat, dark = row[np.r_[:50, 3101:3151]].mean(axis=0), row[np.r_[50:100, 3151:3201]].mean(axis=0)
    expected = -np.log((row[100:3101] - dark) / (flat - dark))
    np.testing.assert_allclose(next(scan.sinograms([7])), expected, atol=0.01)
