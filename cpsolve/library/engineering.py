"""Generated models of any size: a power grid, an elastic body in contact, and an option."""

from itertools import product

import numpy as np
import scipy.sparse as sp

from cpsolve._base.arrays import Matrix, Vector
from cpsolve._problems.mcp import LCP, MCP
from cpsolve.library.entry import Entry, generated
from cpsolve.library.networks import incidence, streets


def power_grid(side: int, seed: int = 0) -> Entry:
    """AC power flow on side x side buses, from a flat start.

    A plant holds its voltage for as long as its reactive power lasts. The variables are angles,
    voltages, and that power.

    Parameters
    ----------
    side
        The buses on each side of the grid.
    seed
        Of the random data.

    Returns
    -------
    Entry

    Examples
    --------
    >>> from cpsolve import solve
    >>> entry = power_grid(5)
    >>> entry.starts[0].size, solve(entry.problem, entry.starts[0]).success
    (56, True)
    """
    rng, buses = np.random.default_rng(seed), side * side
    lines = incidence(*streets(side, rng), buses)
    impedances = (0.2 + 1j) * rng.lognormal(-3.5, 0.8, lines.shape[0])
    admittance = sp.csr_array(lines.T @ sp.diags_array(1 / impedances) @ lines)
    plants = np.flatnonzero(rng.random(buses) < 0.2)
    at_plants = sp.eye_array(buses, format="csc")[:, plants]

    def injected(angles: Vector, sizes: Vector) -> Vector:
        voltages = sizes * np.exp(1j * angles)
        return voltages * np.conj(admittance @ voltages)

    # The loads are those of a planted state, which some plants' limits then upset.
    waves = np.sin(np.indices((side, side)) / 3).sum(axis=0).ravel()
    held = 1 + 0.02 * waves
    power = injected(angles := 0.15 * waves + rng.normal(0, 0.005, buses), held)
    references = np.arange(buses) % 499 == 0  # these hold their angles, and make up the losses

    def fun(x: Vector) -> Vector:
        miss = injected(x[:buses], sizes := x[buses : 2 * buses]) - power
        return np.r_[miss.real, miss.imag - at_plants @ x[2 * buses :], (sizes - 1.02)[plants]]

    def jac(x: Vector) -> Matrix:
        sizes = x[buses : 2 * buses]
        voltages = sp.diags_array(sizes * np.exp(1j * x[:buses]))
        mutual = voltages @ (admittance @ voltages).conj()
        own = sp.diags_array(injected(x[:buses], sizes))
        turn, grow = 1j * (own - mutual), (own + mutual) @ sp.diags_array(1 / sizes)
        blocks = [
            [turn.real, grow.real, None],
            [turn.imag, grow.imag, -at_plants],
            [None, at_plants.T, None],
        ]
        return sp.block_array(blocks, format="csr")

    reach = np.r_[
        np.where(references, 0, np.inf), np.full(buses, np.inf), rng.uniform(0.1, 1, plants.size)
    ]
    start = np.r_[angles * references, np.ones(buses), np.zeros(plants.size)]
    return generated("power", MCP(fun, start - reach, start + reach, jac=jac), start)


def elastic_contact(side: int, seed: int = 0) -> Entry:
    """A cube of side^3 nodes and uneven springs, pushed down onto a ball.

    Parameters
    ----------
    side
        The nodes on each edge.
    seed
        Of the random data.

    Returns
    -------
    Entry

    Examples
    --------
    >>> from cpsolve import solve
    >>> entry = elastic_contact(4)
    >>> entry.starts[0].size, solve(entry.problem, entry.starts[0]).success
    (192, True)
    """
    rng, nodes = np.random.default_rng(seed), np.arange(side**3).reshape((side,) * 3)
    places, strains = np.indices(nodes.shape).reshape(3, -1), []
    for offset in product((-1, 0, 1), repeat=3):
        if offset > (0, 0, 0) and 0 in offset:
            ends = places + np.array(offset)[:, None]
            inside = ((ends >= 0) & (ends < side)).all(axis=0)
            springs = incidence(nodes.ravel()[inside], nodes[tuple(ends[:, inside])], nodes.size)
            strains.append(sp.kron(springs, np.array([offset]) / np.linalg.norm(offset), "csr"))
    strain = sp.vstack(strains, format="csr")
    stiffness = sp.csr_array(
        strain.T @ sp.diags_array(rng.uniform(0.5, 2, strain.shape[0])) @ strain
    )
    stiffness.eliminate_zeros()
    lb, ub = np.full((nodes.size, 3), -np.inf), np.full((nodes.size, 3), np.inf)
    bottom, top = places[2] == 0, places[2] == side - 1
    lb[bottom, 2] = -((places[:2, bottom] - side / 2) ** 2).sum(axis=0) / (8 * side)
    lb[top] = ub[top] = 0, 0, -side / 40
    problem = LCP(stiffness, np.zeros(lb.size), lb.ravel(), ub.ravel())
    return generated("contact", problem, np.clip(0, lb, ub).ravel())


def basket_option(side: int) -> Entry:
    """One implicit step for an American put on the mean of two correlated assets.

    Parameters
    ----------
    side
        The prices of each asset.

    Returns
    -------
    Entry

    Examples
    --------
    >>> from cpsolve import solve
    >>> entry = basket_option(10)
    >>> entry.starts[0].size, solve(entry.problem, entry.starts[0]).success
    (100, True)
    """
    logs = 0.25 * np.sinh(np.linspace(-2.5, 2.5, side))
    gaps, same = np.diff(logs), sp.eye_array(side)
    slopes = sp.diags_array(1 / gaps) @ incidence(np.arange(1, side), np.arange(side - 1), side)
    inner = sp.diags_array(np.r_[0, 2 / (gaps[:-1] + gaps[1:]), 0])
    halves = sp.diags_array(gaps / 2) @ slopes
    second = -inner @ slopes.T @ sp.diags_array(gaps) @ slopes
    first = inner @ abs(incidence(np.arange(1, side), np.arange(side - 1), side)).T @ halves
    one, other = (s * s / 2 * second + (0.05 - s * s / 2) * first for s in (0.3, 0.45))
    generator = sp.kron(one, same) + sp.kron(same, other) + 0.6 * 0.3 * 0.45 * sp.kron(first, first)
    payoff = np.maximum(1 - np.add.outer(np.exp(logs), np.exp(logs)).ravel() / 2, 0)
    matrix = sp.csr_array(1.0025 * sp.eye_array(side * side) - 0.05 * generator)
    matrix.eliminate_zeros()
    return generated("option", LCP(matrix, -payoff, payoff), payoff)
