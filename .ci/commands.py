"""Run the main commands once, as a user would, and compare what they write with known answers."""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import openpyxl
import scipy.io
import tifffile
from numpy.testing import assert_allclose, assert_array_less
from PIL import Image
from scipy.ndimage import gaussian_filter

from tests.volumes import scans

ROWS = [["name", "x", "y", "z", "b"], ["p", 1, 1, 0, 3], ["q", 0, 1, 1, 6]]
MODEL = """NAME s
ROWS
 N cost
 E p
 E q
COLUMNS
 x p 1
 y p 1 q 1
 z q 1
RHS
 rhs p 3 q 6
ENDATA
"""
EXPERIMENT = """[problem]
A = [[1, 2], [2, 1]]
Q = { set = "point", b = [4, 5] }
[starts]
zero = 0
[stop]
iterations = 300
[[method]]
name = "cq"
label = "_λ"
"""
PICTURE = 60.0 + 120 * (np.hypot(*(np.mgrid[:48, :48] - 22)) < 13)


def sfp(line: str, code: int = 0) -> Any:
    start = time.monotonic()
    command = [Path(sys.executable).with_name("sfp"), *line.split()]
    run = subprocess.run(command, capture_output=True, text=True, timeout=600)
    print(f"{time.monotonic() - start:5.1f} s  sfp {line}", flush=True)
    assert run.returncode == code and "Traceback" not in run.stderr, run.stderr
    assert "INFO:" not in run.stderr, f"A library has turned logging on:\n{run.stderr}"
    return json.loads(run.stdout) if "--json" in line else run.stdout


def compiled_kernels() -> set[Path]:
    return set(Path(os.environ["NUMBA_CACHE_DIR"]).rglob("*.nbc"))


def distance(image: Any) -> float:
    return np.linalg.norm(np.asarray(image) - PICTURE) / np.linalg.norm(PICTURE)


def check_demo() -> None:
    assert "--prior" in sfp("ct --help")
    facts = sfp("demo --report demo.html --json")
    assert facts["psnr"] > 35 and 24 < facts["psnr_fbp"] < 27, facts
    assert np.ptp(Image.open("sfp-demo.png")) > 200
    assert sfp("demo --cone -o cone.png --json")["psnr"] > 35
    assert "data:image/" in Path("demo.html").read_text("utf-8")


def check_systems() -> None:
    Path("s.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in ROWS))
    Path("s.mps").write_text(MODEL)
    Path("s.lp").write_text("min\n x\nst\n p: x + y = 3\n q: y + z = 6\nend\n")
    scipy.io.savemat("s.mat", {"A": [[1, 1, 0], [0, 1, 1]], "b": [3, 6]})
    book = openpyxl.Workbook()
    for row in ROWS:
        book.active.append(row)
    book.save("s.xlsx")
    for files in ("s.csv", "s.xlsx", "s.mps", "s.lp", "s.mat:A s.mat:b"):
        assert_allclose(sfp(f"solve {files} --json")["x"], [0, 3, 3], atol=1e-4)
    assert sfp("solve s.csv --upper 2 --json", code=3)["status"] == "inconsistent"
    fit = sfp("solve s.csv --least-squares --upper 2 --json")
    assert_allclose(fit["x"], [1, 2, 2], atol=1e-6)
    Path("twice.mps").write_text(MODEL.replace("p 1 q 1", "q 1 q 1"))
    assert "duplicate" in sfp("solve twice.mps --json", code=2)["message"]


def check_ct() -> None:
    scans.write_exchange("scan.h5", 2, compression="gzip")
    tifffile.imwrite("scan.tif", [scans.sinogram(0), scans.sinogram(1)], compression="lzw")
    stack = f"scan.tif --angles {scans.ANGLES} --axes slices,views,bins"
    for scan, output in (("scan.h5", "x.tif"), (stack, "x.h5"), ("scan.h5 --workers 2", "x.zarr")):
        sfp(f"ct {scan} -o {output}")
        volume = scans.load(Path(output))
        assert_array_less([scans.error(volume[row], row) for row in (0, 1)], 0.05)
    sfp("ct scan.h5 --method kaczmarz -o rows.tif")
    assert scans.error(scans.load(Path("rows.tif"))[0], 0) < 0.2


def check_pictures() -> None:
    noise = np.random.default_rng(0).normal(size=PICTURE.shape)
    blurred = np.uint8(np.rint(gaussian_filter(PICTURE, 1.5) + noise))
    Image.fromarray(blurred).save("blurred.png")
    sfp("deblur blurred.png --psf gaussian:1.5 --prior tv -o sharp.png")
    assert distance(Image.open("sharp.png")) < distance(blurred) / 2

    sfp("deblur blurred.png --psf gaussian:1.5 --prior patches -o sharp.png")
    assert distance(Image.open("sharp.png")) < distance(blurred)

    stack = np.random.default_rng(0).poisson(gaussian_filter(np.pad(np.ones((4, 4, 4)), 8), 1) * 99)
    tifffile.imwrite("cube.tif", stack.astype("u2"), imagej=True, metadata={"axes": "ZYX"})
    sfp("deblur cube.tif --psf gaussian:1,1,1 -o cube.npy")
    assert np.load("cube.npy")[8:12, 8:12, 8:12].mean() > 75

    Image.fromarray(np.uint16(np.where(noise > 0.5, 0, 256 * PICTURE))).save("holed.png")
    Image.fromarray(noise > 0.5).save("mask.png")
    sfp("inpaint holed.png --mask mask.png -o filled.png")
    assert distance(np.asarray(Image.open("filled.png")) / 256) < 0.08


def check_mri() -> None:
    kept = (np.random.default_rng(0).random(48) < 0.5) | (abs(np.arange(48) - 24) < 5)
    kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(PICTURE), norm="ortho")) * kept[:, None]
    np.save("kspace.npy", kspace)
    sfp("mri kspace.npy --prior wavelet --noise 0.1 -o mri.npy")
    assert distance(np.load("mri.npy")) < 0.01  # Filling with zeros gives 0.08.


def check_experiments() -> None:
    for name in ("linear-system", "primal-dual", "deblur-schemes"):
        assert sfp(f"reproduce {name} --json")["status"] == "match"
    Path("own.toml").write_text(EXPERIMENT, "utf-8")
    (run,) = sfp("compare own.toml -o own --json")["runs"]
    assert_allclose(run["rows"][-1]["x"], [2, 1])
    assert Path("own/convergence.pdf").read_bytes().startswith(b"%PDF")


with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
    assert sfp("compile --json")["status"] == "compiled"
    kernels = compiled_kernels()
    check_demo()
    check_systems()
    check_ct()
    check_pictures()
    check_mri()
    check_experiments()
    assert compiled_kernels() == kernels, f"`sfp compile` missed {compiled_kernels() - kernels}"
