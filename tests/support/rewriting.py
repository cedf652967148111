"""Other ways to write a problem, none of which changes what it means.

A `Plain` problem has a few variables and rows, all of moderate size. A `Writing` adds variables
that follow the first one, shuffles all of them with their rows, and gives each its own unit and
origin. It also knows the way back, so that a test compares answers in the plain variables.
"""

from collections.abc import Callable
from fnmatch import fnmatch
from typing import Any, NamedTuple

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import Bounds

from cpsolve import LCP, MCP, Equation

# For each way, where its Jacobian may come from.
WAYS = {
    "plain": ["exact", "differences"],
    "units": ["exact", "differences"],
    "origin": ["exact", "differences"],
    "zeros": ["exact", "differences"],
    "rounding": ["differences"],
    "tiny": ["exact", "differences"],
    "order": ["exact"],
    "sparse": ["exact"],
    "blocks": ["differences"],
}
# The variables that a way adds, as multiples of the first.
FOLLOWERS = {"zeros": [0, 0], "rounding": [0], "tiny": [1e-7, 1e-14, 1e-21]}


class Plain(NamedTuple):
    """`fun` must take complex numbers, from which its Jacobian is found."""

    kind: type
    fun: Callable
    lb: Any = -np.inf
    ub: Any = np.inf


class Writing:
    """One of the `WAYS` for `size` variables. `exact` says whether a Jacobian is given."""

    def __init__(self, way, size, exact, rng):
        self._way, self._size, self._exact = way, size, exact
        self._weights = np.array(FOLLOWERS.get(way, []))
        total = size + self._weights.size
        self._order = np.arange(total)
        while way == "order" and (self._order == np.arange(total)).all():
            self._order = rng.permutation(total)
        # The last of these is for a parameter.
        units, rows = 10 ** rng.uniform(-6, 6, (2, total + 1)) if way == "units" else (1, 1)
        origins = 10 ** rng.uniform(1, 6, total + 1) if way == "origin" else 0
        units, rows, origins, _ = np.broadcast_arrays(units, rows, origins, np.empty(total + 1))
        self._units, self._rows, self._origins = units[:-1], rows[:-1], origins[:-1]
        self.clock, self.epoch = units[-1], origins[-1]

    def problem(self, plain):
        def fun(y):
            x = self._undone(y - self._origins)
            noise = x[0] / 3 + x[0] / 6 - x[0] / 2 if self._way == "rounding" else 0
            rows = plain.fun(x[: self._size]), x[self._size :] - self._weights * x[0] - noise
            return self._rows * np.concatenate(rows)[self._order]

        def in_blocks(blocks):
            # The rows come in the other order, since blocks are matched by key.
            return dict(reversed(self._split(fun(self._joined(blocks))).items()))

        def jac(y):
            steps = 1e-40 * self._units
            matrix = np.transpose([fun(y + 1j * step).imag for step in np.diag(steps)]) / steps
            return sp.csr_array(matrix) if self._way == "sparse" else matrix

        lb, ub = self._bound(plain.lb, -np.inf), self._bound(plain.ub, np.inf)
        if plain.kind is LCP and self._way != "blocks":
            return LCP(jac(self._origins), fun(0.0 * self._origins), lb, ub)
        stated, given = in_blocks if self._way == "blocks" else fun, jac if self._exact else None
        bounds = self._split(lb), self._split(ub)
        if plain.kind is not Equation:
            return MCP(stated, *bounds, jac=given)
        return Equation(stated, jac=given, bounds=bounds if stated is in_blocks else Bounds(lb, ub))

    def point(self, x):
        """A plain point as it is written."""
        return self._split(self._origins + self._done(self._followed(x)))

    def plain_point(self, y):
        """The inverse of `point`. It also checks the variables that were added."""
        return self._unfollowed(self._undone(self._joined(y) - self._origins))

    def plain_index(self, index):
        return self._order[index]

    def change_of_rows(self, change):
        """Columns of changes to the plain rows, as they are written."""
        return self._split((self._rows * self._padded(change)[self._order].T).T)

    def change_of_bounds(self, change):
        return self._split(self._done(self._padded(change)))

    def plain_change(self, change):
        """Columns of changes to the written variables, as those of the plain ones."""
        return self._unfollowed(self._undone(self._joined(change)))

    def weights(self, weights):
        """Those that give the same output from the written variables."""
        return self._split(self._padded(weights)[self._order] / self._units)

    def _bound(self, bound, none):
        whole = np.full(self._order.size, none)
        whole[: self._size] = bound
        return self._origins + self._done(whole)

    def _done(self, x):
        return (self._units * x[self._order].T).T

    def _undone(self, y):
        return (y.T / self._units).T[self._order.argsort()]

    def _padded(self, x):
        return np.concatenate([x, np.zeros((self._weights.size, *x.shape[1:]))])

    def _followed(self, x):
        return np.r_[x, self._weights * x[0]]

    def _unfollowed(self, x):
        for weight, follower in zip(self._weights, x[self._size :], strict=True):
            assert follower == pytest.approx(weight * x[0], rel=1e-4, abs=1e-6 * (weight or 1))
        return x[: self._size]

    def _split(self, y):
        return {"head": y[0], "tail": y[1:]} if self._way == "blocks" else y

    def _joined(self, y):
        return np.concatenate([[y["head"]], y["tail"]]) if self._way == "blocks" else y


def known_fault(reason, names, raises=AssertionError):
    """`names` are patterns for "family-way-source". Most faults show only on some seeds."""
    return pytest.mark.xfail(reason=reason, raises=raises, strict=False), names.split()


def cases(families, known_faults):
    """Each family in each way. `families` gives their classes, since an LCP has its Jacobian."""
    found = []
    for family, kind in families.items():
        for way, sources in WAYS.items():
            for source in sources[:1] if kind is LCP else sources:
                name = f"{family.__name__}-{way}-{source}"
                marks = [m for m, names in known_faults if any(fnmatch(name, n) for n in names)][:1]
                found.append(pytest.param(family, way, source == "exact", id=name, marks=marks))
    return pytest.mark.parametrize(("family", "way", "exact"), found)
