"""Scans in Zarr, whose missing chunks would otherwise read as zeros."""

import sys

import numpy as np
import pytest

from sfp import InputError
from sfp.io.scans.scan import open_scan
from sfp.io.stacks.staging import stage
from sfp.volumes import reconstruct
from tests.io.scans.test_scan import (
    ANGLES,
    BINS,
    COUNTS,
    DARKS,
    FLATS,
    PROJECTIONS,
    SLICES,
    STACK,
    VIEWS,
    read,
)

zarr = pytest.importorskip("zarr")
THETA = np.arange(VIEWS) * 15.0


def save(path, values, written=..., **options):
    array = zarr.create_array(path, shape=values.shape, dtype=values.dtype, **options)
    array[written] = values[written]
    return path


@pytest.mark.parametrize("version", [2, 3])
def test_an_array_alone_or_in_a_group(tmp_path, version):
    alone = save(tmp_path / "a.zarr", STACK, chunks=(2, 5, 4), zarr_format=version)
    np.testing.assert_array_equal(read(alone, angles=ANGLES), STACK)
    group = zarr.create_group(tmp_path / "g.zarr", zarr_format=version)
    group["raw/lines"], group["stage"] = STACK[0].T, THETA
    file = tmp_path / "g.zarr"
    np.testing.assert_array_equal(read(file, angles=f"{file}:stage"), STACK[:1])
    group["raw/more"] = PROJECTIONS
    with pytest.raises(InputError, match=r"'raw/lines', 'raw/more', as in .*g\.zarr:raw/lines"):
        read(file, angles=ANGLES)
    np.testing.assert_array_equal(read(f"{file}:raw/more", angles=ANGLES), STACK)


def test_named_dimensions_settle_the_order(tmp_path):
    file = save(tmp_path / "s.zarr", STACK[:, :SLICES], dimension_names=["y", "theta", "x"])
    np.testing.assert_array_equal(read(file, angles=f"0:180:{SLICES}"), STACK[:, :SLICES])


@pytest.mark.parametrize(("version", "folder"), [(2, "exchange/"), (3, "")])
def test_data_exchange(tmp_path, version, folder):
    file = tmp_path / "s.zarr"
    group = zarr.create_group(file, zarr_format=version)
    members = {"data": COUNTS, "data_white": FLATS, "data_dark": DARKS, "theta": np.radians(THETA)}
    for name, values in members.items():
        group[folder + name] = values
    group[f"{folder}theta"].attrs["units"] = "rad"
    np.testing.assert_allclose(read(file), STACK, atol=1e-5)
    np.testing.assert_allclose(open_scan(file)[0].geometry.angles_deg, THETA)
    group[f"{folder}data_dark"][...] = 0
    with pytest.warns(UserWarning, match="darks are taken to be zero"):
        np.testing.assert_allclose(read(file), -np.log(COUNTS / 1000).swapaxes(0, 1), atol=1e-5)


@pytest.mark.parametrize("version", [2, 3])
def test_ome_zarr_gives_its_finest_level_and_scale(tmp_path, version):
    axes = [{"name": "t"}, {"name": "c"}, {"name": "z"}]
    axes += [{"name": name, "type": "space", "unit": "micrometer"} for name in "yx"]
    scale = [{"type": "scale", "scale": [1, 1, 1, 3, 2]}]
    levels = [{"path": path, "coordinateTransformations": scale} for path in ("s0", "s1")]
    ome = {"multiscales": [{"axes": axes, "datasets": levels}]}
    file = tmp_path / "s.ome.zarr"
    attributes = {"ome": ome} if version == 3 else ome
    group = zarr.create_group(file, zarr_format=version, attributes=attributes)
    group["s0"], group["s1"] = PROJECTIONS[:, None, None], PROJECTIONS[:, None, None, ::2, ::2]
    np.testing.assert_array_equal(read(file, angles=ANGLES), STACK)
    assert open_scan(file, angles=ANGLES)[0].voxel(1, [0]) == ((3, 2, 2), "um")


@pytest.mark.parametrize(
    "options", [{"zarr_format": 2}, {"fill_value": 1}, {"shards": (8, SLICES, BINS)}]
)
def test_views_without_chunks_are_left_out(tmp_path, options):
    file = save(tmp_path / "s.zarr", PROJECTIONS, np.s_[:7], chunks=(1, SLICES, BINS), **options)
    lines = read(file, angles=ANGLES)
    np.testing.assert_array_equal(lines[:, :7], STACK[:, :7])
    assert np.isnan(lines[:, 7:]).all()


def test_a_lost_chunk_costs_its_views_or_its_slices_whichever_are_fewer(tmp_path):
    file = save(tmp_path / "views.zarr", STACK, chunks=(3, 1, 5))
    (file / "c/1/4/0").unlink()
    assert open_scan(file, angles=ANGLES)[0].unwritten == (4,)
    file = save(tmp_path / "slices.zarr", STACK, chunks=(1, 6, 5))
    (file / "c/3/1/0").unlink()
    scan, _ = open_scan(file, angles=ANGLES)
    *before, lost, after = scan.sinograms(range(SLICES))
    np.testing.assert_array_equal([*before, after], STACK[[0, 1, 2, 4]])
    assert "never written" in str(lost) and "write_empty_chunks" in str(lost)
    with pytest.raises(InputError, match="never written"):
        stage(scan.stacks["data"], [3], tmp_path / "copy", lambda done: None).read([3])


def test_chunks_of_air_are_told_from_lost_ones(tmp_path):
    lines = np.pad(STACK, [(0, 0), (0, 0), (9, 6)])
    file = save(tmp_path / "s.zarr", lines, chunks=(SLICES, 2, 4))
    assert not (file / "c/0/1/0").exists()
    np.testing.assert_array_equal(read(file, angles=ANGLES), lines)
    (file / "c/0/1/2").unlink()
    assert open_scan(file, angles=ANGLES)[0].unwritten == (2, 3)


def test_damage_is_named(tmp_path):
    file = save(tmp_path / "s.zarr", STACK, chunks=(1, VIEWS, BINS))
    (file / "c/2/0/0").write_bytes(b"half")
    (error,) = open_scan(file, angles=ANGLES)[0].sinograms([2])
    assert "not a readable Zarr store" in str(error)
    with pytest.raises(InputError, match=r"12 of the 12 frames .* never written"):
        open_scan(save(tmp_path / "empty.zarr", STACK, np.s_[:0]), angles=ANGLES)
    (file / "zarr.json").unlink()
    with pytest.raises(InputError, match=r"has no zarr\.json"):
        open_scan(file, angles=ANGLES)


@pytest.mark.parametrize("output", ["s.zarr", "s.zarr/c/v.npy", "a.zarr"])
def test_the_input_is_never_written_to(tmp_path, output):
    scan, angles = save(tmp_path / "s.zarr", STACK), save(tmp_path / "a.zarr", THETA)
    with pytest.raises(InputError, match=r"is an input|part of the input"):
        reconstruct(scan, tmp_path / output, angles=angles)


def test_the_extra_is_asked_for(tmp_path, monkeypatch):
    file = save(tmp_path / "s.zarr", STACK)
    monkeypatch.setitem(sys.modules, "zarr", None)
    with pytest.raises(InputError, match=r'pip install "\.\[zarr\]"'):
        open_scan(file, angles=ANGLES)


@pytest.mark.parametrize("refer", [lambda name: name, lambda name: {"name": name}])
def test_ome_zarr_0_6_keeps_its_scale(tmp_path, refer):
    group = zarr.create_group(tmp_path / "s.ome.zarr")
    group.create_array("s0", data=PROJECTIONS)
    systems = [
        {"name": name, "axes": [{"name": axis, "type": "space", "unit": unit} for axis in "zyx"]}
        for name, unit in (("atlas", "millimeter"), ("own", "micrometer"))
    ]
    steps = [{"type": "scale", "scale": [1, 3, 2]}, {"type": "translation", "translation": [1] * 3}]
    level = {"type": "sequence", "transformations": steps, "output": refer("own")}
    turn = {"type": "affine", "input": refer("own"), "output": refer("atlas")}
    datasets = [{"path": "s0", "coordinateTransformations": [level]}]
    image = {"coordinateSystems": systems, "datasets": datasets}
    group.attrs["ome"] = {"multiscales": [image | {"coordinateTransformations": [turn]}]}
    scan, _ = open_scan(tmp_path / "s.ome.zarr", angles=ANGLES)
    assert scan.voxel(1, [0]) == ((3, 2, 2), "um")


@pytest.mark.parametrize(
    ("shape", "words"),
    [((1500,) * 3, "chunks, over"), ((12, 1000, 1000), "never written"), ((10**7, 2, 2), "axis")],
)
def test_a_huge_number_of_chunks_is_refused_at_once(tmp_path, shape, words):
    zarr.create_array(tmp_path / "s.zarr", shape=shape, chunks=(1, 1, 1), dtype="f4")
    with pytest.raises(InputError, match=words):
        open_scan(tmp_path / "s.zarr", angles=ANGLES)
