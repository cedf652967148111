import numpy as np
import pytest
import scipy.sparse as sp

from cpsolve import LCP, MCP, Equation, Method, library, solve
from cpsolve.directions import Newton

MODELS = {
    "power_grid": 15,
    "quadratic_program": 600,
    "gas_market": 4,
    "traffic": 6,
    "elastic_contact": 7,
    "spatial_market": 100,
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", MODELS)
def test_generated_models_with_shuffled_variables(kind, seed, natural_residual):
    entry = getattr(library, kind)(MODELS[kind], seed=seed)
    given, x0 = entry.problem, entry.starts[0]
    back = np.argsort(order := np.random.default_rng(seed).permutation(x0.size))
    lb, ub = (np.resize(side, x0.size) for side in (given.lb, given.ub))
    if isinstance(given, LCP):
        problem = LCP(given.M[order][:, order], given.q[order], lb[order], ub[order])
    else:

        def jac(x):
            return sp.csr_array(given.jac(x[back]))[order][:, order]

        problem = MCP(lambda x: given.fun(x[back])[order], lb[order], ub[order], jac=jac)
    result = solve(problem, x0[order])
    assert result.success and natural_residual(given.fun, lb, ub, result.x[back]) < 1e-8
    assert result.nit < 80


def test_the_sign_of_an_equation_costs_nothing():
    results = [solve(library.gas_market(4, mixed_signs=mixed).problem) for mixed in (True, False)]
    assert results[0].nit == results[1].nit and results[0].x == pytest.approx(results[1].x)


def test_soft_bounds_find_a_free_boundary_in_few_steps():
    results = [solve(library.basket_option(side).problem) for side in (30, 120)]
    assert all(result.success and result.nit < 14 for result in results)


def test_a_direction_learns_which_step_was_accepted():
    seen = []

    class Watching:
        def start(self, system):
            def offer(linear):
                return Newton().start(system)(linear)

            offer.accepted = lambda path, step: seen.append(path.parameter_of(step.point))
            return offer

    result = solve(Equation(np.arctan), [10], Method(Watching()))
    assert seen == [entry.t for entry in result.history[1:]] and min(seen) < 1


def test_the_dogleg_crosses_rosenbrocks_valley():
    problem = Equation(lambda x: [10 * (x[1] - x[0] ** 2), 1 - x[0]])
    assert solve(problem, [-1.2, 1], "dogleg").x == pytest.approx([1, 1])


def test_warm_state_belongs_to_its_class_and_leaves_the_earlier_result_alone():
    seen = []

    class Memory:
        runs = 0

    class Counting:
        def start(self, system):
            memory = system.model.recall(Memory)
            memory.runs += 1
            seen.append(memory.runs)
            return Newton().start(system)

    first = solve(Equation(lambda x: x - 1), [0], method := Method(Counting()))
    for shift in (2, 3):
        solve(Equation(lambda x, a: x - a, args=shift), first, method)
    assert seen == [1, 2, 2]
