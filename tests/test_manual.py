"""The manual's blocks run, page by page and in order, beside made-up files of the names they use.

A block with a title is saved under it. A console block must print the lines that it shows.
"""

import re
import shlex
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import tifffile

from sfp import sets
from sfp.imaging import ParallelBeam
from sfp.io import write_image
from tests.imaging.ellipses import PLATE, picture, scan
from tests.io.scans.scanners.bench import Bench
from tests.released.interface import arguments

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.DOTALL | re.MULTILINE)
# Measured data, and the commands that run these tests, the benchmarks or what other tests run.
OUTSIDE = re.compile(r"SFP_DATA|^make |^python (-m benchmarks|examples/)|^sfp reproduce --all")


def make_scans(text):
    """The scans have as many views as the command line says."""
    start, stop, count = map(float, re.findall(r"(\d+):(\d+):(\d+)", f"{text} 0:180:30")[0])
    angles = np.linspace(start, stop, int(count), endpoint=False)
    bins = 192 if "--center 95.5" in text else 32
    sinogram = scan(PLATE, ParallelBeam(angles, bins), 0.45 * bins) / bins
    for name in ("scan.npy", "sinogram.npy"):
        np.save(name, sinogram)
    with h5py.File("scan.h5", "w") as file:
        file["exchange/data"], file["exchange/theta"] = sinogram[:, None], angles
    shutil.copy("scan.h5", "scan.nxs")
    if "scan.xtekct" in text:
        Bench().nikon(Path())
    if "scan/" in text:
        Path("scan").mkdir()
        frames = {f"p_{n}": 10 + 1000 * np.exp(-view) for n, view in enumerate(sinogram)}
        for name, frame in (frames | {"flat_0": 1010, "dark_0": 10}).items():
            tifffile.imwrite(f"scan/{name}.tif", np.broadcast_to(frame, (2, 32)).astype("f4"))


def make_inputs():
    shutil.copytree(ROOT / "datasets", "datasets")
    photo = picture(PLATE, 40, 20)
    for name in ("photo.png", "small.png"):
        write_image(name, photo)
    write_image("missing.png", np.eye(40))
    np.save("kspace.npy", np.fft.fft2(photo))
    A, b = np.array([[1.5, 2, 4], [3, 1, 7]]), np.array([4.5, 5])
    np.savetxt("A.csv", A, delimiter=",")
    np.savetxt("b.csv", b)
    scipy.io.savemat("data.mat", {"A": A, "b": b})
    Path("model.lp").write_text("min\n x\nst\n c: x + y >= 1\nend\n")


def run_shell(line, cli, codes):
    command, _, target = line.partition(" > ")
    name, *words = shlex.split(command, comments=True)
    assert name == "sfp", line
    if words[0] == "ct":
        make_scans(line)
    run = cli(*words)
    assert run.code in codes, f"{line}\n{run.err}"
    if target:
        Path(target.split()[0]).write_text(run.out, "utf-8")
    return [printed.rstrip() for printed in (run.out + run.err).splitlines()]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_every_block_runs(page, tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    make_inputs()
    names = {"__name__": "__main__"}
    for language, title, text in BLOCK.findall(page.read_text("utf-8")):
        lines = text.replace("\\\n", "").splitlines()
        if title:
            Path(title).write_text(text, "utf-8")
        elif language == "python" and not OUTSIDE.search(text):
            exec(text, names)
        elif language == "sh" and not text.startswith("dask"):
            for line in filter(lambda line: not OUTSIDE.search(line), lines):
                run_shell(line, cli, [0])
        elif language == "console":
            printed = run_shell(lines[0].removeprefix("$ "), cli, [0, 3])
            assert not {line for line in lines[1:] if line != "…"} - set(printed)
    expected = {"README": "solved", "solver": "solved", "sets": "solved", "ct": "solved"}
    if status := (expected | {"matrices": "inconsistent"}).get(page.stem):
        assert names["result"].status == status


def test_links_in_the_manual_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


def test_the_table_of_sets_has_their_signatures():
    rows = re.findall(r"^\| `(\w+)\((.*?)\)` \|", (ROOT / "docs/sets.md").read_text("utf-8"), re.M)
    assert len(rows) > 15
    for name, shown in rows:
        real = arguments(getattr(sets, name)).replace("=", "").split()
        assert re.findall(r"(?:^|, )([\w*]+)", shown) == real, name
