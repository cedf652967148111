"""How `solve_all` chooses its way, and knows when to stop."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import LinearConstraint
from scipy.sparse.linalg import aslinearoperator

from cpsolve import LCP, NCP, Equation, solve_all
from cpsolve._analysis.solutions import enumeration, faces, hunt
from cpsolve._analysis.solutions.enumeration import SAME


def points(solutions):
    return np.array([result.x for result in solutions])


@pytest.mark.parametrize("units", [[1, 1], [1e-8, 1e7], [1e9, 1e12]])
@pytest.mark.parametrize(
    ("matrix", "definite"),
    [
        ([[2, 30], [-29, 3]], True),  # only the symmetric part counts
        ([[4, 11.9], [0, 9]], True),
        ([[4, 12.1], [0, 9]], False),
        ([[4, 6 - 1e-12], [6 - 1e-12, 9]], False),  # too near to singular to be sure
        ([[4, 1], [-1, 0]], False),
        ([[-4, 0], [0, -9]], False),
    ],
)
def test_definiteness_does_not_depend_on_the_units(matrix, definite, units):
    assert enumeration._is_definite(np.outer(units, units) * matrix) == definite


def test_a_nearly_singular_block_among_zeros_is_not_proved_definite():
    assert not enumeration._is_definite(np.array([[4, 6 - 1e-12, 0], [6 - 1e-12, 9, 0], [0, 0, 2]]))


def counting(fun):
    def counted(x):
        counted.calls += 1
        return fun(x)

    counted.calls = 0
    return counted


def test_fewer_restarts_take_fewer_calls():
    funs = [counting(lambda x: x**2 - [1, 4]) for _ in range(2)]
    brief, usual = (
        solve_all(Equation(f), [1, 1], restarts=r) for f, r in zip(funs, (20, None), strict=True)
    )
    assert len(brief) == len(usual) == 4 and funs[0].calls < funs[1].calls / 5
    assert brief.message == "20 starts in a row led to nothing new."


def test_deflation_alone_finds_both_of_bratus_solutions():
    def bratu(u):
        return np.diff(np.r_[0, u, 0], 2) * 101**2 + 2 * np.exp(u)

    heights = points(solve_all(Equation(bratu), np.zeros(100))).max(axis=1)
    assert heights == approx([0.329, 2.895], abs=2e-3)


def test_deflation_finds_a_second_root_without_a_restart():
    assert points(solve_all(NCP(lambda x: (x - 2) * (x - 3)), [2.2], restarts=0)).size >= 2


def test_a_method_that_does_not_fit_gives_way_to_the_next():
    tall = Equation(lambda x: [x[0] ** 2 - 4, x[0] ** 4 - 16])
    assert points(solve_all(tall, [1], restarts=3)).ravel() == approx([-2, 2])


def test_infeasible_constraints_end_the_search_at_once(monkeypatch):
    monkeypatch.setattr(hunt, "Sampler", None)
    problem = Equation(np.sin, bounds=(0, 1), constraints=LinearConstraint([[1]], lb=2))
    assert solve_all(problem, [1]) == []


def test_a_definite_lcp_needs_no_enumeration(monkeypatch):
    monkeypatch.setattr(enumeration, "Faces", None)
    found = solve_all(LCP([[2, 5], [-4, 3]], [-7, 1]), max_solutions=1)
    assert found.complete and found[0].isolated and points(found) == approx(np.ones((1, 2)))
    assert found.message == "Every solution is accounted for."


@pytest.mark.parametrize(
    "limit", ["LARGEST_ENUMERATION", "LARGEST_PROOF", "MOST_NODES", "operator"]
)
def test_an_lcp_that_cannot_be_enumerated_is_searched_and_not_called_complete(monkeypatch, limit):
    M = -np.diag([2.0, 4])
    if limit == "operator":
        M = aslinearoperator(M)
    else:
        monkeypatch.setattr(faces if limit == "MOST_NODES" else enumeration, limit, 1)
    found = solve_all(LCP(M, [3, 2]), restarts=2)
    assert found and not found.complete and "2 starts in a row" in found.message
    assert all(
        result.x[0] in (0, approx(1.5)) and result.x[1] in (0, approx(0.5)) for result in found
    )


def test_a_proof_that_would_overrun_the_time_limit_is_not_begun(monkeypatch):
    monkeypatch.setattr(enumeration, "LAPACK_RATE", 1e-2)  # operations in a second
    found = solve_all(LCP(np.eye(4), -np.ones(4)), time_limit=1e4)
    assert not found and "time" in found.message


@pytest.mark.parametrize(
    ("miss", "error", "complete"),
    [(1e-3, 0, False), (-1e-3, 0, False), (1e-3, 1e-3, True), (SAME / 10, 0, True)],
)
def test_a_point_that_moves_beyond_its_error_when_it_is_confirmed_spoils_the_proof(
    monkeypatch, miss, error, complete
):
    class Inaccurate(faces.Faces):
        def __iter__(self):
            for piece in super().__iter__():
                yield piece._replace(point=(1 + miss) * piece.point, errors=error * piece.point)

    monkeypatch.setattr(enumeration, "Faces", Inaccurate)
    assert solve_all(LCP([[-2]], [3000]), restarts=0).complete == complete


def test_a_continuum_is_recognized_through_an_operator():
    M = aslinearoperator(np.array([[1.0, 2], [2, 4]]))
    assert solve_all(LCP(M, [-5, -10]), restarts=0).continuum


def test_a_degenerate_solution_on_several_faces_is_listed_once():
    found = solve_all(LCP(-np.diag([2.0, 3]), [0, 6]))
    assert found.complete and points(found) == approx(np.array([[0, 0], [0, 2]]))


@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
def test_faces_that_touch_are_one_continuum_beside_an_isolated_solution(order):
    # With x1 = 0, any x0 in [0, 2] will do. Otherwise x0 = 0 and x1 = 2, which presses x0 down.
    M, q = np.array([[0.0, 1], [-1, -1]]), np.array([0.0, 2])
    found = solve_all(LCP(M[order][:, order], q[order]))
    by_kind = {result.isolated: result.x[order] for result in found}
    assert len(found) == 2 and found.continuum and "continuum" in found.message
    assert by_kind[True] == approx([0, 2]) and by_kind[False][1] == 0


def test_a_bent_continuum_is_one_set():
    # Either variable may have any value while the other is zero.
    found = solve_all(LCP([[0, 2], [3, 0]], [0, 0], ub=5))
    assert [result.isolated for result in found] == [False]


def test_solutions_are_sorted_by_x_in_any_units_and_rounding_does_not_decide():
    found = solve_all(LCP(-np.diag([1e12, 1e-3]), [3, 2]))
    assert points(found) / [3e-12, 2e3] == approx(np.array([[0, 0], [0, 1], [1, 0], [1, 1]]))


@pytest.mark.parametrize(("limit", "option"), [(0, 1e9), (1e9, 0)])
def test_the_shorter_of_two_time_limits_holds(limit, option):
    found = solve_all(
        Equation(lambda x: x - 2), [1], time_limit=limit, options={"time_limit": option}
    )
    assert not found and found.message == "The limit on time was reached."


@pytest.mark.parametrize(
    "given", [{"restarts": -1}, {"restarts": 2.5}, {"options": {"memory": 3}}, {"time_limit": -1}]
)
def test_bad_limits_and_a_strategys_options_are_refused(given):
    with pytest.raises(ValueError, match=next(iter(given))):
        solve_all(Equation(np.sin), [1], **given)
