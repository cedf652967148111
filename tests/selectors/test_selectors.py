import numpy as np
import pytest

from cpsolve import LCP, Equation, Method, Status, library, solve
from cpsolve.selectors import FiniteDifference, PreferFunction, PreferVariable, Symmetric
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
