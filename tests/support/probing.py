"""What the tests of derivatives and of models have in common."""

import numpy as np
import pytest
import scipy.sparse as sp

as_in_a_solve = pytest.mark.usefixtures("silent_numpy")


@pytest.fixture
def silent_numpy():
    """A solve switches NumPy's warnings off, and its parts rely on that."""
    with np.errstate(all="ignore"):
        yield


class Recorded:
    """A function that keeps the points at which it has been called."""

    def __init__(self, fun):
        self.fun, self.points = fun, []

    def __call__(self, x, *args):
        self.points.append(x.copy())
        return self.fun(x, *args)

    def take(self):
        """The points since they were last taken, one to a row."""
        points, self.points = self.points, []
        return np.array(points)

    def calls(self):
        """How many those are."""
        return len(self.take())

    def stayed_in(self, box):
        points = np.real(self.points)
        return bool(((box.lb <= points) & (points <= box.ub)).all())


def vector(*entries):
    return np.array(entries, float)


def limits(size, lb=-np.inf, ub=np.inf):
    return np.full(size, lb, float), np.full(size, ub, float)


def exact_jacobian(fun, x):
    """By complex steps, which subtract nothing and so are right to rounding."""
    return np.column_stack([np.imag(fun(x + 1e-100j * unit)) / 1e-100 for unit in np.eye(x.size)])


def as_array(matrix):
    """The entries of a dense matrix, a sparse one or an operator."""
    return matrix.toarray() if sp.issparse(matrix) else matrix @ np.eye(matrix.shape[1])


def close_to(expected, rel=1e-12, abs=0.0):
    """`pytest.approx` for matrices too, and with no absolute tolerance unless one is given."""
    return pytest.approx(np.array(expected, float)[()], rel=rel, abs=abs)
