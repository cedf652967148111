"""Complex unknowns get the checks that real ones get."""

import numpy as np
import pytest
from scipy.optimize import Bounds

from cpsolve import Equation, Status, fsolve, root, solve, verify


def circle(z):
    return z * z + 4


@pytest.mark.parametrize("wrap", [lambda value: value, list])
def test_a_root_under_a_mask_is_none(wrap):
    assert not root(
        lambda z: wrap(np.ma.masked_where(z.real > 2, z - 3)), [1j], options={"maxfev": 100}
    ).success


def test_a_masked_jacobian_is_not_used():
    hidden = np.ma.masked_all((1, 1), complex)
    hidden.data[:] = 1
    result = solve(Equation(lambda z: z - 3j, jac=lambda z: hidden), [1j], "piecewise-lm")
    assert result.status == Status.UNDEFINED


@pytest.mark.parametrize("value", [None, [None], "1j"])
def test_a_value_that_is_no_number_raises(value):
    with pytest.raises(TypeError, match="the value of fun"):
        root(lambda z: value, [1j])


def test_a_missing_pair_raises():
    with pytest.raises(TypeError, match="pair"):
        root(circle, [1j, 2 + 1j], jac=True)


@pytest.mark.parametrize("door", [root, fsolve, lambda fun, x0: solve(Equation(fun), x0)])
def test_a_masked_start_raises(door):
    with pytest.raises(ValueError, match="finite"):
        door(circle, np.ma.array([1j, 3j], mask=[False, True]))


def test_a_fixed_variable_is_refused():
    with pytest.raises(ValueError, match="fixed"):
        solve(Equation(circle).fix(1, 0.0), [1j, 1j])


def test_the_start_must_fit_a_size_that_is_known():
    problem = Equation(circle, bounds=Bounds(np.full(3, -np.inf), np.inf))
    assert solve(problem, 1j).x == pytest.approx([2j] * 3)
    with pytest.raises(ValueError, match="3 entries, but it has 2"):
        solve(problem, [1j, 1j])


def test_labels_of_a_jacobian_must_agree_with_those_of_the_start():
    pd = pytest.importorskip("pandas")
    problem = Equation(circle, jac=lambda z: pd.DataFrame(np.diag(2 * z), columns=["b", "a"]))
    with pytest.raises(ValueError, match="label"):
        solve(problem, pd.Series([1j, 3j], ["a", "b"]))


def test_verify_takes_any_start_that_solve_takes():
    problem = Equation(circle)
    earlier = solve(problem, [1 + 1j, -3j])
    for start in (earlier, 1j, 1.0, [1, 2], [1j, 2]):
        assert verify(problem, [2j, -2j], x0=start)
        assert not verify(problem, [2j, -2.1j], x0=start)


def test_a_real_point_may_come_from_a_complex_start():
    assert verify(Equation(lambda z: 1j * (z - 2)), [2.0], x0=[1j])


def test_a_complex_jacobian_may_come_by_columns():
    matrix = np.array([[1 + 2j, 3], [0.5j, -2]])
    result = root(
        lambda z: matrix @ z - [1, 1j], [1j, 0], jac=lambda z: matrix.T, options={"col_deriv": True}
    )
    assert result.x == pytest.approx(np.linalg.solve(matrix, [1, 1j])) and result.nit <= 2
