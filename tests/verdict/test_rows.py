"""The compiled loops of the verdict, against plain NumPy."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from cpsolve._numerics.linalg.sizes import field_floor
from cpsolve._numerics.sets.box import Box
from cpsolve._verdict import rows

SHARE = 1e-8
either_storage = pytest.mark.parametrize("store", [np.array, sp.csr_array])


def pairs_in_every_position(rng, n=60):
    """Bounds, a point that is on one of them or between, and rows of both signs and zero."""
    lb = rng.normal(size=n)
    ub = lb + rng.choice([0, 2.0], n)
    x = np.choose(rng.integers(3, size=n), [lb, ub, (lb + ub) / 2])
    h = rng.choice([-3, -0.2, 0, 0.2, 3], n)
    return Box(lb, ub), x, h, ((x == lb) & (h >= 0)) | ((x == ub) & (h <= 0))


@pytest.mark.seeds(2)
def test_a_bound_excuses_a_row_that_presses_against_it(seed):
    box, x, h, pressing = pairs_in_every_position(np.random.default_rng(seed))
    assert list(rows.excuse(box, x, h)) == list(np.where(pressing, np.inf, -1))


def test_a_row_without_a_variable_or_without_bounds_is_never_excused():
    x, h = np.zeros(1), np.array([2.0, 3.0])
    assert list(rows.excuse(Box(np.zeros(1), np.ones(1)), x, h)) == [np.inf, -1]
    assert list(rows.excuse(None, x, h)) == [-1, -1]


@pytest.mark.seeds(2)
def test_rows_are_excused_if_each_is_small_or_presses_against_its_bound(seed):
    rng = np.random.default_rng(seed)
    for _ in range(20):
        box, x, h, pressing = pairs_in_every_position(rng, 3)
        assert rows.are_excused(box, x, h, 0.5) == (pressing | (np.abs(h) <= 0.5)).all()
        assert rows.are_excused(None, x, h, 0.5)


@pytest.mark.parametrize(
    ("h", "limits", "expected"),
    [
        ([-2, 3], [2, np.inf], True),
        ([-2.1, 3], [2, 4], False),
        ([2, 0], [2, -1], False),
        ([2, np.nan], [2, np.inf], False),
    ],
)
def test_all_rows_are_within_their_limits_by_magnitude(h, limits, expected):
    assert rows.all_within(np.array(h, float), np.array(limits, float)) is expected


def test_a_probe_moves_each_variable_by_half_to_all_of_its_reach():
    free, sizes = Box(np.full(3, -np.inf), np.full(3, np.inf)), np.array([2, 5e3, 7e-4])
    pattern = np.array([0.9, 0.9, 1.0, -0.2, 0.0])  # only its end counts
    step = rows.probe(free, np.array([2, -5e3, 0]), sizes, pattern, SHARE)
    assert step / (rows.REACH * SHARE * sizes) == pytest.approx([1, -0.6, 0.5])


def test_a_probe_turns_or_shrinks_so_that_the_longer_one_stays_within_the_bounds():
    x, reach = np.full(4, 2.0), rows.REACH * 1e-3 * 2
    box = Box(np.array([0, 2, 1.96, 2]), np.array([2, 9, 2.02, 2]))
    step = rows.probe(box, x, x, np.array([1.0, -1, 1, 1]), 1e-3)
    assert step == pytest.approx([-reach, reach, -0.04 / rows.FURTHER, 0])


@either_storage
@pytest.mark.seeds(2)
def test_an_affine_row_is_allowed_a_share_of_its_terms(seed, store):
    rng = np.random.default_rng(seed)
    matrix, sizes = rng.normal(size=(4, 6)) * (rng.random((4, 6)) < 0.7), rng.uniform(1, 9, 6)
    allowed = np.array([-1, np.inf, -1, -1])
    rows.allow_by_terms(allowed, np.array([0.3, 2, -4, 5]), store(matrix), sizes, SHARE)
    expected = SHARE * np.abs(matrix) @ sizes
    expected[1] = np.inf
    assert allowed == pytest.approx(expected, rel=1e-12, abs=0)


def test_the_sum_of_terms_is_cut_short_only_once_the_row_holds_even_to_rounding():
    allowed, h = np.array([-1.0]), np.array([1e-17])
    rows.allow_by_terms(allowed, h, np.array([[1e-3, 2, 5]]), np.full(3, 3.0), SHARE)
    assert h[0] <= np.finfo(float).eps * allowed[0] / SHARE and allowed[0] <= SHARE * 21.003


@pytest.mark.seeds(2)
def test_a_row_that_changes_tenfold_and_in_proportion_is_allowed_a_tenth_of_the_change(seed):
    rng = np.random.default_rng(seed)
    h, before = rng.normal(size=200), rng.choice([-1, 5.0], 200)
    change = h * rng.choice([0, 3, -9, 11, -11, 400], 200)
    growth = rng.choice([1, 7.5, 7.9, 8.1, -8, 64, np.nan], 200)
    allowed = before.copy()
    assert rows.allow_if_proportional(allowed, h, h + change, h + growth * change)
    holds = (np.abs(change / h) > 10) & (np.abs(growth - 8) < 0.2)
    assert allowed == pytest.approx(np.where(holds, np.fmax(before, np.abs(change) / 10), before))


@pytest.mark.parametrize(
    ("value", "shape", "holds"),
    [
        (1e-9, np.cbrt, True),
        (1e-9, lambda t: t**6, True),
        (0, np.square, True),
        (0, np.cbrt, False),  # 1, 2 and 4 units of rounding would look the same
        (1e-9, np.sign, False),
        (1e-9, lambda t: t**7, False),
        (1e-9, lambda t: t * t / (1 + t * t), False),
    ],
)
def test_a_power_of_the_distance_holds_too(value, shape, holds):
    allowed, h = np.array([-1.0]), np.array([float(value)])
    doubt = rows.allow_if_power(allowed, h, *(h + shape(t) for t in (1 / 8, 1.0, 8.0)), h)
    assert (allowed[0], doubt) == (pytest.approx(shape(1.0) / 10) if holds else -1, not holds)


@pytest.mark.parametrize(
    ("near", "foretold", "expected", "needs_second_probe"),
    [
        (-58, -63, 6, False),
        (-58, -70, -1, True),
        (-58, 60, -1, True),
        (-58, None, -1, True),
        (12, 10, -1, False),  # too small a change for a second probe to help
    ],
)
def test_a_change_that_the_slopes_foretold_spares_the_second_probe(
    near, foretold, expected, needs_second_probe
):
    allowed, change = np.array([-1.0]), None if foretold is None else np.array([foretold], float)
    needed = rows.allow_if_foretold(allowed, np.array([2.0]), np.array([near], float), change)
    assert (allowed[0], needed) == (expected, needs_second_probe)


class TestSlopesFromElsewhere:
    matrix, x = np.array([[2.0, -7.0], [0.0, 3.0]]), np.array([5.0, -0.4])

    def allowed(self, origin, misfit=0.0, anchor=None, exact=True, store=np.array):
        """The rows are zero at x, and miss their linear model by a share of their change."""
        first = (1 + misfit) * self.matrix @ (origin - self.x)
        allowed, anchor = np.full(2, -1.0), origin if anchor is None else anchor
        given = store(self.matrix), anchor, origin, first, exact
        rows.allow_if_linear(allowed, self.x, np.zeros(2), SHARE, *given)
        return allowed

    @either_storage
    def test_a_linear_row_is_allowed_far_less_than_a_probe_would_allow_it(self, store):
        largest_terms = np.abs(self.matrix * self.x).max(axis=1)
        allowed = self.allowed(np.array([9.0, -2.0]), store=store)
        assert allowed == pytest.approx(SHARE * largest_terms / 100, rel=1e-9, abs=0)

    def test_a_long_move_must_fit_to_rounding_and_a_short_one_only_roughly(self):
        assert (self.allowed(1.5 * self.x, misfit=1e-6) == -1).all()
        assert (self.allowed(1.001 * self.x, misfit=1e-3) > 0).all()
        assert (self.allowed(1.001 * self.x, misfit=0.1) == -1).all()

    @pytest.mark.parametrize(("way", "trusted"), [(0, False), (0.5, True), (1, False)])
    def test_inexact_slopes_count_only_from_a_point_on_the_way(self, way, trusted):
        anchor = (3 - 2 * way) * self.x
        assert list(self.allowed(3 * self.x, anchor=anchor, exact=False) > 0) == [trusted] * 2

    def test_a_variable_that_has_not_moved_is_no_evidence(self):
        assert list(self.allowed(np.array([9.0, -0.4])) > 0) == [True, False]


@either_storage
@pytest.mark.seeds(2)
def test_only_a_large_pool_of_like_variables_gets_a_floor(seed, store):
    rng = np.random.default_rng(seed)
    n = 3 * rows.FIELD - 1
    links = rng.uniform(0.1, 10, n - 1) * rng.choice([-1, 1], n - 1)
    links[[rows.FIELD - 1, 2 * rows.FIELD - 2]] = 1e-3  # three pools, the second one too small
    order, sizes = rng.permutation(n), 10 ** rng.uniform(-12, 3, n)
    matrix = np.ascontiguousarray((np.eye(n) + np.diag(links, 1))[:, order])
    alike = np.abs(matrix) > 0.01
    count, pool = connected_components(alike.T @ alike)
    expected = sizes.copy()
    for members in pool == np.arange(count)[:, None]:
        if members.sum() >= rows.FIELD:
            floor = field_floor(members.sum()) * sizes[members].max()
            expected[members] = np.maximum(sizes[members], floor)
    assert count == 3 and list(rows.pooled(store(matrix), sizes)[0]) == list(expected)
    assert list(rows.pooled(store(matrix), sizes)[1]) == list(alike.sum(axis=1) > 1)


def test_a_grand_total_makes_no_field():
    matrix, sizes = np.eye(2 * rows.FIELD), np.logspace(-20, 0, 2 * rows.FIELD)
    matrix[-1] = 1
    assert list(rows.pooled(matrix, sizes)[0]) == list(sizes)


def test_without_a_matrix_all_variables_are_one_pool():
    floor = 40 * field_floor(3)
    assert list(rows.pooled(None, np.array([40, 1e-9, 3]))[0]) == [40, floor, 3]
