"""Tests of a problem's structure at its start, by which `auto` picks its stages."""

import numpy as np

from cpsolve._base.arrays import Matrix, Vector, entries
from cpsolve._linalg.dense import has_positive_minors
from cpsolve._problems.model import EquationModel
from cpsolve.strategy import Model, Stall

FEW = 60  # up to here, single pivots beat anything that needs setting up
SMALL = 250  # up to here, a dozen further attempts still end promptly
MODERATE = 5000
SPARSE_PIVOTING = 250
LP_ENTRIES = 10_000  # beyond this, a few LPs cost more than all other stages together


def _jacobian(model: Model, x: Vector, f: Vector) -> Matrix:
    try:
        return model.jac(x, f)
    except Stall:
        return np.zeros((1, 1))


def equations(model: Model, x: Vector, f: Vector) -> bool:
    return not model.complementarity


def plain_square_system(model: Model, x: Vector, f: Vector) -> bool:
    return (
        isinstance(model, EquationModel)
        and model.polyhedron is None
        and model.errors(x, f).size == x.size
    )


def complementarity(model: Model, x: Vector, f: Vector) -> bool:
    """Square equations in free variables count too."""
    return model.complementarity or (
        isinstance(model, EquationModel)
        and model.composite is None
        and not model.box.bounded
        and plain_square_system(model, x, f)
    )


def tiny_complementarity(model: Model, x: Vector, f: Vector) -> bool:
    return x.size <= FEW and model.complementarity


def small(model: Model, x: Vector, f: Vector) -> bool:
    return x.size <= SMALL


def small_with_few_entries(model: Model, x: Vector, f: Vector) -> bool:
    return x.size <= SMALL and int(np.count_nonzero(entries(_jacobian(model, x, f)))) <= LP_ENTRIES


def small_complementarity(model: Model, x: Vector, f: Vector) -> bool:
    return x.size <= SMALL and complementarity(model, x, f)


def moderate(model: Model, x: Vector, f: Vector) -> bool:
    return x.size <= MODERATE


def moderate_complementarity(model: Model, x: Vector, f: Vector) -> bool:
    return x.size <= MODERATE and complementarity(model, x, f)


def pivoting_is_affordable(model: Model, x: Vector, f: Vector) -> bool:
    return model.complementarity and x.size <= MODERATE


def large_and_sparse(model: Model, x: Vector, f: Vector) -> bool:
    if x.size <= SPARSE_PIVOTING or not model.complementarity:
        return False
    return not isinstance(_jacobian(model, x, f), np.ndarray)


def large_sparse_and_affine(model: Model, x: Vector, f: Vector) -> bool:
    return model.affine is not None and large_and_sparse(model, x, f)


def dense_with_positive_minors(model: Model, x: Vector, f: Vector) -> bool:
    if x.size <= FEW or not model.complementarity:
        return False
    matrix = _jacobian(model, x, f)
    return isinstance(matrix, np.ndarray) and has_positive_minors(matrix)


def diagonally_dominant(model: Model, x: Vector, f: Vector) -> bool:
    """Sparse, and dominant or nearly so, as discretized elliptic operators are."""
    if x.size <= FEW or not model.complementarity:
        return False
    matrix = _jacobian(model, x, f)
    if isinstance(matrix, np.ndarray) or not np.diff(matrix.indptr).all():
        return False
    row_sums = np.add.reduceat(np.abs(matrix.data), matrix.indptr[:-1])
    return bool((row_sums < 2.05 * matrix.diagonal()).all())
