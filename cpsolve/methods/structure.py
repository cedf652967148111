"""A problem's structure at its start, by which `auto` picks its stages."""

from functools import cached_property

import numpy as np
from attrs import frozen

from cpsolve._base.arrays import Matrix, Vector
from cpsolve._base.operators import is_operator
from cpsolve._linalg.dense import has_positive_minors
from cpsolve.strategy import EquationModel, Model, Stall

FEW = 60  # up to here, single pivots beat anything that needs setting up
SWEEPS_PAY = 50_000  # beyond this, multigrid beats sweeps


class Structure:
    """One for each solve. Each finding is worked out when a stage first asks for it."""

    def __init__(self, model: Model, x: Vector, f: Vector) -> None:
        self._jacobian, self._point = model.jac, (x, f)
        self.size, self.affine = x.size, model.affine is not None
        self.equations = isinstance(model, EquationModel)
        # Square, and with no general linear constraints.
        self.square = self.equations and not model.polyhedron and model.rows(f).size == x.size
        # Square equations in free variables are a complementarity problem too.
        self.complementarity = not self.equations or (
            self.square and not (model.box.bounded or getattr(model, "composite", None))
        )

    @cached_property
    def _matrix(self) -> Matrix:
        try:
            return self._jacobian(*self._point)
        except Stall:
            return np.zeros((1, 1))

    @property
    def entries(self) -> bool:
        """The Jacobian is a matrix, and not an operator."""
        return not is_operator(self._matrix)

    @cached_property
    def sparse(self) -> bool:
        """A complementarity problem beyond a few variables, with a sparse or implicit Jacobian."""
        if not self.complementarity or isinstance(self._matrix, np.ndarray):
            return False
        return not self.entries or (self.size > FEW and self._matrix.nnz < self.size**2 / 4)

    @property
    def grid(self) -> bool:
        """Sparse and dominant or nearly so, as discretized elliptic operators are, and not huge."""
        if self.equations or not (FEW < self.size <= SWEEPS_PAY and self.sparse and self.entries):
            return False
        matrix = self._matrix
        return self._weak_diagonal == 0 and bool(
            (
                np.add.reduceat(np.abs(matrix.data), matrix.indptr[:-1]) < 2.05 * matrix.diagonal()
            ).all()
        )

    @cached_property
    def _weak_diagonal(self) -> float:
        """The share of the diagonal that is not positive."""
        return np.count_nonzero(self._matrix.diagonal() <= 0) / self.size if self.entries else 0.0

    @property
    def positive_minors(self) -> bool:
        """Dense beyond a few variables, and like a P-matrix."""
        if self.equations or self.size <= FEW or not isinstance(self._matrix, np.ndarray):
            return False
        return has_positive_minors(self._matrix)

    @property
    def regular(self) -> bool:
        """Sparse, with a positive diagonal; if nonlinear, with a mostly positive one."""
        return self.sparse and self._weak_diagonal <= (0 if self.affine else 0.25)

    @property
    def regular_and_nonlinear(self) -> bool:
        return not self.affine and self.regular

    @property
    def compact(self) -> bool:
        """A complementarity problem that is dense, or has few variables."""
        return not (self.equations or self.sparse)

    @property
    def equations_with_entries(self) -> bool:
        return self.equations and self.entries

    @property
    def complementarity_with_entries(self) -> bool:
        return self.complementarity and self.entries

    @property
    def divisible(self) -> bool:
        """Large enough to be worth a search for blocks."""
        return self.size > FEW and self.complementarity_with_entries


@frozen
class Has:
    """The `when` of a stage: the name of a finding."""

    finding: str

    def __call__(self, model: Model, x: Vector, f: Vector) -> bool:
        if model._structure is None:
            model._structure = Structure(model, x, f)
        return getattr(model._structure, self.finding)
