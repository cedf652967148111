import numpy as np
import pytest

from cpsolve import LCP, NCP, CompositeEquation, Equation, Method, Status, library, solve, testing
from cpsolve.bench import papers, published
from cpsolve.bench.papers import ferris_lucidi
from cpsolve.bench.papers.report import cell, has_stopped
from cpsolve.directions import LevenbergMarquardt, LPNewton
from cpsolve.directions.lp_newton import stationarity_gap
from cpsolve.globalizers import Watchdog

# Where our count differs from the printed one: a misprint, and a path that depends on ties.
JOSEPHY_NEWTON = {("mathisum_c1", 0): "6", ("powell", 1): "F"}
# And for PATH, whose paper leaves out five parameters of the watchdog.
PATH = {
    ("mathisum_a1", 0): 12,
    ("mathisum_c3", 0): 11,
    ("josephy", 0): 4,
    ("josephy", 1): 9,
    ("josephy", 2): 11,
    ("josephy", 3): 3,
    ("josephy", 5): 5,
    ("kojshin", 0): 2,
    ("powell", 0): 8,
    ("powell", 1): 12,
    ("powell", 2): 6,
    ("hanskoop", 0): 10,
    ("hanskoop", 1): 10,
}


@pytest.mark.parametrize(("name", "start", "path", "josephy_newton"), published.PATH)
def test_the_tables_of_the_path_paper(name, start, path, josephy_newton):
    result = papers.solve_as_in_path_paper(name, start, "path", stop="system")
    assert result.success and result.nit == PATH.get((name, start), int(path.split()[0]))
    result = papers.solve_as_in_path_paper(name, start, "josephy-newton", stop="system")
    expected = path if josephy_newton == "-" else josephy_newton
    expected = JOSEPHY_NEWTON.get((name, start), expected.split()[0])
    assert (str(result.nit) if result.success else "F") == expected


SHORT_RUNS = [
    row
    for row in published.FERRIS_LUCIDI
    if row[0] == "nash" or row[:2] in {("josephy", 1), ("josephy", 4), ("mathiesen_c", 1)}
]


@pytest.mark.parametrize(("name", "start", "one", "two", "three"), SHORT_RUNS)
def test_the_tables_of_ferris_and_lucidi(name, start, one, two, three):
    """The paper gives no constants, so only its short runs must agree."""
    for algorithm, printed in enumerate((one, two, three), 1):
        result = papers.solve_as_ferris_and_lucidi(name, start, algorithm)
        assert result.success and 0.6 * printed <= result.nit <= 1.3 * printed


def test_algorithm_2_of_ferris_and_lucidi_solves_most_of_their_runs():
    """Which of the long runs fail depends on the last bits of the machine's BLAS."""
    runs = [papers.solve_as_ferris_and_lucidi(*row[:2], 2) for row in published.FERRIS_LUCIDI]
    assert sum(not has_stopped(result, ferris_lucidi.TOL) for result in runs) <= 4


@pytest.mark.parametrize(("name", "start", "algorithm"), [("mathiesen_c", 4, 1), ("scarfa", 0, 2)])
def test_prices_that_collapse_to_zero_get_a_star(name, start, algorithm):
    result = papers.solve_as_ferris_and_lucidi(name, start, algorithm)
    assert not result.success and cell(result, ferris_lucidi.TOL, "n") == "n*"


def test_what_pieraccini_says_of_the_tables():
    def counts(name, **options):
        cells = papers.counts_as_pieraccini(name, **options).split()
        return np.array([np.inf if each == "F" else int(each) for each in cells])

    local = {"globalizer": "full-step", "difference_rule": "point"}
    assert (counts("watson", initial_difference=1) < counts("watson")).all()
    # On HS66 only the standard start defeats the local method, whichever its steps are.
    assert np.isinf(counts("hs66", **local)).nonzero()[0] == [8] and counts("hs66").max() < 300
    assert (
        counts("hs66", **local) == counts("hs66", **local | {"difference_rule": "residual"})
    ).all()
    assert np.isinf(counts("hs34", **local)[8:]).sum() == 3
    assert counts("hs34", initial_difference=1).max() < 300
    assert np.isinf(counts("josephy", **local)).sum() == 5
    for name in ("josephy", "kojshin"):
        assert np.isinf(counts(name, initial_difference=0.01)).sum() == 1


def test_only_a_method_that_may_leave_the_bounds_starts_outside_them():
    calls, options = [], {"project_start": False}
    problem = NCP(lambda x: calls.append(x[0]) or x - 1)
    assert solve(problem, [-3], "hybrid", options=options).success and calls[0] == -3
    with pytest.raises(ValueError, match="may leave the bounds"):
        solve(problem, [-3], options=options)


@pytest.mark.parametrize(("lazy", "kind"), [(False, "d-step"), (True, "m-step")])
def test_only_path_restores_the_radius_after_a_retreat(lazy, kind):
    system = testing.make_system(Equation(lambda x: x), [1.0])
    radius = {"radius_factor": 0, "radius_minimum": 1, "radius_contraction": 0.1}
    search = Watchdog(lazy_checks=lazy, reference_factor=1, reference_minimum=0, **radius).start(
        system
    )
    search(overshoot := testing.make_line(system, [0.2], step=[-0.9]))
    assert search(testing.make_line(system, overshoot.at(1).z, step=[9.0])).kind == "watchdog"
    assert search(testing.make_line(system, [0.1], step=[-0.11])).kind == kind


def test_josephy_newton_cycles_on_ralphs_example_and_path_does_not():
    problem, visited = library.get("cycle").problem, []
    result = solve(
        problem, [12], "josephy-newton", callback=lambda state: visited.append(state.x[0])
    )
    assert result.status == Status.ITERATION_LIMIT
    assert visited[:6] == pytest.approx([6.464, 23.95, 0, 148.5838951, 0, 148.5838951], abs=1e-3)
    assert solve(problem, [12], "path").x == pytest.approx([10])


@pytest.mark.parametrize("start", ["required", "allowed", "banned"])
def test_every_start_copes_with_a_singular_basis(start):
    problem = LCP(np.ones((3, 3)), [-1, -1, 2])
    result = solve(problem, [1, 1, 1], "path", options={"lemke_start": start})
    assert result.success and result.x.sum() == pytest.approx(1)


def test_lemke_first_changes_the_first_linearization_only():
    entry = library.get("nash")
    counts = [
        solve(entry.problem, entry.starts[0], "path", 1e-6, options=options).pivots
        for options in ({}, {"lemke_first": True}, {"lemke_start": "required"})
    ]
    assert counts == [6, 16, 66]


@pytest.mark.parametrize(("z", "tau"), [(0.3, 1), (-0.01, 1), (50, 1), (50, 100), (1e4, 1e-9)])
def test_closed_form_lp_newton_steps(z, tau):
    system = testing.make_system(Equation(lambda x: x, jac=lambda x: 1), [z])
    path = LPNewton(tau_min=tau).start(system)(testing.make_linearization(system, [z]))
    expected = -z / (1 + abs(z)) if tau * abs(z) <= 1 else -tau * z / (1 + tau)
    assert path.step == pytest.approx([expected])


CIRCLE = Equation(lambda x: [x @ x - 1, (x @ x - 1) * x[0]], jac="cs", bounds=(0, np.inf))


@pytest.mark.parametrize("method", ["lp-newton", "piecewise-lm"])
@pytest.mark.parametrize(
    ("problem", "x0"), [(CIRCLE, [2, 1]), (library.get("NTF2").problem, [1, 2])]
)
def test_quadratic_rate_at_solutions_that_are_not_isolated(method, problem, x0):
    result = solve(problem, x0, method, 1e-13, options={"stationarity_tolerance": 0})
    tail = np.array([entry.residual for entry in result.history if 1e-14 < entry.residual < 0.1])
    assert result.success and tail.size >= 2
    assert (tail[1:] <= 20 * tail[:-1] ** 2).all()


def test_the_stationarity_check_tells_minima_from_slopes():
    problem = Equation(lambda x: x**2 + 1, jac=lambda x: 2 * x, bounds=(1, 5))
    system = testing.make_system(problem, [2])
    gaps = [stationarity_gap(testing.make_linearization(system, [x])) for x in (1, 2)]
    assert gaps == pytest.approx([0, 4])
    assert solve(problem, [3], "lp-newton").status == Status.STATIONARY_POINT


@pytest.mark.parametrize(
    ("rule", "sigma"), [("capped", 0.5), ("saturating", 0.4), ("gradient", 4.5)]
)
def test_the_rules_for_sigma(rule, sigma):
    assert LevenbergMarquardt(sigma_rule=rule, sigma_cap=0.5).sigma(2, 3) == pytest.approx(sigma)
    assert solve(CIRCLE, [2, 1], "piecewise-lm", options={"sigma_rule": rule}).success


@pytest.mark.parametrize("direction", ["gauss-newton", "shifted-newton", "blended-newton"])
@pytest.mark.parametrize("x0", [[1, 1], [2, 3], [0.5, 0.2]])
def test_example_10_of_ferris_and_lucidi(direction, x0):
    problem = LCP([[0, -1], [1, 0]], [1, 0])
    result = solve(problem, x0, "gauss-newton", 1e-6, options={"direction": direction})
    assert result.success
    assert result.x[0] <= 1e-6 and result.x[1] <= 1 + 1e-6


@pytest.mark.parametrize("memory", [0, 5])
@pytest.mark.parametrize(
    ("problem", "solvable"),
    [(library.get("watson").problem.fun, True), (lambda x: x * 0 - 1, False)],
)
def test_hybrid_never_calls_jac_even_to_explain_a_failure(problem, solvable, memory):
    calls = []

    def fun(x):
        calls.append(x.tobytes())
        return problem(x)

    def jac(x):
        raise AssertionError

    result = solve(
        NCP(fun, jac=jac), np.zeros(5), "hybrid", options={"memory": memory, "maxiter": 60}
    )
    assert result.njev == 0 and result.nfev == len(calls)
    assert result.success == solvable == (result.x[2] == pytest.approx(1))


def test_hybrid_moves_by_probes_where_the_matrix_is_singular():
    problem = Equation(lambda x: [x[0] - 0.3, x[0] - 0.3])
    result = solve(problem, [0, 0], "hybrid")
    assert [entry.kind for entry in result.history[1:]] == ["probe"] * 3
    assert result.success and result.nfev == 1 + 3 * 2


@pytest.mark.parametrize("method", ["hybrid", "auto", "lp-newton"])
def test_a_users_own_composite(method):
    problem = CompositeEquation(
        lambda y: [max(y[0], y[1]), abs(y[2]) - 1],
        lambda x: [x[0] ** 3 - 8, -x[0], x[0] + x[1]],
        outer_jac=lambda y: [[y[0] >= y[1], y[0] < y[1], 0], [0, 0, np.copysign(1, y[2])]],
    )
    result = solve(problem, [3, 1], method)
    assert result.x == pytest.approx([2, -1])
    assert result.fun == pytest.approx([0, 0], abs=1e-8)


@pytest.mark.parametrize("globalizer", ["armijo", "nonmonotone", "watchdog", "full-step"])
def test_every_globalizer_follows_the_pivot_path(globalizer):
    entry = library.get("bertsekas")
    result = solve(entry.problem, entry.starts[2], Method("pathsearch", globalizer))
    assert result.x == pytest.approx(entry.solution, abs=1e-7)


def test_path_pivots_on_a_sparse_grid():
    entry = library.get("bearing_50x50")
    result = solve(entry.problem, entry.starts[0], "path", 1e-12)
    assert result.pivots > 100 and result.x.sum() == pytest.approx(entry.figures["sum"])
