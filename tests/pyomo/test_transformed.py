"""Pyomo's client for PATH leaves a model transformed, and its pairs still hold."""

import pytest

pyo, mpec = pytest.importorskip("pyomo.environ"), pytest.importorskip("pyomo.mpec")
pytest.importorskip("cpsolve.pyomo")


@pytest.mark.parametrize("transformation", ["mpec.nl", "mpec.standard_form"])
@pytest.mark.parametrize("spare_equality", [False, True])
@pytest.mark.parametrize(("total", "solid"), [(3, 2), (0.5, 0)])
def test_a_salt_dissolves_until_its_solution_is_saturated(
    total, solid, spare_equality, transformation
):
    m = pyo.ConcreteModel()
    m.anion, m.cation, m.solid = (pyo.Var(initialize=start) for start in (0.5, 0.5, 2.5))
    m.anions = pyo.Constraint(expr=m.anion + m.solid == total)
    m.cations = pyo.Constraint(expr=m.cation + m.solid == total)
    if spare_equality:
        m.charge = pyo.Constraint(expr=m.anion == m.cation)
    m.pair = mpec.Complementarity(expr=mpec.complements(m.solid >= 0, m.anion * m.cation <= 1))
    pyo.TransformationFactory(transformation).apply_to(m)
    pyo.assert_optimal_termination(pyo.SolverFactory("cpsolve").solve(m))
    assert m.solid.value == pytest.approx(solid, abs=1e-7)
