"""What the built-in strategies are made of, and a plugin may use alike.

A `Matrix` is a C-ordered array of floats or a `csr_array`, and a `Vector` is contiguous and of
floats. A `Budget` is a model's `budget`: it keeps a long computation to the limits of the solve.
"""

from cpsolve._base.arrays import (
    Blocks,
    Matrix,
    Vector,
    entries,
    largest_in_rows,
    scaled,
    sparse_part,
    triplets,
)
from cpsolve._base.budget import Budget
from cpsolve._base.operators import is_operator
from cpsolve._derivatives.colouring import Colouring
from cpsolve._numerics.continuation.tracker import Condition, Tracker
from cpsolve._numerics.friction.law import ContactLaw, NewtonRows
from cpsolve._numerics.linalg.affine import affine
from cpsolve._numerics.linalg.factor import dense_lu, sparse_lu
from cpsolve._numerics.linalg.gmres import gmres
from cpsolve._numerics.linalg.plan import FactorPlan
from cpsolve._numerics.pivoting.block_pivoting import block_pivot
from cpsolve._numerics.pivoting.kept import KeptJacobian
from cpsolve._numerics.pivoting.pivoter import Outcome as PivotOutcome
from cpsolve._numerics.pivoting.pivoter import Pivoter
from cpsolve._numerics.pivoting.pivoting import follow_pivots, make_pivoter, solve_by_pivoting
from cpsolve._numerics.programs.least_squares import BoundedLeastSquares, regularized_step
from cpsolve._numerics.programs.lp import LinearProgram
from cpsolve._numerics.programs.qp import constrained_step, require_qp_solver
from cpsolve._numerics.relaxation.relaxation import SweepMemory, relax
from cpsolve._numerics.sets.box import max_norm, norm
from cpsolve._numerics.sets.finite_bounds import FiniteBounds
from cpsolve._numerics.sets.polyhedron import Polyhedron

__all__ = [
    "Blocks",
    "BoundedLeastSquares",
    "Budget",
    "Colouring",
    "Condition",
    "ContactLaw",
    "FactorPlan",
    "FiniteBounds",
    "KeptJacobian",
    "LinearProgram",
    "Matrix",
    "NewtonRows",
    "PivotOutcome",
    "Pivoter",
    "Polyhedron",
    "SweepMemory",
    "Tracker",
    "Vector",
    "affine",
    "block_pivot",
    "constrained_step",
    "dense_lu",
    "entries",
    "follow_pivots",
    "gmres",
    "is_operator",
    "largest_in_rows",
    "make_pivoter",
    "max_norm",
    "norm",
    "regularized_step",
    "relax",
    "require_qp_solver",
    "scaled",
    "solve_by_pivoting",
    "sparse_lu",
    "sparse_part",
    "triplets",
]
