"""Singular systems, against the pseudoinverse."""

import numpy as np
import pytest
from pytest import approx

from cpsolve._analysis.singular import SingularSystem

LEVEL = 1e-7
both_ways = pytest.mark.parametrize("transposed", [False, True])


def with_singular_values(*values):
    left, right = np.linalg.qr(np.random.default_rng(0).normal(size=(2, len(values), len(values))))[
        0
    ]
    return left * values @ right.T, left, right


@both_ways
def test_a_fit_is_the_shortest_least_squares_solution(transposed):
    matrix, rhs = with_singular_values(2, 0.7, 0.3, 0)[0], np.array([3, -1, 4, 2.0])
    solution, residual = SingularSystem(matrix, 1e-4).fit(rhs, transposed)
    matrix = matrix.T if transposed else matrix
    assert solution == approx(np.linalg.pinv(matrix, 1e-10) @ rhs, abs=1e-5)
    assert residual == approx(rhs - matrix @ solution)


@both_ways
@pytest.mark.parametrize("size", [1e-20, 1e20])
def test_refinement_resolves_a_singular_value_somewhat_above_the_level(transposed, size):
    matrix, left, right = with_singular_values(1, 30 * LEVEL, 0)
    weak, image = (left[:, 1], right[:, 1]) if transposed else (right[:, 1], left[:, 1])
    solution = SingularSystem(matrix, LEVEL).solve(size * image, transposed)
    assert solution @ weak * 30 * LEVEL / size == approx(1, rel=1e-8)


@both_ways
@pytest.mark.parametrize("size", [1e-9, 1e9])
def test_an_inconsistent_system_has_no_solution(transposed, size):
    matrix, left, right = with_singular_values(2, 0.7, LEVEL / 1e3)
    images, system = size * (right if transposed else left), SingularSystem(matrix, LEVEL)
    assert np.isnan(system.solve(images @ [1, 1, 1e-4], transposed)).all()
    assert np.isfinite(system.solve(images @ [1, 1, 1e-9], transposed)).all()


def test_a_null_vector_is_zero_just_where_the_whole_null_space_is():
    system = SingularSystem(np.array([[1, 2, 0.5], [0, 0, 1], [-1, -2, 0.5]]), LEVEL)
    right, left = system.null_vector(), system.null_vector(transposed=True)
    assert right / right[1] == approx([-2, 1, 0]) and right[2] == 0
    assert left / left[0] == approx([1, -1, 1])


def test_a_regular_matrix_has_no_null_vector():
    assert not SingularSystem(with_singular_values(2, 0.7, 1e-3)[0], LEVEL).null_vector().any()
