import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cpsolve import LCP, Status, batch, solve


def monotone(rng, count, n, rank=None):
    a, b = rng.normal(size=(count, n, rank or n)), rng.normal(size=(count, n, n))
    return a @ a.transpose(0, 2, 1) + (0 if rank else b - b.transpose(0, 2, 1) + 0.1 * np.eye(n))


def natural(x, f, lb, ub):
    assert ((lb <= x) & (x <= ub)).all()
    return np.abs(np.clip(f, x - ub, x - lb)).max(axis=1)


def times(M, x):
    return (M @ x[..., None])[..., 0]


def mixed_bounds(rng, shape):
    lb = rng.choice([-np.inf, -1, 0, 0.5], shape)
    return lb, np.maximum(rng.choice([np.inf, 2, 0.5], shape), lb)


@given(st.integers(0, 10**6), st.integers(1, 12), st.booleans())
def test_the_fast_path_takes_every_kind_of_bound_and_start(seed, n, warm):
    rng = np.random.default_rng(seed)
    M, q, (lb, ub) = monotone(rng, 20, n), 3 * rng.normal(size=(20, n)), mixed_bounds(rng, (20, n))
    result = batch.lcp(M, q, lb, ub, x0=rng.normal(size=(20, n)) if warm else None)
    assert result.success.all() and (result.method == "batch").all()
    assert natural(result.x, times(M, result.x) + q, lb, ub).max() < 1e-9
    assert result.fun == pytest.approx(times(M, result.x) + q)


def test_degenerate_and_rank_deficient_problems():
    rng = np.random.default_rng(0)
    M, draw = monotone(rng, 300, 12, rank=7), rng.random((300, 12))
    q = (draw > 0.6) - times(M, 1.0 * (draw < 0.4))
    result = batch.lcp(M, q)
    assert natural(result.x, times(M, result.x) + q, 0, np.inf).max() < 1e-8
    assert result.success.all() and (result.method == "batch").mean() > 0.9


def test_a_shared_matrix_threads_and_warm_starts():
    rng = np.random.default_rng(1)
    M, q = monotone(rng, 1, 8)[0], rng.normal(size=(101, 8))
    cold = batch.lcp(M, q)
    assert (batch.lcp(M, q, workers=3).x == cold.x).all()
    warm = batch.lcp(M, q, x0=cold)
    assert warm.x == pytest.approx(cold.x) and (warm.pivots == (cold.x > 0).sum(axis=1)).all()


@pytest.mark.parametrize("spoil", ["M", "q", "lb"])
@pytest.mark.parametrize("q", [-1.0, 1.0])
def test_a_nan_or_an_unsolvable_problem_spoils_only_its_row(spoil, q):
    data = {"M": np.tile(np.eye(2), (4, 1, 1)), "q": np.full((4, 2), q), "lb": np.zeros((4, 2))}
    data[spoil][1, 1], data["M"][2], data["q"][2] = np.nan, 0, -1
    result = batch.lcp(**data)
    assert list(result.status) == [
        Status.SOLVED,
        Status.UNDEFINED,
        Status.INFEASIBLE,
        Status.SOLVED,
    ]
    assert list(result.success) == [True, False, False, True] and (result.x[3] == max(-q, 0)).all()


def test_a_batch_solves_what_a_loop_does():
    rng = np.random.default_rng(2)
    M, q = rng.normal(size=(30, 4, 4)), rng.normal(size=(30, 4))
    result = batch.lcp(M, q)
    assert (result.success >= [solve(LCP(*pair)).success for pair in zip(M, q, strict=True)]).all()
    assert natural(result.x, times(M, result.x) + q, 0, np.inf)[result.success].max() < 1e-8
    assert (result.success & (result.method == "auto")).any()


@given(st.integers(0, 10**6))
def test_units_do_not_matter(seed):
    rng = np.random.default_rng(seed)
    M, x = monotone(rng, 5, 4), rng.choice([0, 1, 2.0], (5, 4))
    rows, columns = 10 ** rng.uniform(-12, 12, (2, 5, 4))
    result = batch.lcp(rows[..., None] * M / columns[:, None], rows * ((x == 0) - times(M, x)))
    assert result.success.all() and result.x / columns == pytest.approx(x, abs=1e-5)


def cubic(x, M, q):
    return times(M, x) + x**3 + q


def cubic_jacobian(x, M, q):
    return M + 3 * x[:, :, None] ** 2 * np.eye(x.shape[1])


@pytest.mark.parametrize("jac", [cubic_jacobian, None])
def test_nonlinear_problems_share_their_calls(jac):
    rng, sizes = np.random.default_rng(3), []
    M, q, (lb, ub) = monotone(rng, 200, 6), 5 * rng.normal(size=(200, 6)), mixed_bounds(rng, 6)

    def fun(x, *args):
        sizes.append(len(x))
        assert ((lb <= x) & (x <= ub)).all()
        return cubic(x, *args)

    result = batch.mcp(fun, np.ones(6), lb=lb, ub=ub, jac=jac, args=(M, q))
    assert result.success.all() and natural(result.x, cubic(result.x, M, q), lb, ub).max() < 1e-8
    assert len(sizes) < (20 if jac else 150) and sizes[-1] < 200 and sum(sizes) == result.nfev.sum()


@pytest.mark.parametrize("exact", [True, False])
def test_the_verdict_is_that_of_a_single_solve(exact):
    def fun(x, kind):
        tiny = 1e-30 * (x**2 - 1e-20) / 1e-20
        return np.choose(kind[:, None], [np.exp(-x), x**2 + 1e-10, x * np.nan, x**3 + x, tiny])

    def jac(x, kind):
        return np.choose(kind[:, None], [-np.exp(-x), 2 * x, x, 3 * x**2 + 1, 2e-10 * x])[..., None]

    result = batch.mcp(fun, [1.0], jac=jac if exact else None, args=np.arange(5))
    assert list(result.success) == [False, False, False, True, True]
    assert np.abs(result.x[3:, 0]) == pytest.approx([0, 1e-10], rel=1e-6, abs=1e-18)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: batch.lcp(np.ones((2, 3)), np.ones(3)), "M must have shape"),
        (lambda: batch.lcp(np.eye(2), np.ones((4, 3))), "q must have shape"),
        (lambda: batch.lcp(np.ones((3, 2, 2)), np.ones((4, 2))), "M has 3, q has 4"),
        (lambda: batch.lcp(np.eye(2), [1, 1], [[0, 0], [0, 2]], 1), "problem 1, variable 1"),
        (lambda: batch.lcp(np.eye(2), [1, 1], options={"maxitr": 1}), "maxiter"),
        (lambda: batch.mcp(lambda x: x[0], np.ones((3, 2))), "must return the shape"),
        (lambda: batch.mcp(lambda x, a: x, np.ones((3, 2)), args=(2.0,)), "first axis"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def test_an_empty_batch():
    assert batch.lcp(np.eye(2), np.empty((0, 2))).x.shape == (0, 2)
    assert batch.mcp(lambda x: x, np.empty((0, 2))).success.shape == (0,)
