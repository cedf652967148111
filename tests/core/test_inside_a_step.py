"""What the history shows of a step, the hooks of a strategy, and parts in unusual pairs."""

import numpy as np
import pytest
from attrs import frozen
from pytest import approx
from scipy.optimize import LinearConstraint

from cpsolve import GCP, GNEP, NCP, Equation, Method, Player, Status, library, solve, testing
from cpsolve.directions import DampedLeastSquares
from cpsolve.formulations import FischerBurmeister
from cpsolve.globalizers import Armijo
from cpsolve.selectors import FiniteDifference
from cpsolve.strategy import DeadEnd, Line, Linearization, Point, Stall, Step, System

SHIFTED = Equation(lambda x: x - [3, 4], jac=lambda x: np.eye(2))  # H is (-3, -4) at zero
SQUARE = Equation(lambda x: x**2, jac=lambda x: np.diag(2 * x))  # Newton's step halves x


def first_step(problem, x0, method, **options):
    return solve(problem, x0, method, options={"maxiter": 1, **options}).history[1]


class Halfway:
    """A direction for `SHIFTED` that halves H."""

    def start(self, system):
        def offer(linear):
            linear.details["largest"] = abs(linear.value).max()
            return Line(linear, -linear.value / 2)

        return offer


class HalfwayByMaxNorm(Halfway):
    uses_max_norm = True


class TestStopOnTheSystem:
    @pytest.mark.parametrize(("direction", "nit"), [(Halfway, 4), (HalfwayByMaxNorm, 3)])
    def test_the_run_ends_on_the_norm_of_its_direction(self, direction, nit):
        """After three steps H is (-3, -4) / 8, whose norms 0.625 and 0.5 lie around tol."""
        result = solve(SHIFTED, [0, 0], Method(direction()), 0.55, options={"stop": "system"})
        assert result.nit == nit and result.x == approx(np.array([3, 4]) * (1 - 0.5**nit))

    def test_a_small_norm_is_not_yet_success(self):
        """For F(x) = x, Mangasarian's H is -2 x^2. It is first within 1e-6 at x = 2^-11."""
        problem = NCP(lambda x: x, jac=lambda x: np.eye(1))
        method = Method("newton", formulation="mangasarian")
        result = solve(problem, [1], method, 1e-6, options={"stop": "system"})
        assert [entry.norm for entry in result.history] == approx(2 * 0.25 ** np.arange(12))
        assert result.x == approx(2.0**-11) and result.status is Status.NO_PROGRESS
        assert solve(problem, [1], method, 1e-6).success

    def test_a_solution_as_the_start_takes_no_step(self):
        result = solve(SHIFTED, [3, 4], "lp-newton", options={"stop": "system"})
        assert result.success and result.nit == 0

    def test_another_word_is_refused(self):
        with pytest.raises(ValueError, match="stop"):
            solve(SHIFTED, [0, 0], options={"stop": "paper"})


class TestNorm:
    @pytest.mark.parametrize(
        ("method", "norm"),
        [("lp-newton", 4), ("piecewise-lm", 4), ("gauss-newton", 5), ("hybrid", 5)],
    )
    def test_each_method_has_that_of_its_paper(self, method, norm):
        assert solve(SHIFTED, [0, 0], method).history[0].norm == approx(norm)

    def test_it_is_that_of_the_formulation(self):
        """At x = 3 and F = 4, Fischer and Burmeister's function is 5 - 3 - 4."""
        start = solve(NCP(lambda x: x + 1), [3], "hybrid").history[0]
        assert (start.norm, start.residual) == approx((2, 3))

    def test_a_compiled_stage_gives_the_residual_and_no_figures(self):
        start = solve(SHIFTED, [0, 0]).history[0]
        assert (start.norm, start.details) == (4, {})


class TestDetails:
    def test_lp_newton(self):
        """With f = 4, the bounds 4 - step <= 16 gamma and step <= 16 gamma meet at step = 2."""
        problem = Equation(lambda x: x - 4, jac=lambda x: np.eye(1))
        step = first_step(problem, [0], "lp-newton")
        assert step.details == approx({"gamma": 1 / 8, "tau": 1, "delta": -2, "reference": 4})
        assert step.norm == approx(2)

    @pytest.mark.parametrize(("cap", "sigma"), [(100, 25), (3, 3)])
    def test_levenberg_marquardt(self, cap, sigma):
        step = first_step(SHIFTED, [0, 0], "piecewise-lm", sigma_cap=cap)
        assert step.details == approx({"sigma": sigma, "reference": 25})
        assert step.norm == approx(4 * sigma / (1 + sigma))

    def test_damped_least_squares(self):
        step = first_step(SHIFTED, [0, 0], Method(DampedLeastSquares(0.25)))
        assert step.details["damping"] == 0.25 and step.norm == approx(5 * 0.25 / 1.25)

    def test_gauss_newton_under_its_watchdog(self):
        """The shift is 0.2 |H| = 1, so the step is -H / 2, of length 2.5."""
        step = first_step(SHIFTED, [0, 0], "gauss-newton", regularization_factor=0.2)
        radius = 20 * 2.5 * 0.9
        assert step.details == approx(
            {"shift": 1, "sigma": 12.5, "reference": 12.5, "radius": radius}
        )

    def test_the_difference_step(self):
        """The slope of x^2 between 1 and 1.5 is 2.5, so the step leads to 0.6."""
        step = first_step(SQUARE, [1], "hybrid", initial_difference=0.5)
        assert step.details["epsilon"] == 0.5 and step.norm == approx(0.36)

    def test_the_parts_of_a_plugin_share_one_dict_for_each_step(self):
        class Measuring:
            def start(self, system):
                def search(path):
                    path.details["length"] = path.distance()
                    return Step(path.at(1), 1)

                return search

        result = solve(SHIFTED, [0, 0], Method(Halfway(), Measuring(), maxiter=2))
        assert [entry.details for entry in result.history] == [
            {},
            {"largest": 4, "length": 2.5},
            {"largest": 2, "length": 1.25},
        ]


class TestRetreats:
    @pytest.mark.parametrize(
        ("retreats", "slopes", "dead_ends"),
        [(False, [0, 1], [True, False]), (True, [0, 1], [False]), (True, [0, 0], [True])],
    )
    def test_a_dead_end_comes_last_and_once(self, retreats, slopes, dead_ends):
        seen = []

        class Slopes:
            def start(self, system):
                return lambda point: [
                    Linearization(system, point, derivative=slope * np.eye(2)) for slope in slopes
                ]

        class UnlessFlat:
            def start(self, system):
                def offer(linear):
                    if not linear.matrix.any():
                        raise Stall(Status.STATIONARY_POINT)
                    return Line(linear, -linear.value)

                return offer

        class Noting:
            def start(self, system):
                search = Armijo().start(system)
                return lambda path: seen.append(isinstance(path, DeadEnd)) or search(path)

        Noting.retreats = retreats
        solve(SHIFTED, [0, 0], Method(UnlessFlat(), Noting(), Slopes(), maxiter=1))
        assert seen == dead_ends


class Products(System):
    """The rows c d of a `GCP` that has only pairs."""

    def lift(self, x, f):
        c, d, _, _ = self.model.counts.split(f)
        return Point(x, c * d, x, f)

    def jacobian(self, point, derivative, ties):
        c, d, _, _ = self.model.counts.split(point.f)
        return d[:, None] * derivative[: c.size] + c[:, None] * derivative[c.size :]


@frozen
class WithProducts(FischerBurmeister):
    def build_general(self, model):
        return Products(model, model.box)


@pytest.mark.parametrize(("formulation", "norm"), [(FischerBurmeister(), 2), (WithProducts(), 10)])
def test_a_formulation_may_build_the_system_of_a_gcp(formulation, norm):
    """At the start c = 2 and d = 5. Without the hook, H is their minimum."""
    result = solve(GCP(lambda x: (x - 1, x + 2)), [3], Method(formulation=formulation))
    assert result.history[0].norm == norm
    assert result.success and result.x == approx(1)


class TestNamedMethods:
    def test_a_change_leaves_the_rest_and_the_original_alone(self):
        method = Method.named("piecewise-lm").replace(selector="escape", sigma_cap=0.5)
        assert type(method.selector).__name__ == "Escape" and method.direction.sigma_cap == 0.5
        assert (method.name, method.maxiter, method.initial_multiplier) == (
            "piecewise-lm",
            1000,
            10,
        )
        assert Method.named("piecewise-lm").direction.sigma_cap == 1e-10

    def test_a_parameter_goes_to_the_new_part(self):
        method = Method.named("piecewise-lm").replace(globalizer="nonmonotone", memory=2, name="a")
        assert (method.globalizer.memory, method.name) == (2, "a")

    def test_the_same_parts_start_their_multipliers_elsewhere(self):
        game = GNEP([Player(1, gradient=lambda x: x - 3)], LinearConstraint([[1]], ub=1))
        named = Method.named("lp-newton")
        parts = Method("lp-newton", "nonmonotone", "prefer-variable", "min")
        starts = [solve(game, [1], m, options={"maxiter": 0}).history[0] for m in (named, parts)]
        assert [start.residual for start in starts] == approx([8, 1])  # |1 - 3 + multiplier|
        assert parts.replace(initial_multiplier=10, name="lp-newton") == named

    def test_a_misspelt_parameter_and_a_fallback_are_refused(self):
        with pytest.raises(TypeError, match="'tau_max'"):
            Method.named("lp-newton").replace(tau_mx=10)
        with pytest.raises(TypeError, match="Fallback"):
            Method.named("auto")


class TestUnusualPairs:
    def test_lp_newton_escapes_past_a_piece_that_is_zero(self):
        """H is 1 on a ledge. The piece 0 is nearer to that than the slope, so it is tried first."""
        problem = Equation(
            lambda x: np.clip(x - 2, 0, 1),
            pieces=lambda x: [([1.0], [[0.0]]), ([0.0], [[0.0]]), (x - 2, [[1.0]])],
        )
        assert solve(problem, [4.5], "lp-newton").nit == 0
        result = solve(problem, [4.5], "lp-newton", options={"selector": "escape"})
        assert result.success and result.x[0] <= 2 + 1e-8

    @pytest.mark.parametrize("direction", ["lp-newton", "levenberg-marquardt"])
    def test_escape_under_a_watchdog_leaves_a_ledge_that_a_step_has_reached(self, direction):
        """The piece 2 - x leads onto the ledge H = 1, which ends where 4 - x falls below it."""

        def pieces(x):
            return [(2 - x, [[-1.0]]), ([1.0], [[0.0]]), (4 - x, [[-1.0]])]

        problem = Equation(lambda x: np.minimum(np.maximum(2 - x, 1), 4 - x), pieces=pieces)
        assert not solve(problem, [0.2], Method(direction, "watchdog")).success
        result = solve(problem, [0.2], Method(direction, "watchdog", "escape"))
        assert result.success and result.x == approx(4)
        assert "watchdog" not in [entry.kind for entry in result.history]

    def test_differences_take_the_row_of_one_piece_at_a_tie_of_min(self):
        system = testing.make_system(NCP(lambda x: 3 * x - 1), [2], "min")
        tie = system.evaluate(np.array([2.0, 2.0]))  # x and its slack
        linear = next(iter(FiniteDifference().start(system)(tie)))
        assert linear.matrix == approx(np.array([[3, -1], [1, 0]]))

    def test_algorithm_2_needs_a_tiny_first_step_on_watson(self):
        """F is a positive multiple of x - (-1, 0, 1, 2, 3), so the solution is the projection."""
        entry, method = library.get("watson"), Method.named("gauss-newton")
        method = method.replace(direction="shifted-newton")
        result = solve(entry.problem, entry.starts[0], method, 1e-6)
        assert result.success and result.x == approx([0, 0, 1, 2, 3], abs=1e-6)
        assert min(step.t for step in result.history[1:]) < 1e-13
        floored = solve(entry.problem, entry.starts[0], method.replace(smallest_step=1e-13), 1e-6)
        assert floored.status is Status.STEP_TOO_SMALL
