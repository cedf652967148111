"""GMRES for products that are costly and inexact, such as differences (Saad and Schultz, 1986).

Arnoldi's process builds an orthonormal basis of the space that the products span, and rotations
keep the least-squares problem in it triangular. So the residual is known after each product with
no further call, where SciPy's version takes one at each restart and one at the end.
"""

from collections.abc import Callable
from math import hypot

import numpy as np
from scipy.linalg import solve_triangular

from cpsolve._base.arrays import Vector
from cpsolve._numerics.sets.box import norm

Map = Callable[[Vector], Vector]


def gmres(
    product: Map,
    rhs: Vector,
    accuracy: float,
    limit: int,
    inverse: Map | None = None,
    give_up: float = 1.0,
) -> tuple[Vector, float]:
    """An answer after at most `limit` products, and its relative residual.

    `inverse` is a preconditioner, and may vary. From the third product on, the residual must have
    fallen by the factor `give_up` for each.

    Parameters
    ----------
    product
        The matrix, as a function of a vector.
    rhs
        The right-hand side.
    accuracy, limit
        The relative residual to reach, and the most products.
    inverse, give_up
        As above.

    Returns
    -------
    tuple of ndarray and float

    Examples
    --------
    >>> gmres(lambda v: np.array([2.0, 4.0]) * v, np.ones(2), 1e-9, 5)[0].round(6)
    array([0.5 , 0.25])
    """
    if not 0 < (size := norm(rhs)) < np.inf:
        return np.zeros(rhs.size), 0.0 if size == 0 else np.inf
    basis, triangle = np.empty((limit + 1, rhs.size)), np.zeros((limit, limit))
    directions = basis if inverse is None else np.empty((limit, rhs.size))
    basis[0], turned, error = rhs / size, list[float](), 1.0
    rotations: list[tuple[float, float]] = []
    for k in range(limit):
        if inverse is not None:
            directions[k] = inverse(basis[k])
        image = product(directions[k])
        column = np.einsum("ij,j->i", basis[: k + 1], image)
        length = norm(image := image - np.einsum("ij,i->j", basis[: k + 1], column))
        entries = column.tolist()
        for i, (cos, sin) in enumerate(rotations):
            a, b = entries[i : i + 2]
            entries[i : i + 2] = cos * a + sin * b, cos * b - sin * a
        if not 0 < (radius := hypot(entries[k], length)) < np.inf:
            break
        rotations.append((entries[k] / radius, length / radius))
        triangle[: k + 1, k] = [*entries[:k], radius]
        turned.append(rotations[k][0] * error)
        error *= -rotations[k][1]
        if abs(error) <= accuracy or (k >= 2 and abs(error) > give_up ** (k + 1)):
            break
        basis[k + 1] = image / length
    if not (count := len(turned)):
        return np.zeros(rhs.size), 1.0
    weights = solve_triangular(triangle[:count, :count], turned, check_finite=False)
    return np.einsum("ij,i->j", directions[:count], size * weights), abs(error)
