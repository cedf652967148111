"""Which way the default linear solver takes."""

import numpy as np
import pytest
import scipy.sparse as sp

from cpsolve import LCP, library, testing
from cpsolve.linear_solvers import Krylov, automatic
from cpsolve.strategy import SolveOptions


@pytest.fixture
def ways(monkeypatch):
    taken = []
    for name in (
        "Banded",
        "Multigrid",
        "Iteration",
        "FrontalFactor",
        "sparse_lu",
        "dense_lu",
    ):
        real = getattr(automatic, name)
        monkeypatch.setattr(
            automatic, name, lambda *a, name=name, real=real: taken.append(name) or real(*a)
        )
    return taken


def chain(n):
    return sp.diags_array([-1.0, 3, -1.5], offsets=[-1, 0, 1], shape=(n, n), format="csr")


def expander(n):
    """A random graph, on which any order of elimination fills in."""
    rng = np.random.default_rng(0)
    edges = sp.coo_array((rng.normal(size=5 * n), rng.integers(0, n, (2, 5 * n))), shape=(n, n))
    return sp.csr_array(edges + 12 * sp.eye_array(n))


@pytest.mark.parametrize(
    ("build", "expected"),
    [
        (lambda: chain(20), "dense_lu"),
        (lambda: chain(5000), "Banded"),
        (lambda: library.torsion(40).problem.M, "FrontalFactor"),
        (lambda: library.torsion(150).problem.M, "Multigrid"),
        (lambda: expander(4000), "Iteration"),
    ],
)
def test_each_structure_goes_to_its_solver(ways, build, expected):
    matrix = build()
    rhs = np.ones(matrix.shape[0])
    solution = testing.make_system(LCP(1, 1)).factorize(matrix, 1e-9).solve(rhs)
    assert ways == [expected] and matrix @ solution == pytest.approx(rhs, abs=1e-6)


def test_options_reach_solvers_of_either_form():
    seen = []

    class Wrapper:
        def start(self, system):
            inner = Krylov(None).start(system)
            return lambda matrix: seen.append((system.accuracy, system.insist)) or inner(matrix)

    class WithOptions:
        takes_options = True

        def start(self, system):
            inner = Krylov(None).start(system)
            return lambda matrix, options: seen.append(options) or inner(matrix, options)

    for solver in (Wrapper(), WithOptions()):
        system = testing.make_system(LCP(1, 1), linear_solver=solver)
        solution = system.factorize(chain(200), 1e-2, False).solve(np.ones(200))
        assert 1e-6 < np.linalg.norm(chain(200) @ solution - 1) / 200**0.5 <= 1e-2
    assert seen == [SolveOptions(1e-2, False)] * 2
