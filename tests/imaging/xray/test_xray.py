import os
import pickle
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from skimage.transform import radon

import sfp
from sfp.base.errors import InputError
from sfp.imaging.xray.geometry import FanBeam, ParallelBeam
from sfp.imaging.xray.kernels import fan, parallel
from sfp.imaging.xray.transform import XRay
from tests.imaging.discs import disc_image, disc_sinogram, ray_lines

ANGLES = np.r_[np.arange(0, 360, 15.0), 7.3, -101.9, 7.3, 1000.1]
PARALLEL = ParallelBeam(ANGLES, 90, center=41.3)
FAN = FanBeam(ANGLES, 90, 0.5, 80, 130, center=41.3)
BEAMS = pytest.mark.parametrize("geometry", [PARALLEL, FAN], ids=["parallel", "fan"])


def error(actual, expected):
    return np.linalg.norm(actual - expected) / np.linalg.norm(expected)


def noise(*shape):
    return np.random.default_rng(0).standard_normal(shape)


def joseph_matrix(operator):
    """Joseph's method by definition: a triangle in each row, or column, that a ray crosses."""
    normal, offset = (a[..., None, None] for a in ray_lines(operator.geometry))
    x = np.arange(operator.size) - (operator.size - 1) / 2
    distance = x * np.cos(normal) - x[:, None] * np.sin(normal) - offset / operator.pixel_size
    width = np.maximum(np.abs(np.cos(normal)), np.abs(np.sin(normal)))
    weights = np.maximum(1 - np.abs(distance) / width, 0) * operator.pixel_size / width
    return weights.reshape(operator.shape)


@st.composite
def operators(draw):
    angle = st.floats(-720, 720) | st.sampled_from([0, 45, 90, 135, 180, 270, 1e-9, 26.565051177])
    angles = draw(st.lists(angle, min_size=1, max_size=5))
    size, bins = draw(st.integers(1, 40)), draw(st.integers(1, 50))
    center = draw(st.none() | st.floats(-10, 60) | st.sampled_from([-1e300, 1e9]))
    pixel = draw(st.floats(0.2, 5) | st.sampled_from([1, 1e-4, 1e4]))
    if draw(st.booleans()):
        return XRay(ParallelBeam(angles, bins, center), size, pixel, "float64")
    source = size * pixel * draw(st.floats(0.71, 10))
    return XRay(FanBeam(angles, bins, 2, source, 2 * source, center), size, pixel, "float64")


@settings(max_examples=300)
@given(operators())
def test_is_josephs_method_for_any_geometry(operator):
    matrix, x, y = joseph_matrix(operator), noise(operator.shape[1]), noise(operator.shape[0])
    tolerance = 1e-6 * operator.pixel_size
    np.testing.assert_allclose(operator.matvec(x), matrix @ x, atol=tolerance)
    np.testing.assert_allclose(operator.rmatvec(y), matrix.T @ y, atol=tolerance)


@pytest.mark.parametrize("size", [7, 90, 300])
@pytest.mark.parametrize("pixel", [0.3, 0.6, 1, 4])
@pytest.mark.parametrize("distance", [0.71, 1, 5])
def test_bundles_of_rays_agree_with_lone_ones(size, pixel, distance):
    # Only single precision goes in bundles. Beside the source, they spread and are cut short.
    source = size * pixel * distance
    operator = XRay(FanBeam(ANGLES, int(5 * size * pixel), 1, source, source), size, pixel)
    image = noise(size, size).astype("float32")
    expected = operator @ image.astype(float)
    np.testing.assert_allclose(operator @ image, expected, atol=2e-6 * np.abs(expected).max())


@BEAMS
@pytest.mark.parametrize(("dtype", "tolerance"), [("float32", 1e-6), ("float64", 1e-14)])
def test_adjoint_is_exact_to_rounding(geometry, dtype, tolerance):
    operator = XRay(geometry, 531, geometry.pitch_at_axis / 7, dtype)
    x, y = noise(*operator.dims).astype(dtype), noise(*operator.dimsd).astype(dtype)
    forward, back = operator @ x, operator.H @ y
    assert forward.dtype == back.dtype == dtype
    mismatch = np.vdot(forward.astype(float), y) - np.vdot(x.astype(float), back)
    assert abs(mismatch) < tolerance * np.linalg.norm(forward) * np.linalg.norm(y)


@BEAMS
@pytest.mark.parametrize("size", [150, 601])
def test_chords_of_a_disc(geometry, size):
    operator = XRay(geometry, size, 80 * geometry.pitch_at_axis / size)
    assert error(operator @ disc_image(operator), disc_sinogram(operator)) < 1 / size


def test_matches_scikit_image():
    operator = XRay(ParallelBeam(ANGLES, 101), 101)
    image = disc_image(operator)
    assert error(operator @ image, radon(image, ANGLES).T) < 5e-3


@pytest.mark.parametrize("pixel", [1.0, 0.6, 1.7])
@pytest.mark.parametrize("beam", ["parallel", "fan"])
def test_matches_astra(beam, pixel):
    astra = pytest.importorskip("astra")
    volume = astra.create_vol_geom(64, 64, *[-32 * pixel, 32 * pixel] * 2)
    if beam == "parallel":
        operator = XRay(ParallelBeam(ANGLES, 90), 64, pixel)
        rays = astra.create_proj_geom("parallel", 1.0, 90, np.radians(ANGLES))
        model, image, tolerance = "linear", noise(64, 64), 1e-4
    else:
        operator = XRay(FanBeam(ANGLES, 90, 1.5, 200, 330), 64, pixel)
        rays = astra.create_proj_geom("fanflat", 1.5, 90, np.radians(ANGLES), 200, 130)
        model, image, tolerance = "line_fanflat", disc_image(operator), 0.02  # not Joseph's method
    _, expected = astra.create_sino(image, astra.create_projector(model, rays, volume))
    assert error(operator @ image, expected) < tolerance


@BEAMS
@pytest.mark.parametrize("tasks", [2, 3, 40])
def test_same_for_any_number_of_threads(geometry, tasks, monkeypatch):
    operator = XRay(geometry, 77, dtype="float64")
    x, y = noise(*operator.dims), noise(*operator.dimsd)
    results = []
    for count in (1, tasks):
        for module in (fan, parallel):
            monkeypatch.setattr(module, "task_count", lambda work, count=count: count)
        results.append(np.append(operator @ x, operator.H @ y))
    assert error(*results) < 1e-14


@BEAMS
def test_python_threads_can_share_one_operator(geometry):
    operator = pickle.loads(pickle.dumps(XRay(geometry, 128, dtype="float64")))
    normal, images = operator.H @ operator, noise(12, 128, 128)
    with ThreadPoolExecutor(4) as pool:
        together = np.array(list(pool.map(normal.dot, images)))
    assert error(together, np.array([normal @ image for image in images])) < 1e-14


@BEAMS
def test_stacks_and_complex_input(geometry):
    operator = XRay(geometry, 20, dtype="float64")
    matrix = joseph_matrix(operator)
    x, y = (noise(n, 6).view(complex) for n in matrix.shape[::-1])
    assert error(operator @ x, matrix @ x) < 1e-7
    assert error(operator.H @ y, matrix.T @ y) < 1e-7
    assert (operator @ x.reshape(20, 20, 3)).shape == (*operator.dimsd, 3)
    assert (operator @ x[:, :0]).shape == (len(y), 0)


def test_any_kind_of_array_is_read_and_left_alone():
    operator, image = XRay(PARALLEL, 16), np.arange(256, dtype="float32").reshape(16, 16)
    expected = operator @ image
    frozen = image.copy()
    frozen.flags.writeable = False
    for same in (frozen, np.asfortranarray(image), image.astype("uint8"), image.astype(">f4")):
        np.testing.assert_array_equal(operator @ same, expected)
        np.testing.assert_array_equal(same, image)
    assert (operator @ image.astype("complex64")).dtype == "complex64"
    assert (operator @ image.astype("float64")).dtype == "float64"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((ANGLES, 8), "ParallelBeam or a FanBeam"),
        ((PARALLEL, 0), "size"),
        ((PARALLEL, 8, -1), "pixel_size"),
        ((PARALLEL, 8, 1e-9), "one unit"),
        ((PARALLEL, 8, 1, "int32"), "float32 or float64"),
        ((PARALLEL, 8, 1, "nonsense"), "float32 or float64"),
        ((FAN, 120, 1), "source passes through the image"),
    ],
)
def test_bad_input(arguments, words):
    with pytest.raises(InputError, match=words):
        XRay(*arguments)


def python(script, folder, **variables):
    environment = {**os.environ, "PYTHONPATH": str(folder), "NUMBA_NUM_THREADS": "2", **variables}
    command = [sys.executable, "-c", script]
    run = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return run.stdout


def test_a_new_process_compiles_nothing_and_survives_threads_and_forks():
    script = """if True:
        import os
        from concurrent.futures import ThreadPoolExecutor
        import numpy as np
        from numba.core.event import install_recorder
        from sfp.imaging import ParallelBeam, XRay

        A, x = XRay(ParallelBeam(np.arange(50), 99), 99), np.ones((99, 99))
        with install_recorder("numba:compile") as compilations:
            y = A.H @ (A @ x)
        agrees = lambda _: np.allclose(A.H @ (A @ x), y)
        assert all(ThreadPoolExecutor(3).map(agrees, range(30)))
        if hasattr(os, "fork"):
            if os.fork() == 0:
                os._exit(not agrees(0))
            assert os.wait()[1] == 0
        print(len(compilations.buffer))
    """
    root = Path(sfp.__file__).parents[1]
    python(script, root)
    assert python(script, root, NUMBA_THREADING_LAYER="workqueue").strip() == "0"


def test_stays_in_bounds_on_a_plain_processor_with_no_writable_folder(tmp_path, monkeypatch):
    # Files stand where Numba would make its folders, which stops even a privileged user.
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(sfp.__file__).parent, tmp_path / "sfp", ignore=ignore)
    blocked = tmp_path / "sfp/imaging/xray/kernels/__pycache__"
    blocked.touch()
    (tmp_path / "sfp/base/__pycache__").touch()
    (tmp_path / f"sfp-kernels-{getattr(os, 'geteuid', int)()}").touch()
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    script = """if True:
        import numpy as np
        from sfp.imaging import ConeBeam, FanBeam, ParallelBeam, XRay
        from sfp.imaging.xray.backprojection import fbp

        rng = np.random.default_rng(0)
        for size in [*range(1, 70), 257, 513]:
            angles = np.r_[0:360:45, rng.uniform(0, 360, 4)]
            bins, pixel = rng.integers(1, 3 * size + 1), np.exp(rng.normal())
            center, source = rng.uniform(-0.2, 1.2) * bins, size * pixel * rng.uniform(0.71, 3)
            fan = FanBeam(angles, bins, 1, source, source, center)
            beams = ParallelBeam(angles, bins, center), fan
            operators = [XRay(geometry, size, pixel) for geometry in beams]
            if size < 25:
                rows, first, count = rng.integers(1, 40, 3)
                row, roll = rng.uniform(-20, 60), rng.choice([0, 0, -10, 1])
                cone = ConeBeam(angles[5:], (rows, bins), 1, source, source, center, row, roll)
                slices = range(first - 20, first - 20 + count)
                operators.append(XRay(cone, size, pixel, slices=slices))
            for A in operators:
                y = A @ np.ones(A.dims, "float32")
                assert np.isclose((A.H @ y).sum(), (y * y).sum(), rtol=1e-4, atol=1e-4)
                assert np.isfinite(fbp(A, y)).all()
    """
    folders = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    checked = {"NUMBA_BOUNDSCHECK": "1", "NUMBA_OPT": "0", "NUMBA_CPU_NAME": "generic"}
    python(script, tmp_path, NUMBA_NUM_THREADS="1", **checked, **folders)
    assert not list(tmp_path.rglob("*.nbi"))


@pytest.mark.parametrize(
    "angles", [np.arange(0, 180, 6), np.arange(0, 360, 6), np.arange(0, 61, 6)]
)
def test_data_spectrum_levels_off_where_views_stop_overlapping(angles):
    spectrum = XRay(ParallelBeam(angles, 64), 64).data_spectrum
    np.testing.assert_allclose(1 / spectrum, np.minimum(np.arange(1, 65), 0.8 * 30))
