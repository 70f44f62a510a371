import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from llvmlite import binding, ir

from sfp.base.errors import InputError
from sfp.imaging import ConeBeam, XRay, fbp
from sfp.imaging.xray.kernels import cone as cone_kernels
from sfp.imaging.xray.kernels import roll, voxels
from sfp.imaging.xray.kernels.permutation import look_up_bytes
from tests.imaging.discs import ray_lines
from tests.imaging.xray.ellipsoids import (
    Ellipsoid,
    balls,
    ellipsoid_scan,
    ellipsoid_volume,
    view_vectors,
)

ANGLES = [0, 45, 90, 7.3, -101.9, 200, 1000.1]
WIDE = ConeBeam(ANGLES, (150, 161), 0.5, 50, 100, 83.3, 70.6)  # 22° to each side
SMALL = ConeBeam(np.arange(0, 360, 5), (61, 40), 2, 70, 140, 20.3, 27.6)
ROLLS = pytest.mark.parametrize("cone", [SMALL, replace(SMALL, roll_deg=-4)], ids=["plain", "roll"])


def error(actual, expected):
    return np.linalg.norm(actual - expected) / np.linalg.norm(expected)


def noise(*shape):
    return np.random.default_rng(0).standard_normal(shape)


def joseph_matrix(operator):
    """By definition: a triangle across the ray, times one along the axis, at each step."""
    cone, pixel = operator.geometry, operator.pixel_size
    normal, offset = (a[..., None, None] for a in np.broadcast_arrays(*ray_lines(cone.fan)))
    cos, sin = np.cos(normal), np.sin(normal)
    x = (np.arange(operator.size) - (operator.size - 1) / 2) * pixel
    y = -x[:, None]
    distance, steep = x * cos + y * sin - offset, np.abs(cos) >= np.abs(sin)
    shift = distance / np.where(steep, cos, sin)
    x, y = x - shift * steep, y - shift * ~steep
    if pixel <= 1.3 * cone.pitch_at_axis:  # two steps share the heights halfway between them
        half = pixel / 2 * (-1) ** np.arange(operator.size)
        along = np.where(steep, -half[:, None], -half) / np.where(steep, cos, sin)
        x, y = x - along * sin, y + along * cos
    theta = np.radians(cone.angles_deg)[:, None, None, None]
    depth = 1 + (y * np.cos(theta) - x * np.sin(theta)) / cone.source_origin
    rows = (np.arange(cone.rows) - cone.middle_row)[:, None, None, None, None, None]
    heights = (np.array(operator.slices) - cone.middle_row)[:, None, None]
    upwards = np.maximum(1 - np.abs(rows * depth[:, :, None] - heights), 0)
    sideways = np.maximum(1 - np.abs(shift) / pixel, 0) * pixel / np.maximum(abs(cos), abs(sin))
    flat = np.hypot(cone.source_detector / cone.pitch, np.arange(cone.detectors) - cone.axis)
    climb = np.hypot(1, rows / flat[:, None, None, None])
    return (upwards * sideways[:, :, None] * climb).reshape(operator.shape)


@st.composite
def operators(draw):
    # At 45° a ray may step through the rows or the columns, whose heights differ.
    angle = st.integers(-720, 720).map(lambda a: a + 0.123) | st.sampled_from([0, 90, 180, 1e-9])
    angles = draw(st.lists(angle, min_size=1, max_size=2))
    size, shape = draw(st.integers(1, 9)), (draw(st.integers(1, 36)), draw(st.integers(1, 9)))
    center = draw(st.none() | st.floats(-3, 12) | st.just(1e9))
    center_row = draw(st.none() | st.floats(-30, 60))
    pixel, first = draw(st.floats(0.3, 5)), draw(st.integers(-20, 30))
    source = (size + 3) * pixel * draw(st.floats(0.72, 10))
    cone = ConeBeam(angles, shape, 2, source, 2 * source, center, center_row)
    return XRay(cone, size, pixel, "float64", slices=range(first, first + draw(st.integers(1, 36))))


@settings(max_examples=120)
@given(operators())
def test_is_josephs_method_for_any_geometry(operator):
    matrix, x, y = joseph_matrix(operator), noise(operator.shape[1]), noise(operator.shape[0])
    np.testing.assert_allclose(operator.matvec(x), matrix @ x, atol=1e-8)
    np.testing.assert_allclose(operator.rmatvec(y), matrix.T @ y, atol=1e-8)


@settings(max_examples=120)
@given(operators())
def test_single_precision_is_double_precision_rounded(double):
    # Only single precision is read by permutations.
    single = XRay(double.geometry, double.size, double.pixel_size, slices=double.slices)
    for exact, rounded in ((double, single), (double.H, single.H)):
        x = noise(exact.shape[1]).astype("float32")
        expected = exact.matvec(x.astype(float))
        tolerance = 1e-4 * max(np.abs(expected).max(), double.pixel_size)
        np.testing.assert_allclose(rounded.matvec(x), expected, atol=tolerance)


@pytest.mark.parametrize(("roll_deg", "pixel"), [(0, 1), (3, 1), (0, 0.5)])
def test_chords_of_balls(roll_deg, pixel):
    # The error is that of the voxels, at the balls' rims: it falls as they grow in number.
    cone = ConeBeam(ANGLES[1:5], (170, 181), 2, 210, 420, 92.3, 82.6, roll_deg)
    operator, body = XRay(cone, int(144 / pixel), pixel), balls(80)
    scan = operator @ ellipsoid_volume(operator, body, 2).astype("float32")
    assert error(scan, ellipsoid_scan(cone, body)) < 0.01


def test_an_object_longer_than_the_detector_in_wide_pixels():
    cone = ConeBeam(ANGLES, (9, 640), 1, 900, 900, center_row=-200, roll_deg=-1)
    operator = XRay(cone, 150, 4, slices=cone.slices_seen(range(9), 300))
    body = [Ellipsoid((10, -5, 0), (280, 250, 500))]
    assert error(operator @ ellipsoid_volume(operator, body, 2), ellipsoid_scan(cone, body)) < 0.01


@pytest.mark.filterwarnings("ignore:builtin type:DeprecationWarning")
@pytest.mark.parametrize("roll_deg", [0, 3])
def test_matches_rtk(roll_deg):
    pytest.importorskip("itk")
    from tests.imaging.xray.rtk import Rtk, as_array

    operator = XRay(replace(WIDE, roll_deg=roll_deg), 128)
    volume, rtk = ellipsoid_volume(operator, balls(16), 1), Rtk(operator)
    assert error(operator @ volume, as_array(rtk.forward(rtk.volume(volume)))) < 0.01


def test_the_closed_form_has_the_directions_of_astras_cone():
    astra = pytest.importorskip("astra")
    cone = ConeBeam(ANGLES, (5, 7), 0.5, 50, 80)
    rays = astra.create_proj_geom("cone", 0.5, 0.5, 5, 7, np.radians(ANGLES), 50, 30)
    for view, expected in enumerate(astra.geom_2vec(rays)["Vectors"]):
        source, corner, column, row = view_vectors(cone, view)
        middle = corner + 3 * column + 2 * row
        np.testing.assert_allclose(np.r_[source, middle, column, row], expected, atol=1e-9)


def test_a_roll_puts_the_axis_where_the_geometry_says():
    cone = ConeBeam([30], (61, 41), 1, 500, 500, 18, 25, roll_deg=8)
    wire = np.broadcast_to(np.pad(np.ones((3, 3)), 1), (81, 5, 5))
    shadow = (XRay(cone, 5, slices=range(-10, 71)) @ wire)[:, 0]
    expected = 18 + (np.arange(61) - 25) * np.tan(np.radians(8))
    np.testing.assert_allclose(shadow @ np.arange(41) / shadow.sum(1), expected, atol=0.02)


@ROLLS
@pytest.mark.parametrize(("dtype", "tolerance"), [("float32", 1e-7), ("float64", 1e-15)])
def test_adjoint_is_exact_to_rounding(cone, dtype, tolerance):
    operator = XRay(cone, 141, 0.5, dtype, slices=range(-7, 50))
    x, y = noise(*operator.dims).astype(dtype), noise(*operator.dimsd).astype(dtype)
    forward, back = operator @ x, operator.H @ y
    assert forward.dtype == back.dtype == dtype
    mismatch = np.vdot(forward.astype(float), y) - np.vdot(x.astype(float), back)
    assert abs(mismatch) < tolerance * np.linalg.norm(forward) * np.linalg.norm(y)


def test_single_precision_weights_are_the_same_both_ways_far_from_the_orbits_plane():
    cone = ConeBeam([20.0], (300, 3), 1, 9, 9, center_row=-1900.3)
    operator = XRay(cone, 10, slices=range(-1500, 1900))
    rays = np.eye(900, dtype="float32")[::37]
    spread = np.array([operator.rmatvec(ray) for ray in rays])
    for voxel in np.flatnonzero(spread.any(axis=0))[::5]:
        scan = operator.matvec(np.eye(1, operator.shape[1], voxel, "float32")[0])
        np.testing.assert_allclose(rays @ scan, spread[:, voxel], atol=1e-5 * spread.max())


@pytest.mark.parametrize("pixel", [0.3, 1, 2])
def test_the_middle_slice_is_the_fans(pixel):
    cone, size = replace(SMALL, center_row=27), int(45 / pixel)
    operator, fan = XRay(cone, size, pixel), XRay(cone.fan, size, pixel)
    volume, scan = noise(*operator.dims), noise(*operator.dimsd)
    assert error((operator @ volume)[27], fan @ volume[27]) < 1e-6
    assert error(fbp(operator, scan)[27], fbp(fan, scan[27])) < 1e-4


@ROLLS
def test_empty_parts_of_a_volume_change_nothing(cone):
    operator = XRay(cone, 141, 0.3)
    background, volume = noise(*operator.dims), np.zeros(operator.dims)
    volume[60, 0, 140] = volume[0, 100, 3] = volume[30, 70:75, 20:90] = -1
    assert error(operator @ volume, operator @ (volume + background) - operator @ background) < 1e-9


@ROLLS
@pytest.mark.parametrize("tasks", [2, 7])
def test_same_for_any_number_of_threads(cone, tasks, monkeypatch):
    operator = pickle.loads(pickle.dumps(XRay(cone, 37, dtype="float64")))
    x, y = noise(*operator.dims), noise(*operator.dimsd)
    results = []
    for count in (1, tasks):
        for module in (cone_kernels, roll, voxels):
            monkeypatch.setattr(module, "task_count", lambda work, count=count: count)
        results.append(np.r_[operator.matvec(x.ravel()), operator.rmatvec(y.ravel())])
        results[-1] = np.append(results[-1], fbp(operator, y))
    assert error(*results) < 1e-13


def test_products_and_fdk_hold_no_copy_of_the_data():
    operator = XRay(ConeBeam(np.arange(360), (100, 100), 1, 400, 400), 16, 6)
    scan = np.ones(operator.dimsd, "float32")
    for work in (lambda: operator.H @ scan, lambda: fbp(operator, scan)):
        work()
        tracemalloc.start()
        work()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < scan.nbytes / 2


def within(operator, radius):
    x = (np.arange(operator.size) - (operator.size - 1) / 2) * operator.pixel_size
    return np.hypot(x, x[:, None]) <= radius


def spare(claimed, found):
    """How many more than were found are claimed, at each end."""
    return np.array([found.min() - claimed[0], claimed[-1] - found.max()])


@ROLLS
@pytest.mark.parametrize("part", [range(10, 14), range(27, 28), range(20, 45), range(41, 46)])
def test_rows_seeing_and_slices_seen_are_safe_and_tight(cone, part):
    operator, most = XRay(cone, 72, 0.5, slices=range(-30, 90)), 3 if cone.roll_deg else 1
    inside = within(operator, 17.5)
    volume, scan = np.zeros(operator.dims), np.zeros(operator.dimsd)
    volume[part.start + 30 : part.stop + 30], scan[part] = inside, 1
    rows = np.flatnonzero((operator @ volume).max((1, 2)) > 1e-9)
    slices = np.flatnonzero((operator.H @ scan)[:, inside].max(1) > 1e-9) - 30
    extra = np.r_[
        spare(cone.rows_seeing(part, 17.5), rows), spare(cone.slices_seen(part, 17.5), slices)
    ]
    assert extra.min() >= 0 and extra.max() <= most


@ROLLS
@pytest.mark.parametrize(
    "slab", [range(-9, -5), range(9), range(27, 28), range(40, 47), range(55, 90)]
)
def test_a_slab_is_part_of_the_whole(cone, slab):
    whole, rows = XRay(cone, 36, slices=range(-10, 90)), cone.rows_seeing(slab, 17)
    slices = range(slab.start - rows.start, slab.stop - rows.start)
    part, inside = XRay(cone.cropped(rows), 36, slices=slices), within(whole, 16)
    scan = noise(*whole.dimsd)
    for apply in (fbp, lambda operator, data: operator.H @ data):
        expected = apply(whole, scan)[slab.start + 10 : slab.stop + 10, inside]
        actual = apply(part, scan[rows])[:, inside]
        np.testing.assert_allclose(actual, expected, atol=1e-4 * np.abs(expected).max() + 1e-9)


def test_binned_rays_run_through_the_middle_of_the_merged_pixels():
    cone = replace(SMALL, roll_deg=5)
    _, corner, column, row = view_vectors(cone, 3)
    merged = view_vectors(cone.binned(3), 3)[1:]
    np.testing.assert_allclose(merged, [corner + column + row, 3 * column, 3 * row])
    assert cone.binned(3).shape == (20, 13)


def scan(angles=range(0, 360, 2), columns=72, center=None, roll_deg=0):
    return ConeBeam(angles, (60, columns), 0.6, 150, 300, center, 31.2, roll_deg)


@pytest.mark.parametrize(
    ("cone", "size"),
    [
        (scan(), 64),
        (scan(center=33.4, roll_deg=6), 64),
        (scan(), 32),
        (scan(range(300, 500, 2)), 64),
        (scan(columns=54, center=17.4, roll_deg=-2), 64),
    ],
    ids=["plain", "roll", "wide pixels", "short scan", "offset detector"],
)
def test_fdk_of_balls(cone, size):
    operator, body = XRay(cone, size, 64 * 0.3 / size), balls(9)
    volume, truth = fbp(operator, ellipsoid_scan(cone, body)), ellipsoid_volume(operator, body, 2)
    assert volume.dtype == "float32"
    assert error(volume, truth) < 0.08
    for value in (0.5, 1, 2):
        assert np.median(volume[truth == value]) == pytest.approx(value, abs=0.01)


@pytest.mark.parametrize("roll_deg", [0, 2])
def test_fdk_is_exact_for_a_long_cylinder_in_a_wide_cone(roll_deg):
    cone = ConeBeam(range(0, 360, 2), (50, 72), 1, 80, 80, roll_deg=roll_deg)
    operator = XRay(cone, 64, slices=range(-20, 70))
    volume = fbp(operator, ellipsoid_scan(cone, [Ellipsoid((0, 0, 0), (28, 28, 1e6))]))
    assert np.abs(volume[:, within(operator, 22)] - 1).max() < 0.02


def test_the_adjoint_leaves_little_moire_along_the_axis():
    operator = XRay(ConeBeam(range(0, 360, 4), (64, 64), 1, 180, 180), 64)  # 10° to each side
    smear = (operator.H @ np.ones(operator.dimsd, "float32"))[12:-12, within(operator, 28)]
    ripple = np.abs(smear[1:] / smear[:-1] - 1)
    assert ripple.mean() < 0.01
    assert ripple.max() < 0.06  # in the plane of the orbit, where all views ripple in step


def test_data_spectrum_is_the_fans():
    np.testing.assert_array_equal(XRay(SMALL, 30).data_spectrum, XRay(SMALL.fan, 30).data_spectrum)


@pytest.mark.parametrize("vectors", [1, 2])
def test_arms_table_look_up_compiles(vectors):
    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    try:
        machine = binding.Target.from_triple("aarch64-linux-gnu").create_target_machine()
    except RuntimeError:
        pytest.skip("this LLVM has no code generator for ARM")
    floats, indices = ir.VectorType(ir.FloatType(), 8), ir.VectorType(ir.IntType(32), 8)
    kind = ir.FunctionType(floats, [floats] * vectors + [indices])
    function = ir.Function(ir.Module(), kind, "permute")
    builder = ir.IRBuilder(function.append_basic_block())
    builder.ret(look_up_bytes(builder, function.args[:-1], function.args[-1]))
    assert machine.emit_assembly(binding.parse_assembly(str(function.module))).count("tbl") == 2


def test_complex_input():
    operator = XRay(SMALL, 9, slices=range(20, 25))
    x, y = noise(5, 9, 18).view(complex), noise(61, 72, 80).view(complex)
    np.testing.assert_array_equal((operator @ x).imag, operator @ x.imag)
    np.testing.assert_array_equal(fbp(operator, y).imag, fbp(operator, y.imag))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: XRay(SMALL, 8, slices=5), "range"),
        (lambda: XRay(SMALL, 8, slices=range(0)), "one or more"),
        (lambda: XRay(SMALL, 8, slices=range(0, 8, 2)), "steps of 1"),
        (lambda: XRay(SMALL.fan, 8, slices=range(3)), "only for a ConeBeam"),
        (lambda: XRay(SMALL, 100), "source passes through"),
        (lambda: fbp(XRay(SMALL, 8), np.ones((72, 61, 40))), "swapaxes"),
        (lambda: replace(SMALL, roll_deg=45), "at most 10"),
        (lambda: replace(SMALL, shape=40), "rows, columns"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(InputError, match=words):
        call()
