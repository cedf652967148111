import numpy as np
import pytest
import scipy.sparse as sp
from pytest import approx

from cpsolve import LCP, Equation, Status, solve, testing
from cpsolve.strategy import Stall

plugin = pytest.importorskip("cpsolve_max_norm")

both_storages = pytest.mark.parametrize("storage", [np.array, sp.csr_array])
MATRIX, VALUE = [[3, 4, 0], [0, 0, 2], [1, 0, 0]], [-5, 4, 1]


def affine(matrix, value, storage=np.array):
    matrix = storage(np.array(matrix, float))
    return Equation(lambda x: matrix @ x + value, jac=lambda x: matrix)


def line_from_zero(matrix, value, storage=np.array, **parameters):
    zero = np.zeros(len(matrix[0]))
    system = testing.make_system(affine(matrix, value, storage), zero)
    return plugin.MaxNorm(**parameters).start(system)(testing.make_linearization(system, zero))


def test_the_contract():
    assert testing.check_direction("max-norm") is None


@both_storages
@pytest.mark.parametrize(
    ("margin", "rows", "step"),
    [
        (0.5, 1, [0.6, 0.8, 0]),  # 5 (3, 4, 0) / 25
        (1, 2, [0.6, 0.8, -2]),  # a row at exactly theta - delta is in
        (4, 3, [-1, 2, -2]),  # Newton's step
    ],
)
def test_a_step_by_hand(margin, rows, step, storage):
    line = line_from_zero(MATRIX, VALUE, storage, row_margin=margin, promised_share=0.4)
    assert line.step == approx(step)
    assert line.details == {"theta": 5, "sigma": 2, "rows": rows}
    assert line.merit(line.origin) == 5 and line.decrease(0.25, reference=99) == 0.5


def test_the_history_follows_the_largest_row():
    """H goes from (-5, 4, 1) to (0, 4, 1.6), (0, 0, 1.6), (-4.8, 0, 0) and (0, 0, 0.576)."""
    options = {"row_margin": 0.5, "maxiter": 4}
    history = solve(affine(MATRIX, VALUE), np.zeros(3), "max-norm", options=options).history
    assert [entry.norm for entry in history] == approx([5, 4, 1.6, 4.8, 0.576])
    assert [entry.details["theta"] for entry in history[1:]] == approx([5, 4, 1.6, 4.8])


def test_the_search_judges_by_the_largest_row():
    """The full step takes H from (4, 0, 0) to (0, 3, 3), which is longer in the Euclidean norm."""
    problem = affine([[1, 0, 0], [-0.75, 1, 0], [-0.75, 0, 1]], [4, 0, 0])
    options = {"globalizer": "armijo", "maxiter": 1}
    first = solve(problem, np.zeros(3), "max-norm", options=options).history[1]
    assert (first.t, first.norm) == approx((1, 3))


@both_storages
@pytest.mark.parametrize(
    ("matrix", "value", "step"),
    [
        ([[1, 1], [2, 2]], [-0.2, -0.4], [0.1, 0.1]),
        ([[1, 1], [0, 0]], [-0.2, 0], [0.1, 0.1]),
        ([[1, 0], [0, 1e-20]], [1, 1e-20], [-1, -1]),
    ],
)
def test_dependent_empty_and_tiny_rows(matrix, value, step, storage):
    assert line_from_zero(matrix, value, storage).step == approx(step)


@both_storages
def test_rows_that_contradict_each_other_stall(storage):
    with pytest.raises(Stall, match="no step zeroes") as caught:
        line_from_zero([[1, 1], [1, 1]], [1, 0.5], storage)
    assert caught.value.status is Status.SUBPROBLEM_FAILED


@both_storages
@pytest.mark.parametrize("seed", range(10))
def test_the_step_is_that_of_the_normal_equations(seed, storage):
    rng = np.random.default_rng(seed)
    matrix, value = rng.normal(size=(9, 12)), rng.uniform(-3, 3, 9)
    near = abs(value) >= abs(value).max() - 1
    rows = matrix[near]
    expected = -rows.T @ np.linalg.solve(rows @ rows.T, value[near])
    assert line_from_zero(matrix, value, storage, row_margin=1).step == approx(expected)


def planted(seed):
    """A strongly monotone matrix, which makes the solution unique, and a point."""
    rng = np.random.default_rng(seed)
    size = rng.integers(2, 9)
    twist = rng.normal(size=(size, size))
    return 3 * np.eye(size) + (twist - twist.T) / 2, rng.uniform(-2, 2, size)


@both_storages
@pytest.mark.parametrize("seed", range(15))
def test_a_planted_root_is_found(seed, storage):
    matrix, root = planted(seed)
    problem = Equation(
        lambda x: matrix @ (x - root) + x**3 - root**3,
        jac=lambda x: storage(matrix + np.diag(3 * x**2)),
    )
    result = solve(problem, np.zeros(root.size), "max-norm")
    assert result.success and result.x == approx(root, abs=1e-7)


@pytest.mark.parametrize("seed", range(15))
def test_a_planted_complementarity_solution_is_found(seed):
    matrix, point = planted(seed)
    x, slack = np.maximum(point, 0), np.maximum(-point, 0)
    result = solve(LCP(matrix, slack - matrix @ x), np.ones(x.size), "max-norm")
    assert result.success and result.x == approx(x, abs=1e-7)


@pytest.mark.parametrize("bad", [{"row_margin": 0}, {"promised_share": 1}])
def test_the_ranges_of_the_paper_are_kept(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        plugin.MaxNorm(**bad)
