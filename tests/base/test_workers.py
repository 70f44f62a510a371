import os
import subprocess
import sys

import pytest

SCRIPT = """
from typing import NamedTuple

import numba
import numpy as np

from sfp.base.workers import inlined, share, worker


class Job(NamedTuple):
    runs: np.ndarray
    threads: np.ndarray


@inlined
def note(job, task, tasks):
    job.runs[task] += tasks
    job.threads[task] = numba.get_thread_id()


@worker
def work(job, task, tasks):
    note(job, task, tasks)


def main():
    for tasks in (2, 1, 3, 7):
        job = Job(np.zeros(8, int), np.zeros(8, int))
        share(work, job, tasks)
        assert job.runs.tolist() == [tasks] * tasks + [0] * (8 - tasks)
        assert len(set(job.threads[:tasks])) == min(tasks, 2)
    strided = np.zeros(4, int)
    share(work, Job(strided[::2], np.zeros(2, int)), 2)
    assert strided.tolist() == [2, 0, 2, 0]
    try:
        share(work, job, 9)
    except IndexError:
        print("caught")
"""


@pytest.mark.parametrize("layer", ["workqueue", "omp"])
def test_each_task_runs_once_and_a_failure_is_raised(layer, tmp_path):
    pytest.importorskip(f"numba.np.ufunc.{layer.replace('omp', 'omppool')}", exc_type=ImportError)
    (tmp_path / "jobs").mkdir()
    (tmp_path / "jobs/__init__.py").touch()
    (tmp_path / "jobs/notes.py").write_text(SCRIPT)
    settings = {"NUMBA_THREADING_LAYER": layer, "NUMBA_NUM_THREADS": "2", "NUMBA_BOUNDSCHECK": "1"}
    command = [sys.executable, "-c", "from jobs.notes import main; main()"]
    run = subprocess.run(command, cwd=tmp_path, env=os.environ | settings, capture_output=True)
    assert run.stdout.split() == [b"caught"], run.stderr
