"""Small problems that were made to trouble solvers, and the KKT systems of small programs."""

from collections.abc import Callable
from functools import partial

import numpy as np

from cpsolve._base.arrays import Vector
from cpsolve._problems.mcp import LCP, MCP, NCP
from cpsolve.library.entry import Entry, published


def _kojima(name: str, a: float, b: float, c: float, source: str) -> Entry:
    linear = np.array([[0, 0, 1, 3], [1, 0, a, 2], [0, 0, 2, b], [0, 0, 2, 3]], dtype=float)
    offset = -np.array([6, 2, c, 3], dtype=float)
    quadratic = np.array([[3.0, 2, 2], [2, 0, 1], [3, 1, 2], [1, 0, 3]])

    def fun(z: Vector) -> Vector:
        return linear @ z + offset + quadratic @ [z[0] * z[0], z[0] * z[1], z[1] * z[1]]

    def jac(z: Vector) -> Vector:
        return linear + quadratic @ [[2 * z[0], 0, 0, 0], [z[1], z[0], 0, 0], [0, 2 * z[1], 0, 0]]

    return published(name, NCP(fun, jac=jac), source)


_POWELL_SOURCE = "Powell, in Fletcher (ed.), Optimization (1969) 283-298"
_ALONE = np.eye(5, dtype=bool)


def _powell_parts(x: Vector) -> tuple[Vector, Vector]:
    """The gradient of the product of x, and the Jacobian of the constraints."""
    second = [0, x[2], x[1], -5 * x[4], -5 * x[3]]
    normals = np.array([2 * x, second, [3 * x[0] ** 2, 3 * x[1] ** 2, 0, 0, 0]])
    return np.where(_ALONE, 1, x).prod(axis=1), normals


def _powell_fun(z: Vector) -> Vector:
    x = z[:5]
    gradient, normals = _powell_parts(x)
    slack = [10 - x @ x, 5 * x[3] * x[4] - x[1] * x[2], -1 - x[0] ** 3 - x[1] ** 3]
    return np.append(np.exp(x.prod()) * gradient + z[5:] @ normals, slack)


def _powell_jac(z: Vector) -> Vector:
    x, (sphere, bilinear, cubic) = z[:5], z[5:]
    gradient, normals = _powell_parts(x)
    mixed = np.where(_ALONE[:, None] | _ALONE, 1, x).prod(axis=2) * ~_ALONE
    hessian = np.exp(x.prod()) * (np.outer(gradient, gradient) + mixed)
    hessian += np.diag(2 * sphere + 6 * cubic * x * [1, 1, 0, 0, 0])
    hessian[[1, 2, 3, 4], [2, 1, 4, 3]] += bilinear * np.array([1, 1, -5, -5])
    return np.block([[hessian, normals.T], [-normals, np.zeros((3, 3))]])


def powell_mcp() -> Entry:
    return published("powell_mcp", MCP(_powell_fun, jac=_powell_jac), _POWELL_SOURCE)


def powell() -> Entry:
    """Every variable of `powell_mcp` split into its positive and its negative part."""
    join = np.hstack(
        [sign * np.eye(8)[:, part] for part in (np.s_[:5], np.s_[5:]) for sign in (1, -1)]
    )
    problem = NCP(
        lambda z: _powell_fun(join @ z) @ join, jac=lambda z: join.T @ _powell_jac(join @ z) @ join
    )
    return published("powell", problem, _POWELL_SOURCE, "the layout of the variables is inferred")


def _hock_schittkowski(name: str, first: float, third: float) -> Entry:
    coupling = np.vstack([[0, 1, 0], [0, 0, 1], -np.eye(3)])
    linear = np.block([[np.zeros((3, 3)), -coupling.T], [coupling, np.zeros((5, 5))]])
    offset = np.array([first, 0, third, 0, 0, 100, 100, 10])

    def fun(z: Vector) -> Vector:
        grown = np.exp(z[:2])
        return linear @ z + offset + np.concatenate([z[3:5] * grown, [0], -grown, np.zeros(3)])

    def jac(z: Vector) -> Vector:
        matrix, grown = linear.copy(), np.exp(z[:2])
        matrix[[0, 1, 0, 1, 3, 4], [0, 1, 3, 4, 0, 1]] += np.r_[z[3:5] * grown, grown, -grown]
        return matrix

    source = f"Hock and Schittkowski, Test Examples (1981), problem {name[2:]}"
    return published(name, NCP(fun, jac=jac), source)


def murty(n: int) -> Entry:
    problem = LCP(2 * np.tri(n).T - np.eye(n), np.full(n, -1.0))
    source = "Murty, Linear Complementarity, Linear and Nonlinear Programming (1988), chapter 6"
    return Entry(f"murty_{n}", problem, (np.zeros(n),), source, solution=np.eye(n)[-1])


def cycle() -> Entry:
    problem = NCP(lambda z: np.arctan(z - 10), jac=lambda z: 1 / (1 + (z - 10) ** 2))
    note = "reconstruction: the shift of 10 was not checked against the paper; the starts are ours"
    return published(
        "cycle", problem, "Ralph, Math. of Operations Research 19 (1994) 352-389", note
    )


def watson() -> Entry:
    centre = np.arange(5) - 1.0

    def fun(z: Vector) -> Vector:
        return 2 * np.exp(np.sum((z - centre) ** 2)) * (z - centre)

    def jac(z: Vector) -> Vector:
        away = z - centre
        return 2 * np.exp(away @ away) * (np.eye(5) + 2 * np.outer(away, away))

    return published("watson", NCP(fun, jac=jac), "Watson, SIAM J. Control Optim. 17 (1979) 36-46")


def billups() -> Entry:
    problem = NCP(lambda z: (z - 1) ** 2 - 1.01, jac=lambda z: 2 * (z - 1))
    return published("billups", problem, "Billups, PhD thesis, Wisconsin (1995)")


def munson1() -> Entry:
    problem = LCP([[1, 2, 3], [0, 1, -1], [1, 1, 0]], [-1, 1, 1])
    return published("munson1", problem, "MCPLIB: Dirkse and Ferris, Optim. Meth. Softw. 5 (1995)")


def builders() -> dict[str, Callable[[], Entry]]:
    shindo = "Kojima and Shindo, J. Operations Research Society of Japan 29 (1986) 352-374"
    return {
        "josephy": partial(_kojima, "josephy", 3, 3, 1, "Josephy, MRC report 1965 (1979)"),
        "kojshin": partial(_kojima, "kojshin", 10, 9, 9, shindo),
        "hs66": partial(_hock_schittkowski, "hs66", -0.8, 0.2),
        "hs34": partial(_hock_schittkowski, "hs34", -1, 0),
        **{b.__name__: b for b in (powell, powell_mcp, cycle, watson, billups, munson1)},
        **{f"murty_{n}": partial(murty, n) for n in (8, 16, 32, 64, 128)},
    }
