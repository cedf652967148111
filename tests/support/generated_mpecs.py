"""Small linear and quadratic MPECs, and their answers by enumeration of the branches.

The judge uses SciPy alone. Data are small integers, so that many points are degenerate.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import NonlinearConstraint, linprog

from cpsolve import GCP, MPEC

TIGHT = 1e-7


class Quadratic(NamedTuple):
    """Minimize ``x Q x / 2 + c x`` over ``|x| <= reach``, ``A x <= b``, ``Gx + g _|_ Hx + h``."""

    Q: np.ndarray
    c: np.ndarray
    A: np.ndarray
    b: np.ndarray
    G: np.ndarray
    g: np.ndarray
    H: np.ndarray
    h: np.ndarray
    reach: float

    def objective(self, x):
        return x @ self.Q @ x / 2 + self.c @ x

    def violation(self, x):
        pairs = np.abs(np.minimum(self.G @ x + self.g, self.H @ x + self.h))
        return max(*pairs, *(self.A @ x - self.b), *(np.abs(x) - self.reach))

    def by_casadi(self, units=1.0):
        import casadi

        x = casadi.SX.sym("x", self.c.size)
        Q, A, G, H = map(casadi.DM, (self.Q, self.A, self.G, self.H))
        return MPEC.from_casadi(
            x,
            units * (casadi.bilin(Q, x, x) / 2 + casadi.dot(self.c, x)),
            (G @ x + self.g, H @ x + self.h),
            bounds=(-self.reach, self.reach),
            constraints=[(A @ x, -np.inf, self.b)],
        )

    def as_leader(self, jac=None):
        """The last variable is the decision."""

        def pairs(x, p):
            whole = np.append(x, p)
            return self.G @ whole + self.g, self.H @ whole + self.h

        bounds = -self.reach, self.reach
        return MPEC(
            lambda x, p: self.objective(np.append(x, p)),
            GCP(pairs, jac=jac, bounds=bounds, args=(0.0,)),
            bounds=bounds,
            constraints=NonlinearConstraint(lambda x, p: self.A @ np.append(x, p), -np.inf, self.b),
        )

    def branches(self, x=None):
        """Each as ``rows @ x <= limits``. With x, those through it, and their active rows."""
        identity = np.eye(self.c.size)
        rows = np.vstack([self.A, -self.G, -self.H, identity, -identity])
        limits = np.concatenate([self.b, self.g, self.h, np.full(2 * self.c.size, self.reach)])
        is_active = np.isfinite(limits) if x is None else limits - rows @ x <= TIGHT
        first, count = self.b.size, self.g.size
        sides = [(first + k, first + count + k) for k in range(count)]
        for closed in map(list, product(*([i for i in pair if is_active[i]] for pair in sides))):
            yield (
                np.vstack([rows[is_active], -rows[closed]]),
                np.r_[limits[is_active], -limits[closed]],
            )

    def steepest_slope(self, x):
        """The least slope over the unit directions of all branches through x."""
        gradient = self.Q @ x + self.c
        cones = (rows for rows, _ in self.branches(x))
        return min(
            linprog(gradient, rows, np.zeros(len(rows)), bounds=(-1, 1)).fun for rows in cones
        )

    def least_linear_objective(self):
        """It is infinite if no branch has a point, and minus that if one has no end."""
        results = [linprog(self.c, *each, bounds=(None, None)) for each in self.branches()]
        return min({0: r.fun, 2: np.inf, 3: -np.inf}[r.status] for r in results)


def generate(seed, quadratic=False, reach=5.0, planted=True):
    """With `planted`, the origin is feasible, and there many pairs have both sides at zero."""
    rng = np.random.default_rng(seed)
    pairs, rows = rng.integers(1, 5), rng.integers(1, 4)
    size = pairs + rng.integers(1, 4)

    def integers(*shape):
        return 1.0 * rng.integers(-3, 4, shape)

    G = np.eye(pairs, size) if rng.random() < 0.7 else integers(pairs, size)
    is_first, gaps = rng.random(pairs) < 0.5, np.maximum(integers(pairs), 0)
    g, h, b = gaps * is_first, gaps * ~is_first, np.maximum(integers(rows), 0)
    if not planted:
        g, h, b = integers(pairs), integers(pairs), integers(rows)
    root = integers(size, size) * quadratic
    Q = root @ root.T / 4 if rng.random() < 0.7 else (root + root.T) / 2
    return Quadratic(
        Q, integers(size), integers(rows, size), b, G, g, integers(pairs, size), h, reach
    )
