"""Free-boundary problems on a square grid of any size, with the second index running fastest."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from cpsolve._base.arrays import Matrix, Vector
from cpsolve._problems.mcp import LCP, MCP
from cpsolve.library.entry import Entry, stored

_MCPLIB = "MCPLIB: Dirkse and Ferris, Optim. Meth. Softw. 5 (1995)"
_MINPACK = "Averick, Carter, More and Xue, The MINPACK-2 Test Problem Collection (1992)"


def _stiffness(edge_weights: Vector) -> Matrix:
    """The matrix of a line of nodes whose ends are held at zero."""
    n = edge_weights.size - 1
    differences = sp.eye_array(n + 1, n) - sp.eye_array(n + 1, n, k=-1)
    return differences.T @ sp.diags_array(edge_weights) @ differences


def _unit_square(n: int) -> tuple[Vector, Vector, Matrix, float]:
    ticks, line = np.arange(1, n + 1) / (n + 1), _stiffness(np.ones(n + 1))
    return ticks.repeat(n), np.tile(ticks, n), sp.csr_array(sp.kronsum(line, line)), (n + 1) ** -2.0


def _entry(name: str, problem: Any, start: Vector, source: str, note: str = "") -> Entry:
    figures = stored("complementarity", "figures").get(name, {})
    return Entry(name, problem, (start,), source, note, figures=figures)


def obstacle(n: int) -> Entry:
    """A membrane between two obstacles, on n x n nodes.

    Parameters
    ----------
    n
        The nodes on each side.

    Returns
    -------
    Entry

    Examples
    --------
    >>> from cpsolve import solve
    >>> entry = obstacle(10)
    >>> entry.starts[0].size, solve(entry.problem, entry.starts[0]).success
    (100, True)
    """
    x, y, stiffness, area = _unit_square(n)
    wave = np.sin(9.2 * x) * np.sin(9.3 * y)
    problem = LCP(stiffness, np.full(n * n, -area), wave**3, wave**2 + 0.2)
    return _entry(f"obstacle_{n}", problem, np.maximum(wave**3, 0), _MCPLIB)


def bratu(n: int) -> Entry:
    """Bratu's equation under a ceiling, on n x n nodes.

    Parameters
    ----------
    n
        The nodes on each side.

    Returns
    -------
    Entry

    Examples
    --------
    >>> from cpsolve import solve
    >>> entry = bratu(10)
    >>> entry.starts[0].size, solve(entry.problem, entry.starts[0]).success
    (100, True)
    """
    *_, stiffness, area = _unit_square(n)
    problem = MCP(
        lambda v: stiffness @ v - 10 * area * np.exp(v),
        np.zeros(n * n),
        1,
        jac=lambda v: stiffness - sp.diags_array(10 * area * np.exp(v)),
    )
    note = "lambda and the ceiling are those of a later release"
    return _entry(f"bratu_{n}", problem, np.full(n * n, 0.5), _MCPLIB, note)


def torsion(n: int) -> Entry:
    """Elastic-plastic torsion of a square bar, on n x n nodes.

    Parameters
    ----------
    n
        The nodes on each side.

    Returns
    -------
    Entry

    Examples
    --------
    >>> from cpsolve import solve
    >>> entry = torsion(10)
    >>> entry.starts[0].size, solve(entry.problem, entry.starts[0]).success
    (100, True)
    """
    x, y, stiffness, area = _unit_square(n)
    to_edge = np.minimum(np.minimum(x, 1 - x), np.minimum(y, 1 - y))
    problem = LCP(stiffness, np.full(n * n, -5 * area), -to_edge, to_edge)
    return _entry(f"torsion_{n}x{n}", problem, to_edge, _MINPACK)


def bearing(n: int) -> Entry:
    """Pressure in a journal bearing, on n x n nodes.

    Parameters
    ----------
    n
        The nodes on each side.

    Returns
    -------
    Entry

    Examples
    --------
    >>> from cpsolve import solve
    >>> entry = bearing(10)
    >>> entry.starts[0].size, solve(entry.problem, entry.starts[0]).success
    (100, True)
    """
    around, along = 2 * np.pi / (n + 1), 20 / (n + 1)
    angles = around * np.arange(n + 2)
    film = (1 + 0.1 * np.cos(angles)) ** 3
    circular = _stiffness(np.convolve(film, [1 / 2, 1 / 2], "valid"))
    smoothed = sp.diags_array(np.convolve(film, [1 / 6, 4 / 6, 1 / 6], "valid"))
    matrix = along / around * sp.kron(circular, sp.eye_array(n))
    matrix += around / along * sp.kron(smoothed, _stiffness(np.ones(n + 1)))
    load = np.sin(angles[1:-1]).repeat(n)
    problem = LCP(matrix, -0.1 * around * along * load)
    return _entry(f"bearing_{n}x{n}", problem, np.maximum(load, 0), _MINPACK)


def builders() -> dict[str, Callable[[], Entry]]:
    return {
        **{f"obstacle_{n}": partial(obstacle, n) for n in (10, 50)},
        **{f"bratu_{n}": partial(bratu, n) for n in (10, 75)},
        **{f"{b.__name__}_{n}x{n}": partial(b, n) for b in (torsion, bearing) for n in (10, 50)},
    }
