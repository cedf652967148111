"""What is reused between solves by JAX never changes an answer."""

import os
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp

from cpsolve import Equation, solve

jax = pytest.importorskip("jax")
pd = pytest.importorskip("pandas")


def doubled_in_place(a):
    twice = a.copy()
    twice[:] *= 2
    return twice.sum()


# An argument that is made from an array, and a number that is worked out from that argument.
USES = {
    "a series": (pd.Series, lambda a: a.std()),
    "a masked array": (lambda v: np.ma.masked_array(v, [0, 1, 0]), lambda a: a.mean()),
    "a matrix": (lambda v: np.asmatrix(np.outer(v, v)), lambda a: (a * a)[0, 1]),
    "a sparse matrix": (lambda v: sp.diags_array(v).tocsr(), lambda a: a.sum()),
    "a dict's order": (lambda v: {"b": v[0], "a": v[1]}, lambda a: next(iter(a.values()))),
    "nested mixed keys": (lambda v: [{"b": {2: v, "c": 1.5}}], lambda a: a[0]["b"][2][1]),
    "NumPy's functions": (np.array, lambda a: np.log(a).sum()),
    "a branch": (lambda v: float(v[0]), lambda a: a if a > 2.5 else -a),
    "a selection": (np.array, lambda a: a[a > 4].sum()),
    "an assignment": (np.array, doubled_in_place),
}


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize("use", USES)
def test_compiling_keeps_the_meaning_of_args(use):
    make, number = USES[use]
    plain = Equation(lambda x, a: 3 * x - 3 * number(a), jac="jax")
    compiled = plain.compile()
    for values in ([2.0, 3.0, 7.0], [3.0, 5.0, 11.0]):
        given = make(np.array(values))
        for problem in (plain, compiled):
            assert solve(problem.with_args(given), [0]).x == pytest.approx([number(given)])


def test_a_dict_of_floats_is_traced_once_for_each_order():
    traces = []

    def fun(x, given):
        traces.append(tuple(given))
        first, second = given.values()
        return x - first / second

    problem = Equation(fun, jac="jax").compile()
    assert solve(problem.with_args({"b": 6.0, "a": 2.0}), [0]).x == pytest.approx([3])
    traces.clear()
    assert solve(problem.with_args({"b": 8.0, "a": 2.0}), [0]).x == pytest.approx([4])
    assert not traces
    assert solve(problem.with_args({"a": 2.0, "b": 8.0}), [0]).x == pytest.approx([0.25])


def test_an_edit_of_an_untraced_argument_is_seen():
    data = pd.Series([1.0, 2.0])
    problem = Equation(lambda x, a: x - a.sum(), jac="jax", args=(data,)).compile()
    assert solve(problem, [0]).x == pytest.approx([3])
    data[1] = 6.0
    assert solve(problem, [0]).x == pytest.approx([7])


def test_an_error_in_a_compiled_function_arrives_as_it_is():
    problem = Equation(lambda x, given: x - given["level"], jac="jax", args=({"lvl": 1.0},))
    with pytest.raises(KeyError, match="level"):
        solve(problem.compile(), [0])


def test_a_callback_is_not_taken_for_an_earlier_one():
    def shifted(level):
        shape = jax.ShapeDtypeStruct((), np.float32)
        return lambda x: x - jax.pure_callback(lambda: np.float32(level), shape)

    for level in (2, 5):
        assert solve(Equation(shifted(level), jac="jax"), [0]).x == pytest.approx([level])


HIDDEN_CONSTANTS = """
import jax, numpy as np, cpsolve, cpsolve.jax

start = np.zeros(400)
for level in (2.0, 5.0):
    target = np.linspace(1, level, 400)
    inner = jax.jit(lambda x: x - target)
    for problem in (
        cpsolve.Equation(inner, jac="jax"),
        cpsolve.Equation(lambda x: x - target, jac="jax").compile(),
    ):
        assert np.allclose(cpsolve.solve(problem, start).x, target)
    assert np.allclose(cpsolve.jax.solve(inner, start).x, target)
"""


def test_constants_that_a_programs_text_leaves_out_are_not_shared():
    # JAX 0.12 leaves them out by default, and earlier releases with this flag.
    environment = os.environ | {"JAX_USE_SIMPLIFIED_JAXPR_CONSTANTS": "1"}
    subprocess.run([sys.executable, "-c", HIDDEN_CONSTANTS], env=environment, check=True)


class Settings:
    level = 1.0


def test_a_class_among_the_args_does_not_go_stale(monkeypatch):
    problem = Equation(lambda x, given: x - given.level, jac="jax", args=(Settings,)).compile()
    assert solve(problem, [0]).x == pytest.approx([1])
    monkeypatch.setattr(Settings, "level", 2.0)
    assert solve(problem, [0]).x == pytest.approx([2])
