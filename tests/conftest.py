import gc
import json
import os
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

# Test processes run side by side; thread pools that each claim every core would fight.
for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
os.environ.setdefault("OMP_WAIT_POLICY", "passive")

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

from sfp.base import compiling  # noqa: E402
from sfp.base.compiling import compilations  # noqa: E402
from sfp.cli import main  # noqa: E402

# Otherwise a test's path would depend on the tests that ran before it.
compilations.is_eager = True

settings.register_profile("quick", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("quick")


def pytest_collection_finish():
    """Every full collection of garbage would otherwise walk through all the modules and tests."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session")
def real_data():
    """The folder of measured data, which is not part of the repository."""
    folder = Path(os.environ.get("SFP_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the measured data sets are absent; set SFP_DATA to their folder")
    return folder


@pytest.fixture
def nothing_compiled(monkeypatch):
    """As in a new process with an empty cache."""
    monkeypatch.setattr(compilations, "is_eager", False)
    monkeypatch.setattr(compiling, "_in_use", set())
    monkeypatch.setattr(compiling, "_lost", defaultdict(float))
    monkeypatch.setattr(compiling, "is_stored", lambda _: False)


@dataclass
class Run:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capsys):
    """Run `sfp ...` in this process."""

    def run(*arguments):
        capsys.readouterr()
        code = main([str(argument) for argument in arguments])
        return Run(code, *capsys.readouterr())

    return run
