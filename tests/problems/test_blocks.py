import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import LinearConstraint, NonlinearConstraint

import cpsolve
from cpsolve import LCP, MCP, NCP, VI, Equation, sensitivity, solve

COST = np.array([[1.0, 3.0], [2.0, 2.0]])
START = {"flow": np.ones((2, 2)), "price": np.ones(2)}
LOWER = {"price": 0.01, "flow": 0}
SUMS = np.tile(np.eye(2), 2)


def conditions(v, demand=12):
    return {"price": v["flow"].sum(axis=0) - demand / v["price"], "flow": COST - v["price"]}


def nested(v):
    return {
        "price": {"flow": SUMS, "price": np.diag(12 / v["price"] ** 2)},
        "flow": {"price": -SUMS.T},
    }


def paired(v):
    return {(r, c): sp.csr_array(part) for r, row in nested(v).items() for c, part in row.items()}


def whole(v):
    return np.block([[np.zeros((4, 4)), -SUMS.T], [SUMS, np.diag(12 / v["price"] ** 2)]])


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        *({"jac": jac} for jac in ("cs", "3-point", "jax", nested, paired, whole)),
        {"jac_sparsity": nested(START)},
        {"jac_sparsity": whole(START), "jac": "jax"},
    ],
)
def test_every_kind_of_derivative(keywords):
    if keywords.get("jac") == "jax":
        pytest.importorskip("jax")
    problem = MCP(conditions, lb=LOWER, **keywords)
    result = solve(problem, START)
    assert result.x["flow"] == pytest.approx(np.diag([12, 6])) and result.x[
        "price"
    ] == pytest.approx([1, 2])
    assert result.fun["flow"] == pytest.approx(1 - np.eye(2)) and cpsolve.check_jacobian(
        problem, START
    )


def test_warm_starts_callbacks_sensitivities_and_printing():
    seen, problem = [], MCP(conditions, lb=LOWER)
    result = solve(problem, START, callback=lambda state: seen.append(state.x["price"]))
    assert seen[-1] == pytest.approx([1, 2]) and "flow[1, 0]" in repr(result) + result._repr_html_()
    assert solve(problem, pickle.loads(pickle.dumps(result))).nit == 0
    dfun = {"price": -1 / result.x["price"]}
    assert sensitivity(problem, result, dfun)["flow"] == pytest.approx(np.diag([1, 0.5]), abs=1e-6)
    assert sensitivity(problem, result, {"price": np.eye(2)})["flow"].shape == (2, 2, 2)
    assert sensitivity(problem, result, dfun, adjoint={"flow": np.ones((2, 2))}) == pytest.approx(
        1.5
    )
    many = cpsolve.solve_many([MCP(conditions, lb=LOWER, args=d) for d in (2, 4)], START)
    assert [r.x["flow"][0, 0] for r in many] == pytest.approx([2, 4])


def test_equations_may_name_their_own_rows():
    def fun(v):
        return {"circle": v["p"] @ v["p"] - v["r"] ** 2, "rest": [v["r"] - 5, v["p"][0] - 3]}

    result = solve(Equation(fun, bounds={"p": ([0, -9], [9, 0])}), {"r": 1, "p": [1, -1]})
    assert result.x["p"] == pytest.approx([3, -4]) and isinstance(result.x["r"], float)
    assert list(result.fun) == ["circle", "rest"]
    failed = solve(
        Equation(lambda v: {"gap": v["a"] ** 2 + 1, "sum": v["a"]}), {"a": 1, "idle": [0, 0]}
    )
    assert "gap (1)" in failed.message and "zero columns: idle[0]" in failed.summary()


def test_constraints_of_a_variational_inequality():
    disc = NonlinearConstraint(
        lambda v: v["a"] ** 2 + v["b"] ** 2, 0, 1, jac=lambda v: {"b": 2 * v["b"], "a": 2 * v["a"]}
    )
    constraints = [disc, LinearConstraint([[1, 0]], ub=0.6)]
    problem = VI(
        lambda v: {"b": v["b"] - 2, "a": v["a"] - 2}, constraints=constraints, bounds=({"a": 0}, 9)
    )
    assert solve(problem, {"a": 0, "b": 0}).x == pytest.approx({"a": 0.6, "b": 0.8})


def test_pandas_goes_by_label():
    pd = pytest.importorskip("pandas")
    cost = pd.DataFrame(COST, ["north", "south"], ["oil", "gas"])
    start = {"price": pd.Series(1.0, ["oil", "gas"]), "flow": 0 * cost + 1}

    def fun(v):
        return {
            "price": (v["flow"].sum() - 12 / v["price"])[::-1],
            "flow": (cost - v["price"]).iloc[::-1],
        }

    ub = {"flow": pd.Series({"south": 99, "north": 6}), "price": pd.Series({"gas": 9, "oil": 8})}
    problem = MCP(fun, lb=LOWER, ub=ub)
    result = solve(problem, start)
    assert result.x["flow"].loc["north", "oil"] == 6 and result.x["price"]["gas"] == pytest.approx(
        2
    )
    dfun = {"price": pd.DataFrame({"demand": -1 / result.x["price"][::-1]})}
    slopes = sensitivity(problem := MCP(fun, lb=LOWER), solve(problem, start), dfun)
    assert slopes["price"].loc["gas", "demand"] == pytest.approx(0, abs=1e-6)
    assert cpsolve.diagnose(problem, start).worst[0].name == "price[oil]"
    with pytest.raises(ValueError, match="'price' of lb lacks the label 'gas'"):
        solve(MCP(fun, lb={"price": pd.Series({"oil": 0})}), start)


@pytest.mark.parametrize(
    ("problem", "x0", "words"),
    [
        (NCP(lambda v: {"price": v["price"]}), START, "lacks the block 'flow'"),
        (Equation(lambda v: {"price": v["price"]}), START, "lacks the block 'flow'"),
        (NCP(lambda v: {**v, "flows": 1}), START, "'flows'. Did you mean 'flow'"),
        (
            NCP(lambda v: {**v, "flow": np.ones(4)}),
            START,
            "'flow' of the value of fun must have shape",
        ),
        (NCP(lambda v: np.ones(6)), START, "must be a dict"),
        (MCP(conditions, lb={"prize": 0}), START, "Did you mean 'price'"),
        (MCP(conditions, lb={"price": [1, 2, 3]}), START, "'price' of lb must fit"),
        (MCP(conditions, lb={"price": [1, 3]}, ub=2), START, r"price\[1\] has no feasible"),
        (MCP(conditions, lb=LOWER), np.ones(6), "x0 must be a dict"),
        (NCP(conditions), {**START, "price": [1, np.nan]}, r"x0\['price'\]"),
        (NCP(conditions), {}, "x0 is empty"),
        (LCP(1, 1), {"x": 1}, "may be a dict for"),
    ],
)
def test_errors_name_the_block(problem, x0, words):
    with pytest.raises((ValueError, TypeError), match=words):
        solve(problem, x0)
