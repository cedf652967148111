"""Batches and large games, beside their peers."""

from functools import partial
from itertools import product

import numpy as np
import scipy.optimize
from scipy.special import ndtr
from timing import timed, timed_in_turn

import cpsolve

COUNT = 2000


def monotone(n, rng):
    """With planted solutions, of which 45% are positive and 10% degenerate."""
    a, b = rng.normal(size=(2, COUNT, n, n)) / np.sqrt(n)
    M = a @ a.transpose(0, 2, 1) + (b - b.transpose(0, 2, 1)) / 2 + 0.01 * np.eye(n)
    draw, sizes = rng.random((2, COUNT, n))
    return M, sizes * (draw > 0.55) - np.einsum("kij,kj->ki", M, sizes * (draw < 0.45))


def batch_lcp():
    from quantecon.optimize import lcp_lemke

    for n in (10, 40):
        M, q = monotone(n, np.random.default_rng(0))
        lcp_lemke(M[0], q[0])
        result, ours = timed(cpsolve.batch.lcp, M, q)
        theirs = timed(lambda M, q: [lcp_lemke(*pair) for pair in zip(M, q, strict=True)], M, q)[1]
        threads = timed(lambda M, q: cpsolve.batch.lcp(M, q, workers=2), M, q)[1]
        print(f"n = {n}: solved {result.success.sum()}, {ours / COUNT * 1e6:.1f} us each,", end=" ")
        print(f"QuantEcon / ours = {theirs / ours:.2f}, one thread / two = {ours / threads:.2f}")


def batch_mcp():
    M, q = monotone(10, np.random.default_rng(0))
    x0, eye = np.ones((COUNT, 10)), np.eye(10)

    def fun(x, M, q):
        return (M @ x[..., None])[..., 0] + x**3 + q

    def jac(x, M, q):
        return M + 3 * x[..., None] ** 2 * eye

    def loop(jac):
        problems = (cpsolve.NCP(fun, jac=jac, args=pair) for pair in zip(M, q, strict=True))
        return [cpsolve.solve(problem, x0[0]) for problem in problems]

    def stacked(jac):
        return cpsolve.batch.mcp(fun, x0, lb=0, jac=jac, args=(M, q))

    for name, given in {"with jac": jac, "by differences": None}.items():
        (result, ours), theirs = timed(stacked, given), timed(loop, given)[1]
        print(f"{name}: solved {result.success.sum()}, {ours / COUNT * 1e6:.0f} us each,", end=" ")
        print(f"a loop / ours = {theirs / ours:.1f}")


def batch_jax():
    import jax
    import optimistix

    jax.config.update("jax_enable_x64", True)
    M, q = monotone(10, rng := np.random.default_rng(0))  # new data each time, against any cache
    x0, newton = np.ones(10), optimistix.Newton(1e-8, 1e-8)

    def fun(x, data):
        return data[0] @ x + x**3 + data[1]

    def ours(*data):
        return cpsolve.jax.solve(fun, x0, args=(data,)).x

    def theirs(*data):
        return optimistix.root_find(fun, newton, x0, data, throw=False).value

    def gradient(solver):
        return jax.grad(lambda *data: solver(*data).sum(), 1)

    def run(compiled):
        return compiled(M, q + rng.random()).block_until_ready()

    for name, wrap in {"solve": lambda solver: solver, "gradient": gradient}.items():
        runs = [partial(run, jax.jit(jax.vmap(wrap(solver)))) for solver in (ours, theirs)]
        timed_in_turn(runs)  # which compiles them
        seconds = timed_in_turn(runs)[1]
        print(f"{name}: {seconds[0] / COUNT * 1e6:.0f} us each,", end=" ")
        print(f"Optimistix / ours = {seconds[1] / seconds[0]:.2f}")


def big_games():
    rng, calls = np.random.default_rng(0), []
    costs = rng.uniform(1, 3, 200)
    prices = {
        "linear": lambda total: 10 - total / 20,
        "isoelastic": lambda t: (500 / (1 + t)) ** 0.8,
    }
    for name, price in prices.items():

        def loss(x, k, price=price):
            calls.append(k)
            return costs[k] * x[k] + 0.1 * x[k] ** 2 - x[k] * price(x.sum())

        calls.clear()
        firms = [cpsolve.Player(1, lambda x, k=k: loss(x, k), bounds=(0, None)) for k in range(200)]
        result = cpsolve.solve(cpsolve.GNEP(firms), np.ones(200))
        print(f"Cournot, {name} demand: {len(calls)} calls, residual {result.residual:.0e}")
    for name, draw in {"random": rng.random, "degenerate": lambda s: rng.integers(0, 3, s)}.items():
        zero, solved = np.zeros((50, 50)), 0
        for A, B in 1 + draw((50, 2, 50, 50)):
            solved += cpsolve.solve(
                cpsolve.LCP(np.block([[zero, A], [B.T, zero]]), -np.ones(100))
            ).success
        print(f"bimatrix games of 50 strategies, {name}: {solved}/50")


def inner_loops():
    """`root` and `fsolve` on one to three unknowns, as in a loop over time or over a grid."""
    systems = {
        "Colebrook's equation": (lambda x: x + 2 * np.log10(1e-4 + 2.5e-5 * x), [7.0]),
        "a pendulum's step": (
            lambda z: [z[0] - 1 - 0.01 * z[1], z[1] + 0.1 * np.sin(z[0])],
            [1.0, 0.0],
        ),
        "Lorenz's step": (
            lambda z: (
                z
                - 1
                - 0.01
                * np.array(
                    [10 * (z[1] - z[0]), z[0] * (28 - z[2]) - z[1], z[0] * z[1] - 8 / 3 * z[2]]
                )
            ),
            np.ones(3),
        ),
    }

    def loop(solver, *given):
        return [solver(*given) for _ in range(200)]

    for (name, given), door in product(systems.items(), ("root", "fsolve")):
        loops = [partial(loop, getattr(module, door)) for module in (cpsolve, scipy.optimize)]
        ours, theirs = timed_in_turn(loops, *given)[1]
        print(f"{door}, {name}: {ours / 200 * 1e6:.0f} us, ours / SciPy's = {ours / theirs:.2f}")


def batch_root():
    """Implied volatilities, and then a table in which some quotes have none."""
    from scipy.optimize.elementwise import find_root

    def error(vol, strike, years, price):
        spread = vol * np.sqrt(years)
        d = np.log(100 / strike) / spread + spread / 2
        return 100 * ndtr(d) - strike * ndtr(d - spread) - price

    rng = np.random.default_rng(0)
    vol, *terms = rng.uniform([0.15, 80, 0.25], [0.8, 120, 2], (100_000, 3)).T
    args = *terms, error(vol, *terms, 0)
    table = partial(cpsolve.batch.root, error, 0.3, args, bounds=(1e-3, 5))
    peer = partial(find_root, error, (1e-3, 5), args=args)
    (result, _), (ours, theirs) = timed_in_turn((table, peer))
    print(f"solved {result.success.sum()}, error {abs(result.x - vol).max():.0e},", end=" ")
    print(f"{ours * 1e3:.0f} ms, ours / find_root's = {ours / theirs:.2f}")
    args = *(column[:1000] for column in terms), np.r_[np.full(13, -1), args[2][13:1000]]
    result, ours = timed(lambda: cpsolve.batch.root(error, 0.3, args, bounds=(1e-3, 5)))
    theirs = timed(
        lambda: [scipy.optimize.root(error, 0.3, row) for row in zip(*args, strict=True)]
    )[1]
    print(
        f"solved {result.success.sum()} of 1000, ours / a loop over SciPy's = {ours / theirs:.2f}"
    )
