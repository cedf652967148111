"""Generated economic models of any size, whose Jacobians are sparse and have blocks of zeros."""

import numpy as np
import scipy.sparse as sp

from cpsolve._base.arrays import Indices, Matrix, Vector
from cpsolve._problems.mcp import LCP, MCP
from cpsolve.library.entry import Entry, generated


def incidence(tails: Indices, heads: Indices, nodes: int) -> Matrix:
    """A row for each arc, with 1 at its tail and -1 at its head."""
    arcs, signs = np.arange(tails.size), np.repeat([1.0, -1], tails.size)
    return sp.csr_array((signs, (np.r_[arcs, arcs], np.r_[tails, heads])), (tails.size, nodes))


def streets(side: int, rng: np.random.Generator) -> tuple[Indices, Indices]:
    """The ends of the edges of a square grid that lacks a third of its cross streets."""
    nodes = np.arange(side * side).reshape(side, side)
    crossing = rng.random((side - 1, side)) < 2 / 3
    crossing[:, 0] = True
    return (
        np.r_[nodes[:, :-1].ravel(), nodes[:-1][crossing]],
        np.r_[nodes[:, 1:].ravel(), nodes[1:][crossing]],
    )


def two_way_streets(side: int, rng: np.random.Generator) -> Matrix:
    one, other = streets(side, rng)
    return incidence(np.r_[one, other], np.r_[other, one], side * side)


def spatial_market(towns: int, seed: int = 0) -> Entry:
    """Towns on a ring trade over five routes each. The variables are shipments, then prices.

    Parameters
    ----------
    towns
        Their number.
    seed
        Of the random data.

    Returns
    -------
    Entry

    Examples
    --------
    >>> from cpsolve import solve
    >>> entry = spatial_market(20)
    >>> entry.starts[0].size, solve(entry.problem, entry.starts[0]).success
    (120, True)
    """
    rng, routes = np.random.default_rng(seed), 5 * towns
    origins = np.arange(routes) // 5
    gaps = incidence(origins, (origins + rng.integers(1, 12, routes)) % towns, towns)
    trade = sp.block_array([[None, gaps], [-gaps.T, None]], format="csr")
    freight = rng.uniform(0.05, 0.5, routes)
    output, appetite, power = rng.uniform([0.5, 0.5, 0.5], [5, 5, 2], (towns, 3)).T

    def fun(x: Vector) -> Vector:
        return trade @ x + np.append(freight, output * x[routes:] - appetite / x[routes:] ** power)

    def jac(x: Vector) -> Matrix:
        response = output + power * appetite / x[routes:] ** (power + 1)
        return trade + sp.diags_array(np.append(np.zeros(routes), response))

    is_price = np.arange(routes + towns) >= routes
    return generated("market", MCP(fun, 1e-3 * is_price, jac=jac), 1.0 * is_price)


def traffic(side: int, destinations: int = 6, seed: int = 0) -> Entry:
    """Drivers on side x side crossings take the fastest routes, and jams slow the streets.

    The variables are, for each destination, the flows and the remaining times; then the delays.

    Parameters
    ----------
    side
        The crossings on each side of the grid.
    destinations
        The crossings to which drivers are going.
    seed
        Of the random data.

    Returns
    -------
    Entry

    Examples
    --------
    >>> from cpsolve import solve
    >>> entry = traffic(4)
    >>> entry.starts[0].size, solve(entry.problem, entry.starts[0]).success
    (370, True)
    """
    rng = np.random.default_rng(seed)
    arcs = two_way_streets(side, rng)
    count, nodes = arcs.shape
    leaving = sp.block_diag(
        [arcs[:, np.arange(nodes) != goal] for goal in rng.choice(nodes, destinations)]
    )
    trips = rng.exponential(20 / nodes, leaving.shape[1])
    empty, capacity = rng.uniform([1, 4], [3, 15], (count, 2)).T
    loads = sp.hstack([sp.eye_array(count)] * destinations, format="csr")
    blocks = [[None, -leaving, loads.T], [leaving.T, None, None], [None, None, sp.eye_array(count)]]
    linear, flows = sp.block_array(blocks, format="csr"), loads.shape[1]
    n, offset = linear.shape[0], np.r_[np.tile(empty, destinations), -trips, np.zeros(count)]
    to_delays, use = (
        sp.eye_array(n, count, k=count - n),
        loads @ sp.eye_array(flows, n) / capacity[:, None],
    )

    def fun(x: Vector) -> Vector:
        return linear @ x + offset - to_delays @ (0.15 * empty * (use @ x) ** 4)

    def jac(x: Vector) -> Matrix:
        return linear - to_delays @ sp.diags_array(0.6 * empty * (use @ x) ** 3) @ use

    return generated(
        "traffic", MCP(fun, np.where(np.arange(n) < n - count, 0, -np.inf), jac=jac), np.zeros(n)
    )


def _kkt(
    name: str, hessian: Matrix, cost: Vector, rows: Matrix, rhs: Vector, ub: Vector, signs: Vector
) -> Entry:
    """Of a QP in ``0 <= x <= ub`` with ``rows @ x == rhs``, each equality written with its sign."""
    matrix = sp.block_array([[hessian, -rows.T], [sp.diags_array(signs) @ rows, None]])
    free = np.full(rhs.size, np.inf)
    problem = LCP(matrix, np.r_[cost, -signs * rhs], np.r_[0 * cost, -free], np.r_[ub, free])
    return generated(name, problem, np.zeros(matrix.shape[0]))


def gas_market(side: int, seasons: int = 12, seed: int = 0, mixed_signs: bool = True) -> Entry:
    """Hubs on a grid produce, use, pipe and store gas. Volumes are near 1,000 and prices near 1.

    With `mixed_signs`, half of the balances are written the other way round, as people do.

    Parameters
    ----------
    side
        The hubs on each side of the grid.
    seasons
        The periods between which gas is stored.
    seed
        Of the random data.
    mixed_signs
        Whether to write half of the balances with the other sign.

    Returns
    -------
    Entry

    Examples
    --------
    >>> from cpsolve import solve
    >>> entry = gas_market(3)
    >>> entry.starts[0].size, solve(entry.problem, entry.starts[0]).success
    (672, True)
    """
    rng = np.random.default_rng(seed)
    pipes, hubs, each = two_way_streets(side, rng), side * side, sp.eye_array(seasons)
    size, arcs = seasons * hubs, seasons * pipes.shape[0]
    local, later = sp.eye_array(size), np.roll(np.eye(seasons), 1, axis=0)
    rows = sp.hstack(
        [local, -local, -sp.kron(each, pipes.T), sp.kron(0.98 * later - each, sp.eye_array(hubs))]
    )
    winter = 1 + 0.5 * np.cos(2 * np.pi * np.arange(seasons) / seasons)
    need = np.outer(winter, rng.lognormal(7, 0.7, hubs)).ravel()
    fields = np.tile(rng.uniform(3e3, 9e3, hubs) * (np.arange(hubs) % 4 == 0), seasons)
    slopes = np.r_[0.5 / np.maximum(fields, 1), 1.5 / need, np.zeros(arcs + size)]
    tariffs = np.tile(rng.uniform(0.01, 0.05, pipes.shape[0]), seasons)
    cost = np.r_[
        np.tile(rng.uniform(0.2, 0.5, hubs), seasons),
        np.full(size, -2.5),
        tariffs,
        np.full(size, 0.01),
    ]
    ub = np.r_[fields, np.full(size, np.inf), rng.uniform(300, 2500, arcs + size)]
    signs = np.where(mixed_signs & (rng.random(size) < 0.5), -1.0, 1.0)
    return _kkt("gas", sp.diags_array(slopes), cost, sp.csr_array(rows), np.zeros(size), ub, signs)


def quadratic_program(variables: int, seed: int = 0) -> Entry:
    """The KKT system of a convex QP that is sparse, degenerate, and scaled over four decades.

    Parameters
    ----------
    variables
        Those of the QP, without its multipliers.
    seed
        Of the random data.

    Returns
    -------
    Entry

    Examples
    --------
    >>> from cpsolve import solve
    >>> entry = quadratic_program(60)
    >>> entry.starts[0].size, solve(entry.problem, entry.starts[0]).success
    (80, True)
    """
    rng = np.random.default_rng(seed)

    def local(height: int, length: int) -> Matrix:
        rows = np.arange(height).repeat(length)
        columns = (rows * variables // height + rng.integers(0, 40, rows.size)) % variables
        return sp.csr_array((rng.normal(size=rows.size), (rows, columns)), (height, variables))

    units = sp.diags_array(10 ** rng.uniform(-1, 1, variables))
    root, count = local(variables // 2, 3) @ units, variables // 3
    rows = sp.diags_array(10 ** rng.uniform(-1, 1, count)) @ local(count, 5) @ units
    planted = rng.uniform(-1, 1, variables) * (rng.random(variables) < 0.9)
    x, hessian = np.maximum(planted, 0), root.T @ root
    cost = np.maximum(-planted, 0) - hessian @ x + rng.normal(size=count) @ rows
    return _kkt(
        "program", hessian, cost, rows, rows @ x, np.full(variables, np.inf), np.ones(count)
    )
