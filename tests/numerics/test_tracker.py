"""The predictor and the corrector of continuation, on curves that are known in closed form."""

import numpy as np
import pytest
from linear_models import definite, vector
from numpy.testing import assert_allclose
from pytest import approx
from scipy.sparse.linalg import aslinearoperator

from cpsolve._base.status import Stall
from cpsolve._numerics.continuation import tracker
from cpsolve._numerics.continuation.tracker import NOISE, Bordered, Condition, Tracker
from cpsolve._numerics.linalg.factor import factorize

RATE, BORDER, RHS = vector(3), vector(4), vector(3, seed=1)
SAME_T = Condition(np.array([0.0, 1.0]))


def whole(matrix, border=BORDER):
    return np.vstack([np.column_stack([matrix, RATE]), border])


@pytest.fixture
def whole_factorizations(monkeypatch):
    made = []
    monkeypatch.setattr(tracker, "factorize", lambda b: made.append(b) or factorize(b))
    return made


@pytest.mark.parametrize("unit", [1, 1e-12, 1e12])
def test_two_solves_with_the_square_part_solve_the_bordered_system(whole_factorizations, unit):
    slopes, matrix = Bordered(definite(3), RATE, factorize), whole(definite(3))
    assert_allclose(matrix @ slopes.solve(BORDER, unit * RHS, unit * 2.5) / unit, [*RHS, 2.5])
    assert_allclose(matrix @ slopes.solve(BORDER, None, 2.5), [0, 0, 0, 2.5], atol=1e-12)
    assert not whole_factorizations


@pytest.mark.parametrize(("least", "count"), [(0, 2), (1e-14, 0), (1e-320, 2)])
def test_at_a_fold_the_whole_matrix_is_factored_once_for_each_border_unless_refinement_will_do(
    whole_factorizations, least, count
):
    matrix = np.diag([2, -3, least])
    slopes = Bordered(matrix, RATE, factorize)
    for border in (BORDER, BORDER, BORDER[::-1]):
        assert_allclose(whole(matrix, border) @ slopes.solve(border, RHS, 2.5), [*RHS, 2.5])
    assert len(whole_factorizations) == count


def test_an_operator_at_a_fold_is_a_stall():
    slopes = Bordered(
        aslinearoperator(np.zeros((3, 3))), RATE, lambda _: factorize(np.zeros((3, 3)))
    )
    with pytest.raises(Stall, match="singular"):
        slopes.solve(BORDER, RHS, 2.5)


class Circle:
    """z^2 + t^2 = 25, for z up to `highest`. The slopes that it gives are wrong by a factor."""

    def __init__(self, slope_factor=1.0, highest=np.inf):
        self.slope_factor, self.highest, self.visited = slope_factor, highest, []

    def value(self, y):
        self.visited.append(y)
        return np.array([y @ y - 25])

    def slopes(self, y, h):
        return self.slope_factor * np.array([[2 * y[0]]]), self.slope_factor * 2 * y[1:]

    def admitted(self, y):
        return np.minimum(y, [self.highest, np.inf])


def corrected(curve, start, condition=SAME_T, accuracy=1e-11, reach=9.0, **keywords):
    follower = Tracker(curve, factorize, np.ones(2))
    return follower.correct(np.array(start, float), condition, accuracy, reach, **keywords)


def test_all_of_z_counts_as_much_as_t_in_the_given_units():
    units = np.array([2.0, 3.0, 5.0, 7.0, 11.0])
    assert Tracker(None, factorize, units).length(units * [3, -3, 3, 3, 4]) == approx(5)


def test_the_gradient_across_a_direction_is_that_of_the_length():
    follower = Tracker(None, factorize, np.array([2.0, 3.0, 5.0]))
    direction = vector(3) / follower.length(vector(3))
    differences = [(follower.length(direction + h) - 1) / 1e-7 for h in 1e-7 * np.eye(3)]
    assert_allclose(follower.across(direction), differences, atol=1e-6)


@pytest.mark.parametrize("y", [[4.0, 3.0], [0.0, 5.0]], ids=["regular", "fold"])
@pytest.mark.parametrize("sense", [1, -1])
def test_the_tangent_has_length_one_and_points_forward(y, sense):
    follower = Tracker(Circle(), factorize, np.full(2, 2.0))
    slopes = follower.linearize(np.array(y), np.zeros(1))
    tangent = follower.tangent(slopes, sense * np.array([3.0, -1.0]))
    assert_allclose(tangent, sense * 2 * np.array([y[1], -y[0]]) / 5, atol=1e-14)


def test_a_border_that_is_normal_to_the_curve_gives_no_tangent():
    follower, y = Tracker(Circle(), factorize, np.ones(2)), np.array([4.0, 2.0])
    with pytest.raises(Stall):
        follower.tangent(follower.linearize(y, np.zeros(1)), y)


def test_the_first_correction_is_newtons_and_all_stay_in_the_plane():
    found = corrected(circle := Circle(), [5, 3])
    assert_allclose(circle.visited[1], [5 - 9 / 10, 3])
    assert_allclose(found.y, [4, 3])


def test_a_condition_with_a_value_is_met_too():
    on_a_line = Condition(np.array([4.0, -3.0]), lambda y: 4 * y[0] - 3 * y[1])
    assert_allclose(corrected(Circle(), [3.4, 3.9], on_a_line).y, [3, 4])


def test_the_correction_that_is_left_is_returned_and_not_taken():
    found = corrected(Circle(), [4.2, 3], accuracy=0.01)
    assert 1e-3 < found.y[0] - 4 < 0.01
    assert abs(found.y[0] + found.rest[0] - 4) < 1e-3


def test_a_jacobian_is_kept_while_the_corrections_shrink_fast():
    assert corrected(Circle(), [4.2, 3]).jacobians == 1
    assert corrected(Circle(), [9, 3]).jacobians in (3, 4)


def test_a_first_correction_beyond_reach_is_refused():
    assert corrected(Circle(), [5, 3], reach=0.89) is None
    assert corrected(Circle(), [5, 3], reach=0.91) is not None


@pytest.mark.parametrize(("rate", "accepted"), [(0.35, False), (0.45, True)])
def test_corrections_must_shrink_by_the_rate(rate, accepted):
    found = corrected(Circle(slope_factor=1 / 0.6), [4.1, 3], accuracy=1e-4, rate=rate)
    assert (found is not None) is accepted  # each leaves 0.4 of the error


def test_a_slow_iteration_ends_after_a_fixed_number_of_corrections():
    assert corrected(circle := Circle(slope_factor=5), [4.1, 3], rate=0.9) is None
    assert len(circle.visited) == tracker.MOST_CORRECTIONS


@pytest.mark.parametrize(
    ("noise", "reach", "accepted"),
    [(NOISE / 10, 1, True), (NOISE * 10, 1, False), (NOISE / 10, NOISE / 2, False)],
)
def test_a_correction_that_stops_shrinking_is_accepted_only_as_noise(noise, reach, accepted):
    class Noisy(Circle):
        def value(self, y):
            return super().value(y) + 8 * noise * (-1) ** len(self.visited)

    assert (corrected(Noisy(), [4, 3], accuracy=0, reach=reach) is not None) is accepted


def test_the_curve_is_evaluated_only_at_admitted_points():
    for start in ([7, 3], [3, 3]):
        assert_allclose(corrected(circle := Circle(highest=4.1), start).y, [4, 3])
        assert max(z for z, _ in circle.visited) == 4.1


def test_an_undefined_value_or_a_singular_matrix_gives_no_point():
    assert corrected(Circle(), [np.nan, 3]) is None
    assert corrected(Circle(), [0, 3]) is None
