"""The compiled gaps and multipliers of the interior point method, against dense linear algebra."""

import numpy as np
import pytest

from cpsolve._numerics.sets.box import Box
from cpsolve.directions._barrier import Barrier
from cpsolve.toolkit import FiniteBounds

# A variable with a lower bound, one with an upper, one with both, a free and a fixed one.
BOX = Box(np.array([0, -np.inf, -1, -np.inf, 2]), np.array([np.inf, 3, 4, np.inf, 2]))
MOVABLE = BOX.lb < BOX.ub
BOUNDS = FiniteBounds(BOX, MOVABLE)
NORMALS = np.eye(5)[BOUNDS.owners] * BOUNDS.signs[:, None]  # the derivative of the gaps
FRACTION, SHIFT = 0.9, 0.03


class Case:
    """A barrier at random gaps g and multipliers z, for a random linear model."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        root, self.f = rng.normal(size=(5, 5)), 3 * rng.normal(size=5)
        self.jacobian = root @ root.T + np.triu(root, 1) - np.triu(root, 1).T
        self.g, self.z = np.exp(rng.normal(size=(2, 4)))
        self.barrier = Barrier(BOUNDS, 1.0 * MOVABLE, self.g.copy(), self.z.copy(), FRACTION)
        rows, diagonal = self.barrier.weigh(self.f)
        self.matrix = rows[:, None] * self.jacobian + np.diag(diagonal + SHIFT * rows)

    def trial(self):
        """The barrier's own step in x."""
        return np.linalg.solve(self.matrix, self.barrier.rhs(self.f))

    def keep_trial(self):
        reach = self.barrier.reach(self.trial())
        self.barrier.keep()
        return reach

    def newton(self, targets):
        """The steps in x, g and z, from the equations in all of the unknowns."""
        normals, shifted = NORMALS[:, :4], self.jacobian[:4, :4] + SHIFT * np.eye(4)
        matrix = np.block([[shifted, -normals.T], [self.z[:, None] * normals, np.diag(self.g)]])
        rhs = np.r_[self.z @ normals - self.f[:4], targets - self.g * self.z]
        dx, dz = np.split(np.linalg.solve(matrix, rhs), 2)
        return np.append(dx, 0), normals @ dx, dz


@pytest.fixture
def case(seed):
    return Case(seed)


pytestmark = pytest.mark.seeds(3)


def test_mu_is_the_mean_product_and_the_infeasibility_leaves_fixed_variables_out(case):
    case.f[4] = 1e3
    case.barrier.weigh(case.f)
    assert case.barrier.mu == pytest.approx(np.mean(case.g * case.z))
    assert case.barrier.infeasibility == pytest.approx(np.abs(case.f - case.z @ NORMALS)[:4].max())


def test_rows_are_scaled_so_that_no_diagonal_term_exceeds_one(case):
    rows, diagonal = case.barrier.weigh(case.f)
    assert rows + diagonal == pytest.approx(1) and (rows > 0).all()


def test_the_condensed_system_gives_newtons_step_toward_zero_products(case):
    assert case.trial() == pytest.approx(case.newton(0)[0])


def test_the_reach_is_a_fraction_of_the_way_to_the_first_zero_and_at_most_one(case):
    _, dg, dz = case.newton(0)
    zeros = -np.r_[case.g, case.z] / np.r_[dg, dz]
    assert case.keep_trial() == pytest.approx(min(FRACTION * zeros[zeros > 0].min(), 1))


def test_a_step_that_meets_no_bound_fits_as_a_whole(case):
    case.barrier.aim(1e3, 0)
    assert case.barrier.reach(np.zeros(5)) == 1


def test_advancing_moves_gaps_multipliers_and_mu_along_the_kept_step(case):
    _, dg, dz = case.newton(0)
    case.keep_trial()
    case.barrier.reach(np.arange(5.0))  # a trial that is not kept
    foreseen = case.barrier.mean_after(0.3)
    case.barrier.advance(0.3)
    assert case.barrier.gaps == pytest.approx(case.g + 0.3 * dg)
    assert case.barrier.multipliers == pytest.approx(case.z + 0.3 * dz)
    products = case.barrier.gaps * case.barrier.multipliers
    assert foreseen == case.barrier.mu == pytest.approx(products.mean())


def test_mehrotras_targets_allow_for_a_share_of_the_second_order(case):
    _, dg, dz = case.newton(0)
    case.keep_trial()
    case.barrier.aim(0.7, 0.4)
    assert case.trial() == pytest.approx(case.newton(0.7 - 0.4 * dg * dz)[0])


@pytest.mark.parametrize("centre", [0.01, 0.2, 30])
def test_gondzios_targets_bring_the_products_within_a_factor_ten_of_the_centre(case, centre):
    _, dg, dz = case.newton(0.7)
    case.barrier.aim(0.7, 0)
    case.keep_trial()
    case.barrier.recentre(centre, 0.6)
    products = (case.g + 0.6 * dg) * (case.z + 0.6 * dz)
    mending = np.maximum(np.clip(products, centre / 10, 10 * centre) - products, -10 * centre)
    assert case.trial() == pytest.approx(case.newton(0.7 + mending)[0])


def test_weighing_anew_forgets_the_targets(case):
    case.barrier.aim(0.7, 0)
    case.barrier.weigh(case.f)
    assert case.trial() == pytest.approx(case.newton(0)[0])


def test_a_gap_is_closing_if_it_shrinks_faster_than_its_multiplier(case):
    _, dg, dz = case.newton(0)
    case.keep_trial()
    assert list(case.barrier.closing()) == list(dg / case.g < dz / case.z)
