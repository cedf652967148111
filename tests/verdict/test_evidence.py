"""Success needs evidence of a root, wherever the origin is, and it means an accurate x."""

import numpy as np
import pytest
import scipy.sparse as sp
from claims import DOORS
from scipy.linalg import hilbert
from scipy.special import ndtr
from scipy.stats import ortho_group

from cpsolve import GNEP, NCP, Equation, Player, batch, root, sensitivity, solve, verify

EPOCH = 1.8e9


by_each_door = pytest.mark.parametrize("door", DOORS)


@by_each_door
@pytest.mark.parametrize(
    ("fun", "start"),
    [
        (lambda c: 3 * c / (0.2 + c) - 3, 0.5),
        (lambda kelvins: 1e9 * np.exp(-9e3 / np.abs(kelvins)), 400),
        (lambda t: (t - EPOCH) ** 2 + 0.02, EPOCH + 700),
        (lambda t: np.exp(-40 / (0.01 + (t - 3e7) ** 2)), 3e7 + 2),
        (lambda t: np.round(t) - EPOCH - 0.4, EPOCH + 7.2),
        (lambda nm: (nm - 600) * np.exp(-((nm - 600) ** 2)), 200),
    ],
    ids=["saturation", "underflow", "near miss at a date", "dip at a date", "stairs", "far tail"],
)
def test_what_has_no_root_is_not_solved(fun, start, door):
    assert not door(fun, [start])[0]


@pytest.mark.parametrize("width", [1, 30, 600])
def test_the_floats_nearest_to_a_root_at_a_date_pass(width):
    ramp = Equation(lambda t: np.tanh((t - EPOCH) / width) + 0.4)
    assert verify(ramp, [EPOCH - width * np.arctanh(0.4)], x0=[EPOCH])


def test_the_curvature_at_a_date_is_no_rounding():
    assert not verify(Equation(lambda t: (t - EPOCH) ** 3 - 0.1), [EPOCH + 2], x0=[EPOCH + 900])


@by_each_door
def test_hilberts_system_is_solved_as_far_as_its_condition_allows(door):
    matrix, answer = hilbert(6), np.arange(1.0, 7)
    success, x = door(lambda x: matrix @ x - matrix @ answer, np.zeros(6))
    assert success and x == pytest.approx(answer, rel=1e-5)


@by_each_door
@pytest.mark.seeds(3)
def test_an_ill_conditioned_system_is_solved_accurately(door, seed):
    rng = np.random.default_rng(seed)
    left, right = ortho_group.rvs(4, 2, rng)
    matrix, answer = left * [1, 0.6, 0.3, 10 ** -rng.uniform(5, 8)] @ right, rng.uniform(1, 2, 4)
    success, x = door(lambda x: matrix @ x**3 - matrix @ answer**3, np.ones(4))
    assert success and x == pytest.approx(answer, rel=1e-4)


def test_a_trace_among_many_species_must_obey_its_own_law():
    def balances(c):
        return np.r_[c[0] * c[1] - 1e-18, c[1:-1] + c[2:] - 2, c[0] + c[-1] - 1]

    assert verify(Equation(balances), np.r_[1e-18, np.ones(49)])
    assert not verify(Equation(balances), np.r_[1e-15, np.ones(49)])


@pytest.mark.parametrize("unit", [1e-12, 1])
def test_a_gap_is_open_if_its_row_can_tell(unit):
    problem = NCP(lambda gap: gap / unit + 4)
    assert verify(problem, [1e-10 * unit])
    assert not verify(problem, [0.5 * unit])


def test_a_bracketed_root_with_an_infinite_slope():
    def flow(x, a):
        return np.copysign(np.abs(x * x - a) ** 0.5, x * x - a)

    found = batch.root(flow, 1, args=([2.0, 3.0],), bounds=(0, 4))
    assert found.success.all() and found.x**2 == pytest.approx([2, 3])


def test_a_row_that_underflows_all_along_spoils_no_fit():
    times = np.array([0, 1, 2, 2000])
    found = root(lambda p: p[0] * np.exp(-p[1] * times) - 3 * np.exp(-0.7 * times), [1, 1])
    assert found.success and found.x == pytest.approx([3, 0.7])


def test_a_root_with_an_infinite_slope_that_is_hit_exactly_passes_soon():
    assert root(lambda x: np.cbrt(x - 2), [2], options={"maxfev": 15}).success


@pytest.mark.parametrize("method", ["newton", "path", "piecewise-lm"])
def test_no_named_method_is_left_far_off(method):
    matrix = hilbert(7)
    found = solve(Equation(lambda x: matrix @ (x - 1)), np.full(7, 0.1), method)
    assert found.success and found.x == pytest.approx(1, rel=1e-3)


def test_nor_is_an_ill_conditioned_block_beside_a_variable_on_its_bound():
    matrix = hilbert(7)
    found = solve(NCP(lambda x: np.r_[matrix @ (x[:7] - 1), x[7] + 1]), np.full(8, 0.1))
    assert found.success and found.x == pytest.approx([1] * 7 + [0], rel=1e-5)


def test_verify_refuses_small_rows_that_leave_x_far_off():
    matrix = hilbert(7)
    weakest = np.linalg.eigh(matrix)[1][:, 0]
    problem = Equation(lambda x: matrix @ (x - 1), jac=lambda x: matrix)
    verdict = verify(problem, 1 + 0.05 * weakest)
    assert verdict.residual < 1e-9 and not verdict and "ill-conditioned" in verdict.message
    assert verdict.error == pytest.approx(0.05 * np.abs(weakest).max(), rel=0.05)


class TestAFineGrid:
    """Its rows are second differences, which hardly notice a smooth error."""

    n = 4000
    bend = sp.diags_array([1.0, -2, 1], offsets=[-1, 0, 1], shape=(n, n)).tocsr()
    arch = np.sin(np.pi * np.arange(1, n + 1) / (n + 1))

    def problem(self):
        def fun(u):
            return self.bend @ (u - 1 - self.arch) + (u**2 - (1 + self.arch) ** 2) / self.n**2

        return Equation(fun, jac_sparsity=self.bend)

    @pytest.mark.parametrize("height", [0, 0.99])
    def test_steps_go_on_although_the_rows_are_small(self, height):
        found = solve(self.problem(), 1 + height * self.arch)
        assert found.success and found.x == pytest.approx(1 + self.arch, rel=1e-5)

    def test_a_limit_on_those_steps_costs_no_success(self):
        assert solve(self.problem(), 1 + 0.99 * self.arch, options={"maxiter": 0}).success


def test_a_solution_that_tapers_off_into_the_subnormal_floats():
    def balances(v):
        flows = 1e-3 * np.sinh(np.r_[1, v[:-1]] - v)
        return 5 * v - flows + np.r_[flows[1:], 0]

    found = solve(Equation(balances), np.zeros(140))
    assert found.success and len(found.attempts) == 1
    assert found.x[70] / found.x[71] == pytest.approx(5002, rel=1e-6)


def test_a_bracketed_cube_root():
    found = batch.root(lambda x, a: np.cbrt(x * x - a), 1, args=([2.0, 3.0],), bounds=(0, 4))
    assert found.success.all() and found.x**2 == pytest.approx([2, 3])


def test_single_precision_passes_from_its_own_answer_however_large_that_is():
    problem = Equation(lambda x: np.float32(x) * np.float32(1.7) - np.float32(3.3e7) + 0.75)
    assert solve(problem, solve(problem, [1.0]).x).success


@pytest.mark.parametrize("unit", [1e-13, 1e-25])
def test_a_slope_in_tiny_units_includes_a_term_that_saturates(unit):
    problem = Equation(lambda x: x / unit + np.tanh(x / unit - 1) - 1)
    assert sensitivity(problem, solve(problem, [2 * unit]), [-1.0]) / unit == pytest.approx([0.5])


@by_each_door
def test_a_trickle_is_shared_between_two_pipes_as_their_resistances_say(door):
    """The heads are large, so their rows hardly notice the flows."""
    resistances = np.array([1e3, 4e3])

    def balances(x):
        return np.r_[90 - x[2] - resistances * x[:2] * np.abs(x[:2]), x[0] + x[1] - 3e-6]

    success, x = door(balances, [0.02, 0.02, 60])
    assert success and x[:2] == pytest.approx([2e-6, 1e-6], rel=1e-4)


@pytest.mark.parametrize("origin", [30, 273.15, 3000, 1e4, 1e5])
def test_a_contest_by_differences_has_the_same_equilibrium_from_any_origin(origin):
    def player(own, prize):
        def cost(x):
            return x[own] - origin - prize * (x[own] - origin) / (x - origin).sum()

        return Player(1, cost, bounds=(origin + 1e-3, None))

    game, answer = GNEP([player(0, 1), player(1, 3)]), np.array([3 / 16, 9 / 16])
    found = solve(game, [origin + 1] * 2)
    assert verify(game, origin + answer, x0=[origin + 1] * 2)
    assert found.success and found.x - origin == pytest.approx(answer, rel=1e-5)


@by_each_door
@pytest.mark.parametrize(
    ("fun", "answer"),
    [(lambda v: v**3 - 6 * v * v + 12 * v - 8, 2), (lambda v: 1e13 * (v - 3) ** 2, 3)],
)
def test_a_multiple_root_is_reached_without_a_jacobian(fun, answer, door):
    success, x = door(fun, [1.1])
    assert success and x == pytest.approx([answer], rel=1e-4)


def test_the_float_nearest_to_a_root_on_the_edge_of_the_domain_passes():
    edge = Equation(lambda kelvins: np.sqrt(kelvins - 273.15 - 0.3))
    assert verify(edge, [np.nextafter(273.45, 300)], x0=[300])


def test_a_row_that_has_faded_at_one_end_of_its_bracket_is_no_root():
    assert not batch.root(lambda v: ndtr(-1 / v), [0.5], bounds=(0.01, 2)).success[0]


def test_rounding_far_out_excuses_no_rows_that_are_worse_than_at_the_start():
    insulated = Equation(lambda u: 1e-12 * (np.diff(u, 2, prepend=u[0], append=u[-1]) + 1))
    for seed in range(5):
        rough = 1.25e16 + 2 * np.random.default_rng(seed).integers(-3, 4, 40)
        assert not verify(insulated, rough, x0=np.zeros(40))


@pytest.mark.parametrize("power", [0.1, 0.5, 1])
@pytest.mark.parametrize("level", [1e-11, 1e-20])
def test_zero_does_not_pass_for_a_tiny_root_under_a_power(level, power):
    assert not verify(Equation(lambda c: c**power - level, bounds=(0, np.inf)), [0], x0=[0.2])
