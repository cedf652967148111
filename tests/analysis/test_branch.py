"""What `follow` promises of its arguments and of the branch that it returns."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import LinearConstraint
from scipy.sparse.linalg import aslinearoperator

from cpsolve import LCP, MCP, NCP, VI, Branch, Equation, Event, follow, verify


def growth(t):
    return Equation(lambda x: np.log(x) - t / 2)


@pytest.mark.parametrize("span", [(1, 4), (4, 1)])
def test_a_branch_runs_from_one_end_of_the_span_to_the_other(span):
    branch = follow(growth, [3], span)
    assert branch.success and (branch.t[0], branch.t[-1]) == span
    assert (np.diff(branch.t) * (span[1] - span[0]) > 0).all()
    assert branch.x[:, 0] == approx(np.exp(branch.t / 2))
    assert branch.events == []


@pytest.mark.parametrize("span", [(1, 4), (4, 1)])
def test_values_of_at_are_met_exactly_and_the_family_is_asked_only_within_the_span(span):
    asked = []
    branch = follow(lambda t: asked.append(t) or growth(t), [3], span, at=[3.3, -7, 1.7, 3.3, 9])
    assert [(branch.t == t).sum() for t in (1.7, 3.3)] == [1, 1]
    assert (min(asked), max(asked)) == (1, 4)


def test_values_of_at_beyond_the_span_change_nothing():
    assert follow(growth, [3], (1, 4), at=[-70, 90]).t == approx(follow(growth, [3], (1, 4)).t)


def test_max_step_is_a_share_of_the_span():
    branch = follow(lambda t: Equation(lambda x: x - 5), [5], (10, 30), max_step=0.05)
    assert 0.5 < np.diff(branch.t).max() < 1.25  # the last step may stretch to the end


def test_a_branch_ends_at_max_points():
    branch = follow(growth, [3], (1, 4), max_points=4)
    assert not branch.success and branch.t.size == 4
    assert "4 points" in branch.message


def test_the_callback_sees_each_point_and_may_stop_the_branch():
    seen = []

    def watch(point):
        seen.append([point.t, *point.x])
        point.x[:] = -1  # its own copy
        if point.t > 2:
            raise StopIteration

    branch = follow(growth, [3], (1, 4), callback=watch)
    assert not branch.success and branch.t[-2] <= 2 < branch.t[-1]
    assert np.c_[branch.t, branch.x].tolist() == seen


def test_calls_of_the_function_and_of_the_jacobian_are_counted():
    values, slopes = [], []

    def family(t):
        return Equation(
            lambda x: values.append(t) or x**3 - t, jac=lambda x: slopes.append(t) or 3 * x**2
        )

    branch = follow(family, [1], (2, 3))
    assert (branch.nfev, branch.njev) == (len(values), len(slopes))


@pytest.mark.parametrize("span", [(1, 4), (4, 1)])
def test_the_progress_bar_ends_full(capsys, span):
    follow(growth, [3], span, progress=True)
    assert "100/100" in capsys.readouterr().err.split("\r")[-1]


def test_events_say_which_variable_binds_or_comes_free():
    def family(t):
        return MCP(lambda x: x - [2 * t, 3 - t], [1, -9], [5, 9], names=["output", "stock"])

    branch = follow(family, [1, 3], (0, 4))
    free, binds = branch.events
    assert (free.kind, free.index, free.name, free.binds) == ("bound", 0, "output", False)
    assert (binds.kind, binds.index, binds.name, binds.binds) == ("bound", 0, "output", True)
    assert [free.t, *free.x] == approx([0.5, 1, 2.5])
    assert [binds.t, *binds.x] == approx([2.5, 5, 0.5])
    assert [(branch.t == event.t).sum() for event in branch.events] == [1, 1]


def test_constraints_count_on_from_the_last_variable():
    def family(t):
        return VI(lambda x: x - [t, 1], bounds=(0, 4), constraints=LinearConstraint([0, 1], ub=t))

    branch = follow(family, [0.5, 0.5], (0.5, 5))
    assert [(e.t, e.index, e.binds) for e in branch.events] == [
        (approx(1), 2, False),
        (approx(4), 0, True),
    ]
    assert "constraint" in branch.events[0].name and branch.events[1].name == "x[0]"
    assert branch.x.shape == (branch.t.size, 2)


def test_a_start_on_the_upper_bound_stays_there_while_its_row_presses():
    branch = follow(lambda t: MCP(lambda x: x - t, ub=2), [2], (5, 1))
    assert branch.x[:, 0] == approx(np.minimum(branch.t, 2))
    assert [(event.t, event.binds) for event in branch.events] == [(approx(2), False)]


def test_the_branch_of_an_equation_may_start_on_a_bound():
    branch = follow(lambda t: Equation(lambda x: x - t, bounds=(2, 9)), [2], (2, 5))
    assert branch.success and branch.x[:, 0] == approx(branch.t) and not branch.events


def test_a_fixed_variable_moves_with_its_bounds_and_causes_no_event():
    def family(t):
        return MCP(lambda x: [x[0] - 2, x[1] - 3 * x[0]], [t, -99], [t, 99])

    branch = follow(family, [1, 3], (1, 4))
    assert branch.success and not branch.events
    assert branch.x == approx(np.outer(branch.t, [1, 3]))


def test_the_matrix_may_be_an_operator():
    M = aslinearoperator(np.array([[2.0, 1], [0.5, 3]]))
    branch = follow(lambda t: LCP(M, [-4, -t]), None, (0.5, 6.5))
    assert [event.t for event in branch.events] == approx([1])
    assert branch.x[-1] == approx([1, 2])


def test_a_trace_beside_a_large_variable_is_found_to_its_own_digits():
    def family(t):
        return Equation(lambda x: [x[0] - 2 - t, x[1] * (1 + 1e3 * x[1]) - np.exp(-5 * x[0])])

    branch = follow(family, [2, 1e-5], (0, 6))
    assert branch.success and branch.x[-1, 1] == approx(np.exp(-40), rel=1e-6, abs=0)
    assert all(
        verify(family(t), x, x0=branch.x[0]) for t, x in zip(branch.t, branch.x, strict=True)
    )


def test_no_point_is_kept_that_cannot_meet_the_tolerance():
    def family(t):
        return Equation(lambda x: 10 ** (12 * t) * (x**2 - 2), jac=lambda x: 10 ** (12 * t) * 2 * x)

    branch = follow(family, [1], (0, 1), tol=1e-10)
    assert not branch.success
    assert max(abs(family(t).fun(x)[0]) for t, x in zip(branch.t, branch.x, strict=True)) <= 1e-10


@pytest.mark.parametrize(
    ("given", "error", "words"),
    [
        ({"family": 3}, TypeError, "family"),
        ({"callback": 3}, TypeError, "callback"),
        ({"span": (0, np.inf)}, ValueError, "span"),
        ({"span": (0, 1, 2)}, ValueError, "span"),
        ({"at": [np.nan]}, ValueError, "at"),
        ({"max_step": 0}, ValueError, "max_step"),
        ({"max_step": 1.5}, ValueError, "max_step"),
        ({"max_points": 0}, ValueError, "max_points"),
        ({"linear_solver": "guess"}, ValueError, "guess"),
    ],
)
def test_bad_arguments_are_named(given, error, words):
    with pytest.raises(error, match=words):
        follow(**{"family": growth, "x0": [3], "span": (1, 4), **given})


def test_an_equation_with_linear_constraints_is_refused():
    within = LinearConstraint([[1, 1]], ub=9)
    with pytest.raises(ValueError, match="linear constraints"):
        follow(lambda t: Equation(lambda x: x - t, constraints=within), [0, 0], (0, 1))


def test_a_family_must_keep_its_constraints():
    def family(t):
        return VI(lambda x: x - t, constraints=[LinearConstraint([[1]], ub=9)] * (1 + (t > 2)))

    with pytest.raises(ValueError, match="other variables or constraints"):
        follow(family, [1], (1, 4))


def test_events_read_as_sentences():
    assert str(Event("fold", 0.25, None)) == "t = 0.25: fold"
    assert str(Event("bound", 1.5, None, 0, "flow", True)) == "t = 1.5: flow binds"
    assert str(Event("bound", 1.5, None, 0, "flow", False)) == "t = 1.5: flow comes free"


def test_a_branch_prints_its_ending_and_its_events():
    branch = follow(lambda t: NCP(lambda x: x - t), [0], (-1, 1))
    for text in (repr(branch), branch._repr_html_()):
        assert branch.message in text and f"{branch.t.size} points" in text
        assert "x[0] comes free" in text and "more" not in text


def test_a_long_list_of_events_is_cut_short():
    events = [Event("fold", k, None) for k in range(500)]
    text = repr(Branch(np.zeros(2), np.zeros((2, 1)), True, "Done.", events, 0, 0))
    shown = text.count("fold")
    assert 0 < shown < 100 and text.endswith(f"and {500 - shown} more")
