"""Step a direction by hand, with no driver, and watch what it asks of its linear solver."""

from types import SimpleNamespace

import numpy as np
import scipy.sparse as sp

from cpsolve.strategy import Linearization, Stall, Status, Step, backtrack
from cpsolve.testing import make_point, make_system


class WatchedSolver:
    """NumPy's dense solver, which keeps each matrix and its options.

    It can be made to fail. `refuses(matrix, options)` tells which matrices it calls singular, and
    `spoil(answer)` returns what it gives in place of an answer.
    """

    takes_options = guards_itself = True

    def __init__(self, refuses=lambda matrix, options: False, spoil=lambda answer: answer):
        self.refuses, self.spoil, self.error = refuses, spoil, 0.0
        self.matrices, self.options, self.answers = [], [], []

    def start(self, system):
        return self._factorize

    def _factorize(self, matrix, options):
        matrix = matrix.toarray() if sp.issparse(matrix) else matrix.copy()
        self.matrices.append(matrix)
        self.options.append(options)
        if self.refuses(matrix, options):
            raise Stall(Status.SUBPROBLEM_FAILED)

        def solve(rhs):
            self.answers.append(self.spoil(np.linalg.solve(matrix, rhs)))
            return self.answers[-1].copy()

        return SimpleNamespace(solve=solve, error=self.error)


class Run:
    """One direction on one problem. `after` is an earlier run, whose memory it inherits."""

    def __init__(self, direction, problem, x0, solver=None, after=None):
        self.solver = solver or WatchedSolver()
        self.system = make_system(problem, x0, linear_solver=self.solver)
        self.model = self.system.model
        if after is not None:
            self.model.inherit({}, after.model.states)
        self.offer = direction.start(self.system)
        self.move_to(x0)

    @property
    def x(self):
        return self.point.x

    @property
    def residual(self):
        return self.model.residual(self.point.x, self.point.f)

    def move_to(self, x):
        """Go to a point that the direction has not offered."""
        self.point = make_point(self.system, x)

    def path(self):
        return self.offer(Linearization(self.system, self.point))

    def accept(self, path, point):
        self.point = point
        if hasattr(self.offer, "accepted"):
            self.offer.accepted(path, Step(point, path.parameter_of(point)))
        return point.x

    def step(self, t=1.0):
        """Go this far along the next path, and return the new x."""
        path = self.path()
        return self.accept(path, path.at(t))

    def steps(self, count, t=1.0):
        return np.array([self.step(t) for _ in range(count)])

    def search(self):
        """Take a step by Armijo's rule."""
        path = self.path()
        return self.accept(path, backtrack(path, path.merit(path.origin), 1e-4).point)

    def finish(self, most, tol=1e-9, searching=False):
        """Step until the residual is within `tol`, and return all iterates."""
        iterates = [self.x]
        while self.residual > tol:
            assert len(iterates) <= most, f"the residual is still {self.residual}"
            iterates.append(self.search() if searching else self.step())
        return np.array(iterates)


def central_differences(fun, x, h=1e-6):
    x = np.asarray(x, float)
    return np.transpose([(fun(x + h * e) - fun(x - h * e)) / (2 * h) for e in np.eye(x.size)])
