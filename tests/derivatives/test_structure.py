import numpy as np
import pytest
import scipy.sparse as sp

from cpsolve import MCP, Equation, fsolve, root, solve, sparsity, verify


def network(n=1500):
    rng = np.random.default_rng(0)
    a, b = rng.integers(0, n, (2, 3 * n))
    load = rng.normal(size=n)

    def fun(v):
        out, flow = 0.1 * v - load, np.sinh(v[a] - v[b])
        np.add.at(out, a, flow)
        np.subtract.at(out, b, flow)
        return out

    return fun, {*zip(a, b, strict=True), *zip(b, a, strict=True), *((k, k) for k in range(n))}


def test_the_pattern_of_a_network_is_found_and_carried_on():
    fun, entries = network()
    assert set(zip(*sparsity(fun, np.zeros(1500)).nonzero(), strict=True)) == entries
    cold = solve(Equation(fun), np.zeros(1500))
    assert cold.success and cold.nfev < 1500
    # An even load would only shift all voltages alike, which one product finds with no pattern.
    nearby = Equation(lambda v: fun(v) + 0.01 * np.cos(np.arange(1500)))
    assert solve(nearby, cold).nfev < solve(nearby, cold.x).nfev / 2


def test_a_pattern_that_changes_with_x():
    old = np.cos(np.linspace(0, 6, 3000))

    def fun(u):
        return u - old + 5 * np.where(u > 0, u * (u - np.roll(u, 1)), u * (np.roll(u, -1) - u))

    result = root(fun, np.ones(3000))
    assert result.success and result.nfev < 3000


@pytest.mark.parametrize("lb", [-np.inf, 0.2])
def test_dense_parts_beyond_any_dense_matrix(lb):
    def fun(u):
        assert (u >= lb).all()
        return 3 * u - np.roll(u, 1) - np.roll(u, -1) + np.tanh(u).mean() - wave

    wave = 1 + np.sin(np.arange(20_000) / 50)
    result = solve(MCP(fun, lb), np.ones(20_000))
    assert result.success and result.nfev < 2000
    assert sparsity(fun, np.ones(20_000), bounds=(lb, None)) is None


def test_noise_sets_the_step_or_is_reported():
    rng = np.random.default_rng(0)

    def fun(x):
        return x**2 - 3 + 2e-5 * rng.standard_normal()

    met = root(fun, [1.0], tol=1e-3)
    assert met.success and met.x == pytest.approx(3**0.5, abs=1e-3) and met.nfev < 200
    missed = root(fun, [1.0], tol=1e-10)
    assert not missed.success and "noise of about" in missed.message


def test_complex_unknowns():
    assert root(lambda z: z**2 + 4, [1 + 1j], jac=lambda z: np.diag(2 * z)).x == pytest.approx(2j)
    assert fsolve(lambda z: z + 2 * z.conj() - (3 + 1j), 0j) == pytest.approx(1 - 1j)
    result = solve(problem := Equation(lambda z: np.exp(z) + 1), [3j])
    assert result.x == pytest.approx(np.pi * 1j) and verify(problem, result.x, x0=[3j])
    with pytest.raises(ValueError, match="no bounds"):
        root(lambda z: z, [1j], bounds=(0, 1))


@pytest.mark.parametrize("keywords", [{}, {"bounds": (0, 2)}])
def test_a_slow_decay_does_not_freeze(keywords):
    y = np.ones(1)
    for _ in range(50):
        y = root(lambda z, y: z - y + 3e-9 * z, y, (y,), **keywords).x
    assert 1 - y == pytest.approx(150e-9, rel=1e-3)


def test_the_compiled_loop_accepts_only_what_the_verdict_does():
    rng = np.random.default_rng(0)
    for n in rng.integers(1, 40, 60):
        matrix, roots = np.eye(n) + rng.normal(size=(n, n)) / n, rng.normal(size=n).round()
        rows = 10 ** rng.uniform(-12, 2, n)

        def fun(x, matrix=matrix, roots=roots, rows=rows):
            return rows * (matrix @ (x - roots) + (x - roots) ** 3)

        result = root(fun, start := roots + 0.5)
        assert result.success and verify(Equation(fun), result.x, x0=start)


def entries(size, degree, decades, seed=0):
    rng = np.random.default_rng(seed)
    rows, columns = np.arange(size).repeat(degree), rng.integers(size, size=size * degree)
    return sp.csr_array((10 ** rng.uniform(-decades, 0, rows.size), (rows, columns)), (size, size))


def lacking(matrix, pattern):
    return matrix.nnz - matrix.multiply(pattern).count_nonzero()


def test_a_search_that_takes_more_calls_than_a_dense_jacobian_is_not_cut_short():
    matrix = entries(200, 12, 1)
    result = solve(
        Equation(lambda x: 20 * x + matrix @ x**2 - 1e3 * np.cos(range(200))),
        np.ones(200),
        "newton",
        options={"maxiter": 1},
    )
    assert lacking(matrix, result.warm_start.pattern.pattern()) == 0


def test_entries_far_below_their_rows_are_found():
    matrix = sp.eye_array(1000) + 1e-5 * entries(1000, 1, 0) + entries(1000, 2, 0, seed=1)
    assert lacking(matrix, sparsity(lambda x: matrix @ x - 1, np.ones(1000))) <= 10


def test_the_pattern_of_a_sharply_curved_function_is_found():
    matrix, x0 = entries(1000, 3, 0), np.ones(1000)
    assert lacking(matrix, sparsity(lambda x: matrix @ np.sin(3e5 * x), x0)) == 0


def test_a_linear_function_is_differenced_once():
    matrix = (links := entries(600, 4, 1)) - links.T + 2 * sp.eye_array(600)
    result = solve(MCP(lambda x: matrix @ x + np.cos(np.arange(600.0)), lb=0), np.ones(600))
    calls = np.diff([step.nfev for step in result.history])
    assert result.success and result.nit > 2 and np.median(calls) <= 3


def test_a_linear_function_gives_away_entries_that_rounding_would_hide():
    matrix = sp.eye_array(1000) + 1e-8 * entries(1000, 1, 0) + entries(1000, 2, 0, seed=1)
    assert lacking(matrix, sparsity(lambda x: matrix @ x - 1e3, np.ones(1000))) <= 10


def test_a_function_that_is_linear_only_near_its_start():
    links = entries(400, 3, 0) / 10

    def fun(x):
        return x + links @ x + 5 * np.maximum(np.roll(x, 1) - 1, 0) ** 2 - 4

    assert solve(Equation(fun), np.zeros(400)).attempts[0].status.name == "SOLVED"
