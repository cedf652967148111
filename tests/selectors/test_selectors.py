import numpy as np
import pytest

from cpsolve import LCP, Equation, Method, Status, library, solve
from cpsolve.selectors import (
    Escape,
    FiniteDifference,
    MatrixFree,
    PreferFunction,
    PreferVariable,
    Symmetric,
)
from cpsolve.testing import make_point, make_system


def first_matrix(selector, system, x):
    return next(iter(selector.start(system)(make_point(system, x)))).matrix


@pytest.mark.parametrize(
    ("selector", "slope"),
    [(PreferVariable(), 1), (PreferFunction(), 5), (Symmetric(), 6 - 18**0.5)],
)
def test_tie_rules_on_fischer_burmeister(selector, slope):
    assert first_matrix(selector, make_system(LCP(5, 0)), [0]).item() == pytest.approx(slope)


# min(1, 1 - x) is flat to the left of its kink at 0.
LEDGE = Equation(lambda x: np.minimum(1, 1 - x), pieces=lambda x: [([1], [[0]]), (1 - x, [[-1]])])


def test_tie_rules_choose_among_the_users_pieces():
    selectors = PreferVariable(), PreferFunction(), Symmetric()
    assert [first_matrix(s, make_system(LEDGE, [0]), [0]).item() for s in selectors] == [
        0,
        -1,
        -0.5,
    ]


@pytest.mark.parametrize("direction", ["lp-newton", "levenberg-marquardt"])
@pytest.mark.parametrize("x0", [0, -0.01])
def test_escape_leaves_a_point_that_is_stationary_for_one_piece_only(direction, x0):
    assert solve(LEDGE, [x0], Method(direction)).status == Status.STATIONARY_POINT
    assert solve(LEDGE, [x0], Method(direction, selector="escape")).x == pytest.approx([1])


def test_differences_alternate_and_halve_and_then_follow_rule_5():
    system = make_system(Equation(np.square), [1])
    select = FiniteDifference(initial_difference=0.4).start(system)
    choices = select(make_point(system, [1]))
    assert [next(choices).matrix.item() - 2 for _ in range(3)] == pytest.approx([0.4, -0.4, 0.2])
    assert next(select(make_point(system, [1.05]))).matrix.item() == pytest.approx(2.1 + 0.05)


def test_secant_updates_save_evaluations_but_never_replace_a_given_jacobian():
    fun, x0 = library.get("broyden_tridiagonal_10").problem.fun, np.full(10, -1)
    plain, updated = (solve(Equation(fun), x0, Method(selector=s)) for s in ("symmetric", "secant"))
    assert updated.success and updated.nfev < 0.7 * plain.nfev
    exact = solve(
        Equation(np.expm1, jac=lambda x: np.diag(np.exp(x))), x0, Method(selector="secant")
    )
    assert exact.njev == exact.nit


def test_escape_offers_the_variables_branch_first_and_then_the_functions():
    system = make_system(LCP(5, 0))
    choices = Escape().start(system)(make_point(system, [0]))
    assert [linear.matrix.item() for linear in choices] == pytest.approx([1, 5])


@pytest.mark.parametrize(
    ("given", "slopes"),
    [
        ({"piece_reach": 0}, [2]),
        ({"piece_reach": 0.5}, [2, 3]),
        ({"piece_reach": 2}, [2, 3, 5]),
        ({"piece_reach": 10}, [2, 3, 5, 7]),
        ({"piece_reach": 10, "max_pieces": 2}, [2, 3, 5]),
    ],
)
def test_escape_tries_the_nearest_pieces_within_a_multiple_of_the_residual(given, slopes):
    def pieces(x):
        return [(4 + 2 * x, [[2]]), (11 + 5 * x, [[5]]), (5 + 3 * x, [[3]]), (30 + 7 * x, [[7]])]

    system = make_system(Equation(lambda x: min(p[0] for p in pieces(x)), pieces=pieces), [0])
    choices = Escape(**given).start(system)(make_point(system, [0]))
    assert [linear.matrix.item() for linear in choices] == slopes


def test_a_matrix_free_product_costs_one_evaluation():
    x, vector = np.linspace(0.2, 0.9, 5000), np.cos(np.arange(5000))
    system = make_system(Equation(lambda x: x**2 + 3 * x[::-1]), x)
    point, budget = make_point(system, x), system.model.budget
    before = budget.nfev
    (linear,) = MatrixFree().start(system)(point)
    assert linear.matrix @ vector == pytest.approx(2 * x * vector + 3 * vector[::-1], abs=1e-4)
    assert budget.nfev == before + 1


def test_a_small_function_keeps_its_own_jacobian_under_matrix_free():
    system = make_system(Equation(lambda x: [x[0] * x[1], x[1] ** 2]), [2, 3])
    assert first_matrix(MatrixFree(), system, [2, 3]) == pytest.approx(np.array([[3, 2], [0, 6]]))
