"""What a new user waits for: whole processes, with an empty cache of kernels and a full one.

`python -m benchmarks.first_call FOLDER` also times `sfp demo` in another version of sfp.
"""

import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.harness import Table, data_folder, seconds

FIT = """
import sfp
assert sfp.least_squares([[1, 2, 0], [0, 1, 1], [1, 0, 3]], [1, -2, 3], (0, 1)).success
"""
SYSTEM = """
import numpy as np, sfp
A = np.random.default_rng(0).standard_normal((30, 100))
b = A @ np.linspace(0, 1, 100)
assert sfp.solve(A, sfp.sets.Box(0, 1), sfp.sets.Ball(b, 0.1)).success
"""
LIBRARIES = "import pylops, qdldl, threadpoolctl"
ROUNDS = 7


def process(arguments: list[str], cache: str | None, source: Path | None = None) -> float:
    """The seconds of one run of Python. With no `cache`, it gets an empty one."""
    with tempfile.TemporaryDirectory() as folder:
        variables = os.environ | {"NUMBA_CACHE_DIR": cache or folder}
        variables["PYTHONPATH"] = str(source or Path(__file__).parents[1])
        options = {"env": variables, "cwd": folder, "check": True, "capture_output": True}
        return seconds(lambda: subprocess.run([sys.executable, *arguments], **options))


def scripts(cache: str) -> Table:
    model = str(data_folder() / "netlib" / "feasible" / "adlittle.mps.gz")
    cases = {
        "a 3 × 3 fit": (["-c", FIT], LIBRARIES),
        "the README's system": (["-c", SYSTEM], LIBRARIES),
        "`sfp solve adlittle.mps.gz`": (
            ["-m", "sfp", "solve", model],
            f"{LIBRARIES}, highspy, typer",
        ),
    }
    rows = []
    for name, (arguments, libraries) in cases.items():
        runs = (["-c", libraries], cache), (arguments, None), (arguments, cache)
        times = [[process(*each) for each in runs] for _ in range(ROUNDS)]
        bare, cold, warm = map(statistics.median, zip(*times, strict=True))
        rows.append([name, bare, cold, warm, cold / warm, warm / bare])
    columns = ["script", "importing its libraries, s", "empty cache, s", "full cache, s"]
    return Table("Small problems", [*columns, "empty / full", "full / importing"], rows)


def demo(cache: str, other: Path | None = None) -> Table:
    runs = {"empty cache": (None, None), "full cache": (cache, None)}
    runs |= {f"empty cache, in {other}": (None, other)} if other else {}
    times = [[process(["-m", "sfp", "demo"], *each) for each in runs.values()] for _ in range(2)]
    rows = [[name, min(taken)] for name, *taken in zip(runs, *times, strict=True)]
    return Table("`sfp demo`", ["run", "seconds"], rows)


def run(other: Path | None = None) -> list[Table]:
    with tempfile.TemporaryDirectory() as cache:
        print(f"`sfp compile` took {process(['-m', 'sfp', 'compile'], cache):.0f} s.\n")
        return [scripts(cache), demo(cache, other)]


if __name__ == "__main__":
    for table in run(Path(sys.argv[1]).resolve()):
        print(table.markdown())
