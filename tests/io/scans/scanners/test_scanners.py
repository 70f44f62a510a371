"""Scanners' folders, written by a simulated bench, open as the geometry that made them."""

import os
import pickle
import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile

from sfp import InputError
from sfp.imaging import XRay
from sfp.io.scans.scan import open_scan
from sfp.io.scans.scanners.header import Header
from sfp.io.scans.scanners.makers import MAKERS
from tests.io.scans.scanners.bench import BALLS, Bench

pytestmark = pytest.mark.filterwarnings("error")
BENCH, SMALL = Bench(), Bench(views=8, balls=())
BRANDS = ("nikon", "skyscan", "phoenix")


def edit(header, **keys):
    text = header.read_text("utf-8")
    for key, value in keys.items():
        line = "" if value is None else f"{key}={value}"
        text, count = re.subn(rf"(?m)^{re.escape(key)}=.*", lambda _, new=line: new, text, count=1)
        assert count
    header.write_text(text, "utf-8")
    return header


def row_of(scan, row):
    return next(scan.sinograms([row]))


@pytest.mark.parametrize("turn", [1, -1])
@pytest.mark.parametrize("brand", BRANDS)
def test_the_geometry_projects_the_balls_onto_the_frames(tmp_path, brand, turn):
    bench = replace(BENCH, rows=13, level=6 if brand == "nikon" else 4)
    header = getattr(bench, brand)(tmp_path, turn)
    scan, origin = open_scan(tmp_path)
    scan = pickle.loads(pickle.dumps(scan))
    cone, usual = scan.cone, -1 if brand == "nikon" else 1
    assert str(scan) == "13 rows, 60 views, 64 bins, cone beam"
    assert (cone.middle_row, cone.center, cone.roll_deg) == (bench.level, None, 0)
    assert scan.geometry == cone.fan == open_scan(header)[0].geometry
    assert scan.notes[0].startswith("confirmed" if turn == usual else "reversed")
    assert origin.files[0] == header and len(origin.files) == 61
    assert scan.voxel(cone.pitch_at_axis, [0, 1]).size == pytest.approx([0.8 / 3] * 3)

    side = (np.arange(128) - 63.5) / 64
    image = sum(
        density / bench.field * ((side - x) ** 2 + (side[:, None] + y) ** 2 + z**2 < radius**2)
        for x, y, z, radius, density in BALLS
    )
    rays = XRay(replace(cone.fan, center=bench.axis), 128, pixel_size=bench.field / 64)
    measured = row_of(scan, bench.level)
    assert np.linalg.norm(rays @ image - measured) < 0.04 * np.linalg.norm(measured)


def test_the_direction_is_found_off_an_empty_plane_with_a_wrong_white_level(tmp_path):
    above = tuple((x, y, 0.3, 0.15, density) for x, y, _, _, density in BALLS)
    header = replace(BENCH, rows=48, level=23.5, balls=above).phoenix(tmp_path, turn=-1)
    assert open_scan(edit(header, FreeRay=60000))[0].cone.angles_deg[1] == -6


def test_the_direction_is_found_with_an_offset_detector_and_a_blocked_frame(tmp_path):
    header = replace(BENCH, axis=14).nikon(tmp_path, turn=1)
    tifffile.imwrite(tmp_path / "Gehäuse 1_0009.tif", np.ones((12, 64), np.uint16))
    assert open_scan(header)[0].cone.angles_deg[1] == 36


def test_a_direction_that_cannot_matter_is_kept_without_a_warning(tmp_path):
    scan, _ = open_scan(replace(BENCH, balls=((0, 0, 0, 0.6, 1),)).phoenix(tmp_path, turn=-1))
    assert scan.cone.angles_deg[1] == 6 and scan.notes[0].startswith("kept")


def test_too_few_views_to_show_an_unknown_direction_get_a_warning(tmp_path):
    with pytest.warns(UserWarning, match=r"which way.*--angles 0:-360:3"):
        open_scan(replace(BENCH, views=3).phoenix(tmp_path))


SAVED = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "unmarked utf-16": lambda text: text.encode("utf-16-le"),
    "cp1252": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "commas": lambda text: re.sub(r"(\d)\.(\d)", r"\1,\2", text).encode(),
    "capitals": lambda text: text.upper().replace("=", " = ").encode(),
}


@pytest.mark.parametrize("brand", BRANDS)
def test_a_header_reads_alike_however_it_was_saved(tmp_path, brand):
    header = getattr(SMALL, brand)(tmp_path)
    clean, text = open_scan(header)[0], header.read_text("utf-8")
    for name, save in SAVED.items():
        header.write_bytes(save(text))
        scan = open_scan(tmp_path)[0]
        assert (scan.cone, scan.pixel, scan.files) == (clean.cone, clean.pixel, clean.files), name
        np.testing.assert_array_equal(row_of(scan, 0), row_of(clean, 0))


@pytest.mark.parametrize(
    ("name", "title", "row"),
    [
        (
            "_ctdata.txt",
            "Projections\tFrames\n8\t1\nProjection\tAngle(deg)\tTime(s)\n",
            "{}\t{}\t7",
        ),
        ("Gehäuse 1_ctdata.txt", "Projections,Frames\n8,1\nProjection,Angle(deg)\n", "{},{}"),
        ("Gehäuse 1.ang", "Proj\tAngle(deg)\n", "{}:\t{}"),
        ("scan.ANG", "", " {} {}\n"),
    ],
)
def test_nikon_lists_give_the_turn_from_the_first_view(tmp_path, name, title, row):
    turned = np.arange(9) * 45 + np.arange(9) % 3 * 1.25
    header, file = SMALL.nikon(tmp_path), tmp_path / name
    rows = [row.format(*each) for each in enumerate((200.5 + turned) % 360, 1)]
    file.write_text(title + "\n".join(rows).replace(".", "." if "," in row else ","), "utf-16")
    scan, origin = open_scan(header)
    np.testing.assert_allclose(scan.cone.angles_deg, -30 - turned[:8])
    assert file in origin.files
    for broken, cause in ((rows[:5], "lists 5 angles"), (rows[:3] + rows[4:], "line .*next")):
        file.write_text(title + "\n".join(broken))
        with pytest.raises(InputError, match=cause):
            open_scan(header)
    assert open_scan(header, angles="0:360:8")[0].cone.angles_deg[1] == 45


def test_a_list_that_the_header_disowns_gets_a_warning(tmp_path):
    (tmp_path / "scan.ang").write_text("".join(f"{k + 1}\t{20 * k}\n" for k in range(8)))
    with pytest.warns(UserWarning, match="depart by up to 175°"):
        assert open_scan(SMALL.nikon(tmp_path))[0].cone.angles_deg[1] == -50


def test_missing_and_surplus_frames_are_named(tmp_path):
    header = SMALL.nikon(tmp_path)
    np.save(tmp_path / "nine.npy", np.arange(9) * 45)
    assert open_scan(header, angles=tmp_path / "nine.npy")[0].cone.views == 8
    (tmp_path / "Gehäuse 1_0009.tif").rename(tmp_path / "Gehäuse 1_0012.tif")
    with pytest.raises(InputError, match="numbered 12 are surplus"):
        open_scan(header)
    for number in ("01", "12"):
        (tmp_path / f"Gehäuse 1_00{number}.tif").unlink()
    with pytest.raises(InputError, match=r"numbered 1 are missing.*each of the 7"):
        open_scan(header)
    assert open_scan(header, angles="45:360:7")[0].cone.views == 7
    with pytest.raises(InputError, match=r"no projections named like other_0001.*7 like"):
        open_scan(edit(header, Name="other"))


def test_skyscan_may_count_a_frame_it_did_not_keep_or_keep_one_that_closes_the_turn(tmp_path):
    header = replace(SMALL, views=9).skyscan(tmp_path, step=45)
    closed = open_scan(header)[0].cone
    (tmp_path / "bone_2k_00000008.tif").unlink()
    assert open_scan(header)[0].cone == closed and closed.views == 8
    assert open_scan(edit(header, **{"Rotation Direction": "CW"}))[0].cone.angles_deg[1] == -45


def test_projections_are_told_from_a_neighbours_and_found_after_moves(tmp_path):
    for name in ("nikon", "nikon/raw", "ge"):
        (tmp_path / name).mkdir()
    header = SMALL.nikon(tmp_path / "nikon/raw").rename(tmp_path / "nikon/scan.xtekct")
    assert open_scan(edit(header, InputFolderName=".\\raw"))[0].cone.views == 8
    header = SMALL.phoenix(tmp_path / "ge")
    renamed = header.rename(header.with_name("scan.pca"))
    files = open_scan(renamed)[0].files
    SMALL.expose(tmp_path / "ge", "core_4092{:05d}.tif", 1, np.zeros(20))
    assert open_scan(renamed.rename(header))[0].files == files


def test_each_part_of_an_oversize_scan_is_a_scan(tmp_path):
    whole = edit(SMALL.skyscan(tmp_path), **{"Number of connected scans": 2})
    edit(whole, **{"Filename Prefix": "scan~00", "Camera to Source (mm)": None})
    for frame in list(tmp_path.glob("bone_2k_0*")):
        for part in ("scan~00", "scan~01"):
            shutil.copy(frame, tmp_path / frame.name.replace("bone_2k_", part))
    assert "scan~00" in open_scan(whole)[0].notes[0]
    for part in ("scan~01", "scan~00"):
        scan, origin = open_scan(shutil.copy(whole, tmp_path / f"{part}.log"))
        assert {file.name[:7] for file in origin.files} == {part}
        assert scan.geometry.pitch_at_axis == pytest.approx(
            SMALL.pitch * SMALL.origin / SMALL.detector
        )
    for source in (whole, tmp_path):
        with pytest.raises(InputError, match=r": 'scan~00.log', 'scan~01.log'"):
            open_scan(source)


def test_a_folder_needs_one_header(tmp_path):
    header = SMALL.skyscan(tmp_path)
    (tmp_path / "copy.log").write_bytes(b"copied 8 files\0\xff")
    (tmp_path / "._scan.pca").write_bytes(b"\0\5")
    (tmp_path / "scan_rec.log").write_bytes(header.read_bytes())
    assert open_scan(tmp_path)[1].files[0] == header
    assert open_scan(tmp_path / "bone_2k_0*.tif", angles="0:180:8")[0].cone is None
    SMALL.nikon(tmp_path)
    with pytest.raises(InputError, match=r"'scan.log', 'scan.xtekct'"):
        open_scan(tmp_path)
    (tmp_path / "copy.log").write_text("copied 8 files")
    with pytest.raises(InputError, match="not the header of a Bruker SkyScan"):
        open_scan(tmp_path / "copy.log")


@pytest.mark.parametrize(
    ("brand", "key", "value", "cause"),
    [
        ("nikon", "ObjectTilt", 30, "laminography"),
        ("nikon", "SrcToObject", None, "lacks SrcToObject"),
        ("nikon", "SrcToObject", "n/a", "SrcToObject=n/a is not a number"),
        ("nikon", "Projections", "1,570", "whole number"),
        ("nikon", "Projections", "8\nProjections=9", "as 8 and as 9"),
        ("nikon", "AngularStep", 0, "AngularStep"),
        ("nikon", "Units", "in", "metric"),
        ("nikon", "Units", "mm\n[XTekHelixCT]\nPitch=3", "helical"),
        ("nikon", "DetectorPixelSizeY", 0.4, "square"),
        ("nikon", "DetectorPixelsX", 128, "12 × 128.*12 × 64"),
        ("skyscan", "Scanning Trajectory", "SPIRAL", "helical"),
        ("skyscan", "Number of connected scans", 2, "oversize"),
        ("skyscan", "Number Of Horizontal Offset Positions", 2, "stitched"),
        ("phoenix", "Active", 1, "helical"),
        ("phoenix", "NumTiles", 2, "stitched"),
        ("phoenix", "Tilt", -45, "tilted"),
        ("phoenix", "FOD", 0, "above zero"),
    ],
)
def test_refusals_name_their_cause(tmp_path, brand, key, value, cause):
    with pytest.raises(InputError, match=cause):
        open_scan(edit(getattr(SMALL, brand)(tmp_path), **{key: value}))


def test_options_overrule_the_header(tmp_path):
    header = edit(SMALL.nikon(tmp_path), DetectorOffsetY=1.6)
    with pytest.warns(UserWarning, match=r"do not settle.*face row 3.5.*--center-row"):
        open_scan(header)
    np.save(tmp_path / "flat.npy", np.full((12, 64), 50000 * np.e))
    options = {"center": 30, "center_row": 7, "roll": 0.5, "source_origin": 60, "pitch": 0.4}
    scan, _ = open_scan(header, flats=tmp_path / "flat.npy", **options)
    cone = scan.cone
    assert (cone.center, cone.center_row, cone.roll_deg, cone.source_detector) == (30, 7, 0.5, 120)
    assert scan.voxel(0.4, [0, 1], rows_merged=2) == ((0.4, 0.4, 0.4), "mm")
    assert row_of(scan, 0).mean() == pytest.approx(1, abs=0.001)


def test_a_white_level_that_is_not_stated_is_read_from_the_air(tmp_path):
    header = edit(replace(BENCH, white=3000).skyscan(tmp_path), **{"Reference Intensity": None})
    scan, _ = open_scan(header)
    assert scan.open_beam() == pytest.approx(3000, rel=0.005) and "open beam" in scan.notes[0]
    with pytest.warns(UserWarning, match="no flat field"):
        open_scan(edit(header, **{"Flat Field Correction": "OFF"}))


def real(name):
    path = Path(os.environ.get("SFP_DATA", "."), "ct/headers", name)
    if not path.exists():
        pytest.skip("needs the scanners' headers in SFP_DATA")
    return path


def acquisition(path):
    return MAKERS[path.suffix][2](Header.read(path))


def test_real_headers_agree_with_what_their_software_derived(tmp_path):
    nikon, phoenix = acquisition(real("nikon.xtekct")), acquisition(real("phoenix.pca"))
    assert nikon.pixel[1] * nikon.source_origin / nikon.source_detector == pytest.approx(0.02)
    degrees, files = nikon.angles(nikon.views)
    np.testing.assert_allclose(-degrees, 40.20631 + 0.2299575 * np.arange(1570), atol=0.01)
    assert files == [real("_ctdata.txt")] and nikon.white == 58500
    assert phoenix.pixel == pytest.approx((0.2, 0.2), rel=1e-5)
    assert (phoenix.views, phoenix.shape, phoenix.white) == (1300, (2024, 2014), 3250)

    part = real("skyscan-1272.log")
    for log, cone_deg in ((part, (5.060536, 6.069781)), (real("skyscan-1173.log"), [17.2913] * 2)):
        scan = acquisition(log)
        half = np.arctan(np.multiply(scan.shape, scan.pixel) / 2 / scan.source_detector)
        np.testing.assert_allclose(2 * np.degrees(half), cone_deg, rtol=1e-5)


REAL = {  # The header, its keys for a coarser scan, the bench, and the frames' names and angles.
    "nikon.xtekct": (
        {"DetectorPixelsX": 64, "DetectorPixelsY": 12, "Projections": 60, "AngularStep": 6}
        | {"DetectorPixelSizeX": 6.25, "DetectorPixelSizeY": 6.25},
        Bench(pitch=6.25, origin=33.97571, detector=679.5143, white=58500),
        ("Lego_alignment test_1_{:04d}.tif", 1, -40.20631 - 6 * np.arange(61)),
    ),
    "skyscan-1173.log": (
        {"Number of Rows": 12, "Number of Columns": 64, "Number of Files": 60}
        | {"Rotation Step (deg)": 4, "Optical Axis (line)": 5.5, "Image Pixel Size (um)": 939.57},
        Bench(pitch=0.93957 * 364 / 197.738, origin=197.738, detector=364),
        ("MML0514A_gg_lumbar1_al_26.8um_2k_{:04d}.tif", 0, 4 * np.arange(60)),
    ),
    "phoenix.pca": (
        {"DimX": 64, "DimY": 12, "NumberImages": 60, "cy": 5.5}
        | {"VoxelSizeX": 0.3087195, "VoxelSizeY": 0.3087195},
        Bench(pitch=6, origin=41.52975, detector=807.1353464, white=3250),
        ("FEG230530_409{:05d}.tif", 1, 6 * np.arange(61)),
    ),
}


@pytest.mark.parametrize("name", REAL)
def test_real_headers_with_simulated_projections(tmp_path, name):
    keys, bench, (frames, first, degrees) = REAL[name]
    (tmp_path / name).write_text(real(name).read_text("cp1252"), "utf-8")
    bench.expose(tmp_path, frames, first, degrees)
    scan, _ = open_scan(edit(tmp_path / name, **keys))
    assert scan.notes[-1].startswith("confirmed")
    assert scan.cone.pitch == pytest.approx(bench.pitch, rel=1e-5)
    np.testing.assert_allclose(scan.cone.angles_deg, degrees[:60])
    np.testing.assert_allclose(row_of(scan, 3), bench.integrals(degrees[:60])[:, 3], atol=0.05)


@pytest.mark.parametrize("level", [6.5, 16.5])
def test_the_views_settle_the_sign_of_a_detectors_offset(tmp_path, level):
    header = edit(replace(BENCH, rows=24, level=level).nikon(tmp_path), DetectorOffsetY=4.0)
    assert open_scan(header)[0].cone.center_row == level
