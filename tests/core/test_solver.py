"""What a `Solver` keeps, what it costs, and what becomes of it after trouble."""

import copy
import gc
import math
import pickle
import tracemalloc

import numpy as np
import pytest
import sequences
from pytest import approx
from scipy.optimize import Bounds, LinearConstraint
from spies import Spy

from cpsolve import (
    GNEP,
    LCP,
    MCP,
    NCP,
    VI,
    Contact,
    Equation,
    Method,
    Player,
    Solver,
    Status,
    solve,
)
from cpsolve.directions import Newton

M = np.array([[2.0, 1], [1, 2]])


def cubic(x, a):
    return x**3 + x - a


@pytest.mark.parametrize("name", sequences.JOBS)
def test_a_sequence_costs_little_more_than_a_plain_loop(name):
    job = sequences.JOBS[name]()
    (x, ours), (right, theirs) = (
        sequences.run(job, way) for way in (sequences.SolverLoop, job.loop)
    )
    assert np.abs(x - right).max() <= 1e-4 * np.abs(right).max()
    assert ours <= 1.5 * (theirs + (2 if job.jac else 4 * job.steps))


@pytest.mark.parametrize(("kind", "size"), [(Equation, 1), (Equation, 99), (NCP, 1)])
def test_a_decay_below_the_tolerance_does_not_freeze(kind, size):
    solver, x = Solver(kind(lambda x, before: x - before + 5e-9 * x)), np.ones(size)
    for _ in range(101):
        x = solver.solve(x, args=(x,)).x
    assert 1 - x == approx(5e-7, rel=0.02)


def test_nor_does_that_of_an_lcp():
    solver, x = Solver(LCP([[1 + 5e-9]], [-1])), np.ones(1)
    for _ in range(100):
        x = solver.solve(q=-x).x
    assert 1 - x == approx(5e-7, rel=0.02)


def test_a_front_whose_tail_falls_through_all_decades_needs_no_jacobian():
    line, before = 2 * np.eye(100) - np.eye(100, k=1) - np.eye(100, k=-1), np.zeros(100)
    before[40:60] = 1 - np.linspace(-0.96, 0.96, 20) ** 2
    result = solve(Equation(lambda u: u - before + line @ (u * abs(u))), before)
    assert result.success and result.nfev < 2000
    assert result.x[30:36] == approx(result.x[31:37] ** 2, rel=1e-3, abs=1e-300)


@pytest.mark.parametrize("size", [20, 80])
def test_springs_that_yield_back_and_forth_need_no_jacobian(size):
    """Each step starts on the kinks of those that have just yielded. They hang in one chain."""
    strength, slip = np.linspace(0.5, 1.5, size), np.zeros(size)

    def flow(u, slip):
        trial = np.diff(u, prepend=0) - 1.1 * slip
        return slip + (trial - np.clip(trial, -strength, strength)) / 1.1

    def fun(u, load, slip):
        return -np.diff(np.diff(u, prepend=0) - flow(u, slip), append=load)

    solver, u, calls = Solver(Equation(fun)), np.zeros(size), 0
    for load in (loads := 1.2 * np.sin(np.arange(1, 41) * np.pi / 10)):
        result = solver.solve(u, args=(load, slip))
        right = np.clip(slip, (load - strength) / 0.1, (load + strength) / 0.1)
        u, slip, calls = result.x, flow(result.x, slip), calls + result.nfev
        assert result.success and slip == approx(right, abs=1e-6)
    assert calls <= 4 * size * loads.size


@pytest.mark.parametrize("copies", [1, 30])
def test_a_jacobian_from_before_the_diodes_closed_does_not_vouch_for_the_voltages(copies):
    """In a bridge rectifier, the two inputs add up to the output. Only leaks hold them there."""
    across = np.kron(np.eye(copies), [[1, 0, -1], [0, 1, -1], [-1, 0, 0], [0, -1, 0]])
    G = np.kron(np.eye(copies), [[1, -1, 0], [-1, 1, 0], [0, 0, 5.01]])

    def fun(v, before, source):
        currents = 1e-12 * np.expm1(across @ v / 0.026) + 1e-9 * (across @ v)
        return across.T @ currents + G @ v - np.tile([source, -source, 5 * before], copies)

    def jac(v, *_):
        slopes = 1e-12 / 0.026 * np.exp(across @ v / 0.026) + 1e-9
        return across.T @ (slopes[:, None] * across) + G

    solver, v = Solver(Equation(fun, jac=jac)), np.zeros(3 * copies)
    for k in range(1, 120):
        v = solver.solve(v, args=(v[2], 12 * np.sin(k * np.pi / 50))).x
        assert v[0] + v[1] == approx(v[2], abs=1e-4)


@pytest.mark.parametrize("copies", [1, 40])
def test_old_differences_do_not_hold_tanks_in_place_once_their_valve_has_nearly_closed(copies):
    def flows(levels, reservoir, valve):
        first, second = levels.reshape(2, -1)
        return np.r_[first - second + valve * (first - reservoir), second - first]

    solver = Solver(Equation(flows))
    solver.solve(np.zeros(2 * copies), args=(1.0, 1.0))
    assert solver.solve(args=(1.009, 1e-6)).x == approx(1.009, rel=1e-6)


def test_a_pattern_that_was_found_in_noise_is_not_trusted():
    ends = np.random.default_rng(0).integers(200, size=(2, 400))

    def balance(heads):
        flows = np.tanh(heads[ends[0]] - heads[ends[1]])
        leaving = np.bincount(ends[0], flows, 200) - np.bincount(ends[1], flows, 200)
        return np.round(leaving + 0.01 * (heads - 50 - np.arange(200) % 7), 6)

    assert Solver(Equation(balance), tol=1e-4).solve(np.full(200, 50.0)).success


class TestMovingBounds:
    JOB = sequences.piston(200)

    def test_they_carry_the_other_variables_along_without_a_call_outside(self):
        solver = Solver(MCP(fun := Spy(self.JOB.fun), jac=self.JOB.jac))
        x = solver.solve(self.JOB.start).x
        for k in range(1, 7):
            fun.points.clear()
            result = solver.solve(**self.JOB.data(k, x))
            assert result.success and result.njev <= 2
            assert max(point[-1] for point in fun.points) == result.x[-1] == -0.08 * k

    def test_a_first_start_whose_projection_is_undefined_is_carried_along_too(self):
        problem = MCP(self.JOB.fun, jac=self.JOB.jac, **self.JOB.data(2, None))
        result = solve(problem, self.JOB.start)
        assert result.success and result.x == approx(np.linspace(0, -0.16, 201)[1:], abs=0.01)

    def test_a_function_that_refuses_that_start_is_only_undefined(self):
        def fun(x):
            assert (x <= 0).all()
            return x * np.nan

        assert solve(MCP(fun, ub=0), [1, 1]).status is Status.UNDEFINED


class TestData:
    def test_those_that_are_left_out_stay_and_the_problem_is_not_changed(self):
        problem = MCP(cubic, 0, 5, args=(2.0,))
        solver = Solver(problem)
        assert solver.solve([3]).x == approx([1])
        assert solver.solve(args=10.0).x == approx([2])
        assert solver.solve(ub=1.5).x == approx([1.5])
        assert solver.solve(args=(0.0,), lb=0.5).x == approx([0.5])
        assert solver.solve(args=(130.0,)).x == approx([1.5])
        assert solver.solve(bounds=Bounds(0, 9)).x == approx([5])
        assert solve(problem, [3]).x == approx([1])

    def test_the_solver_has_its_own_copies(self):
        solver = Solver(problem := LCP(M, [-2, 1]))
        problem.q[0] = problem.M[0, 0] = 9
        assert solver.solve().x == approx([1, 0])
        solver.solve(q=(q := np.array([-4.0, 1])))
        q[0] = 9
        assert solver.solve(lb=0).x == approx([2, 0])

    def test_a_uniform_bound_serves_another_size_and_any_other_is_refused(self):
        solver = Solver(LCP(M, [-9, -9], ub=1, names=["a", "b"]))
        solver.solve()
        assert solver.solve(M=np.eye(3), q=[-9, 9, -0.5]).x == approx([1, 0, 0.5])
        solver.solve(ub=[1, 2, 3])
        with pytest.raises(ValueError, match="ub must be a scalar or have 2 entries"):
            solver.solve(M=M, q=[1, 1])

    def test_a_start_in_blocks_or_in_complex_numbers_stays_so(self):
        solver = Solver(NCP(lambda v, a: {"p": cubic(v["p"], a)}, args=(2.0,)))
        solver.solve({"p": [3.0, 3.0]}).x["p"][:] = np.nan
        assert solver.solve(args=(10.0,), ub={"p": [1, 9]}).x["p"] == approx([1, 2])
        solver = Solver(Equation(lambda z, a: z**2 - a, args=(-1,)))
        solver.solve(0.5j)
        assert solver.solve(args=(-4,)).x == approx([2j])

    def test_the_multipliers_of_a_variational_inequality_carry_over(self):
        solver = Solver(VI(cubic, constraints=LinearConstraint([[1, 1]], ub=2), args=(10.0,)))
        assert solver.solve().multipliers == approx([8])
        assert solver.solve().nit == 0
        assert solver.solve(args=(11.0,)).multipliers == approx([9])

    def test_a_game_takes_arguments_and_bounds(self):
        firms = [Player(1, lambda x, a, k=k: x[k] * (x.sum() - a)) for k in range(2)]
        solver = Solver(GNEP(firms, args=(3.0,)))
        assert solver.solve().x == approx([1, 1])
        assert solver.solve(args=(9.0,), ub=[1, 9]).x == approx([1, 4])

    def test_another_q_of_bodies_stays_when_their_momenta_change(self):
        solver = Solver(Contact.from_bodies(np.eye(2), np.eye(2), [-1, 0], [0, 0], [0.5]))
        assert solver.solve(q=[-3, 0]).x == approx([3, 0])
        assert solver.solve(f=[-2, 0]).x == approx([4, 0])

    def test_a_uniform_friction_serves_another_number_of_contacts(self):
        solver = Solver(Contact(np.eye(2), [-1, 2], [0.5]))
        solver.solve()
        assert solver.solve(W=np.eye(4), q=[-1, 2, -2, 2]).x == approx([1, -0.5, 2, -1])
        assert solver.solve(W=np.empty((0, 0)), q=[]).states.size == 0
        assert solver.solve(W=np.eye(2), q=[-1, 2]).x == approx([1, -0.5])
        assert solver.solve(mu=0.1).x == approx([1, -0.1])

    @pytest.mark.parametrize("kind", [MCP, Equation, VI])
    def test_a_start_of_another_size_takes_uniform_bounds_along(self, kind):
        solver = Solver(kind(cubic))
        for size in 2, 3, 1, 4:
            bounds = {"lb": np.zeros(size)} if size == 2 else {}
            result = solver.solve(np.zeros(size), args=(np.full(size, 2.0),), **bounds)
            assert result.x == approx(np.ones(size))


class TestTrouble:
    @pytest.mark.parametrize(
        ("given", "error", "words"),
        [
            ({"Q": [1, 1]}, TypeError, "Did you mean 'q'"),
            ({"q": np.array([np.nan, 1])}, ValueError, "must be finite"),
            ({"q": np.ones(3)}, ValueError, "2 entries"),
            ({"q": np.ones(2), "lb": 2, "ub": 1}, ValueError, "no feasible value"),
            ({"q": np.ones(2), "x0": [1, 2, 3]}, ValueError, "2 entries"),
            ({"lb": 0, "bounds": (0, 1)}, TypeError, "either"),
            ({"callback": 3}, TypeError, "callable"),
        ],
    )
    def test_a_refused_call_changes_nothing(self, given, error, words):
        solver = Solver(LCP(M, [1, 1]))
        solver.solve(), solver.solve(q=np.array([-4.0, 1]))
        with pytest.raises(error, match=words):
            solver.solve(**given)
        assert (result := solver.solve()).x == approx([2, 0]) and result.nit == 0

    @pytest.mark.parametrize("size", [2, 100])
    def test_so_does_an_interruption(self, size):
        def interrupt(_):
            raise KeyboardInterrupt

        solver = Solver(Equation(cubic, args=(2.0,)))
        solver.solve(np.zeros(size))
        with pytest.raises(KeyboardInterrupt):
            solver.solve(args=(900.0,), callback=interrupt)
        assert solver.solve().nit == 0
        result = solver.solve(args=(2.01,))
        assert result.success and result.history[0].residual == approx(0.01, rel=1e-4)

    @pytest.mark.parametrize("size", [2, 100])
    def test_a_step_fails_within_its_jacobians_and_leaves_the_last_one_in_place(self, size):
        solver = Solver(Equation(lambda u, a: np.tanh(u) - a, args=(0.5,)), options={"maxjev": 4})
        assert solver.solve(np.full(size, 0.5)).success
        failed = solver.solve(args=(1.5,))
        assert not failed.success and failed.njev <= 4
        result = solver.solve(args=(0.51,))
        assert result.x == approx(np.arctanh(0.51)) and result.njev == 0
        assert result.history[0].residual == approx(0.01)

    def test_where_the_last_solution_leads_nowhere_the_given_start_does(self):
        def fun(x, place):
            return (
                np.where(np.abs(x - place) < 1e-3, x - place, np.nan) if place < 60 else x - place
            )

        solver = Solver(Equation(fun, args=(70.0,)))
        solver.solve([50.0])
        assert solver.solve(args=(50.0005,)).x == approx([50.0005], abs=1e-7)

    def test_so_it_does_where_the_last_solution_lies_outside_the_new_domain(self):
        solver = Solver(Equation(lambda x, edge: math.log(x[0] - edge), args=(0.0,)))
        solver.solve([20.0])
        assert solver.solve(args=(3.0,)).x == approx([4])

    def test_the_time_limit_begins_anew_also_for_kept_factors(self, monkeypatch):
        job, clock = sequences.fronts(20), [0.0]
        monkeypatch.setattr("cpsolve._base.budget.perf_counter", lambda: clock[0])
        options = {"time_limit": 1, "linear_solver": "krylov"}
        solver = Solver(Equation(job.fun, jac=job.jac), options=options)
        x = solver.solve(job.start, args=(job.start,)).x
        clock[0] = 5
        assert (result := solver.solve(args=(x,))).success and result.njev == 0


class Count:
    value = 0


class HeavyCount(Count):
    def __init__(self):
        self.factors = lambda: "a lambda does not pickle"


class Counting:
    """Notes how often each kind of state has been met."""

    def __init__(self):
        self.seen = []

    def start(self, system):
        light, heavy = system.model.recall(Count), system.model.keep(HeavyCount)
        self.seen.append((system.model.is_warm, light.value, heavy.value))
        light.value, heavy.value = light.value + 1, heavy.value + 1
        return Newton().start(system)


def test_what_a_plugin_keeps_stays_with_the_solver_and_what_it_recalls_goes_with_a_result():
    method, problem = Method(plugin := Counting()), Equation(cubic, args=(2.0,))
    solver = Solver(problem, method, options={"maxiter": 9})
    solver.solve([0])
    assert not solver.solve(args=(1e30,), callback=stop).success
    result = pickle.loads(pickle.dumps(solver.solve(args=(3.0,))))
    solve(problem, result, method)
    solver.solve([0, 0])
    assert plugin.seen == [(False, 0, 0), (True, 1, 1), (True, 1, 1), (True, 2, 0), (False, 0, 0)]


def stop(_):
    raise StopIteration


def test_a_copy_goes_on_by_itself():
    solver = Solver(LCP(M, [1, 1]))
    solver.solve(), solver.solve(q=np.array([-4.0, 1]))
    twin = copy.copy(solver)
    assert twin.solve(q=np.array([1.0, -6])).x == approx([0, 3])
    assert solver.solve().x == approx([2, 0])


@pytest.mark.parametrize("size", [3, 70])
@pytest.mark.parametrize("kind", [Equation, NCP])
def test_memory_is_flat(kind, size):
    solver, held = Solver(kind(cubic, args=(1.0,))), []
    solver.solve(np.ones(size))
    tracemalloc.start()
    for _ in range(2):
        for a in 2 + np.sin(np.arange(150) / 5):
            assert solver.solve(args=(a,)).success
        gc.collect()
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[1] - held[0] < 10_000
