"""Generated models of chemistry of any size: a reactive flow and a distillation column."""

import numpy as np
import scipy.sparse as sp

from cpsolve._base.arrays import Blocks, Matrix, Vector
from cpsolve._problems.equation import Equation
from cpsolve._problems.mcp import MCP
from cpsolve.library.entry import Entry, generated

# What each species is made of, in H, Ca, Fe, CO3 and SO4, and log10 of its constant of formation.
# The constants are those of phreeqc.dat, at 25 degrees Celsius.
_COMPLEXES = {
    "OH": (-1, 0, 0, 0, 0, -14.0),
    "HCO3": (1, 0, 0, 1, 0, 10.329),
    "CO2": (2, 0, 0, 1, 0, 16.681),
    "HSO4": (1, 0, 0, 0, 1, 1.988),
    "CaCO3": (0, 1, 0, 1, 0, 3.224),
    "CaHCO3": (1, 1, 0, 1, 0, 11.435),
    "CaSO4": (0, 1, 0, 0, 1, 2.25),
    "FeOH": (-1, 0, 1, 0, 0, -9.5),
    "FeCO3": (0, 0, 1, 1, 0, 4.38),
    "FeHCO3": (1, 0, 1, 1, 0, 12.329),
    "FeSO4": (0, 0, 1, 0, 1, 2.25),
}
# The same for the minerals, with log10 of the solubility product.
_MINERALS = {
    "calcite": (0, 1, 0, 1, 0, -8.48),
    "siderite": (0, 0, 1, 1, 0, -10.89),
    "gypsum": (0, 1, 0, 0, 1, -4.58),
}
_PORE_WATER = -8.3, -3.3, -8.0, -5.18, -4.0  # log10 of mol/L; saturated with calcite alone
_MINE_WATER = -2.5, -3.0, -2.3, -16.0, -1.8
MILLIMOLES = 1e3  # in a mole

TROUTON = 10.5  # the heat of vaporization over R times the boiling point
GAS_CONSTANT, HEAT_CAPACITY = 8.314e-3, 0.14  # kJ/(mol K)
FEED, DISTILLATE, REFLUX_RATIO = 100.0, 40.0, 2.5  # the flows are in mol/s


def reactive_flow(cells: int, seed: int = 0) -> Entry:
    """One implicit time step of acid mine water through a column of sand and calcite.

    The calcite dissolves, and siderite and gypsum may form. The variables are, cell by cell, c:
    log10 of the free H, Ca, Fe(II), CO3 and SO4 in mol/L; and then, cell by cell, m: the three
    minerals in mmol/L. The solution is ideal, so the species are ``K * 10**(S @ c)``, and they add
    up to the dissolved totals u. With B for what the minerals are made of, cell j has::

        u[j] - u_old + (m[j] - m_old[j]) @ B + courant * (u[j] - u[j - 1]) = 0
        0 <= m[j]  complementary to  log10(solubility) - B @ c[j] >= 0

    The step flushes half of the column, so ``courant = cells / 2``. The water that flows in has
    ``c = (-2.5, -3, -2.3, -16, -1.8)``, and the start is the old state. The constants are from
    phreeqc.dat, the database of the U.S. Geological Survey's PHREEQC.

    Parameters
    ----------
    cells
        Their number. Each has eight variables.
    seed
        Of the random amounts of calcite.

    Returns
    -------
    Entry

    Examples
    --------
    >>> from cpsolve import solve
    >>> entry = reactive_flow(10)
    >>> entry.starts[0].size, solve(entry.problem, entry.starts[0]).success
    (80, True)
    """
    species = np.vstack([np.eye(5, 6), list(_COMPLEXES.values())])
    makeup, log_constants = species[:, :5], species[:, 5]
    minerals = np.array(list(_MINERALS.values()))
    solids = sp.kron(sp.eye_array(cells), minerals[:, :5], "csr")
    log_solubilities, courant = np.tile(minerals[:, 5], cells), cells / 2

    def dissolved(logs: Vector) -> Vector:
        return MILLIMOLES * 10 ** (logs.reshape(-1, 5) @ makeup.T + log_constants)

    old_logs, old_minerals = np.tile(_PORE_WATER, cells), np.zeros((cells, 3))
    old_minerals[:, 0] = np.random.default_rng(seed).uniform(5, 40, cells)
    supply = (dissolved(old_logs) @ makeup).ravel() + old_minerals.ravel() @ solids
    supply[:5] += courant * dissolved(np.array(_MINE_WATER))[0] @ makeup
    upwind = (1 + courant) * sp.eye_array(5 * cells) - courant * sp.eye_array(5 * cells, k=-5)
    upwind, gives = sp.csr_array(upwind), sp.csr_array(solids.T)
    index = np.arange(5 * cells).reshape(cells, 5)

    def fun(x: Vector) -> Vector:
        logs, amounts = x[: index.size], x[index.size :]
        balances = upwind @ (dissolved(logs) @ makeup).ravel() + gives @ amounts - supply
        return np.append(balances, log_solubilities - solids @ logs)

    def jac(x: Vector) -> Matrix:
        slopes = np.log(10) * (makeup.T * dissolved(x[: index.size])[:, None]) @ makeup
        blocks = Blocks()
        blocks.put(index[:, :, None], index[:, None], (1 + courant) * slopes)
        blocks.put(index[1:, :, None], index[:-1, None], -courant * slopes[:-1])
        blocks.add(0, index.size, gives)
        blocks.add(index.size, 0, -solids)
        return blocks.build((x.size, x.size), sparse=True)

    start = np.append(old_logs, old_minerals)
    lb = np.where(np.arange(start.size) < index.size, -np.inf, 0)
    return generated("reactive_flow", MCP(fun, lb, jac=jac), start)


def distillation_column(stages: int, species: int = 4, seed: int = 0) -> Entry:
    """The steady state of a column of equilibrium stages, which separates an ideal mixture.

    The variables are, stage by stage from the top, the liquid's mole fractions x from the lightest
    species to the heaviest, the temperature T in K, and the flows L and V that leave the stage as
    liquid and as vapour, in mol/s. These are the MESH equations, in the form in which the manual of
    NeqSim gives them under "Distillation column algorithm". For stage j::

        y[j] = x[j] * exp(10.5 * (1 - boiling / T[j]))
        L[j] x[j] + V[j] y[j] = L[j - 1] x[j - 1] + V[j + 1] y[j + 1] + feed[j]
        L[j] h[j] + V[j] H[j] = L[j - 1] h[j - 1] + V[j + 1] H[j + 1]
        sum(x[j]) = sum(y[j]) = 1
        h[j] = 0.14 * (T[j] - T_feed),  H[j] = h[j] + 10.5 * R * y[j] @ boiling,  in kJ/mol

    The first is Raoult's law, with vapour pressures by Clausius, Clapeyron and Trouton. The feed is
    100 mol/s of liquid on stage ``stages // 2``. The top is a partial condenser, and the bottom a
    reboiler. In place of their heat balances, 60 mol/s leave at the bottom, and 100 flow back from
    the top. The start has the feed's composition and temperature on every stage, and flows that
    change only at the feed and the ends.

    Parameters
    ----------
    stages
        Their number, with the condenser and the reboiler. At least 3.
    species
        Their number.
    seed
        Of the random boiling points and feed.

    Returns
    -------
    Entry

    Examples
    --------
    >>> from cpsolve import solve
    >>> entry = distillation_column(10)
    >>> entry.starts[0].size, solve(entry.problem, entry.starts[0]).success
    (70, True)
    """
    rng, width = np.random.default_rng(seed), species + 3
    boiling = np.linspace(320, 420, species) + rng.uniform(-30, 30, species) / species
    mixture = rng.dirichlet(np.full(species, 5.0))
    feed_temperature, latent = mixture @ boiling, TROUTON * GAS_CONSTANT * boiling
    index, level = np.arange(stages * width).reshape(stages, width), np.arange(stages)
    temperature, liquid, vapour = species, species + 1, species + 2  # places within a stage
    # A stage's rows are the balances of the species and of heat, and then the two sums.
    balances, heat = index[:, : species + 1], species
    is_balanced = np.ones(balances.shape)
    is_balanced[[0, -1], heat] = 0

    def state(z: Vector) -> tuple[Vector, Vector, Vector, Vector, Vector]:
        """x, T, the ratios y / x, and what a mole of liquid and one of vapour carry."""
        x, T = z[index[:, :species]], z[index[:, [temperature]]]
        ratios, warmth = np.exp(TROUTON * (1 - boiling / T)), HEAT_CAPACITY * (T - feed_temperature)
        y = ratios * x
        return x, T, ratios, np.hstack([x, warmth]), np.hstack([y, warmth + y @ latent[:, None]])

    def fun(z: Vector) -> Vector:
        x, _, ratios, in_liquid, in_vapour = state(z)
        L, V = z[index[:, liquid]], z[index[:, vapour]]
        down, up = L[:, None] * in_liquid, V[:, None] * in_vapour
        net = down + up
        net[1:] -= down[:-1]
        net[:-1] -= up[1:]
        net[stages // 2, :species] -= FEED * mixture
        net[[0, -1], heat] = L[0] - REFLUX_RATIO * DISTILLATE, L[-1] - (FEED - DISTILLATE)
        return np.column_stack([net, x.sum(axis=1) - 1, (ratios * x).sum(axis=1) - 1]).ravel()

    def jac(z: Vector) -> Matrix:
        x, T, ratios, in_liquid, in_vapour = state(z)
        of_x, of_warmth = np.eye(species, width), HEAT_CAPACITY * np.eye(width)[temperature]
        of_y = ratios[:, :, None] * of_x
        of_y[:, :, temperature] = ratios * x * TROUTON * boiling / T**2
        down = z[index[:, liquid], None, None] * np.vstack([of_x, of_warmth])
        up = np.hstack([of_y, (of_warmth + latent @ of_y)[:, None]])
        up *= z[index[:, vapour], None, None]
        down[:, :, liquid], up[:, :, vapour] = in_liquid, in_vapour
        blocks, rows, kept = Blocks(), balances[:, :, None], is_balanced[:, :, None]
        blocks.put(rows, index[:, None], kept * (down + up))
        blocks.put(rows[1:], index[:-1, None], -kept[1:] * down[:-1])
        blocks.put(rows[:-1], index[1:, None], -kept[:-1] * up[1:])
        blocks.put(index[[0, -1], heat], index[[0, -1], liquid], 1.0)
        blocks.put(index[:, [-2]], index[:, :species], 1.0)
        blocks.put(index[:, [-1]], index, of_y.sum(axis=1))
        matrix = blocks.build((z.size, z.size), sparse=True)
        matrix.eliminate_zeros()
        return matrix

    start = np.tile(np.r_[mixture, feed_temperature, 0, 0], (stages, 1))
    start[:, liquid] = REFLUX_RATIO * DISTILLATE + FEED * (level >= stages // 2)
    start[:, vapour] = (REFLUX_RATIO + 1) * DISTILLATE
    start[0, vapour], start[-1, liquid] = DISTILLATE, FEED - DISTILLATE
    lb = np.tile(np.r_[np.zeros(species), 250, 0, 0], stages)
    ub = np.tile(np.r_[np.ones(species), 500, np.inf, np.inf], stages)
    return generated("column", Equation(fun, jac=jac, bounds=(lb, ub)), start.ravel())
