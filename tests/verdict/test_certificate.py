"""Farkas weights, checked here against their definition."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from cpsolve import LCP, NCP
from cpsolve._verdict import certificate
from cpsolve._verdict.certificate import infeasibility_certificate
from cpsolve.testing import make_system

INF = np.inf
LB = np.array([2, -3, -INF, -INF, -INF, -4])
UB = np.array([INF, INF, 5, -1.5, INF, 7])


def weights_for(problem):
    return infeasibility_certificate(make_system(problem, np.zeros(problem.size or 1)).model)


def planted(seed, largest):
    """M and q such that a weighted sum of the rows has this largest value on the box."""
    rng = np.random.default_rng(seed)
    y = rng.uniform(0.5, 2, 6) * [1, 1, -1, -1, rng.choice([-1, 1]), 0]
    slopes = rng.uniform(0.5, 2, 6) * [-1, -1, 1, 1, 0, rng.choice([-1, 1])]
    corner = np.where(slopes > 0, UB, np.where(slopes < 0, LB, 0))
    M = rng.normal(size=(6, 6))
    M += np.outer(y, slopes - y @ M) / (y @ y)
    M[:, 4] = 0  # a free variable must drop out of the sum exactly
    q = largest * np.r_[1 / y[:4], 0, 0] / 4 - M @ corner
    units = 10 ** rng.uniform(-9, 9, 6)
    return units[:, None] * M, units * q


@pytest.mark.parametrize("store", [np.array, sp.csr_array])
@pytest.mark.seeds(4)
def test_the_weighted_rows_are_negative_on_the_whole_box(seed, store):
    M, q = planted(seed, largest=-0.1)
    y = weights_for(LCP(store(M), q, LB, UB))
    assert (y[np.isfinite(LB)] >= 0).all() and (y[np.isfinite(UB)] <= 0).all()
    slopes = np.where(np.abs(y @ M) > 1e-9 * np.abs(y) @ np.abs(M), y @ M, 0)
    assert y @ q + slopes @ np.where(slopes > 0, UB, np.where(slopes < 0, LB, 0)) < 0


@pytest.mark.seeds(4)
def test_a_problem_that_is_just_feasible_has_none(seed):
    assert weights_for(LCP(*planted(seed, largest=0.1), LB, UB)) is None


@pytest.mark.parametrize(
    ("slope", "offset", "lb", "ub", "sign"),
    [
        (-2, 5, 3, INF, 1),
        (-2, 7, 3, INF, None),
        (-2, -7, -3, INF, 1),
        (-2, 7, -INF, 3, -1),
        (-2, 5, -INF, 3, None),
        (-2, -5, -INF, -3, -1),
        (0, 4, -INF, INF, -1),
        (0, -4, -INF, INF, 1),
        (0, -4, 1, 3, None),
    ],
)
def test_one_row_is_infeasible_if_its_sign_is_wrong_on_the_whole_box(slope, offset, lb, ub, sign):
    y = weights_for(LCP([[slope]], [offset], lb, ub))
    assert (y if y is None else np.sign(y[0])) == sign


@pytest.mark.parametrize("unit", [1e-15, 1e25])
def test_the_units_of_a_row_do_not_matter(unit):
    # x0 - x1 >= 2 and x1 - x0 >= -1
    y = weights_for(LCP([[3 * unit, -3 * unit], [-5, 5]], [-6 * unit, 5]))
    assert 3 * unit * y[0] / (5 * y[1]) == pytest.approx(1)


def test_a_miss_that_a_solution_is_allowed_proves_nothing():
    assert weights_for(LCP([[-2]], [6 * (1 - certificate.MARGIN / 10)], 3)) is None


def test_no_proof_is_sought_without_entries_or_for_too_many_variables(monkeypatch):
    assert weights_for(NCP(lambda x: -1 - x)) is None
    assert weights_for(LCP(aslinearoperator(-np.eye(2)), [-1, -1])) is None
    monkeypatch.setattr(certificate, "LARGEST_SIZE", 2)
    assert weights_for(LCP(-np.eye(2), [-1, -1])) is not None
    assert weights_for(LCP(-np.eye(3), [-1, -1, -1])) is None
