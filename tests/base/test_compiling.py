import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from scipy.optimize import LinearConstraint
from scipy.sparse.linalg import aslinearoperator

import sfp
from sfp.base import compiling
from sfp.methods.algebraic.kernels import add_squares
from sfp.problem.compiled import forward

SCRIPT = """
import numpy as np, pylops, sfp
b = np.random.default_rng(0).random(64 * 64)
A, Q, goal = pylops.Identity(b.size), sfp.sets.Ball(b, 1), sfp.TotalVariation((64, 64))
sfp.solve(A, None, Q, objective=goal, max_iter=3, progress=True)
from sfp.auto.first_order.tv_kernels import sweep, volume_variation
from sfp.base.kernel_cache import is_missing
assert is_missing(volume_variation) and not is_missing(sweep)
"""


def test_only_the_first_run_says_that_it_compiles(tmp_path):
    command, variables = [sys.executable, "-c", SCRIPT], {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (
        subprocess.run(command, env=os.environ | variables, capture_output=True, check=True).stderr
        for _ in range(2)
    )
    assert first.startswith(b"compiling, once") and len(first.splitlines()) == 1
    assert b"compiling" not in second


def test_small_problems_compile_nothing_and_import_no_file_formats(tmp_path):
    script = """
import sys, numpy as np, scipy.sparse, sfp
from sfp.cli import main
rng = np.random.default_rng(0)
A = scipy.sparse.csr_array(rng.random((50, 100)) * (rng.random((50, 100)) < 0.1))
assert sfp.solve(A, (0, 1), A @ rng.random(100)).success
assert sfp.least_squares([[1, 2, 0], [0, 1, 1], [1, 0, 3]], [1, -2, 3], (0, 1)).success
assert sfp.solve([[1, 0], [1, 1]], None, [1, 3], method="kaczmarz").success
open("s.csv", "w").write("x,y,b\\n1,2,4\\n")
assert main(["solve", "s.csv", "-o", "x.csv"]) == 0
assert not {"openpyxl", "h5py", "PIL"} & set(sys.modules)
"""
    variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    subprocess.run([sys.executable, "-c", script], env=variables, cwd=tmp_path, check=True)
    assert not list(tmp_path.rglob("*.nbi"))


def small_problems():
    rng = np.random.default_rng(0)
    A, wide = rng.standard_normal((9, 4)), rng.standard_normal((6, 256))
    b, limits = rng.standard_normal(9), LinearConstraint(A[:3], 0.1, 0.2)
    yield sfp.least_squares(A, b, (0, 0.1))
    yield sfp.least_squares(A, b, limits)
    yield sfp.solve(aslinearoperator(wide), (0, 1), sfp.sets.Ball(b[:6], 0.1))
    for matrix in (A, scipy.sparse.csr_array(A)):
        for order in ("cyclic", "greedy"):
            yield sfp.solve(matrix, None, b, method=sfp.methods.Kaczmarz(order=order), max_iter=4)


def test_plain_python_takes_the_steps_of_the_kernels(nothing_compiled):
    plain = list(small_problems())
    assert not compiling._in_use and len(compiling._lost) == 8
    with compiling.compilations.eagerly():
        for ours, compiled in zip(plain, small_problems(), strict=True):
            assert (ours.status, ours.iterations) == (compiled.status, compiled.iterations)
            np.testing.assert_allclose(ours.x, compiled.x, atol=1e-12)


def test_small_savings_add_up_and_a_stored_kernel_is_taken_sooner(nothing_compiled, monkeypatch):
    assert [compiling.pays(forward, 0.4) for _ in range(4)] == [False, False, True, True]
    assert not compiling.pays(add_squares, 0.001)
    monkeypatch.setattr(compiling, "is_stored", lambda _: True)
    assert compiling.pays(add_squares, 0.001)


@pytest.mark.skipif(not hasattr(os, "geteuid"), reason="needs the permissions of POSIX")
def test_a_read_only_installation_keeps_its_cache():
    script = """
import importlib, os, pathlib, sys
import sfp.base.kernel_cache
folder = pathlib.Path(sys.argv[1])
(folder / "loops.py").write_text('''
from sfp.base.kernel_cache import cached
@cached
def early(x): return x + 1
@cached
def late(x): return x + 2
''')
sys.path.insert(0, str(folder))
import loops
loops.early(1)
for path in (folder / "__pycache__", folder):
    path.chmod(0o555)
if not os.geteuid():
    os.setuid(65534)
for hits in (0, 1):
    importlib.reload(loops)
    assert (loops.early(1), loops.late(1)) == (2, 3)
    assert [len(f.stats.cache_hits) for f in (loops.early, loops.late)] == [1, hits]
"""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o777)
        (installed := Path(folder, "installed")).mkdir()
        variables = os.environ | dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(installed))
        variables |= {"NUMBA_CACHE_DIR": "", "TMPDIR": folder}
        subprocess.run([sys.executable, "-c", script, installed], env=variables, check=True)
