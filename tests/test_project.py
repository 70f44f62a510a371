"""Promises about the package as a whole."""

import runpy
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("import sfp; from sfp import sets", {"h5py", "dask", "tifffile", "openpyxl"}),
        ("import sfp", {"matplotlib", "h5py", "dask", "numpy"}),
        ("from sfp.cli import main; main(['--help'])", {"numpy", "pylops", "numba"}),
    ],
)
def test_heavy_code_loads_late(code, absent):
    script = f"{code}; import sys; print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert not absent & set(run.stdout.split())


@pytest.mark.parametrize(
    "package",
    [
        "",
        ".sets",
        ".methods",
        ".imaging",
        ".experiments",
        ".io",
        ".report",
        ".distributed",
        ".volumes",
    ],
)
def test_every_public_name_exists_and_is_documented(package):
    module = import_module(f"sfp{package}")
    assert module.__all__
    for name in module.__all__:
        assert getattr(module, name).__doc__, name


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.stem)
def test_example_runs(path, tmp_path, monkeypatch, capsys):
    if path.stem == "helical_ct":
        pytest.importorskip("itk")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(path)])
    runpy.run_path(str(path), run_name="__main__")
    assert capsys.readouterr().out
