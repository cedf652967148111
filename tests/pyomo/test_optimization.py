"""Models with an objective, in this process and through .nl files."""

import numpy as np
import pytest

pyo = pytest.importorskip("pyomo.environ")

from generated_mpecs import generate  # noqa: E402
from pyomo.mpec import Complementarity, complements  # noqa: E402

import cpsolve.pyomo  # noqa: E402
from cpsolve._interfaces.cli import main  # noqa: E402


def written(problem, sense=pyo.minimize):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(problem.c.size), bounds=(-problem.reach, problem.reach), initialize=1)
    x = np.array(list(m.x.values()), object)
    # The square keeps a variable in the model whose other coefficients are all zero.
    m.goal = pyo.Objective(expr=sense * (problem.objective(x) + 1e-12 * (x @ x)), sense=sense)
    m.rows = pyo.Constraint(
        range(problem.b.size),
        rule=lambda _, k: (
            problem.A[k] @ x <= problem.b[k] if problem.A[k].any() else pyo.Constraint.Skip
        ),
    )
    G, H = problem.G @ x + problem.g, problem.H @ x + problem.h
    m.pairs = Complementarity(range(G.size), rule=lambda _, k: complements(G[k] >= 0, H[k] >= 0))
    return m


def assert_stationary(problem, x):
    assert problem.violation(x) <= 1e-8 and problem.steepest_slope(x) >= -1e-4


@pytest.mark.seeds(10)
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_a_generated_model_is_solved(seed, sense):
    m, solver = written(problem := generate(seed, True), sense), pyo.SolverFactory("cpsolve")
    assert pyo.check_optimal_termination(solver.solve(m))
    assert solver.result.objective == pytest.approx(m.goal(), abs=1e-9)
    assert_stationary(problem, np.array([x.value for x in m.x.values()]))


@pytest.mark.seeds(10)
def test_so_is_its_file(seed, tmp_path):
    m = written(problem := generate(seed, True), pyo.maximize)
    pyo.TransformationFactory("mpec.nl").apply_to(m)
    m.write(file := str(tmp_path / "m.nl"), io_options={"symbolic_solver_labels": True})
    result = cpsolve.solve(*cpsolve.read_nl(file))
    x = np.array([result.x[list(result.names).index(x.name)] for x in m.x.values()])
    assert result.success and result.objective == pytest.approx(-problem.objective(x), abs=1e-8)
    assert_stationary(problem, x)


def corner(expression):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=1), pyo.Var(initialize=1)
    m.pair = Complementarity(expr=complements(m.x >= 0, m.y >= 0))
    m.goal = pyo.Objective(expr=expression(m.x, m.y))
    return m


def test_a_fixed_variable_keeps_its_pair():
    m = corner(lambda x, y: (x - 1) ** 2 + (y - 5) ** 2)
    m.x.fix(2)
    assert pyo.check_optimal_termination(pyo.SolverFactory("cpsolve").solve(m)) and m.y.value == 0


def test_a_pair_with_a_range():
    m = corner(lambda x, y: (x - 3) ** 2 + (y + 2) ** 2)
    m.pair.set_value(complements(pyo.inequality(0, m.x, 1), m.y))
    pyo.SolverFactory("cpsolve").solve(m)
    assert (m.x.value, m.y.value) == pytest.approx((1, -2))


@pytest.mark.parametrize(
    ("goal", "condition", "code"),
    [(lambda x, y: y - x, "unbounded", 300), (lambda x, y: (x - 2) ** 2 + y, "optimal", 0)],
)
def test_each_client_gets_its_own_status(goal, condition, code, tmp_path, capsys):
    results = pyo.SolverFactory("cpsolve").solve(corner(goal))
    assert results.solver.termination_condition == condition
    pyo.TransformationFactory("mpec.nl").apply_to(m := corner(goal))
    m.write(file := str(tmp_path / "m.nl"), io_options={"symbolic_solver_labels": True})
    main([file, "-AMPL"])
    assert (tmp_path / "m.sol").read_text().split()[-1] == str(code)
    assert main(["run", file]) == (code != 0) and "variable" in capsys.readouterr().out
