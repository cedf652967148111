import io

import numpy as np
import pytest

from cpsolve import library
from cpsolve.library.entry import table

pyo = pytest.importorskip("pyomo.environ")
pytest.importorskip("cpsolve.pyomo")
from pyomo.mpec import Complementarity, ComplementarityList, complements  # noqa: E402


def solved(model, **keywords):
    return pyo.check_optimal_termination(pyo.SolverFactory("cpsolve").solve(model, **keywords))


def values(*variables):
    return [v.value for variable in variables for v in variable.values()]


def two_variables():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(), pyo.Var()
    return model


def test_the_transport_market_and_its_mutable_parameter():
    capacity, demand, cost, elasticity, usual = table("complementarity", "transmcp", *"abcer")
    m = pyo.ConcreteModel()
    m.I, m.J = pyo.RangeSet(0, 1), pyo.RangeSet(0, 2)
    m.c = pyo.Param(m.I, m.J, initialize=lambda m, i, j: cost[i, j], mutable=True)
    m.x = pyo.Var(m.I, m.J, within=pyo.NonNegativeReals)
    m.w, m.p = pyo.Var(m.I, initialize=1), pyo.Var(m.J, within=pyo.NonNegativeReals)
    m.profit = Complementarity(
        m.I, m.J, rule=lambda m, i, j: complements(m.w[i] + m.c[i, j] >= m.p[j], m.x[i, j] >= 0)
    )
    m.supply = Complementarity(
        m.I, rule=lambda m, i: complements(sum(m.x[i, :]) <= capacity[i], m.w[i] >= 0)
    )
    m.demand = Complementarity(
        m.J,
        rule=lambda m, j: complements(
            m.p[j] >= 0, sum(m.x[:, j]) >= demand[j] * (usual[j] / m.p[j]) ** elasticity[j]
        ),
    )
    before = [component.name for component in m.component_objects()]
    assert solved(m) and values(m.p) == pytest.approx(usual)
    m.c[0, 1] = cost[0, 1] / 2
    assert solved(m)
    reference = library.get("transmcp_elastic_cheap").solution
    assert values(m.x, m.w, m.p) == pytest.approx(reference, abs=1e-6)
    assert [component.name for component in m.component_objects()] == before


def test_a_scarf_economy_with_a_numeraire_and_income_equations():
    endowment, taste, sigma, activity = table("complementarity", "scarf_a", *"EWsA")
    goods, homes, sectors, m = range(6), range(5), range(8), pyo.ConcreteModel()
    m.p, m.y, m.income = (
        pyo.Var(goods, initialize=1),
        pyo.Var(sectors),
        pyo.Var(homes, initialize=9),
    )
    m.earn = pyo.Constraint(
        homes, rule=lambda m, h: m.income[h] == endowment[h] @ list(m.p.values())
    )
    m.level = pyo.Expression(
        homes,
        rule=lambda m, h: sum(taste[h, i] * m.p[i] ** (1 - sigma[h]) for i in goods if taste[h, i]),
    )

    def market(m, i):
        demand = sum(
            m.income[h] * taste[h, i] / m.p[i] ** sigma[h] / m.level[h]
            for h in homes
            if taste[h, i]
        )
        supply = endowment[:, i].sum() + sum(activity[i, j] * m.y[j] for j in sectors)
        return complements(m.p[i] >= 0, supply >= demand)

    m.market = Complementarity(goods, rule=market)
    m.profit = Complementarity(
        sectors,
        rule=lambda m, j: complements(
            m.y[j] >= 0, sum(activity[i, j] * m.p[i] for i in goods) <= 0
        ),
    )
    m.p[0].fix(1)
    assert solved(m)
    assert values(m.p, m.y)[1:] == pytest.approx(library.get("scarfanum").solution, abs=1e-6)


@pytest.mark.parametrize("swap", [False, True])
@pytest.mark.parametrize(
    ("sides", "x"),
    [
        (lambda x: (x >= 1, x - 3 >= 0), 3),
        (lambda x: (x >= 5, x >= 3), 5),
        (lambda x: (x <= 1, x <= 3), 1),
        (lambda x: (x <= 5, 3 - x >= 0), 3),
        (lambda x: (x >= 1, -x <= 3), 1),
        (lambda x: (pyo.inequality(0, x, 2), x - 3), 2),
        (lambda x: (pyo.inequality(0, x, 2), x + 3), 0),
        (lambda x: (pyo.inequality(0, 2 * x + 1, 2), pyo.exp(x) - 3), 0.5),
        (lambda x: (2 * x >= 4, x**3 >= 1), 2),
        (lambda x: (x**3 == 8, x), 2),
        (lambda x: (x == 4, x), 4),
        (lambda x: (abs(x) + pyo.Expr_if(x >= 1, x, 1) >= 6, x >= 0), 3),
    ],
)
def test_every_form_of_complements(sides, x, swap):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=1)
    m.c = Complementarity(expr=complements(*sides(m.x)[:: -1 if swap else 1]))
    assert solved(m) and m.x.value == pytest.approx(x)


def test_blocks_lists_skipped_and_deactivated_parts():
    m = two_variables()
    m.unused, m.on, m.off = pyo.Var(), pyo.Block(), pyo.Block()
    m.on.pairs = ComplementarityList()
    m.on.pairs.add(complements(m.x >= 0, m.x >= m.y))
    m.on.pairs.add(complements(m.x >= 9, m.x >= 0)).deactivate()
    m.on.skipped = Complementarity([1], rule=lambda b, i: Complementarity.Skip)
    m.on.equal = pyo.Constraint(expr=m.y == 2)
    m.off.equal, m.off.goal = pyo.Constraint(expr=m.y == 5), pyo.Objective(expr=m.x)
    m.off.deactivate()
    assert solved(m) and [m.x.value, m.y.value, m.unused.value] == [2, 2, None]


def test_a_declared_bound_narrows_a_pair_but_never_excuses_an_equality():
    m = two_variables()
    m.x.setub(2), m.y.setlb(0)
    m.pair, m.equal = (
        Complementarity(expr=complements(m.x >= 0, m.x >= 5)),
        pyo.Constraint(expr=m.x - m.y == 1),
    )
    assert solved(m) and [m.x.value, m.y.value] == pytest.approx([2, 1])
    m.equal.set_value(m.y + m.x == 1)
    results = pyo.SolverFactory("cpsolve").solve(m)
    assert not pyo.check_optimal_termination(results) and "equal" in results.solver.message


def test_the_common_options_of_path_keep_their_meaning():
    def outcome(**options):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(initialize=9)
        m.hard = Complementarity(expr=complements(m.x >= 0, pyo.exp(m.x) >= 5))
        return pyo.SolverFactory("cpsolve").solve(m, options=options).solver

    assert outcome(major_iteration_limit=2).termination_condition == "maxIterations"
    assert outcome(convergence_tolerance=0.1).iterations < outcome().iterations


def test_tee_options_load_solutions_and_statuses(capsys):
    m = two_variables()
    m.hard = Complementarity(expr=complements(m.x >= 0, pyo.exp(m.x) >= 5))
    solver = pyo.SolverFactory("cpsolve")
    results = solver.solve(m, tee=True, load_solutions=False, options={"method": "path"})
    assert m.x.value is None and "d-step" in capsys.readouterr().out
    m.solutions.load_from(results)
    assert m.x.value == pytest.approx(np.log(5))
    results.write(ostream=io.StringIO())
    solver.options["maxiter"], m.x.value = 1, 9
    results = solver.solve(m)
    assert (
        results.solver.termination_condition == "maxIterations" and "hard" in results.solver.message
    )
    m.hard.set_value(complements(m.x >= 0, -m.x >= 1))
    assert pyo.SolverFactory("cpsolve").solve(m).solver.termination_condition == "infeasible"


@pytest.mark.parametrize(
    ("words", "spoil"),
    [
        ("objective.*extra", lambda m: pyo.Objective([1, 2], rule=lambda _, k: k * m.x)),
        ("without a variable: extra", lambda m: pyo.Constraint(expr=m.x == 1)),
        ("without a condition: y", lambda m: m.pair.set_value(complements(m.x >= 0, m.y >= 1))),
        ("continuous.*x", lambda m: setattr(m.x, "domain", pyo.Integers)),
        ("pair must have exactly two", lambda m: m.pair.set_value(complements(m.x >= 0, m.x))),
    ],
)
def test_what_does_not_fit_is_named(words, spoil):
    m = two_variables()
    m.pair = Complementarity(expr=complements(m.x >= 0, m.x >= 1))
    m.extra = spoil(m)
    with pytest.raises(ValueError, match=words):
        solved(m)


def test_a_model_of_pyomos_kernel_layer_is_solved():
    kernel = pytest.importorskip("pyomo.kernel")
    m = kernel.block()
    m.width, m.height = kernel.variable(value=5), kernel.variable(value=1)
    m.area = kernel.constraint(m.width * m.height == 12)
    m.shape = kernel.constraint(m.width == 3 * m.height)
    pyo.assert_optimal_termination(pyo.SolverFactory("cpsolve").solve(m))
    assert (m.width.value, m.height.value) == pytest.approx((6, 2))
