import numpy as np
import pytest

import cpsolve
from cpsolve import library, testing

plugin = pytest.importorskip("cpsolve_newton_krylov")


@pytest.mark.parametrize("given", [{}, {"matrix_free": True}, {"preconditioner": "ilu"}])
def test_the_contract(given):
    assert testing.check_direction(plugin.NewtonKrylov(**given)) is None


@pytest.mark.parametrize("preconditioner", [None, "jacobi", "ilu"])
def test_by_name_on_a_grid(preconditioner):
    entry, options = library.get("bratu_10"), {"preconditioner": preconditioner}
    result = cpsolve.solve(entry.problem, entry.starts[0], "newton-krylov", options=options)
    assert result.x.sum() == pytest.approx(entry.figures["sum"])


def test_matrix_free_needs_no_jacobian_however_large_the_problem():
    def fun(x):
        return x + 0.1 * x**3 + 0.3 * np.roll(x, 1) + x.mean() - np.linspace(0, 1, x.size)

    result = cpsolve.root(
        fun, np.zeros(200_000), method="newton-krylov", options={"matrix_free": True}
    )
    assert result.success and result.njev == 0 and result.nfev < 100


def test_a_preconditioner_of_ones_own_saves_evaluations():
    scales = np.geomspace(1, 1e3, 300)
    problem = cpsolve.Equation(lambda x: scales * (x + np.tanh(x) / 9 - 1))
    plain, helped = (
        cpsolve.solve(
            problem, np.zeros(300), "newton-krylov", options={"matrix_free": True, **more}
        )
        for more in ({}, {"preconditioner": lambda linear: np.diag(1 / scales)})
    )
    assert helped.success and helped.nfev < plain.nfev / 3
