"""Missing data, domain errors and the time limit touch only the rows that they concern."""

import math
import time

import numpy as np
import pytest

from cpsolve import Status, batch


def with_na(dtype):
    def make(values):
        pd = pytest.importorskip("pandas")
        return pd.Series([values[0], pd.NA, values[2]], dtype=dtype)

    return make


# Each hides the second of three numbers.
GAPS = {
    "masked": lambda values: np.ma.array(values, mask=[False, True, False]),
    "masked in a list": lambda values: [values[0], np.ma.masked, values[2]],
    "Float64": with_na("Float64"),
    "Int64": with_na("Int64"),
    "object": with_na(object),
}


@pytest.mark.parametrize("gap", GAPS)
def test_a_row_with_missing_arguments_never_reaches_the_function(gap):
    def fun(x, a):
        assert set(a) <= {4, 9}
        return x * x - a

    result = batch.root(fun, 1, args=(GAPS[gap]([4, 25, 9]),), bounds=(0, 10))
    assert list(result.status) == [Status.SOLVED, Status.UNDEFINED, Status.SOLVED]
    assert list(result.success) == [True, False, True]
    assert np.asarray(result.x)[[0, 2]] == pytest.approx([2, 3])


@pytest.mark.parametrize("gap", GAPS)
@pytest.mark.parametrize("place", range(3))
def test_a_missing_start_or_bound_spoils_its_row(gap, place):
    x0, lb, ub = (
        GAPS[gap](v) if k == place else v for k, v in enumerate([[1] * 3, [0] * 3, [9] * 3])
    )
    result = batch.root(lambda x: x * x - 4, x0, bounds=(lb, ub))
    assert list(result.success) == [True, False, True] and np.isnan(result.x[1])


@pytest.mark.parametrize("gap", ["masked", "Int64"])
def test_indices_with_a_gap_are_still_indices(gap):
    levels = np.array([5.0, 6.0, 7.0])
    result = batch.root(lambda x, k: x - levels[k], 0, args=(GAPS[gap]([2, 99, 0]),))
    assert np.asarray(result.x)[[0, 2]] == pytest.approx([7, 5])


def test_a_masked_scalar_is_missing_from_every_row():
    assert not batch.root(
        lambda x, a: x - np.ma.getdata(a), [1, 2], args=(np.ma.masked,)
    ).success.any()


@pytest.mark.parametrize("form", ["array", "rows", "frame"])
def test_one_missing_entry_spoils_a_whole_system(form):
    table = np.ma.masked_equal([[-2.0, -3.0], [-4.0, -99.0]], -99)
    if form == "frame":
        table = pytest.importorskip("pandas").DataFrame(table).astype("Float64")
    table = list(table) if form == "rows" else table
    for result in (batch.mcp(np.add, [0, 0], args=(table,)), batch.lcp(np.eye(2), table)):
        assert list(result.status) == [Status.SOLVED, Status.UNDEFINED]
        assert result.x[0] == pytest.approx([2, 3])


def test_masks_deep_in_lists_count():
    hidden = np.ma.array([0.0, 2.0], mask=[True, False])
    result = batch.lcp([[[2, 0], [0, 2]], [[2, 0], hidden]], [-4, -6])
    assert list(result.success) == [True, False]


def test_a_root_under_a_mask_is_none():
    result = batch.root(lambda x, a: np.ma.array(x - a, mask=x > 5), 0, args=([3, 8],))
    assert list(result.success) == [True, False]


def test_a_function_may_give_nan_a_meaning():
    result = batch.root(lambda x, cap: x - np.fmin(cap, 7), 0, args=([3, np.nan],))
    assert result.success.all() and result.x == pytest.approx([3, 7])


@pytest.mark.parametrize("bounds", [None, (0, 10)])
@pytest.mark.parametrize(("bad", "evaluations"), [(np.nan, 7), (-1.0, 30), (np.inf, 60)])
def test_rows_that_are_nowhere_defined_share_their_calls(bounds, bad, evaluations):
    calls, column = [], np.where(np.arange(300) % 3, 4.0, bad)
    result = batch.root(lambda x, a: calls.append(1) or x - np.sqrt(a), 1, column, bounds=bounds)
    assert (result.status == np.where(column == 4, Status.SOLVED, Status.UNDEFINED)).all()
    assert len(calls) < 80 and result.nfev[::3].max() <= evaluations


@pytest.mark.parametrize(("scalar", "is_sought"), [(2.0, True), ("text", True), (np.nan, False)])
def test_only_nan_among_the_arguments_spares_the_search_for_a_domain(scalar, is_sought):
    result = batch.root(lambda x, a: np.nan * x, [1], args=(scalar,))
    assert result.status[0] == Status.UNDEFINED and (result.nfev[0] > 7) == is_sought


def test_pandas_columns_of_objects_arrive_as_numbers():
    column = pytest.importorskip("pandas").Series([4.0, 9], dtype=object)
    assert list(batch.root(lambda x, a: x - np.sqrt(a), 1, column).x) == pytest.approx([2, 3])


def raising_log(x):
    with np.errstate(invalid="raise", divide="raise"):
        return np.log(x)


def dividing_log(x):
    return np.array([math.log(abs(each)) / int(each > 0) for each in x.tolist()])


LOGS = [np.vectorize(math.log), raising_log, dividing_log, np.emath.log, np.ma.log]


@pytest.mark.parametrize("log", LOGS)
def test_a_step_out_of_the_domain_is_shortened_for_its_row_alone(log):
    levels = np.array([2.0, -3.0, 0.5, -6.0, 1.0])
    result = batch.root(lambda x, a: log(x) - a, 1.0, args=levels)
    assert result.x == pytest.approx(np.exp(levels)) and (result.method == "batch").all()
    as_mcp = batch.mcp(lambda x, a: (log(x[:, 0]) - a)[:, None], [1.0], args=levels)
    assert as_mcp.x[:, 0] == pytest.approx(np.exp(levels))


@pytest.mark.parametrize("log", LOGS)
def test_data_outside_the_domain_spoil_only_their_row(log):
    result = batch.root(lambda x, a: x - log(a), 1.0, args=([2.0, -3.0, 5.0],))
    assert list(result.status) == [Status.SOLVED, Status.UNDEFINED, Status.SOLVED]


def test_a_row_that_starts_outside_the_domain_is_moved_into_it():
    result = batch.root(lambda x: np.vectorize(math.log)(x) - 1, [2.0, 0.0, -0.5])
    assert result.x == pytest.approx([np.e] * 3) and (result.method == "batch").all()


def test_a_domain_error_of_the_jacobian_stays_in_its_row():
    slope = np.vectorize(lambda x: 0.5 / math.sqrt(x))
    result = batch.root(lambda x: np.sqrt(x) - 2, [1.0, 0.0, 9.0], jac=slope)
    assert result.success[[0, 2]].all() and result.x[result.success] == pytest.approx(4)


def test_an_error_at_every_start_is_passed_on():
    with pytest.raises(ValueError, match=r"domain|positive"):
        batch.root(np.vectorize(math.log), [-1.0, np.nan, -2.0])
    with pytest.raises(TypeError, match="jac must be real"):
        batch.root(np.sin, [1.0, 2.0], jac=lambda x: 1j * x)


def test_any_other_error_is_passed_on():
    with pytest.raises(KeyError):
        batch.root(np.vectorize(lambda x: {1.0: 2.0}[x]), [1.0, 1.0])


def test_with_no_time_the_problems_stay_at_their_starts():
    result = batch.lcp(np.eye(2), [[-1, -2], [np.nan, 1]], x0=[3, 4], options={"time_limit": 0})
    assert list(result.status) == [Status.TIME_LIMIT, Status.UNDEFINED]
    assert list(result.x[0]) == [3, 4] and not result.success.any() and "time" in result.message[0]


def test_with_no_time_the_start_is_still_evaluated():
    result = batch.mcp(lambda x: x - [1, 9], [3, 5], ub=6, options={"time_limit": 0})
    assert list(result.fun[0]) == [2, -4] and result.residual[0] == 2


@pytest.mark.parametrize("door", [batch.root, batch.mcp])
def test_no_call_follows_one_that_has_used_up_the_time(door):
    calls = []

    def slow(x):
        calls.append(time.sleep(0.02))
        return x * x - 4

    result = door(slow, np.full((100, 1), 3.0), options={"time_limit": 0.01})
    assert len(calls) == 1 and (result.status == Status.TIME_LIMIT).all()
    assert (result.x == 3).all() and (result.fun == 5).all() and (result.residual == 5).all()
