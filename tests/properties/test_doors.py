"""However a problem is written, and whichever door it takes, the answer is the planted one."""

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse as sp
from planted_problems import (
    ACCURACY,
    UPPER,
    WRITINGS,
    from_a_far_origin,
    from_another_origin,
    generator,
    in_another_order,
    in_other_units,
    jacobian,
    plainly,
    planted,
    value,
    with_zeros,
)
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse.linalg import aslinearoperator

import cpsolve
from cpsolve import GNEP, LCP, MCP, VI, Equation, Player, batch, solve
from cpsolve._interfaces.cli import main

DOORS = {}


def door(name, **kind):
    """A door gets a planted problem of this kind, and returns something with `x` and `success`."""

    def register(function):
        DOORS[name] = function, kind
        return function

    return register


def answer(x, success):
    return SimpleNamespace(x=x, success=success)


def as_mcp(p, **keywords):
    return MCP(value, p.lb, p.ub, args=p.data, **keywords)


def sparse_jacobian(x, *data):
    return sp.csr_array(jacobian(x, *data))


def operator_jacobian(x, *data):
    return aslinearoperator(jacobian(x, *data))


SOURCES = {
    "differences": None,
    "central differences": "3-point",
    "complex steps": "cs",
    "a dense Jacobian": jacobian,
    "a sparse Jacobian": sparse_jacobian,
}
for source, given in SOURCES.items():
    door(source)(lambda p, jac=given: solve(as_mcp(p, jac=jac), p.start))


@door("an operator")
def _(p):
    return solve(as_mcp(p, jac=operator_jacobian), p.start)


@door("value and Jacobian together")
def _(p):
    return solve(MCP(lambda x: (p.fun(x), p.jac(x)), p.lb, p.ub, jac=True), p.start)


@door("a pattern", size=70)
def _(p):
    return solve(as_mcp(p, jac_sparsity=p.A != 0), p.start)


@door("a large sparse Jacobian", size=70)
def _(p):
    return solve(as_mcp(p, jac=sparse_jacobian), p.start)


@door("a warm start")
def _(p):
    A, c, q, *writing = p.data
    earlier = as_mcp(p).with_args(A, c, q + 0.3, *writing).compile()
    return solve(earlier.with_args(*p.data), solve(earlier, p.start))


@door("named blocks")
def _(p):
    def split(vector):
        return {"first": vector[0], "others": vector[1:]}

    def fun(blocks):
        rows = split(p.fun(np.r_[blocks["first"], blocks["others"]]))
        return dict(reversed(rows.items()))

    found = solve(MCP(fun, split(p.lb), split(p.ub)), split(p.start))
    return answer(np.r_[found.x["first"], found.x["others"]], found.success)


@door("labelled blocks")
def _(p):
    pd = pytest.importorskip("pandas")

    def labelled(vector):
        return {"x": pd.Series(vector, [f"item {k}" for k in range(p.size)])}

    def backwards(vector):
        return {"x": labelled(vector)["x"][::-1]}

    problem = MCP(lambda v: backwards(p.fun(v["x"].to_numpy())), backwards(p.lb), labelled(p.ub))
    found = solve(problem, labelled(p.start))
    return answer(found.x["x"], found.success)


@door("solve_many")
def _(p):
    return cpsolve.solve_many([MCP(np.cos, 0, 1), as_mcp(p)], [[0.5], p.start])[1]


def affine(p):
    return p.jac(p.x), p.fun(np.zeros(p.size))


for form in (np.array, sp.csr_array, sp.coo_matrix):

    @door(f"an LCP's {form.__name__}", linear=True)
    def _(p, form=form):
        M, q = affine(p)
        return solve(LCP(form(M), q, p.lb, p.ub))


@door("an Equation", bounded=False)
def _(p):
    return solve(Equation(p.fun), p.start)


@door("an Equation with spare rows", bounded=False)
def _(p):
    return solve(Equation(lambda x: np.r_[p.fun(x), 2 * p.fun(x)[:1]]), p.start)


@door("root", bounded=False)
def _(p):
    return cpsolve.root(value, p.start, p.data)


@door("root with a Jacobian and bounds", bounded=False)
def _(p):
    return cpsolve.root(value, p.start, p.data, jac=jacobian, bounds=(p.written(-3), np.inf))


@door("fsolve", bounded=False)
def _(p):
    x, _, flag, _ = cpsolve.fsolve(value, p.start, p.data, full_output=True)
    return answer(x, flag == 1)


@door("a VI with bounds")
def _(p):
    return solve(VI(p.fun, bounds=Bounds(p.lb, p.ub)), p.start)


@door("a VI with linear constraints")
def _(p):
    return solve(VI(p.fun, constraints=LinearConstraint(np.eye(p.size), p.lb, p.ub)), p.start)


@door("a VI with nonlinear constraints")
def _(p):
    limits = NonlinearConstraint(lambda x: x, p.lb, p.ub)
    return solve(VI(p.fun, jac=p.jac, constraints=limits), p.start)


def player(p, own):
    bounds = Bounds(p.lb[own], p.ub[own])
    return Player(p.x[own].size, gradient=lambda x: p.fun(x)[own], bounds=bounds)


@door("a game")
def _(p):
    return solve(GNEP([player(p, slice(0, 1)), player(p, slice(1, None))]), p.start)


def in_a_batch(p):
    """Its data as the middle row, between two problems with other offsets."""
    A, c, q, origin, unit, weight = (np.stack([each] * 3) for each in p.data)
    return A, c, q + np.array([[1.0], [0.0], [-1.0]]), origin, unit, weight


def stacked_value(x, *data):
    return np.array([value(*row) for row in zip(x, *data, strict=True)])


def middle_row(found):
    return answer(found.x[1], found.success[1])


@door("batch.lcp", linear=True)
def _(p):
    M, q = affine(p)
    return middle_row(batch.lcp(M, [q + p.weight, q, q - p.weight], p.lb, p.ub))


@door("batch.mcp")
def _(p):
    return middle_row(batch.mcp(stacked_value, p.start, lb=p.lb, ub=p.ub, args=in_a_batch(p)))


@door("batch.root", bounded=False)
def _(p):
    return middle_row(batch.root(stacked_value, np.stack([p.start] * 3), in_a_batch(p)))


@door("batch.root of scalars", size=1, bounded=False)
def _(p):
    found = batch.root(lambda x, shift: p.fun(x[None])[0] + shift, p.start[0], (p.weight * [1, 0],))
    return middle_row(found)


@door("JAX", size=4)
def _(p):
    pytest.importorskip("jax")
    return solve(as_mcp(p, jac="jax"), p.start)


@door("compiled JAX", size=4)
def _(p):
    pytest.importorskip("jax")
    earlier = as_mcp(p, jac="jax").with_args(*(2 * each for each in p.data)).compile()
    solve(earlier, p.start, options={"maxiter": 1})
    return solve(earlier.with_args(*p.data), p.start)


@door("cpsolve.jax", size=4)
def _(p):
    jax = pytest.importorskip("jax")
    with jax.enable_x64(True):
        found = pytest.importorskip("cpsolve.jax").solve(
            value, p.start, args=p.data, lb=p.lb, ub=p.ub
        )
    return answer(np.asarray(found.x), bool(found.success))


for kind in ("SX", "MX"):

    @door(f"CasADi's {kind}")
    def _(p, kind=kind):
        symbol = getattr(pytest.importorskip("casadi"), kind).sym
        x, data = symbol("x", p.size), [symbol("p", *each.shape) for each in p.data]
        return solve(MCP.from_casadi(x, value(x, *data), p.lb, p.ub, p=data, args=p.data), p.start)


@door("PyTorch")
def _(p):
    torch = pytest.importorskip("torch")
    data = tuple(map(torch.tensor, p.data))
    return pytest.importorskip("cpsolve_torch").solve(value, p.start, args=data, lb=p.lb, ub=p.ub)


def in_pyomo(p):
    pyo, mpec = pytest.importorskip("pyomo.environ"), pytest.importorskip("pyomo.mpec")
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(p.size), initialize=dict(enumerate(p.start.tolist())))
    x = np.array(list(model.x.values()), object)
    model.pairs = mpec.ComplementarityList()
    model.equations = pyo.ConstraintList()
    for row, variable, low, high in zip(p.fun(x), x, p.lb.tolist(), p.ub.tolist(), strict=True):
        if low > -np.inf and high < np.inf:
            model.pairs.add(mpec.complements(pyo.inequality(low, variable, high), row))
        elif low > -np.inf:
            model.pairs.add(mpec.complements(variable >= low, row >= 0))
        elif high < np.inf:
            model.pairs.add(mpec.complements(variable <= high, row <= 0))
        else:
            model.equations.add(row == 0)
    return pyo, model


@door("Pyomo")
def _(p):
    pyo, model = in_pyomo(p)
    pytest.importorskip("cpsolve.pyomo")
    results = pyo.SolverFactory("cpsolve").solve(model)
    return answer([x.value for x in model.x.values()], pyo.check_optimal_termination(results))


@door("an .nl file")
def _(p):
    # Pyomo 6.11 cannot write a pair whose variable has two bounds, so the idle one is dropped.
    below = np.where(p.side == UPPER, np.inf, p.below)
    pyo, model = in_pyomo(replace(p, below=below, above=np.inf))
    pyo.TransformationFactory("mpec.nl").apply_to(model)
    with TemporaryDirectory() as folder:
        stub = Path(folder, "model")
        model.write(f"{stub}.nl", io_options={"symbolic_solver_labels": True})
        main([str(stub), "-AMPL"])
        names = stub.with_suffix(".col").read_text().splitlines()
        *lines, status = stub.with_suffix(".sol").read_text().splitlines()
    values = dict(zip(names, map(float, lines[-len(names) :]), strict=True))
    return answer([values[x.name] for x in model.x.values()], status.endswith(" 0"))


def expect_known_faults(request, writing, name=None):
    """These fail on some seeds."""
    if writing is from_a_far_origin:
        reason = "differences step by a share of x, which leaves up to a hundred spacings of it"
    elif writing is in_other_units and name == "an operator":
        reason = "an operator has no entries by which its rows and columns could be scaled"
    else:
        return
    request.applymarker(pytest.mark.xfail(reason=reason, raises=AssertionError))


@pytest.mark.seeds(1)
@pytest.mark.parametrize("writing", WRITINGS)
@pytest.mark.parametrize("name", DOORS)
def test_the_planted_solution_is_found(name, writing, seed, request):
    expect_known_faults(request, writing, name)
    enter, kind = DOORS[name]
    rng = generator(name, writing.__name__, seed)
    problem = writing(planted(rng, **kind), rng)
    found = enter(problem)
    assert found.success
    assert problem.error(found.x) < ACCURACY


@pytest.mark.seeds(1)
@pytest.mark.parametrize("writing", WRITINGS)
@pytest.mark.parametrize("method", ["path", "lp-newton", "piecewise-lm", "gauss-newton", "hybrid"])
def test_a_papers_method_succeeds_at_the_planted_solution_or_not_at_all(
    method, writing, seed, request
):
    expect_known_faults(request, writing)
    rng = generator(method, writing.__name__, seed)
    problem = writing(planted(rng), rng)
    found = solve(as_mcp(problem, jac=jacobian), problem.start, method, options={"maxiter": 30})
    assert not found.success or problem.error(found.x) < ACCURACY


@pytest.mark.seeds(3)
@pytest.mark.parametrize("writing", WRITINGS)
def test_verify_accepts_the_planted_solution(writing, seed, request):
    expect_known_faults(request, writing)
    rng = generator("accepts", writing.__name__, seed)
    problem = writing(planted(rng), rng)
    assert cpsolve.verify(as_mcp(problem), problem.x, x0=problem.start).success


@pytest.mark.seeds(3)
@pytest.mark.parametrize("writing", WRITINGS)
def test_verify_refuses_a_point_beside_it(writing, seed, request):
    expect_known_faults(request, writing)
    rng = generator("refuses", writing.__name__, seed)
    problem = writing(planted(rng), rng)
    inward = np.where(problem.side == 0, rng.choice([-1, 1], problem.size), -problem.side)
    moved = 1e-3 * inward * (np.arange(problem.size) == rng.integers(problem.size))
    beside = problem.written(problem.solution + moved)
    assert not cpsolve.verify(as_mcp(problem), beside, x0=problem.start).success


@pytest.mark.seeds(1)
@pytest.mark.parametrize("writing", WRITINGS)
def test_sparsity_finds_the_planted_pattern(writing, seed, request):
    expect_known_faults(request, writing)
    rng = generator("sparsity", writing.__name__, seed)
    banded = sum(np.diag(rng.uniform(0.5, 1, 150 - abs(k)), k) for k in (-7, -1, 0, 2))
    problem = writing(replace(planted(rng, size=150), A=banded), rng)
    found = cpsolve.sparsity(value, problem.start, args=problem.data)
    assert found is not None
    assert np.array_equal(found.toarray() != 0, problem.A != 0)


@pytest.mark.seeds(1)
@pytest.mark.parametrize("writing", [plainly, in_another_order, from_another_origin, with_zeros])
def test_check_equilibrium_finds_a_players_best_response(writing, seed):
    rng = generator("responses", writing.__name__, seed)
    problem = writing(planted(rng, size=3), rng)
    game = GNEP([player(problem, slice(k, k + 1)) for k in range(3)])
    assert cpsolve.check_equilibrium(game, problem.x, starts=1)
    strayed = problem.x + 0.2 * np.array([-problem.side[0] or 1, 0, 0])
    check = cpsolve.check_equilibrium(game, strayed, starts=1)
    assert not check
    assert check.responses[0] == pytest.approx(problem.x[:1], abs=1e-3)
