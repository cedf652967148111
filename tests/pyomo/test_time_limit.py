"""The time limit runs from the call of `solve`."""

import pytest

pyo = pytest.importorskip("pyomo.environ")

from cpsolve._interfaces.square import Square  # noqa: E402
from cpsolve.pyomo import solver  # noqa: E402


@pytest.fixture
def model(monkeypatch):
    """A model whose translation takes 100 seconds by the solver's clock."""
    now, translate = [0.0], solver.read_model

    def slowly(model):
        now[0] += 100
        return translate(model)

    monkeypatch.setattr(solver, "perf_counter", lambda: now[0])
    monkeypatch.setattr(solver, "read_model", slowly)
    model = pyo.ConcreteModel()
    model.x = pyo.Var(initialize=1)
    model.cube = pyo.Constraint(expr=model.x**3 == 27)
    return model


@pytest.mark.parametrize(
    "limit", [{"timelimit": 60}, {"options": {"time_limit": 60}}, {"options": "timelimit=60"}]
)
def test_a_translation_that_uses_up_the_time_leaves_none_for_steps(model, limit):
    results = pyo.SolverFactory("cpsolve").solve(model, **limit)
    assert results.solver.termination_condition == pyo.TerminationCondition.maxTimeLimit
    assert model.x.value == 1


def test_the_solve_gets_what_the_translation_has_left(model, monkeypatch):
    limits, solve = [], Square.solve

    def watched(self, x0, method, callback, options):
        limits.append(options["time_limit"])
        return solve(self, x0, method, callback, options)

    monkeypatch.setattr(Square, "solve", watched)
    assert pyo.check_optimal_termination(pyo.SolverFactory("cpsolve").solve(model, timelimit=160))
    assert limits == [60]
