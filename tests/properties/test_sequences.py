"""Any sequence of changes gives the answers of fresh solves. Each has one, which is planted."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp

from cpsolve import LCP, MCP, Contact, Equation, Solver, solve


def rising(x, M, q, bend):
    return M @ x + bend * x**3 + q


def slopes(x, M, q, bend):
    return M + (sp.diags_array if sp.issparse(M) else np.diag)(3 * bend * x**2)


def monotone(rng, n):
    """Its symmetric part is positive definite."""
    if n > 70:
        left, right = rng.uniform(-1, 1, (2, n - 1))
        return sp.diags_array([left, np.full(n, 2.2), right], offsets=[-1, 0, 1]).tocsr()
    a, b = rng.normal(size=(2, n, n)) / n**0.5
    return a @ a.T + b - b.T + 0.2 * np.eye(n)


def planted(rng, sizes, bounded):
    """Yields x, the bounds, and M, q and bend. Each changes a little, a lot, or not at all."""
    n = 0
    while True:
        change = rng.choice(
            ["none", "drift", "jump", "matrix", "size"], p=[0.1, 0.55, 0.15, 0.1, 0.1]
        )
        if not n or change == "size":
            n, change = rng.choice(sizes), "matrix"
            z, lb, ub = rng.normal(size=n), -rng.random(n), rng.random(n)
        if change == "matrix":
            M, bend = monotone(rng, n) * 10 ** rng.uniform(-2, 2), rng.choice([0, 1.0])
        reach = {"drift": 0.02, "jump": 2}.get(change, 0)
        z = z + reach * rng.normal(size=n)
        if rng.random() < 0.3:
            lb, ub = lb + (shift := reach * rng.normal(size=n)), ub + shift
        x = np.clip(z, lb, ub) if bounded else z
        yield x, lb, ub, M, (x - z) - rising(x, M, 0, bend), bend


def assert_fresh(result, x, problem):
    fresh = solve(problem, np.zeros(x.size))
    assert result.success and fresh.success
    assert result.x == pytest.approx(x, rel=1e-5, abs=1e-6)
    assert result.x == pytest.approx(fresh.x, rel=1e-5, abs=1e-6)
    assert result.keys() == fresh.keys()


@pytest.mark.seeds(6)
@pytest.mark.parametrize("jac", [slopes, None])
@pytest.mark.parametrize("bounded", [False, True])
def test_nonlinear_problems(seed, jac, bounded):
    rng, kind = np.random.default_rng(seed), MCP if bounded else Equation
    solver, size = Solver(kind(rising, jac=jac)), 0
    for _, (x, lb, ub, *args) in zip(
        range(25), planted(rng, [1, 4, 30, 90, 250], bounded), strict=False
    ):
        data = {"args": tuple(args)} | ({"lb": lb, "ub": ub} if bounded else {})
        start = np.zeros(x.size) if x.size != size or rng.random() < 0.1 else None
        if rng.random() < 0.1:
            solver = pickle.loads(pickle.dumps(solver))
        result, size = solver.solve(start, **data), x.size
        assert_fresh(result, x, kind(rising, jac=jac, **data))
        result.x[:] = result.fun[:] = np.nan


@pytest.mark.seeds(12)
def test_lcps_of_which_only_the_changes_are_given(seed):
    rng, known = np.random.default_rng(seed), {}
    solver = Solver(LCP([[1]], [0]))
    for _, (x, lb, ub, M, q, bend) in zip(
        range(80), planted(rng, [1, 5, 40, 65, 200], True), strict=False
    ):
        data = {"M": M, "q": q + bend * x**3, "lb": lb, "ub": ub}
        result = solver.solve(
            **{key: part for key, part in data.items() if part is not known.get(key)}
        )
        assert_fresh(result, x, LCP(**(known := data)))
        result.x[:] = result.fun[:] = np.nan


def mechanism(rng, contacts, joints, redundant):
    """The data of bodies, and their velocities. Light friction keeps those unique."""
    n = 3 * contacts + joints + 3
    M, H, G = (
        np.diag(10 ** rng.uniform(-1, 1, n)),
        *np.split(rng.normal(size=(n, n - 3)), [3 * contacts], 1),
    )
    G = np.c_[G, G @ rng.normal(size=(joints, redundant))]
    state, way = rng.integers(3, size=(contacts, 1)), rng.normal(size=(contacts, 2))
    way /= np.linalg.norm(way, axis=1, keepdims=True)
    mu = np.where((state[:, 0] < 2) & (rng.random(contacts) < 0.2), np.inf, 0.05)
    r = np.c_[state > 0, 0.025 * state * way].ravel()
    u = np.c_[state == 0, (state != 1) * -way].ravel()
    v = rng.normal(size=n)
    f = M @ v - H @ r - G @ rng.normal(size=G.shape[1])
    return {"M": M, "H": H, "f": f, "w": u - H.T @ v, "mu": mu, "joints": (G, -G.T @ v)}, v


@pytest.mark.seeds(12)
def test_mechanisms_whose_contacts_come_and_go(seed):
    rng, solver = np.random.default_rng(seed), None
    for _ in range(8):
        data, v = mechanism(
            rng, rng.choice([0, 1, 3, 3, 45]), rng.choice([0, 2, 5]), rng.integers(3)
        )
        solver = solver or Solver(Contact.from_bodies(**data))
        result, (G, b) = solver.solve(**data), data["joints"]
        assert result.success and G.T @ result.velocities + b == pytest.approx(0 * b, abs=1e-9)
        pushes = data["H"] @ result.x + G @ result.joint_impulses + data["f"]
        assert data["M"] @ result.velocities == pytest.approx(pushes, abs=1e-7)
        if np.isfinite(data["mu"]).all():
            assert result.velocities == pytest.approx(v, abs=1e-5)
