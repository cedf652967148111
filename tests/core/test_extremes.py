"""Proofs, limits and growth."""

import tracemalloc
from fractions import Fraction
from itertools import product

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import LinearConstraint, NonlinearConstraint

from cpsolve import LCP, MCP, NCP, VI, Equation, batch, root, solve, solve_all
from cpsolve._numerics.linalg.matching import match_rows


def test_dependent_constraints_near_their_corner_are_not_infeasible():
    rows = LinearConstraint([[1, 0], [0, 1], [1, 1]], [1, 3, 4], [np.inf, np.inf, 4])
    for start in [1, 3] + 1e-8 * np.random.default_rng(1).normal(size=(6, 2)):
        assert solve(Equation(lambda x: x - [1, 3], constraints=rows), start).success


def exact_solutions(M, q):
    """Each face of an LCP, by elimination in rational numbers."""
    M, q = (np.vectorize(Fraction)(a) for a in (M, q))
    for free in map(np.flatnonzero, product([0, 1], repeat=q.size)):
        table, x = np.c_[M[np.ix_(free, free)], -q[free]], 0 * q
        for k in range(free.size):
            row = table[k] / table[k, k]
            table -= np.outer(table[:, k], row)
            table[k] = row
        x[free] = table[:, -1]
        if (x >= 0).all() and (M @ x + q >= 0).all():
            yield x.astype(float)


@pytest.mark.parametrize("seed", range(40))
def test_a_complete_list_is_the_exact_one(seed):
    rng = np.random.default_rng(seed)
    data = rng.normal(size=(4, 3)) * 10 ** rng.uniform(-6, 6, (4, 3))
    found, exact = solve_all(LCP(data[:3], data[3])), list(exact_solutions(data[:3], data[3]))
    assert len(found) == len(exact) if found.complete else len(found) <= len(exact)


def test_a_limit_in_any_stage_is_a_status():
    problem = MCP(lambda x: x**2 + np.r_[np.full(69, -2), 1], jac=lambda x: sp.diags_array(2 * x))
    start = np.full(70, 3.0)
    whole = solve(problem, start, options={"effort": 0.3})
    for nit in np.cumsum([attempt.nit for attempt in whole.attempts[:11]]):
        limit = whole.history[nit].nfev + 3
        assert solve(problem, start, options={"maxfev": limit}).nfev <= limit + 1


def test_hopeless_problems_are_given_up_soon():
    assert root(lambda x: x**2 + 3, [2.0]).nfev < 1100
    assert solve(NCP(lambda x: -1 - x**2), np.ones(50), options={"effort": 0.1}).nfev < 5000


def test_a_matching_along_a_long_chain():
    chain = sp.csr_array(sp.diags_array([1.0, 1.0], offsets=[0, -1], shape=(50_000, 50_000)))[::-1]
    assert np.unique(match_rows(chain.indptr, chain.indices, 50_000)).size == 50_000


@pytest.mark.parametrize(("kind", "index"), [(sp.csc_array, 10**8), (sp.csr_array, 2**32 + 2)])
def test_an_index_outside_the_matrix_is_refused(kind, index):
    with pytest.raises(ValueError, match="point outside"):
        LCP(kind((np.ones(3), np.array([0, 1, index]), np.arange(4)), shape=(3, 3)), [1, 1, 1])


def test_huge_dense_matrices_are_refused():
    with pytest.raises(ValueError, match="small problems"):
        batch.mcp(lambda x: x, np.zeros((1, 40_000)))


def test_a_jacobian_that_is_narrow_only_at_the_start():
    target, eye = np.cos(np.arange(2000)), sp.eye_array(2000, format="csr")
    ball = NonlinearConstraint(
        lambda x: x @ x, -np.inf, 1, lambda x: 2 * x[None], lambda x, v: 2 * v[0] * eye
    )
    tracemalloc.start()
    result = solve(VI(lambda x: x - target, jac=lambda x: eye, constraints=ball), 0 * target)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.success and peak < 20 * 2**20
