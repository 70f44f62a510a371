from itertools import islice

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from sfp import sets
from sfp.auto.newton import matrix
from sfp.auto.newton.compiled.supernodal import SupernodalLDL
from sfp.auto.newton.cost import plan
from sfp.auto.newton.factorisations import SparseLDL
from sfp.auto.newton.search import search
from sfp.auto.newton.translation import Translation
from sfp.base.compiling import compilations
from sfp.base.deadline import Deadline
from sfp.problem import Problem
from tests.auto.newton.test_cost import counted, scattered


def program(A):
    rng = np.random.default_rng(1)
    image, room = A @ rng.random(A.shape[1]), rng.choice([0, 0.1, np.inf], (2, A.shape[0]))
    C = sets.Box(rng.choice([0, -np.inf], A.shape[1]), 1)
    return Translation(Problem(A, C, sets.Box(image - room[0], image + room[1]))).program


@pytest.mark.parametrize(
    ("A", "has_corner"),
    [
        (scattered(60, 110, 4), False),
        (scattered(110, 60, 4), False),
        (scattered(500, 700, 12), True),
        (scattered(900, 400, 9), True),
    ],
)
@pytest.mark.parametrize("most_nodes", [0, 20_000])
def test_supernodes_solve_the_system(monkeypatch, A, has_corner, most_nodes):
    monkeypatch.setattr("sfp.auto.newton.compiled.ordering.MOST_NODES", most_nodes)
    rng, solver, (m, n) = np.random.default_rng(0), SupernodalLDL(counted(A)), A.shape
    assert any(block.size for block in solver._corner) == has_corner
    for _ in range(2):
        (rows, diagonal, bottom), (columns, top) = rng.random((3, m)) + 0.1, rng.random((2, n))
        solver.factor(rows, columns, diagonal)
        x, y = solver.solve(top, bottom)
        assert x + columns * (A.T @ (rows * y)) == pytest.approx(top)
        assert rows * (A @ (columns * x)) - diagonal * y == pytest.approx(bottom)


def test_the_compiled_steps_are_those_of_numpy(monkeypatch):
    A = scattered(70, 120, 4)
    quick = program(A)
    monkeypatch.setattr(matrix, "_TINY", A.nnz)
    plain = program(A)
    assert quick.K.is_compiled and not plain.K.is_compiled
    ours, theirs = (list(islice(search(p, [SparseLDL], 1e-10), 40)) for p in (quick, plain))
    assert ours[-1].error < 1e-10
    for a, b in zip(ours, theirs, strict=True):
        assert a.x == pytest.approx(b.x, abs=1e-7)
        assert a.error == pytest.approx(b.error, rel=1e-4, abs=1e-10)
        assert quick.distance(a.x) == pytest.approx(plain.distance(a.x), abs=1e-12)


def test_parts_are_the_connected_components():
    A = scattered(300, 800, 2)
    A.data[::7] = 0  # a stored zero links nothing
    graph = scipy.sparse.block_array([[None, A != 0], [(A != 0).T, None]])
    labels = np.concatenate(program(A).parts)
    assert (labels == connected_components(graph)[1]).all()


def test_a_short_time_limit_starts_no_compiling(nothing_compiled):
    A = scattered(3000, 9000, 12)
    with Deadline(1).in_force():
        assert not counted(A).is_compiled
    assert counted(A).is_compiled
    with Deadline(1).in_force():
        assert counted(A).is_compiled


def test_the_plan_costs_the_same_before_the_loops_are_compiled(nothing_compiled):
    A = scattered(500, 700, 12)
    plain = counted(A)
    with compilations.eagerly():
        quick = counted(A)
    assert quick.is_compiled and not plain.is_compiled
    assert plan(plain).seconds == plan(quick).seconds
