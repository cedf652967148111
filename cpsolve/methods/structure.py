"""A problem's structure at its start, by which a fallback picks its stages."""

from enum import StrEnum, auto
from functools import cache

import numpy as np
from attrs import field, frozen

from cpsolve._base.arrays import Matrix, Vector
from cpsolve._base.operators import is_operator
from cpsolve._numerics.friction.law import ContactLaw
from cpsolve._numerics.linalg.dense import has_positive_minors
from cpsolve.strategy import Model, Stall

# These are empirical, from the generated models of the library.
FEW_VARIABLES = 60  # up to here, single pivots beat anything that needs setting up
MOST_FOR_SWEEPS = 50_000  # variables; beyond this, multigrid beats sweeps
DENSE_FRACTION = 0.25  # of its entries, from which a sparse matrix counts as dense
FEW_NEIGHBOURS = 5  # of a contact: boxes that stand on two corners each have so many
MOSTLY = 0.75  # the fraction of a nonlinear problem's diagonal that must be positive
DOMINANCE = 2.05  # a row's absolute sum over its diagonal entry; 2 is weak dominance


class Trait(StrEnum):
    """Something that is true of a problem at its start.

    Attributes
    ----------
    EQUATIONS
        It is an `Equation`.
    PAIRED
        It is no `Equation`, so each row goes with a variable.
    LIMITS
        It is paired and has many variables, of which one has a bound and is not fixed.
    SQUARE
        It is a square `Equation` with no general linear constraints, and by differences with no
        fixed variable.
    COMPLEMENTARITY
        It is no `Equation`, or a square one in free variables.
    DETERMINED
        It is `SQUARE` or `PAIRED`.
    NONLINEAR
        It is not known to be affine.
    ENTRIES
        Its Jacobian is a matrix, and no operator.
    FEW, MANY
        Such a problem has at most 60 variables, or more.
    COMPACT
        It is no `Equation`, and is dense or has few variables.
    POSITIVE_MINORS
        It is compact, has many variables, and looks like a P-matrix.
    STRONG_DIAGONAL
        Its Jacobian is an operator, or is sparse with a positive diagonal; if it is nonlinear,
        with a mostly positive one.
    SADDLE
        It has `LIMITS` and is sparse, with no such diagonal, as KKT conditions are.
    MULTIPLIERS
        It is a `VI` or a game, and so is solved through its KKT conditions.
    GRID
        That diagonal dominates or nearly so, as in a discretized elliptic operator.
    WARM, COLD
        It follows a related solve, in a `Solver` or with a result as its start; or it does not.
    CONTACT
        It is a `Contact`. A small one also has the traits of a square `Equation`.
    CHAIN
        It is a `Contact` with many variables, whose contacts have few neighbours, as in a column.
    GENERAL
        It is a `GCP` with as many pairs and equations as variables. Every `GCP` also has the traits
        of the `Equation` whose rows are ``min(c, d)``, a and ``min(b, 0)``.
    UNBALANCED
        It is a `GCP` with more or fewer pairs and equations than variables.
    PRODUCTS
        It is large and square, has no `jac` and no pattern, and a Jacobian by differences would
        cost more than products with it. This one is worked out without a Jacobian.

    Examples
    --------
    >>> sorted(map(str, Has(Trait.SQUARE, Trait.FEW).traits))
    ['few', 'square']
    """

    EQUATIONS = auto()
    PAIRED = auto()
    LIMITS = auto()
    SQUARE = auto()
    COMPLEMENTARITY = auto()
    DETERMINED = auto()
    NONLINEAR = auto()
    ENTRIES = auto()
    FEW = auto()
    MANY = auto()
    COMPACT = auto()
    POSITIVE_MINORS = auto()
    STRONG_DIAGONAL = auto()
    SADDLE = auto()
    MULTIPLIERS = auto()
    GRID = auto()
    WARM = auto()
    COLD = auto()
    CONTACT = auto()
    CHAIN = auto()
    PRODUCTS = auto()
    GENERAL = auto()
    UNBALANCED = auto()


_START = frozenset({Trait.COLD}), frozenset({Trait.WARM})
_OF_SMALL_CONTACT = frozenset(
    {Trait.CONTACT, Trait.EQUATIONS, Trait.SQUARE, Trait.ENTRIES, Trait.FEW}
)


@frozen(init=False)
class Has:
    """The `when` of a `Stage` that suits problems with all of these traits.

    Examples
    --------
    >>> from cpsolve import LCP, Fallback, Stage, solve
    >>> plan = Fallback([Stage("hybrid", when=Has(Trait.NONLINEAR)), "lemke"])
    >>> solve(LCP([[2]], [-4]), method=plan).attempts[0].method
    'lemke'
    """

    traits: frozenset[Trait]
    # False if it has "contact" or "products", which can be ruled out without taking a Jacobian.
    _is_plain: bool = field(repr=False)

    def __init__(self, *traits: Trait) -> None:
        object.__setattr__(self, "traits", frozenset(map(Trait, traits)))
        object.__setattr__(self, "_is_plain", self.traits.isdisjoint({"contact", "products"}))

    def __call__(self, model: Model, x: Vector, f: Vector) -> bool:
        if self._is_plain:
            return self.traits <= model.once(structure_of, x, f)
        if "contact" in self.traits:
            return model.contact is not None and self.traits <= model.once(structure_of, x, f)
        if model.function.structure is None or not model.once(_prefers_matrix_free, x, f):
            return False
        others = self.traits - {Trait.PRODUCTS}
        return not others or others <= model.once(structure_of, x, f)


def _prefers_matrix_free(model: Model, x: Vector, f: Vector) -> bool:
    structure = model.function.structure
    system = model.traits(f)
    square = f.size == x.size and (system is None or system >= {"square", "box"})
    return square and structure is not None and structure.prefers_matrix_free(x, f)


def structure_of(model: Model, x: Vector, f: Vector) -> frozenset[Trait]:
    """The problem's traits. A Jacobian kept from an earlier solve spares taking a new one."""
    traits = _of_function(model, x, f) | _START[model.is_warm]
    if model.counts is not None:
        return traits | {Trait.GENERAL if model.has_paired_view else Trait.UNBALANCED}
    return traits | {Trait.MULTIPLIERS} if model.has_multipliers else traits


def _of_function(model: Model, x: Vector, f: Vector) -> frozenset[Trait]:
    if model.contact is not None:
        return _of_contact(model.contact)
    try:
        if (matrix := model.kept_jacobian()) is None:
            matrix = model.jac(x, f)
    except Stall:
        matrix = np.zeros((1, 1))
    system = model.traits(f)
    operator = type(matrix) is not np.ndarray and is_operator(matrix)
    if system and model.box.bounded and not model.function.exact and _has_fixed(model):
        system -= {"square"}  # differences leave the columns of fixed variables empty
    traits = [*_of_kind(system, not model.affine)]
    if operator:
        return frozenset([*traits, Trait.STRONG_DIAGONAL])
    if x.size <= FEW_VARIABLES:
        return _of_few(system, not model.affine)
    traits += [Trait.ENTRIES, Trait.MANY]
    dense = isinstance(matrix, np.ndarray)
    if model.complementarity and _has_limits(model):
        traits.append(Trait.LIMITS)
    if not dense and matrix.nnz < DENSE_FRACTION * x.size**2:
        if Trait.COMPLEMENTARITY in traits:
            traits += _sparse_traits(matrix, model)
        if Trait.LIMITS in traits and Trait.STRONG_DIAGONAL not in traits:
            traits.append(Trait.SADDLE)
    elif model.complementarity:
        traits.append(Trait.COMPACT)
        if dense and has_positive_minors(matrix):
            traits.append(Trait.POSITIVE_MINORS)
    return frozenset(traits)


def _of_contact(law: ContactLaw) -> frozenset[Trait]:
    if law.W is None:
        return frozenset({Trait.CONTACT})
    if law.q.size <= FEW_VARIABLES:
        return _OF_SMALL_CONTACT
    is_chain = law.W.nnz <= (1 + FEW_NEIGHBOURS) * law.cones.dimension * law.q.size
    return frozenset({Trait.CONTACT, Trait.CHAIN} if is_chain else {Trait.CONTACT})


@cache
def _of_kind(system: frozenset[str] | None, nonlinear: bool) -> tuple[Trait, ...]:
    """`system` has the traits of a system of equations, and is None for any other problem."""
    square = system is not None and system >= {"square", "box"}
    holds = {
        Trait.NONLINEAR: nonlinear,
        Trait.EQUATIONS: system is not None,
        Trait.PAIRED: system is None,
        Trait.SQUARE: square,
        Trait.DETERMINED: system is None or square,
        Trait.COMPLEMENTARITY: system is None or "natural" in system,
    }
    return tuple(trait for trait in holds if holds[trait])


@cache
def _of_few(system: frozenset[str] | None, nonlinear: bool) -> frozenset[Trait]:
    compact = [Trait.COMPACT] if system is None else []
    return frozenset([*_of_kind(system, nonlinear), Trait.ENTRIES, Trait.FEW, *compact])


def _has_fixed(model: Model) -> bool:
    return bool((model.box.lb == model.box.ub).any())


def _has_limits(model: Model) -> bool:
    box = model.box
    return bool(((np.isfinite(box.lb) | np.isfinite(box.ub)) & (box.lb < box.ub)).any())


def _sparse_traits(matrix: Matrix, model: Model) -> list[Trait]:
    diagonal = matrix.diagonal()
    positive = np.count_nonzero(diagonal > 0) / diagonal.size
    if positive == 1 and model.complementarity and diagonal.size <= MOST_FOR_SWEEPS:
        row_sums = np.add.reduceat(np.abs(matrix.data), matrix.indptr[:-1])
        if (row_sums < DOMINANCE * diagonal).all():
            return [Trait.STRONG_DIAGONAL, Trait.GRID]
    needed = 1 if model.affine else MOSTLY
    return [Trait.STRONG_DIAGONAL] if positive >= needed else []
